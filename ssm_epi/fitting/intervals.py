"""Bands for a fit's constants, curves and R(t), from a curvature or from draws."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._typing import Floats
from ..models.parameters import links
from ..optimise.fisher_scoring import covariance_root
from ..optimise.objective import Optimum, nudged
from ..optimise.profile_path import ProfilePath
from ..results.bands import Band, ProfileValues
from .curves.model_average import CurveAverage
from .problem import Problem, problem_of
from .quantities import Quantities

DRAWS = 400  # that a fit keeps for its paths and forecasts: ten lie beyond each end of a 95% band
_NUDGE = 1e-5  # of a forward difference, as a share of the scale
SCORES = np.arange(0, 2.9, 0.4)  # at which the quantiles of draws are kept: past the 99% interval
_FALL = 5  # how far a draw may fall beyond twice the z'z / 2 of a normal; a convention
_ROUGH_DRAWS = 100  # give an sd to 7%
_SHRINK, _MOST_SHRINKS = 0.7, 12  # each about halves a normal's fall; 1.4% of the way is left


class Bands(NamedTuple):
    """All of a fit's intervals."""

    constants: dict[str, Band]
    curves: dict[str, Band]
    quantities: dict[str, Band]  # R(t), and the derived ones


def curvature_bands(
    optimum: Optimum,
    draws: Floats,
    covariance: Floats,
    profiles: list[ProfilePath],
    *,
    rough: bool = False,
) -> Bands:
    """Return profile intervals for constants, and the delta method widened by the profiles.

    The first of the `draws` is the estimate. A quantity with the gradient g has the variance
    g'Vg, with V the estimates' covariance. If `rough` will do, and there are more coefficients
    than `_ROUGH_DRAWS`, that is the mean square of its slopes towards so many normal draws.
    """
    problem, steps, theta = problem_of(optimum), _NUDGE * optimum.penalty.scale, draws[:, 0]
    quantities = Quantities(problem, draws)
    extras = quantities.state_variances()
    sampled = rough and len(theta) > _ROUGH_DRAWS
    near = _near_draws(optimum, theta) if sampled else nudged(theta, steps)
    vectors = [near, *(x.thetas for x in profiles)]
    together = np.hstack(vectors)
    found = _curves(problem, together) | quantities.at(together)

    def band(name: str, link: links.Link) -> Band:
        values, *paths = np.hsplit(found[name], np.cumsum([x.shape[1] for x in vectors])[:-1])
        slopes = np.nan_to_num((values[:, 1:] - values[:, :1]) / (_NUDGE if sampled else steps))
        weighted = slopes / _ROUGH_DRAWS if sampled else slopes @ covariance
        variance = (weighted * slopes).sum(axis=1) + extras.get(name, 0)
        pairs = zip(profiles, paths, strict=True) if slopes.any() else []
        along = tuple(ProfileValues(x.scores, path.T) for x, path in pairs)
        return Band(link, values[:, 0].copy(), np.sqrt(np.maximum(variance, 0)), along)

    constants = {}
    for entry in problem.layout.constants:
        paths = (x for x in profiles if x.held == entry.first)
        own = tuple(ProfileValues(x.scores, x.thetas[entry.place].T) for x in paths)
        sd = np.sqrt(np.diag(covariance)[entry.place]) * (len(own) < 2)
        constants[entry.name] = Band(entry.link, theta[entry.place], sd, own)
    curves = {x.name: band(x.name, x.link) for x in problem.layout.curves}
    return Bands(constants, curves, {x: band(x, link) for x, link in quantities.links.items()})


def _near_draws(optimum: Optimum, theta: Floats) -> Floats:
    """Return theta, and then a nudge from it towards each of some normal draws."""
    z = np.random.default_rng(0).standard_normal((len(theta), _ROUGH_DRAWS))
    away = covariance_root(optimum.curvature, optimum.penalty.scale) @ z
    return np.column_stack([theta, theta[:, None] + _NUDGE * away])


