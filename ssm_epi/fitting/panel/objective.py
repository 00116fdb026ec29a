"""A panel's objective: the sum of its groups' own, and a penalty on what ties them together.

Its information is an arrow: c meets every group's u, and no two of those meet. That is a `Chain`
whose links all carry c, so time and memory are linear in the number of groups.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ...optimise.chain import Chain, Link
from ...optimise.curvature import dense
from ...optimise.objective import Derivatives, Informations, Objective, Optimum
from ..penalties import penalty_for
from ..problem import Problem
from .linking import Linking


@dataclass(frozen=True)
class Panel:
    """The likelihood of a panel's vector, with each group's own penalty and correction in it."""

    linking: Linking
    groups: Mapping[str, Objective]  # of each group's ordinary vector

    def problem(self, group: str) -> Problem:
        """Return one group's model and data."""
        problem = self.groups[group].likelihood
        assert isinstance(problem, Problem)
        return problem

    def local(self, thetas: Floats) -> dict[str, Floats]:
        """Return each group's ordinary vector from one of the panel's, or from each column."""
        return {group: part.local(thetas) for group, part in self.linking.parts.items()}

    def logliks(self, thetas: Floats) -> Floats:
        """Return the sum at each vector."""
        total = np.zeros(thetas.shape[1])
        for group, part in self.linking.parts.items():
            total += self.groups[group].values(part.local(thetas))
        return total

    def derivatives(self, thetas: Floats, steps: Floats) -> tuple[Floats, Floats, Informations]:
        """Return its values, gradients and informations. Each group has its own steps."""
        each = [self.groups[x].derivatives_at_each(y) for x, y in self.local(thetas).items()]
        return _by_vector([_summed(self.linking, x) for x in zip(*each, strict=True)])

    def sites(self, theta: Floats) -> dict[str, Derivatives]:
        """Return each group's own derivatives at one of the panel's vectors."""
        return {x: self.groups[x].derivatives(y) for x, y in self.local(theta).items()}


def panel_of(optimum: Optimum) -> Panel:
    """Return the panel whose likelihood was maximised."""
    assert isinstance(optimum.objective.likelihood, Panel)
    return optimum.objective.likelihood


def common_optimum(optimum: Optimum, problem: Problem) -> Optimum:
    """Return c and its penalty as an ordinary optimum of a problem, but without derivatives."""
    layout, whole = panel_of(optimum).linking.common, optimum.penalty
    penalty = penalty_for(layout, whole.centre[: layout.size])
    penalty = replace(penalty, weights=whole.weights[: len(penalty.terms)])
    at = Derivatives(optimum.theta[: layout.size], np.nan, np.empty(0), np.empty((0, 0)))
    return Optimum(Objective(replace(problem, layout=layout), penalty), at, optimum.converged)


class Quadratics(NamedTuple):
    """A panel's likelihood, with each group's taken to be quadratic about a point of its own."""

    linking: Linking
    sites: Mapping[str, Derivatives]

    def logliks(self, thetas: Floats) -> Floats:
        """Return the sum at each vector."""
        return np.array([sum(x.value for x in self.moved(theta)) for theta in thetas.T])

    def derivatives(self, thetas: Floats, steps: Floats) -> tuple[Floats, Floats, Informations]:
        """Return its values, gradients and informations."""
        return _by_vector([_summed(self.linking, self.moved(theta)) for theta in thetas.T])

    def moved(self, theta: Floats) -> list[Derivatives]:
        """Return each group's derivatives at one of the panel's vectors."""
        found = []
        for group, part in self.linking.parts.items():
            (centre, value, gradient, curvature), here = self.sites[group], part.local(theta)
            fall = curvature @ (here - centre)
            value += float((gradient - fall / 2) @ (here - centre))
            found.append(Derivatives(here, value, gradient - fall, curvature))
        return found


@np.errstate(invalid="ignore", over="ignore")  # a trial can be beyond the possible
def _summed(linking: Linking, each: Sequence[Derivatives]) -> tuple[float, Floats, Chain]:
    size = linking.common.size
    links, gradients = (
        [Link(np.arange(size), np.zeros((size, size)), np.eye(size))],
        [np.zeros(size)],
    )
    for part, at in zip(linking.parts.values(), each, strict=True):
        design, own = part.design(size), np.arange(part.place.start, part.place.stop)
        carry = np.eye(size * (len(links) < len(each)), size + len(own))
        links.append(Link(own, design.T @ dense(at.curvature) @ design, carry))
        gradients.append(at.gradient @ design)
    chain = Chain(links, linking.size)
    return sum(at.value for at in each), chain.gradient(gradients), chain


def _by_vector(found: list[tuple[float, Floats, Chain]]) -> tuple[Floats, Floats, Informations]:
    values, gradients, chains = zip(*found, strict=True)
    return np.array(values), np.array(gradients), chains
