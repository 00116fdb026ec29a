"""A belief whose covariance is an array, on which a compiled routine works.

Its Jacobian is sparse but for `mix()`. So each sum over the groups is a row of its own, and the
states that read it share that.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._typing import Floats
from ...compiler import graph
from ...compiler.calculus import gradients
from ...compiler.graph import ZERO, Node
from ...compiler.statements import Assign, CallRoutine, Column, Statement, formulas
from ...kernels.lanes import WIDTH
from ...kernels.opcodes import Op
from ...kernels.registers import aligned_zeros
from ...kernels.solvers import covariance as routine
from .belief import Belief, Linearised, Update

ROUTINE = Column("run", ("covariance routine",))
_OPERATION = graph.variable(("covariance operation",))


class Workspace(NamedTuple):
    """The routine's memory for some lanes."""

    numbers: Floats
    covariances: Floats  # a view, as [lane, state, state]


class Table(NamedTuple):
    """The routine's operations, and the sizes that they need."""

    entries: NDArray[np.int64]
    states: tuple[Node, ...]
    row: int
    rows: int
    arguments: int

    def workspace(self, lanes: int) -> Workspace:
        """Allocate a covariance of zero for each lane."""
        first, size, count = (
            _rounded_up(len(self.entries), WIDTH),
            self.rows * self.row,
            len(self.states),
        )
        end = first + lanes * size
        numbers = aligned_zeros(1, end + routine.SPARE_MATRICES * size + self.arguments)[0]
        whole = numbers.view(np.int64)
        whole[: len(self.entries)] = self.entries
        whole[: routine.HEADER] = lanes, count, self.row, size, first
        return Workspace(
            numbers, numbers[first:end].reshape(lanes, -1, self.row)[:, :count, :count]
        )


class ArrayBelief(Belief):
    """The means are registers, and a cell of the covariance is fetched when a formula reads it."""

    def __init__(
        self, means: Sequence[Node], signed: Callable[[Node], bool], address: Node
    ) -> None:
        super().__init__(means, signed)
        self._address, self._width = address, _rounded_up(len(means), 2 * WIDTH)
        self._row = self._width + WIDTH // 2  # which keeps rows out of each other's cache sets
        self._begins = {node: place * self._row for node, place in self.places.items()}
        self._entries = [0] * routine.HEADER + [int(signed(node)) for node in means]
        self._registers = [graph.variable(("covariance workspace",)), _OPERATION, *means]
        self._sums = 0

    @property
    def table(self) -> Table:
        """All the operations so far."""
        sizes = self._row, self._width + self._sums, len(self._registers)
        return Table(np.array(self._entries), tuple(self.means), *sizes)

    def recorded(self, names: Sequence[Node]) -> dict[Hashable, Node]:
        """Record no cell, since the array can be read."""
        return {}

    def predicted(self, updates: Mapping[Node, Node], moment: str) -> list[Statement]:
        """Return a step of the means, and the routine's call for the covariance."""
        step = Linearised(self.means, updates, first=moment == "start")
        sums = [node for node in graph.in_order(step.noisy) if node.op == Op.COPY]
        slopes = gradients([*(x.operands[0] for x in sums), *step.noisy], [*self.means, *sums])
        begins = self._begins | {x: (self._width + i) * self._row for i, x in enumerate(sums)}
        self._sums, slots = max(self._sums, len(sums)), dict[Node, int]()

        def slot(value: Node) -> int:
            return slots.setdefault(value, len(slots))

        entries = [int(moment == "opening"), len(sums)]
        for target, own in zip([*sums, *self.means], slopes, strict=True):
            entries += [begins[target], len(own)]
            entries += (x for by, y in own.items() for x in (begins[by], slot(step.quiet(y))))
        added = [(self._cell(*pair), slot(value)) for pair, value in step.noise().items()]
        entries += [len(added), *(x for pair in added for x in pair)]
        return self._call(routine.TRANSFORM, entries, list(slots), step.means)

    def fetching(self, statements: Sequence[Statement]) -> list[Statement]:
        """Return statements after the call that fetches the cells that they read."""
        read = graph.variables_in(*(node for each in statements for node in formulas(each)))
        cells = {node: self.cells[node] for node in read if node in self.cells}
        places = [self._cell(*pair) for pair in cells.values()]
        call = self._call(routine.FETCH, places, [ZERO] * len(cells), {})
        return [
            *call,
            Assign(dict(zip(cells, self._arguments(len(cells)), strict=True))),
            *statements,
        ]

    def updated(self, update: Update, also: Assign) -> list[Statement]:
        """Return the routine's call for an update."""
        entries = [len(update.slopes), *map(self._begins.__getitem__, update.slopes)]
        values = [*update.slopes.values(), *update[1:]]
        assign, call = self._call(routine.UPDATE, entries, values, also.values)
        assert isinstance(assign, Assign)
        return [assign._replace(checks=also.checks), call]

    def _cell(self, a: Node, b: Node) -> int:
        return self._begins[a] + self.places[b]

    def _arguments(self, count: int) -> list[Node]:
        """Every call has the same list of registers, which grows as any needs more."""
        arguments = [graph.variable(("covariance argument", i)) for i in range(count)]
        self._registers += arguments[len(self._registers) - routine.MEANS - len(self.means) :]
        return arguments

    def _call(
        self, operation: int, entries: list[int], values: list[Node], also: Mapping[Node, Node]
    ) -> list[Statement]:
        given = dict(zip(self._arguments(len(values)), values, strict=True))
        given |= {self._registers[0]: self._address, _OPERATION: graph.as_node(len(self._entries))}
        self._entries += [operation, len(values), *entries]
        return [Assign({**also, **given}), CallRoutine(ROUTINE, self._registers)]


def _rounded_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple
