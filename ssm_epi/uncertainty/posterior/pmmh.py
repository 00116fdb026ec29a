"""Metropolis–Hastings on a fit's coefficients, with an exact or a particle likelihood."""

from __future__ import annotations

import math
from collections.abc import Container
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ...fitting.penalties import has_prior, log_link_slope
from ...fitting.walks.draws import size_priors
from ...likelihoods.particle.filter import BOOTSTRAP, run_filter
from ...likelihoods.particle.filter import Proposal as FilterProposal
from ...models.layout import Layout
from ...optimise.penalty import Penalty
from ...parallel.pieces import Result
from ..fitted_objective import FittedObjective

_DF = 7.0  # of the Student t that stands for the posterior
_WALK_SHARE = 0.3  # of the proposals; these find what the t misses
_TARGET_ACCEPTANCE = 0.23


class Target(NamedTuple):
    """The posterior on the link scales."""

    rebuilt: FittedObjective
    particles: int | None  # None for the engine's own likelihood
    proposals: tuple[FilterProposal, ...] = (BOOTSTRAP,)  # for each group of a panel

    def loglik(self, theta: Floats, rng: np.random.Generator) -> float:
        """Return the log of the likelihood, or of an unbiased estimate of it.

        A panel's filters are independent, so the product of their estimates is unbiased too.
        """
        if self.particles is None:
            value = self.rebuilt.loglik(theta)
        else:
            pairs = zip(self.rebuilt.plans(theta), self.proposals, strict=True)
            value = sum(run_filter(x, self.particles, rng, proposal=y).loglik for x, y in pairs)
        return value if math.isfinite(value) else -math.inf

    def log_prior(self, theta: Floats) -> float:
        """Return the fit's penalty, with each stated prior in place of the weak prior."""
        optimum, layout, panel = self.rebuilt.optimum, self.rebuilt.layout, self.rebuilt.panel
        total = _log_prior(optimum.penalty, layout, theta)
        if panel is None:
            total += size_priors(optimum, theta[:, None]).item()
        else:
            for group, (problem, own) in self.rebuilt.series(theta).items():
                total += _log_prior(
                    panel.groups[group].penalty, problem.layout, own, layout.entries
                )
        return total if math.isfinite(total) else -math.inf


def _log_prior(
    penalty: Penalty, layout: Layout, theta: Floats, linked: Container[str] = ()
) -> float:
    """Return one penalty as a density. The prior of what is `linked` lies on its common value."""
    total, stated = float(penalty.log_density(theta[:, None])[0]), {x[0] for x in penalty.priors}
    sizes = {name: len(names) for names in layout.pooled for name in names}
    for entry in filter(has_prior, layout.scalars):
        term = penalty.weak_prior_cost(theta, entry.first) + log_link_slope(entry, theta).item()
        if entry.first in stated:
            total += term
        elif entry.name not in linked:  # uniform: pooled values have one such prior among them
            total += term / sizes.get(entry.name, 1)
    return total


class Proposal(NamedTuple):
    """A guess at the posterior's centre and covariance, and the sizes of the steps."""

    centre: Floats
    factor: Floats  # L, with LL' the covariance
    step_scale: Floats  # of the two kinds of move; at most 1

    def adapted(self, prior: Proposal, draws: Floats, rates: Floats, *, noisy: bool) -> Proposal:
        """Blend the fit's guess with draws [coefficient, draw], and tune to the acceptance."""
        size = len(self.centre)
        moves = (np.diff(draws[0]) != 0).sum() * min(1, 3 / size)  # about as many are independent
        share = moves / (moves + 5 + 2 * size**1.5)
        covariance = share * np.atleast_2d(np.cov(draws))
        covariance += (1 - share) * prior.factor @ prior.factor.T
        wanted = _TARGET_ACCEPTANCE * (0.7 if noisy else 1)
        step_scale = self.step_scale * np.exp(2.5 * (rates - wanted))
        # A noisy likelihood rejects short steps too, so shortening them without end is no cure.
        least = 0.5 / size if noisy else 1e-3
        centre = share * draws.mean(axis=1) + (1 - share) * prior.centre
        return Proposal(centre, np.linalg.cholesky(covariance), np.clip(step_scale, least, 1))


class Segment(NamedTuple):
    """Part of a chain to run."""

    theta: Floats
    loglik: float  # as it was accepted: estimating it again would change the chain's target
    proposal: Proposal
    length: int


class Sampler(NamedTuple):
    """Mixes a random walk with a Crank–Nicolson move that leaves a Student t unchanged.

    With z = L⁻¹(θ − centre) of size d, ε normal and s a step scale, the walk is z + 2.4 s ε / √d.
    The move is √(1 − s²) z + s ε √((ν + z'z) / χ²(ν + d)), accepted by the posterior over the t.
    At s = 1 it keeps only the size of z. Its s need not shrink with d, so it can sample a curve.
    """

    target: Target

    def __call__(self, segment: Segment, rng: np.random.Generator) -> Result:
        """Return the `thetas` and `logliks`, and each kind of move's `tried` and `accepted`."""
        theta, loglik, (centre, factor, step_scale), length = segment
        size, log_prior = len(theta), self.target.log_prior(theta)
        z = np.linalg.solve(factor, theta - centre)
        thetas, logliks = np.empty((size, length)), np.empty(length)
        tried, accepted = np.zeros((2, 2))
        for step in range(length):
            walks, noise = int(rng.random() < _WALK_SHARE), rng.standard_normal(size)
            if walks:
                moved, hastings = z + step_scale[1] * 2.4 / math.sqrt(size) * noise, 0.0
            else:
                spread = math.sqrt((_DF + z @ z) / rng.chisquare(_DF + size))
                moved = math.sqrt(1 - step_scale[0] ** 2) * z + step_scale[0] * spread * noise
                ratio = (_DF + moved @ moved) / (_DF + z @ z)
                hastings = (_DF + size) / 2 * math.log(ratio)
            candidate = centre + factor @ moved
            new_prior = self.target.log_prior(candidate)
            new = self.target.loglik(candidate, rng) if new_prior > -math.inf else -math.inf
            tried[walks] += 1
            if new + new_prior + hastings > loglik + log_prior - rng.exponential():
                theta, z, loglik, log_prior = candidate, moved, new, new_prior
                accepted[walks] += 1
            thetas[:, step], logliks[step] = theta, loglik
        return {"thetas": thetas, "logliks": logliks, "tried": tried, "accepted": accepted}