def averaged_bands(average: CurveAverage, spline: Bands) -> Bands:
    """Return the quantiles of the draws. The spline's profiles move with the estimates.

    A draw d gives a quantity the value q + g'(d − θ), by its tangent at the estimate θ, since d
    itself may have left a curved ridge.
    """
    problem, theta = average.problem, average.theta
    moves, shares = average.pointwise - theta[:, None], None
    if len(theta) < moves.shape[1]:  # then a nudge of each coefficient gives the tangent sooner
        sizes = np.abs(moves).max(axis=1) + np.finfo(float).tiny
        moves, shares = np.diag(sizes), moves / sizes[:, None]
    vectors = np.column_stack([theta, theta[:, None] + _NUDGE * moves])
    quantities = Quantities(problem, theta[:, None], spline.quantities)
    extras, found = quantities.state_variances(), _curves(problem, vectors) | quantities.at(vectors)

    def band(name: str, before: Band) -> Band:
        values, extra = found[name], extras.get(name, 0)
        centre, away = values[:, 0], np.nan_to_num(values[:, 1:] - values[:, :1]) / _NUDGE
        away = away if shares is None else away @ shares
        noise = np.random.default_rng(0).standard_normal(away.shape[1])
        away = away + np.sqrt(np.maximum(extra, 0)).reshape(-1, 1) * noise
        return band_of_draws(before, centre, away)

    entries = problem.layout.entries
    constants = {
        name: moved_band(x, theta[entries[name].place]) for name, x in spline.constants.items()
    }
    curves, others = ({name: band(name, x) for name, x in each.items()} for each in spline[1:])
    return Bands(constants, curves, others)


def band_of_draws(before: Band, centre: Floats, away: Floats) -> Band:
    """Return the quantiles of steps [element, draw] from a centre, and a band's profiles."""
    ends = np.quantile(away, special.ndtr([-SCORES, SCORES]), axis=1)
    own = tuple(ProfileValues(SCORES, centre + x) for x in ends)
    return Band(
        before.link, centre, np.zeros(len(centre)), own + moved_band(before, centre).profiles
    )


def moved_band(band: Band, centre: Floats) -> Band:
    """Return a band about another centre."""
    profiles = (x._replace(values=x.values + centre - band.centre) for x in band.profiles)
    return band._replace(centre=centre, profiles=tuple(profiles))


def _curves(problem: Problem, thetas: Floats) -> dict[str, Floats]:
    values = problem.layout.unconstrained(thetas, problem.data.times)
    return {entry.name: values[entry.name] for entry in problem.layout.curves}


def normal_draws(optimum: Optimum, theta: Floats) -> Floats:
    """Return vectors θ ± Lz, with LL' the covariance and z standard normal, the same in any fit."""
    z = np.random.default_rng(0).standard_normal((len(theta), DRAWS // 2))
    root = covariance_root(optimum.curvature, optimum.penalty.scale)
    return draws_about(theta[:, None], root, z, optimum.objective.values)


def draws_about(
    centres: Floats, root: Floats, z: Floats, objective: Callable[[Floats], Floats]
) -> Floats:
    """Return θ ± Lz, or nearer where that is far too low. θ is one column, or one for each draw."""
    lowest = objective(centres) - _FALL - np.tile((z * z).sum(axis=0), 2)
    return shrunk_to_estimate(centres + root @ np.hstack([z, -z]), centres, objective, lowest)


def shrunk_to_estimate(
    draws: Floats, theta: Floats, objective: Callable[[Floats], Floats], lowest: Floats
) -> Floats:
    """Replace each draw d by θ + s(d − θ), and again, while its objective is under `lowest`.

    A straight line leaves a curved ridge, so a normal approximation gives some such draws.
    """
    centres = np.broadcast_to(theta.reshape(len(theta), -1), draws.shape)
    away, suspect = draws - centres, np.arange(draws.shape[1])
    lowest = np.broadcast_to(lowest, len(suspect))
    for _ in range(_MOST_SHRINKS):
        suspect = suspect[objective(centres[:, suspect] + away[:, suspect]) < lowest[suspect]]
        if not len(suspect):
            break
        away[:, suspect] *= _SHRINK
    return centres + away
