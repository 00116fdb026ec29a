"""The block particle filter's parts (Rebeschini and van Handel 2015).

Particles move as the joint model has it. Each group is then weighed by its own reports and
resampled by itself, so the error does not grow exponentially with the groups. The price is a bias:
whatever ties the groups' states together is forgotten at every row.
"""

import functools
from collections.abc import Callable, Hashable, Iterable

import numpy as np
from numpy.typing import NDArray

from ..._typing import Floats, Indices
from ...compiler.statements import coefficient
from ...models.dynamics import Dynamics, group_of
from ...models.parameters.binding import Symbols
from ...simulation.inputs import Plan
from ...simulation.programs import Programs, Purpose, particle_programs

MEASURE = "block approximation"  # of its likelihood, which compares with no exact one
APPROXIMATE = "The block filter's likelihood is approximate, so it compares with no exact one."


def block_programs(dynamics: Dynamics, symbols: Symbols, purpose: Purpose) -> Programs:
    """Build programs that record a log weight for each group."""
    return particle_programs(dynamics, symbols, purpose._replace(by_group=True))


class Blocks:
    """Which group each row of a filter's state and reports belongs to."""

    def __init__(self, plan: Plan, programs: Programs) -> None:
        self.groups, program = plan.dynamics.groups, programs.period
        names = {
            coefficient(index): entry.name
            for entry in (plan.layout.entries.values() if plan.layout else ())
            for index in range(entry.first, entry.place.stop)
        }
        self.owners = {
            "state": self._places(names.get(node, node.detail) for node in program.state),
            "reports": self._places(program.outputs[len(self.groups) :]),
        }

    def _places(self, names: Iterable[Hashable]) -> Indices:
        """What is the same in all particles, as a shared curve is, goes with the first group."""
        places = {group: place for place, group in enumerate(self.groups)}
        return np.array([places.get(group_of(name) or "", 0) for name in names], np.int32)

    @functools.cached_property
    def _rows(self) -> list[NDArray[np.intp]]:
        return [np.flatnonzero(self.owners["state"] == x) for x in range(len(self.groups))]

    def resample(
        self,
        resampler: Callable[..., tuple[float, float]],
        weights: Floats,
        particles: int,
        offsets: Floats,
        state: Floats,
        means: Floats,
        parents: Indices,
    ) -> Floats:
        """Choose each group's parents. Return its term and effective sample size, as [2, group]."""
        found = np.empty((2, len(self.groups)))
        for block, rows in enumerate(self._rows):
            shown = rows[rows < len(means)]
            own = np.empty(len(shown))
            found[:, block] = resampler(
                weights[block], particles, offsets[block], state[shown], own, parents[block]
            )
            means[shown] = own
        return found

    def inherit(self, state: Floats, parents: Indices) -> None:
        """Give each particle the state of its parent in each group."""
        for rows, own in zip(self._rows, parents, strict=True):
            state[rows] = state[rows].take(own[: state.shape[1]], axis=1)
