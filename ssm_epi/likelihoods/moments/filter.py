"""Running the moment filter's programs, with a workspace if its covariance is an array."""

from collections.abc import Hashable, Sequence
from itertools import product

import numpy as np

from ..._typing import Floats
from ...kernels.lanes import WIDTH
from ...simulation.inputs import Plan
from ..batch_runner import Segment, VectorRunner
from .program import moment_programs
from .segments import Segmented

_Outputs = dict[Hashable, Floats]


class MomentFilter(VectorRunner):
    """The moment filter of one plan."""

    def __init__(self, plan: Plan, *, detailed: bool = False, by_blocks: bool = False) -> None:
        cut = Segmented(plan)
        built = moment_programs(plan.dynamics, cut.symbols, detailed, by_blocks)
        super().__init__(plan, built.programs, cut.inputs, cut.segments)
        self._table, self._slots, self.by_blocks = (
            built.table,
            cut.symbols.coefficients,
            built.by_blocks,
        )
        if built.table:  # each cell of the array costs about an instruction a step
            self.work += len(built.table.states) ** 2 * int(plan.first_step[-1])

    def run(
        self,
        thetas: Floats,
        periods: int | None = None,
        *,
        strict: bool = False,
        only: Sequence[Hashable] = (),
    ) -> _Outputs:
        """Return each output as [period, vector]. Arrays are held for only a few at a time."""
        run, count = super().run, thetas.shape[1]
        if self._table is None or count <= WIDTH:
            return run(thetas, periods, strict=strict, only=only)
        few = (thetas[:, first : first + WIDTH] for first in range(0, count, WIDTH))
        return _side_by_side([run(each, periods, strict=strict, only=only) for each in few])

    def advance(
        self, state: Floats | None, values: Floats, segment: Segment, *, strict: bool = False
    ) -> tuple[Floats, _Outputs]:
        """Run a segment. An array's cells follow the means in the state."""
        if self._table is None:
            return super().advance(state, values, segment, strict=strict)
        size, states, outputs = len(self._table.states), [], []
        for first in range(0, values.shape[1], WIDTH):
            own, means = values[:, first : first + WIDTH], None
            numbers, covariances = self._table.workspace(own.shape[1])
            if state is not None:
                means, cells = np.vsplit(state[:, first : first + WIDTH], [size])
                covariances[:] = cells.T.reshape(covariances.shape)
            slots = np.full((self._slots + 1, own.shape[1]), float(numbers.ctypes.data))
            slots[:-1], slots[: len(own)] = 0, own
            means, found = super().advance(means, slots, segment, strict=strict)
            states.append(np.vstack([means, covariances.reshape(own.shape[1], -1).T]))
            outputs.append(found)
        return np.hstack(states), _side_by_side(outputs)

    def with_covariances(self, theta: Floats) -> _Outputs:
        """Return all outputs at one vector, with the covariances of the compartments."""
        if self._table is None:
            return self.run(theta)
        places = {node.detail: place for place, node in enumerate(self._table.states)}
        names, size = self.plan.dynamics.compartments, len(places)
        shown, state, rows, cells = [places[x] for x in names], None, [], []
        for begin, end, read in self.segments():
            for period in range(begin, end):
                state, outputs = self.advance(state, theta[read], Segment(period, period + 1, read))
                rows.append(outputs)
                cells.append(state[size:].reshape(size, size)[np.ix_(shown, shown)].ravel())
        found = {name: np.vstack([each[name] for each in rows]) for name in rows[0]}
        pairs = zip(product(names, repeat=2), np.array(cells[self.plan.lead_in :]).T, strict=True)
        return found | {("covariance", *pair): values[:, None] for pair, values in pairs}


def _side_by_side(parts: Sequence[_Outputs]) -> _Outputs:
    return {name: np.hstack([each[name] for each in parts]) for name in parts[0]}
