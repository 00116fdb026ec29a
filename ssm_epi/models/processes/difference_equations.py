"""The dynamics of `Equations`: a step that is a list of formulas with draws in them."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Mapping, Set
from typing import Any, Literal

from ...compiler import graph
from ...compiler.draws import at_means, before_rounding
from ...compiler.graph import Node
from ...compiler.guards import Subject
from ...compiler.statements import Assign
from ...data.groups import split_name
from ...kernels.opcodes import Op
from ..dynamics import DT, Change, Dynamics, Named, Readers, Reports
from ..events import Transfer
from ..observation.streams import Roles, Stream
from ..parameters.walk import Walk
from .compartmental import whole_people

_SUMS = (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.MINIMUM, Op.MAXIMUM)
_WHOLE = (Op.BINOMIAL, Op.POISSON, Op.FLOOR, Op.LESS)
_NEVER_NEGATIVE = (Op.EXP, Op.GUARD, Op.SQRT, Op.LESS, Op.BINOMIAL, Op.POISSON, Op.GAMMA)


@dataclasses.dataclass(frozen=True)
class DifferenceEquations(Dynamics):
    """Lines that are computed in order. Each reads the newest value of every name."""

    compartments: tuple[str, ...]
    initial: tuple[Node, ...]
    lines: Named
    streams: tuple[Stream, ...]
    dt_correction: bool
    stated_reproduction: Node | None
    events: tuple[Transfer, ...]
    derived: Named
    roles: Roles = ()
    walks: tuple[Walk, ...] = ()
    groups: tuple[str, ...] = ()

    is_map = True

    @property
    def flow_names(self) -> tuple[str, ...]:
        """The names that last for one step, and the events."""
        passing = (name for name, _ in self.lines if name not in self.compartments)
        return (*passing, *(event.name for event in self.events))

    @property
    def takes_any_step(self) -> bool:
        """Whether the lines read `dt`. If not, each step is a generation, and cannot be cut."""
        return DT in graph.in_order(formula for _, formula in self.lines)

    @property
    def whole(self) -> bool:
        """Whether every state is a count."""
        return all(map(self.is_whole, self.compartments))

    def is_whole(self, name: str) -> bool:
        """Tell whether a state or a flow is always a whole number."""
        for event in self.events:
            if event.name == name:
                return all(x is None or x in self._whole for x in (event.source, event.target))
        return name in self._whole

    def is_signed(self, name: str) -> bool:
        """Tell whether chance can take a state or a flow below zero."""
        return name in self._signed

    def initial_state(self, *, whole: bool) -> Change:
        """Return the initial state. Whole people are rounded as in `Compartments`."""
        sizes = dict(zip(self.compartments, self.initial, strict=True))
        if whole:
            people = [name for name in sizes if name in self._whole]
            sizes |= zip(people, whole_people([sizes[x] for x in people]), strict=True)
        pairs = zip(self.compartments, self.initial, strict=True)
        checks = [_finite(x, f"The initial value of {name}", "start") for name, x in pairs]
        return Change({graph.variable(name): x for name, x in sizes.items()}, {}, checks)

    def flow(self) -> Change:
        """Return the lines as formulas of the state before them."""
        values = self._lean
        # In the order of the lines, most new values can be written over the old ones.
        names = dict.fromkeys([*(x for x, _ in self.lines), *self.compartments])
        state = {graph.variable(x): values[x] for x in names if x in self.compartments}
        return Change(state, {x: y for x, y in values.items() if x not in self.compartments})

    def observe(self, readers: Readers, bind: Callable[[Node], Node], draws: bool) -> Reports:
        """Return the reports, once it is clear that the state is still a number."""
        states = map(graph.variable, self.compartments)
        checks = [_finite(x, f"The state {x.detail}", "report") for x in states]
        reports = super().observe(readers, bind, draws)
        return reports._replace(statements=[Assign({}, checks), *reports.statements])

    def stated_formulas(self) -> list[Node]:
        """List the initial values and the lines."""
        return [*self.initial, *(formula for _, formula in self.lines)]

    def initial_sizes(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return the state at the start, with any draws at their means."""
        means = at_means(self.initial, ())
        pairs = zip(self.compartments, self.initial, strict=True)
        return {name: graph.evaluate(means[size], values) for name, size in pairs}

    @functools.cached_property
    def _composed(self) -> dict[str, Node]:
        values = {name: graph.variable(name) for name in self.compartments}
        # All groups take a line at once, so that a mix() in it reads none of its results.
        for _, lines in itertools.groupby(self.lines, lambda line: split_name(line[0])[0]):
            now = graph.substitution({graph.variable(x): value for x, value in values.items()})
            values |= {name: now(line) for name, line in lines}
        return values

    @functools.cached_property
    def _lean(self) -> dict[str, Node]:
        """The same, without the rounding of what is whole already."""
        states = {graph.variable(name) for name in self.compartments if name in self._whole}
        whole, new = _marked(self._composed.values(), _counts, states), dict[Node, Node]()
        for node in graph.in_order(self._composed.values()):
            operands = [new[each] for each in node.operands]
            new[node] = graph.apply(node.op, *operands, detail=node.detail) if operands else node
            if (inner := before_rounding(node)) is not None and inner in whole:
                new[node] = new[inner]
        return {name: new[value] for name, value in self._composed.items()}

    @functools.cached_property
    def _whole(self) -> set[str]:
        """The names that hold counts: the largest set whose steps keep them all whole.

        A state must start whole too, unless it is the size of a binomial. Then it is rounded.
        """
        moved = {x for x in graph.in_order(self._composed.values()) if x.op == Op.BINOMIAL}
        people = {x for draw in moved for x in graph.variables_in(draw.operands[0])}
        # Those who leave one compartment must be whole in the next.
        people |= {
            graph.variable(name)
            for name in self.compartments
            if moved.intersection(_terms(self._composed[name]))
        }
        pairs = zip(map(graph.variable, self.compartments), self.initial, strict=True)
        states = {x for x, size in pairs if x in people or size in _marked([size], _counts, set())}
        while True:
            found = _marked(self._composed.values(), _counts, states)
            kept = {x for x in states if self._composed[x.detail] in found}
            if kept == states:
                break
            states = kept
        passing = (x for x in self._composed if x not in self.compartments)
        return {x.detail for x in states} | {x for x in passing if self._composed[x] in found}

    @functools.cached_property
    def _signed(self) -> set[str]:
        """The names with noise of either sign. Noise that vanishes with a state cannot cross 0."""
        formulas = {
            name: graph.substitution({graph.variable(name): graph.ZERO})(value)
            for name, value in self._composed.items()
        }
        pairs = zip(map(graph.variable, self.compartments), self.initial, strict=True)
        walks = {graph.variable(x.name) for x in self.walks if x.link.is_identity}
        signed = walks | {
            x for x, size in pairs if size in _marked([size], _may_be_negative, walks)
        }
        while True:
            found = _marked(formulas.values(), _may_be_negative, signed)
            more = signed | {graph.variable(name) for name, x in formulas.items() if x in found}
            if more == signed:
                return {x.detail for x in signed}
            signed = more


