"""Draws of the constants of a model with random walks.

A normal about the estimate will not do. A walk's sd is often estimated near 0, where its log is
flat, though the counts allow a good deal more; and the larger it is, the less they say of the other
constants. So those draws only start chains on the fit's own objective.
"""

from collections.abc import Callable

import numpy as np

from ..._typing import Floats
from ...models.layout import Entry
from ...optimise.objective import Optimum
from ..penalties import has_prior, log_link_slope
from ..problem import problem_of

_SWEEPS, _KEPT = 60, 25  # the last are pooled
_STRIDES = (0.1, 1.0)  # the range of a move, as a share of what suits a normal


def _estimated_sizes(optimum: Optimum) -> list[Entry]:
    """List the sds of the walks that are estimated."""
    problem = problem_of(optimum)
    entries = problem.layout.entries
    return [entries[walk.sd] for walk in problem.dynamics.walks if walk.sd in entries]


def size_priors(optimum: Optimum, thetas: Floats) -> Floats:
    """Return what puts a half-Cauchy in place of the weak prior, for each sd without a prior.

    Its density is 1 / (1 + (sd / s)²), with s the search's first guess, or the estimate if that is
    larger. The weak prior is nearly flat in log sd, and would pile the posterior up at 0.
    """
    penalty, total = optimum.penalty, np.zeros(thetas.shape[1])
    for entry in (each for each in _estimated_sizes(optimum) if not has_prior(each)):
        x, centre = thetas[entry.first], penalty.centre[entry.first]
        scale = entry.link.natural(max(centre, optimum.theta[entry.first]))
        total += ((x - centre) / penalty.weak_sd[entry.first]) ** 2 / 2
        total += log_link_slope(entry, thetas) - np.log1p((entry.link.natural(x) / scale) ** 2)
    return total


def mixed_draws(
    optimum: Optimum, draws: Floats, values: Callable[[Floats], Floats] | None = None
) -> Floats:
    """Move draws [coefficient, draw] towards the posterior, by Metropolis steps of an ensemble.

    In turn, each half proposes x + γ (a − b), with a and b from the other half, so the moves take
    the posterior's shape. A walk's sd moves on its natural scale, where 0 is not far away.
    `values` stand in for those of the optimum's objective.
    """
    sizes = _estimated_sizes(optimum)
    stated = [entry for entry in problem_of(optimum).layout.scalars if has_prior(entry)]
    rng, points = np.random.default_rng(0), draws.copy()
    for entry in sizes:
        points[entry.first] = entry.link.natural(draws[entry.first])

    def on_links(points: Floats) -> Floats:
        thetas = points.copy()
        with np.errstate(all="ignore"):
            for entry in sizes:
                thetas[entry.first] = entry.link.unconstrained(points[entry.first])
        return thetas

    def log_density(points: Floats) -> Floats:
        thetas, penalty = on_links(points), optimum.penalty
        inside = np.isfinite(thetas).all(axis=0)
        thetas = np.where(inside, thetas, optimum.theta[:, None])
        total = (values or optimum.objective.values)(thetas) + size_priors(optimum, thetas)
        for entry in stated:  # as in `posterior`, such a prior replaces the weak one
            away = (thetas - penalty.centre[:, None])[entry.first] / penalty.weak_sd[entry.first]
            total += away**2 / 2 + log_link_slope(entry, thetas)
        total -= sum(log_link_slope(entry, thetas) for entry in sizes)
        return np.where(inside, total, -np.inf)

    heights, halves = log_density(points), np.array_split(rng.permutation(draws.shape[1]), 2)
    visited = []
    for sweep in range(2 * _SWEEPS):
        own, others = halves[sweep % 2], halves[1 - sweep % 2]
        a, b = (points[:, rng.choice(others, len(own))] for _ in range(2))
        strides = rng.uniform(*_STRIDES, len(own)) * 2.38 / np.sqrt(len(draws))
        proposed = points[:, own] + strides * (a - b)
        found = log_density(proposed)
        better = found > heights[own] - rng.exponential(size=len(own))
        points[:, own[better]], heights[own[better]] = proposed[:, better], found[better]
        visited.append(points[:, own])
    pool = on_links(np.hstack(visited[-2 * _KEPT :]))
    pool = pool[:, np.isfinite(pool).all(axis=0)]
    # A band's first rows are little but the walk's start, so the draws are spread evenly over it.
    problem = problem_of(optimum)
    start = problem.layout.entries.get(problem.dynamics.walks[0].start)
    order = np.argsort(pool[start.first]) if start else rng.permutation(pool.shape[1])
    places = (np.arange(draws.shape[1]) + 0.5) * len(order) / draws.shape[1]
    return pool[:, order[places.astype(int)]]
