"""What follows from a fit's parameters and its filtered state: R(t), and derived quantities."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._typing import Floats
from ..compiler import graph
from ..models.dynamics import Dynamics, names_in
from ..models.late_reports import share_formulas
from ..models.parameters import links
from ..models.parameters.links import Link
from .problem import Problem

REPRODUCTION = "R(t)"  # no parameter can have this name

_NUDGE = 1e-5  # of a forward difference, as a share of a state
LARGEST = 1e80  # a positive quantity is kept within this factor of 1, so that its log is finite
_LANES = 250  # vectors in one run, which keeps a long series' record small


def read_from_paths(dynamics: Dynamics) -> list[str]:
    """List the random walks, and the quantities that read one and no flow. They are smoothed."""
    walks, flows = set(dynamics.walk_names), set(dynamics.flow_names)
    if not walks:
        return []
    reads = {name: names_in(formula) for name, formula in dynamics.derived}
    names = [x for x, read in reads.items() if walks.intersection(read) and flows.isdisjoint(read)]
    stated = dynamics.stated_reproduction
    if walks.intersection(dynamics.step_names() if stated is None else names_in(stated)):
        names.append(REPRODUCTION)
    return [*dynamics.walk_names, *names]


class Quantities:
    """R(t), if the model has one, any completeness, and what is derived from no flow or walk.

    Their values are [row or 1, vector], on the scale of their `links`. A derived quantity is on
    the log scale if it is positive at all of some `plausible` vectors, of which the first is the
    estimate; or it has the scale of its earlier band.
    """

    def __init__(
        self, problem: Problem, plausible: Floats, bands: Mapping[str, Any] | None = None
    ) -> None:
        self._problem, dynamics = problem, problem.dynamics
        apart = {*dynamics.flow_names, *dynamics.walk_names}
        self._derived = {x: y for x, y in dynamics.derived if apart.isdisjoint(names_in(y))}
        self._derived |= share_formulas(dynamics)
        self._has_reproduction = REPRODUCTION not in read_from_paths(dynamics)
        self._states = self._filtered(plausible[:, :1])
        found = self._natural(plausible[:, :1], self._states, reproduction=True)
        found |= self._natural(plausible, self._states, reproduction=False)
        self.links: dict[str, Link] = {
            name: links.LOG if name == REPRODUCTION or (values > 0).all() else links.IDENTITY
            for name, values in found.items()
        }
        self.links |= {x: y.link for x, y in (bands or {}).items() if x in self.links}
        self._estimate = plausible[:, :1]

    def at(self, thetas: Floats) -> dict[str, Floats]:
        """Return each at vectors [coefficient, vector], with the state given the counts so far."""
        if not self.links or not self._problem.dynamics.has_moments:  # noise would swamp its slopes
            return self._on_links(thetas, self._states)
        chunks = (thetas[:, i : i + _LANES] for i in range(0, thetas.shape[1], _LANES))
        parts = [self._on_links(each, self._filtered(each)) for each in chunks]
        return {name: np.hstack([part[name] for part in parts]) for name in self.links}

    def state_variances(self) -> dict[str, Floats]:
        """Return g'Cg by row, with g a quantity's gradient in the state and C its covariance."""
        states, names = self._states, self._problem.dynamics.compartments
        here = self._on_links(self._estimate, states)
        cells = {
            x[1:]: y for x, y in states.items() if isinstance(x, tuple) and x[0] == "covariance"
        }
        slopes = {}
        for name in names if cells else ():
            step = _NUDGE * np.maximum(np.abs(states[name]), 1)
            moved = self._on_links(self._estimate, {**states, name: states[name] + step})
            slopes[name] = {x: (moved[x] - here[x]) / step for x in here}
        totals = {name: np.zeros((len(self._problem.data), 1)) for name in here}
        for name, total in totals.items():
            own = {by: each[name] for by, each in slopes.items() if each[name].any()}
            for a, b in itertools.product(own, repeat=2):
                total += own[a] * own[b] * cells.get((a, b), 0)
        return {name: totals[name][: len(values), 0] for name, values in here.items()}

    def _filtered(self, thetas: Floats) -> Mapping[Any, Floats]:
        return self._problem.engine.states(thetas) if self._problem.dynamics.compartments else {}

    def _natural(
        self, thetas: Floats, states: Mapping[Any, Floats], *, reproduction: bool
    ) -> dict[str, Floats]:
        problem, dynamics = self._problem, self._problem.dynamics
        values = problem.values(thetas, problem.data.times)
        values |= {name: states[name] for name in dynamics.compartments}
        found = {name: graph.evaluate(formula, values) for name, formula in self._derived.items()}
        reproduction &= self._has_reproduction
        if reproduction and (numbers := dynamics.reproduction(values)) is not None:
            found[REPRODUCTION] = numbers * np.ones((len(problem.data), 1))
        return {name: each * np.ones((1, thetas.shape[1])) for name, each in found.items()}

    def _on_links(self, thetas: Floats, states: Mapping[Any, Floats]) -> dict[str, Floats]:
        return {
            name: x if self.links[name].is_identity else np.log(np.clip(x, 1 / LARGEST, LARGEST))
            for name, x in self._natural(thetas, states, reproduction=True).items()
        }
