"""The programs that move particles: for the initial state, and for a period and its reports."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

from ..compiler import graph
from ..compiler.assembler import Program, assemble
from ..compiler.graph import Node
from ..compiler.statements import (
    LOST,
    Assign,
    Column,
    Loop,
    Perturb,
    Recall,
    Record,
    Statement,
    flatten,
    prune,
    targets,
)
from ..models.dynamics import Change, Commit, Dynamics, group_of
from ..models.parameters.binding import Symbols
from .accumulators import Counters

LOG_WEIGHT = ("log weight",)


class Purpose(NamedTuple):
    """What a run must produce. Whatever is not needed for it is not computed."""

    weights: bool = False  # the log density of each period's counts
    states: bool = False  # all compartments and walks, in the first rows of the state
    reports: bool = False  # a draw of each stream, recorded as ("report", name)
    history: bool = False  # compartments, flows and derived quantities, recorded by name
    perturbed: bool = False  # coefficients take a random step before each period
    by_group: bool = False  # a weight for each group's counts, in place of one for all


class Programs(NamedTuple):
    """Two programs over the same state."""

    start: Program
    period: Program


class Moves(NamedTuple):
    """How particles start and take a step."""

    preparation: list[Statement]
    initial: Change
    advance: Callable[[Commit], list[Statement]]
    log_ratio: Node = graph.ZERO  # a state variable that is added to each log weight
    kept: Sequence[Node] = ()  # variables that must be in the state


@functools.lru_cache(maxsize=128)
def particle_programs(dynamics: Dynamics, symbols: Symbols, purpose: Purpose) -> Programs:
    """Build the programs for one purpose, in which particles move as the model has it."""
    advance = functools.partial(dynamics.advance, symbols)
    moves = Moves(*dynamics.begin(symbols.binding("period")), advance)
    return programs_of(dynamics, symbols, purpose, moves)


def programs_of(dynamics: Dynamics, symbols: Symbols, purpose: Purpose, moves: Moves) -> Programs:
    """Build the programs around given moves."""
    counters = Counters(dynamics, every_flow=purpose.history)
    bind = symbols.binding("period")
    visible = [graph.variable(name) for name in dynamics.visible]
    walks = [graph.variable(name) for name in dynamics.walk_names]

    reports = dynamics.observe(counters.reader, bind, purpose.reports)
    outputs: dict[Hashable, Node] = {}
    if purpose.weights:
        weights = _by_group(dynamics, counters, bind) if purpose.by_group else {}
        for name, weight in (weights or {LOG_WEIGHT: reports.log_weight}).items():
            outputs[name] = graph.where(LOST, float("-inf"), weight + moves.log_ratio)
    if purpose.history:
        outputs |= {node.detail: node for node in visible}
        flows = {graph.variable(x): counters.counter(None, x) for x in dynamics.flow_names}
        outputs |= {flow.detail: counter for flow, counter in flows.items()}
        outputs |= {name: bind(graph.substitution(flows)(x)) for name, x in dynamics.derived}
    outputs |= {("report", name): draw for name, draw in reports.draws.items()}

    def commit(change: Change) -> Statement:
        return Assign(counters.counting(change), change.checks)

    period: list[Statement] = [
        Assign(dynamics.resets() | {node: bind(x) for node, x in counters.opening().items()}),
        Loop("step", moves.advance(commit)),
        *([Assign({node: bind(node) for node in walks})] if walks else []),  # off their links
        *reports.statements,
        Record(outputs),
    ]
    if purpose.perturbed:
        period.insert(0, Perturb(Column("period", ("perturbations",), symbols.coefficients)))
    wanted = [*(visible if purpose.states else []), *moves.kept]
    body = prune([Loop("period", period)], wanted)

    initial = moves.initial
    assigned = {node for each in flatten(body) for node in targets(each)}
    rings = (each.ring for each in flatten(body) if isinstance(each, Recall))
    values = {node: graph.ZERO for ring in (*rings, walks) for node in ring}
    values |= initial.state | {node: bind(value) for node, value in counters.start().items()}
    values = {node: values[node] for node in dict.fromkeys([*wanted, *values]) if node in assigned}
    weighed = list(outputs)[: len(dynamics.groups)] if purpose.by_group else [LOG_WEIGHT]
    opening: list[Statement] = [
        *moves.preparation,
        Assign(values, initial.checks),
        Record(dict.fromkeys(weighed, graph.where(LOST, float("-inf"), moves.log_ratio))),
    ]
    state, size = list(values), symbols.coefficients
    return Programs(assemble(opening, state, size), assemble(body, state, size))


def _by_group(
    dynamics: Dynamics, counters: Counters, bind: Callable[[Node], Node]
) -> dict[Hashable, Node]:
    """Return the log density of each group's counts."""
    weights: dict[Hashable, Node] = {}
    for group in dynamics.groups:
        own = dynamics.with_streams(x for x in dynamics.streams if group_of(x.name) == group)
        weights[(*LOG_WEIGHT, group)] = own.observe(counters.reader, bind, False).log_weight
    return weights
