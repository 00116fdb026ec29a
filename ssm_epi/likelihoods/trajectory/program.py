"""The program that follows a model's deterministic path, with its sensitivities if asked.

The sensitivity equations (fitsir 2) are derived from the step's formulas. Differentiating a
Runge-Kutta step gives that same step for the equations dν/dt = (∂f/∂x) ν + ∂f/∂θ, so the slopes
are exactly those of the path that is computed. Each lane carries one direction in θ.
"""

import functools
from collections.abc import Hashable, Iterable, Mapping, Sequence

from ...compiler import graph
from ...compiler.assembler import assemble
from ...compiler.calculus import gradients
from ...compiler.draws import at_means
from ...compiler.graph import ZERO, Node
from ...compiler.statements import (
    LOST,
    Assign,
    Loop,
    Record,
    Statement,
    coefficient,
    flatten,
    formulas,
    prune,
)
from ...kernels.opcodes import Op
from ...models.dynamics import Dynamics, bound
from ...models.observation.streams import Stream
from ...models.parameters.binding import Symbols
from ...simulation.accumulators import Counters
from ...simulation.programs import Programs
from ..batch_runner import TERM

SLOPE = "slope"

_ALONG = graph.variable(("along",))


def about_a_mean(dynamics: Dynamics, stream: Stream) -> Stream:
    """Return a stream whose hidden number of trials need not be whole, by taking it as Poisson."""
    return stream.with_poisson_trials() if dynamics.has_hidden_trials(stream) else stream


@functools.lru_cache(maxsize=64)
def trajectory_programs(
    dynamics: Dynamics, symbols: Symbols, detailed: bool, sensitive: bool
) -> Programs:
    """Build the programs. They record `TERM`, the log density of each period's reports.

    With `detailed` they also record the compartments, and each (argument, stream) such as
    ("mean", "cases"). With `sensitive` a direction follows the coefficients in the state, and
    (`SLOPE`, (argument, stream)) is recorded too.
    """
    counters, bind = Counters(dynamics), symbols.binding("period")
    initial = bound(dynamics.start(whole=False), bind)
    sizes = initial.state | {node: bind(value) for node, value in counters.start().items()}
    opening = {node: bind(value) for node, value in counters.opening().items()}
    change = bound(dynamics.step(), symbols.binding("step"))
    updates = counters.counting(change)

    term, checks = ZERO, []
    arguments: dict[Hashable, Node] = {}
    for declared in dynamics.streams:
        stream, counted = about_a_mean(dynamics, declared), counters.reader(declared)
        term += graph.where(stream.observed, bind(counted(stream.log_density(stream.datum))), 0)
        checks += [bind(counted(each)) for each in declared.checks(whole_trials=False)]
        named = {"mean": stream.mean, **stream.named}
        arguments |= {(name, stream.name): bind(counted(x)) for name, x in named.items()}

    state = list(dict.fromkeys([*sizes, *opening, *updates]))
    first = {node: sizes.get(node, ZERO) for node in state}
    slopes = functools.partial(_slopes, state=state, size=symbols.coefficients)

    def assign(values: Mapping[Node, Node], guards: Sequence[Node] = ()) -> Assign:
        smooth = at_means([*values.values(), *guards], state if values is not first else None)
        means = {target: smooth[value] for target, value in values.items()}
        if sensitive:
            means |= dict(zip(map(_slope_of, values), slopes(means.values()), strict=True))
        return Assign(means, [smooth[each] for each in guards])

    outputs: dict[Hashable, Node] = {TERM: graph.where(LOST, float("-inf"), term)}
    if detailed or sensitive:
        outputs |= arguments
    if detailed:
        outputs |= {name: graph.variable(name) for name in dynamics.compartments}
    if sensitive:
        pairs = zip(arguments, slopes(arguments.values()), strict=True)
        outputs |= {(SLOPE, name): slope for name, slope in pairs}
    period: list[Statement] = [
        assign(opening),
        Loop("step", [assign(updates, change.checks)]),
        Assign({}, checks),
        Record(outputs),
    ]
    body = prune([Loop("period", period)])

    read = set(graph.variables_in(*(x for each in flatten(body) for x in formulas(each))))
    values, guards = assign(first, initial.checks)
    kept = {node: value for node, value in values.items() if node in read}
    start: list[Statement] = [Assign(kept, guards), Record({LOST.detail: LOST})]
    count = symbols.coefficients * (1 + sensitive)
    return Programs(assemble(start, list(kept), count), assemble(body, list(kept), count))


def _slope_of(variable: Node) -> Node:
    return graph.variable((SLOPE, variable.detail))


def _slopes(roots: Iterable[Node], state: list[Node], size: int) -> list[Node]:
    """Differentiate formulas along the direction that the lane carries."""
    roots = list(roots)
    moves = {node: _slope_of(node) for node in state}
    moves |= {coefficient(index): coefficient(size + index) for index in range(size)}
    for node in graph.in_order(roots):
        if node.op == Op.COMBINE:  # a curve is linear in its coefficients
            column = node.detail._replace(key=(SLOPE, node.detail.key))
            moves[node] = graph.make(Op.COMBINE, detail=column)
    nudged = graph.substitution({node: node + _ALONG * move for node, move in moves.items()})
    here = graph.substitution({_ALONG: ZERO})
    found = gradients([nudged(each) for each in roots], [_ALONG])
    return [here(each.get(_ALONG, ZERO)) for each in found]
