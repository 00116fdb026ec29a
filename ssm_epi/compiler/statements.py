"""The statements that programs are made of, and the inputs that they read."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

from ..kernels.opcodes import Op
from . import graph
from .graph import Node

Scope = Literal["run", "period", "step"]

LOST = graph.variable(("lost",))  # 1 for a particle once a guard has failed in this sweep


class Column(NamedTuple):
    """Numbers that a program reads: one for the whole run, or a row per period or per step."""

    scope: Scope
    key: Hashable
    width: int = 1


def read_input(scope: Scope, key: Hashable) -> Node:
    """Return the current value of an input."""
    return graph.make(Op.INPUT, detail=Column(scope, key))


def combine(scope: Scope, key: Hashable, terms: int) -> Node:
    """Return a weighted sum of each particle's coefficients; the input holds (index, weight)s."""
    return graph.make(Op.COMBINE, detail=Column(scope, key, 2 * terms))


def coefficient(index: int) -> Node:
    """Return one of the estimated numbers that each particle carries."""
    return graph.variable(("coefficient", index))


class Assign(NamedTuple):
    """Give variables new values, all computed from the old ones. Each draw is made once."""

    values: Mapping[Node, Node]
    checks: Sequence[Node] = ()  # guards to run even if no value needs them


class Record(NamedTuple):
    """Write values to the current period's record."""

    values: Mapping[Hashable, Node]


class Perturb(NamedTuple):
    """Add normal noise to the coefficients, with standard deviations from an input."""

    sizes: Column


class Loop(NamedTuple):
    """Repeat for each period, for each step of a period, or until a variable is 0 in all lanes."""

    over: Literal["period", "step"] | Node
    body: Sequence[Statement]


class Recall(NamedTuple):
    """Set `total` to a weighted sum of a variable's values in this step and those before.

    `ring` holds the older values. Before the first step, its j-th variable is j steps old; after
    that their order turns. The weights must be the same for the whole run.
    """

    total: Node
    newest: Node
    ring: Sequence[Node]
    weights: Sequence[Node]


class CallRoutine(NamedTuple):
    """Run a compiled routine on some variables. An input holds its address."""

    address: Column
    block: Sequence[Node]


Statement = Assign | Record | Perturb | Loop | Recall | CallRoutine


def flatten(statements: Iterable[Statement]) -> Iterator[Statement]:
    """Yield statements, and those inside loops."""
    for statement in statements:
        yield statement
        if isinstance(statement, Loop):
            yield from flatten(statement.body)


def formulas(statement: Statement) -> list[Node]:
    """List what one statement computes."""
    if isinstance(statement, Assign):
        return [*statement.checks, *statement.values.values()]
    if isinstance(statement, Record):
        return list(statement.values.values())
    if isinstance(statement, Loop) and isinstance(statement.over, Node):
        return [statement.over]
    if isinstance(statement, Recall):
        return [statement.newest]
    return list(statement.block) if isinstance(statement, CallRoutine) else []


def targets(statement: Statement) -> list[Node]:
    """List the variables that one statement changes."""
    if isinstance(statement, Recall):
        return [statement.total, *statement.ring]
    if isinstance(statement, CallRoutine):
        return list(statement.block)
    return list(statement.values) if isinstance(statement, Assign) else []


def rewritten(statement: Statement, rewrite: Callable[[Node], Node]) -> Statement:
    """Return a statement with a function applied to the formulas that it computes."""
    if isinstance(statement, Loop):
        return Loop(statement.over, [rewritten(each, rewrite) for each in statement.body])
    if isinstance(statement, Assign):
        values = {target: rewrite(value) for target, value in statement.values.items()}
        return Assign(values, [rewrite(check) for check in statement.checks])
    if isinstance(statement, Record):
        return Record({name: rewrite(value) for name, value in statement.values.items()})
    return statement


def prune(statements: Sequence[Statement], wanted: Iterable[Node] = ()) -> list[Statement]:
    """Drop assignments to variables on which neither a record nor a wanted variable depends."""
    sources: dict[Node, list[Node]] = {}
    queue = list(wanted)
    for statement in flatten(statements):
        if isinstance(statement, Assign):
            queue += statement.checks
            for target, value in statement.values.items():
                sources.setdefault(target, []).append(value)
        else:
            queue += formulas(statement)
    live = set()
    while queue:
        node = queue.pop()
        if node not in live:
            live.add(node)
            queue += (*node.operands, *sources.get(node, ()))

    def keep(statement: Statement) -> Statement:
        if isinstance(statement, Loop):
            return Loop(statement.over, [keep(each) for each in statement.body])
        if isinstance(statement, Assign):
            values = {target: new for target, new in statement.values.items() if target in live}
            return Assign(values, statement.checks)
        return statement

    return [keep(statement) for statement in statements]


def needed_variables(stages: Sequence[Mapping[Node, Node]], formulas: Sequence[Node]) -> list[Node]:
    """List the state variables on which formulas depend, now or through earlier steps."""
    state = dict.fromkeys(node for updates in stages for node in updates)
    found: set[Node] = set()
    while new := [x for x in graph.variables_in(*formulas) if x in state and x not in found]:
        found.update(new)
        formulas = [updates[node] for updates in stages for node in new if node in updates]
    return [node for node in state if node in found]
