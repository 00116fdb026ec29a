"""Checking the moment likelihood against the particle one, and correcting it.

Near the estimate, their difference is far smoother than either. It is measured at points θ + Lz,
with LL' the estimate's covariance, and a Gaussian process in z is fitted to it. Adding that to the
moment likelihood gives a function that has the particle likelihood's shape and can be maximised.
That is repeated around each new maximum until it stays where it is.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ...fitting.curves.model_average import open_curve
from ...fitting.intervals import shrunk_to_estimate
from ...fitting.problem import problem_of
from ...models.layout import Layout
from ...optimise.fisher_scoring import covariance_root, maximise, spread_factor
from ...optimise.objective import Objective, Optimum
from .gaussian_process import GaussianProcess, regress
from .replicated_filter import LoglikEstimate, ReplicatedFilter

# Conventions, all of them. docs/benchmarks.md shows what the rules that they govern earn.
_CHECK_PROBES, _PROBES = 10, (40, 120)  # for the comparison; the fewest and most for a correction
_NOISE_FACTOR, _TOLERATED = 4, 0.25  # the difference may vary by 4 filters' variance, and this
_FEW, _SMALL_COUNT = 6, 5  # with so few coefficients and counts, a check can miss what matters
_SATURATION = 4.0  # standard errors; further out the correction levels off, or profiles run away
_LEAST_CURVATURE = 0.1  # as a share of the uncorrected, so that a maximum remains
_FALL, _FALL_PER_SQUARE = 2, 0.75  # how far below the centre a probe may be; a normal falls 0.5 z'z
_SETTLED = 0.4  # log-likelihood units that may still be on offer
_SHORT, _OVERTIME = 3.0, 1.3  # a shortfall that is a failure, and the extra budget to avoid it
_MOST_ROUNDS, _ITERATIONS, _TOLERANCE = 16, 20, 1e-3
_ROUND_SD = 1.5  # on a link: a round's move along what the data leave open


@dataclass(frozen=True)
class Difference:
    """f(z), with z the distance from a centre in standard errors, levelled off."""

    centre: Floats
    whiten: Floats
    surface: GaussianProcess
    probes: tuple[Floats, Floats]  # the points and the differences there, for a climb that goes on

    def __call__(self, thetas: Floats) -> Floats:
        """Return the correction at vectors [coefficient, vector], less that at the centre."""
        z = self.whiten @ (thetas - self.centre[:, None])
        z = np.column_stack([0 * self.centre, z / (1 + (z / _SATURATION) ** 4) ** 0.25])
        values = self.surface(z)
        return values[1:] - values[0]

    def bend(self, curvature: Floats) -> Floats:
        """Return H − W'AW, with z = W(θ − centre) and A f's Hessian, but at least a share of H."""
        root = covariance_root(curvature, np.ones(len(curvature)))
        relative = self.whiten @ root
        own = relative.T @ self.surface.hessian() @ relative
        ratios, turn = np.linalg.eigh(np.eye(len(root)) - own)
        axes = np.linalg.solve(root.T, turn)
        return (axes * np.maximum(ratios, _LEAST_CURVATURE)) @ axes.T


class Corrected(NamedTuple):
    """The maximum of the corrected likelihood."""

    optimum: Optimum
    shortfall: float  # how far below the particle likelihood's maximum it may be
    probes: int

    @property
    def is_short(self) -> bool:
        """Whether it may be too far below the maximum to count as converged."""
        return self.shortfall > _SHORT


def corrected_optimum(
    optimum: Optimum, best: LoglikEstimate, filters: ReplicatedFilter, *, needed: bool
) -> Corrected | None:
    """Climb the particle likelihood from the best point; None if the likelihoods agree there.

    The shortfall is what the same probes still offer from the new maximum, plus half the variance
    that is left in the slope there: the cost of an error of that size, at a curvature of 1.
    """
    problem, size, progress = problem_of(optimum), len(best.theta), filters.context.progress
    small = np.nanmedian(np.abs(problem.data.values)) < _SMALL_COUNT
    here = optimum._replace(derivatives=optimum.objective.derivatives(best.theta))
    here = here if np.isfinite(here.value + here.curvature.sum()) else optimum
    if not needed and not (size <= _FEW and small):
        progress.stage("Comparing the two likelihoods", _CHECK_PROBES)
        _, gaps = _probe(here, filters, _CHECK_PROBES)
        # Both variances are rough, and the filter is noisier away from the estimate.
        if len(gaps) > 2 and np.var(gaps, ddof=1) < _NOISE_FACTOR * best.variance + _TOLERATED:
            return None

    count = int(np.clip(_PROBES[0] / filters.effort, *_PROBES))
    # The estimate of an open curve comes from the average over shapes, so it gets one round.
    most = count if open_curve(problem) else max(filters.most_probes, count)
    earlier = optimum.objective.correction
    thetas, gaps = (
        earlier.probes if isinstance(earlier, Difference) else (np.empty((size, 0)), np.empty(0))
    )
    used, found = len(gaps), None
    for round_ in range(1, _MOST_ROUNDS + 1):
        progress.stage(f"Correcting the moment likelihood, round {round_}", count)
        new, more = _probe(here, filters, count)
        thetas, gaps, used = np.hstack([thetas, new]), np.append(gaps, more), used + count
        if len(more) < _CHECK_PROBES:
            break
        here = _nearby_maximum(_corrected_at(here, thetas, gaps)[0], problem.layout)
        here, doubt = _corrected_at(here, thetas, gaps)
        beyond = _nearby_maximum(here, problem.layout)
        found = Corrected(here, beyond.value - here.value + doubt / 2, used)
        count = max(2 * size, _PROBES[0] // 2)
        if found.shortfall < _SETTLED or used + count > most * (_OVERTIME if found.is_short else 1):
            break
    return found


def _corrected_at(here: Optimum, thetas: Floats, gaps: Floats) -> tuple[Optimum, float]:
    """Fit the correction around a point. Also return the variance of its slope there."""
    whiten = np.asarray(np.linalg.inv(spread_factor(here)), float)
    surface = regress(whiten @ (thetas - here.theta[:, None]), gaps)
    objective = replace(
        here.objective, correction=Difference(here.theta, whiten, surface, (thetas, gaps))
    )
    return Optimum(objective, objective.derivatives(here.theta), True), surface.slope_variance


def _nearby_maximum(here: Optimum, layout: Layout) -> Optimum:
    """Maximise near here."""
    objective, theta = here.objective, here.theta
    held = held_near(objective, theta, layout)
    end = maximise(held, theta, iterations=_ITERATIONS, tolerance=_TOLERANCE)
    return Optimum(objective, objective.derivatives(end.theta), end.converged)


def held_near(objective: Objective, theta: Floats, layout: Layout) -> Objective:
    """Add a further normal prior around a point, or noise would lead along flat ridges."""
    penalty = objective.penalty
    weak, near = penalty.weak_sd**-2.0, (_ROUND_SD * penalty.scale) ** -2.0
    for entry in layout.curves:
        near[entry.place] = 0  # its roughness is measured from the centre too
    pull = near * (theta - penalty.centre)
    centre = penalty.centre + np.linalg.solve(penalty.precision + np.diag(near), pull)
    return objective.with_penalty(centre=centre, weak_sd=(weak + near) ** -0.5)


def _probe(here: Optimum, filters: ReplicatedFilter, count: int) -> tuple[Floats, Floats]:
    """Return opposite pairs of points, and the particle less the moment log-likelihood there."""
    objective, theta = here.objective, here.theta
    z = filters.context.rng.standard_normal((len(theta), -(-count // 2)))
    z = np.hstack([z, -z])[:, :count]
    lowest = objective.values(theta[:, None]) - _FALL - _FALL_PER_SQUARE * (z * z).sum(axis=0)
    thetas = theta[:, None] + spread_factor(here) @ z
    thetas = shrunk_to_estimate(thetas, theta, objective.values, lowest)
    approximate, exact = objective.likelihood.logliks(thetas), filters.logliks(thetas)
    usable = np.isfinite(exact) & np.isfinite(approximate)
    return thetas[:, usable], exact[usable] - approximate[usable]