def _finite(value: Node, what: str, moment: Literal["start", "report"]) -> Node:
    return graph.guard(graph.maximum(value, -value), Subject(what, "finite", value, moment))


def _marked(roots: Any, rule: Callable[[Node, list[bool]], bool], given: Set[Node]) -> set[Node]:
    """Return the nodes with a property, which a rule derives from that of their operands."""
    found = set(given)
    for node in graph.in_order(roots):
        if rule(node, [each in found for each in node.operands]):
            found.add(node)
    return found


def _counts(node: Node, operands: list[bool]) -> bool:
    if node.op == graph.NUMBER:
        return bool(node.detail % 1 == 0)
    if node.op == Op.WHERE:
        return all(operands[1:])
    if node.op == Op.GUARD:
        return operands[0]
    return all(operands) if node.op in _SUMS else node.op in _WHOLE


def _may_be_negative(node: Node, operands: list[bool]) -> bool:
    if node.op in (Op.NORMAL, Op.UNIFORM, Op.LOG):
        return True
    if node.op == Op.MAXIMUM:
        return all(operands)
    if node.op == Op.WHERE:
        return any(operands[1:])
    return node.op not in _NEVER_NEGATIVE and any(operands)


def _terms(formula: Node) -> set[Node]:
    sums = (Op.ADD, Op.SUBTRACT)
    return graph.fold(formula, lambda x: x.op in sums, lambda x: {x}, lambda _, x: x[0] | x[1])
