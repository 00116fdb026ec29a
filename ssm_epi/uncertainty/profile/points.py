"""Where a profile is computed, and the maximisation at one of its points."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ...estimators.particle.block_if2 import iteration_for
from ...estimators.particle.iterated_filtering import (
    Perturbations,
    active_periods,
    cooling_schedule,
    from_curvature,
)
from ...estimators.particle.replicated_filter import ReplicatedFilter
from ...fitting.problem import Context
from ...likelihoods.particle.filter import BOOTSTRAP, Proposal
from ...models.layout import Entry
from ...optimise.curvature import inverse_of
from ...optimise.fisher_scoring import maximise
from ...optimise.objective import Optimum
from ...optimise.profile_path import ProfilePath, trace_profiles
from ...parallel.pieces import Result
from ...parallel.progress import Progress
from ...results.bands import OPEN_BEYOND, ProfileValues
from ..fitted_objective import FittedObjective

_REACH = 3.0  # in normal scores: past the 99% interval
_GUIDE_POINTS = 200


class ProfileGuide(NamedTuple):
    """A cheap trace of the profile, which places the points and starts their searches."""

    held: int
    scores: Floats  # signed and increasing
    thetas: Floats  # [coefficient, point]

    def places(self, count: int) -> Floats:
        """Spread points evenly along it, and closer where the likelihood falls fast."""
        along = self.thetas[self.held]
        strides = np.diff(along) / np.ptp(along) + np.diff(self.scores) / np.ptp(self.scores)
        lengths = np.append(0, np.cumsum(strides))
        return np.interp(np.linspace(0, lengths[-1], count), lengths, along)

    def start(self, place: float) -> Floats:
        """Return the coefficients at a place; beyond its ends, the others stay put."""
        theta = np.array([np.interp(place, self.thetas[self.held], row) for row in self.thetas])
        theta[self.held] = place
        return theta


def trace_guide(rebuilt: FittedObjective, entry: Entry, progress: Progress) -> ProfileGuide:
    """Trace the smooth likelihood's profile, or without one, follow the fit's covariance."""
    optimum, index, paths = rebuilt.optimum, entry.first, list[ProfilePath]()
    axis = 1.0 * (np.arange(len(optimum.theta)) == index)
    along = inverse_of(optimum.derivatives.curvature, optimum.penalty.scale) @ axis
    line = along / along[index] * min(np.sqrt(along[index]), optimum.penalty.scale[index])
    if rebuilt.smooth:
        optimum = maximise(optimum.objective, optimum.theta)
        optimum, paths = trace_profiles(optimum, [index], progress)
    top, scores = optimum.theta, np.linspace(0, _REACH, _GUIDE_POINTS)
    sides = {side: top + side * np.outer(scores, line) for side in (-1, 1)}
    for path in paths:
        if side := int(np.sign(path.thetas[index, -1] - top[index])):
            values = ProfileValues(path.scores, path.thetas.T)
            sides[side] = np.array([values.at(x) for x in np.minimum(scores, path.scores[-1])])
    thetas = np.vstack([sides[-1], sides[1]]).T
    if not entry.link.is_identity:
        thetas[index] = thetas[index].clip(top[index] - OPEN_BEYOND, top[index] + OPEN_BEYOND)
    _, kept = np.unique(thetas[index], return_index=True)
    return ProfileGuide(index, np.append(-scores, scores)[kept], thetas[:, kept])


class ProfilePoint(NamedTuple):
    """The maximum over the other coefficients, with one held."""

    rebuilt: FittedObjective
    held: int
    particles: int | None  # None for a likelihood without noise
    iterations: int
    replicates: int
    proposal: Proposal = BOOTSTRAP
    swarm: int = 0  # IF2's particles, if more than the filters'

    def __call__(self, theta: Floats, rng: np.random.Generator) -> Result:
        """Return the point, its `loglik`, its penalised `height`, and the smooth one as `guide`."""
        fitted, guide, converged = self.rebuilt.optimum, 0.0, True
        if self.rebuilt.smooth:  # the weak prior on the held coefficient would close a side
            optimum = maximise(fitted.objective, theta, held=self.held, tolerance=1e-5)
            theta, converged = optimum.theta, optimum.converged or optimum.value == -np.inf
            guide = optimum.value + fitted.penalty.weak_prior_cost(theta, self.held)
        if self.particles is None:
            loglik, se, height = self.rebuilt.loglik(theta), 0.0, guide
        else:
            context = Context(rng)
            filters = ReplicatedFilter(
                fitted, context, self.particles, self.replicates, self.proposal
            )
            if len(theta) > 1 and self.iterations:
                rivals = (theta, self._refined(theta, context))
                theta = max(rivals, key=lambda each: filters.score(each).penalised)
            # Afresh: the winner's first score was picked for being high.
            score = filters.score(theta)
            loglik, se, converged = score.loglik, score.se, True
            height = score.penalised + fitted.penalty.weak_prior_cost(theta, self.held)
        numbers = {"loglik": loglik, "loglik_se": se, "height": height, "guide": guide}
        return {"theta": theta, "converged": converged, **numbers}

    def _refined(self, theta: Floats, context: Context) -> Floats:
        optimum, problem, index = self.rebuilt.optimum, self.rebuilt.problem, self.held
        active = active_periods(problem, problem.initial_values())
        opening, running = from_curvature(optimum, active, by_blocks=self.proposal.by_blocks)
        # Steps from the covariance of the others, given the one that is held.
        own = opening[index] / np.linalg.norm(opening[index])
        opening = opening - np.outer(opening @ own, own)
        opening[index] = running[:, index] = 0
        schedule = cooling_schedule(self.iterations, 0.25, "geometric")
        assert self.particles is not None
        steps, penalty = Perturbations(opening, running), optimum.penalty
        end, _ = iteration_for(self.proposal)(
            problem, penalty, theta, steps, schedule, max(self.particles, self.swarm), context
        )
        end[index] = theta[index]
        return end


class PanelPoint(NamedTuple):
    """The same for a particle fit of a panel that shares or pools. Each group has its filters.

    The point is the smooth likelihood's, moved as far as the fit's estimate is from that maximum.
    """

    rebuilt: FittedObjective
    held: int
    offset: Floats
    filters: Mapping[str, tuple[int, int, Proposal]]  # the particles, replicates and proposal

    def __call__(self, theta: Floats, rng: np.random.Generator) -> Result:
        """Return what `ProfilePoint` does."""
        start, fitted, panel = theta.copy(), self.rebuilt.optimum, self.rebuilt.panel
        assert panel is not None
        start[self.held] -= self.offset[self.held]
        found = ProfilePoint(self.rebuilt, self.held, None, 0, 0)(start, rng)
        theta, scores = found["theta"] + self.offset, []
        for group, own in panel.local(theta).items():
            alone = Optimum(panel.groups[group], fitted.derivatives._replace(theta=own), True)
            scores.append(ReplicatedFilter(alone, Context(rng), *self.filters[group]).score(own))
        height = sum(x.penalised for x in scores) + fitted.penalty.log_density(theta[:, None])[0]
        return found | {
            "theta": theta,
            "loglik": sum(x.loglik for x in scores),
            "loglik_se": math.hypot(*(x.se for x in scores)),
            "height": height + fitted.penalty.weak_prior_cost(theta, self.held),
        }
