"""The chain ladder (Mack 1993; Wolffram et al. 2023), by weekday and with a drift.

A count grows from one age to the next by a factor that earlier rows show. So its completeness is
the product of the inverse factors of all the steps that it has yet to take. The estimate is made
at every past step too, from what was known then, and its errors there give its covariance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from .triangle import Triangle, added_up, up_to_age

# Conventions, all of them. Memories are half-lives, in steps.
_MEMORY, _DRIFT_MEMORIES = 56, (1, 2, 4, 8, 16, 56)
_AGE_WIDTH = 1.0  # the sd, in log(1 + age), over which a drift is shared
_PSEUDO_REPORTS = 10  # how many reports a default is worth: all weekdays alike, or no drift
_BORROWED_REPORTS = 50  # and what all groups together show
_MOST_DRIFT, _LEAST_FACTOR = 3.0, 0.2  # limits on a drift, and on a step's factor
_PRIOR_SD, _PRIOR_STEPS = 0.2, 3  # the error as a share of the revisions to come, and its weight
_LARGEST_ERROR, _SHARPNESS = 1.5, 8  # of a log; and how fast a worse memory loses its weight


class Estimate(NamedTuple):
    """The log of the share that is in, by age at the present step, and its errors' covariance."""

    log_share: Floats
    covariance: Floats


class _Ladder(NamedTuple):
    """What was estimated at each step."""

    rates: Floats  # [step, day, age]: change / before, in a step that falls on that day
    drift: Floats  # [step, age]: the factor on those in the latest releases
    log_share: Floats  # [step, age]


def chain_ladder(triangles: Sequence[Triangle]) -> list[Estimate]:
    """Estimate the completeness of some series. If they are several, each borrows from all."""
    changed = np.flatnonzero(np.any([x.change.any(axis=0) for x in triangles], axis=0))
    triangles = [up_to_age(x, int(changed.max(initial=0)) + 1) for x in triangles]
    common = _ladder(added_up(triangles), None) if len(triangles) > 1 else None
    estimates = []
    for triangle in triangles:
        ladder = _ladder(triangle, common)
        estimates.append(Estimate(ladder.log_share[-1], _covariance(triangle, ladder.log_share)))
    return estimates


def _ladder(triangle: Triangle, common: _Ladder | None) -> _Ladder:
    """Average the drifts of several memories, with more weight on those that have erred less."""
    rates = _rates(triangle, common)
    drifts = np.array([_drift(triangle, rates, x, common) for x in _DRIFT_MEMORIES])
    shares = np.array([_log_share(rates, each) for each in drifts])
    pairs = (_past_errors(triangle, each, shares[-1]) for each in shares)
    losses = np.array([(x.weight * np.abs(x.error)).sum() for x in pairs]) + 1e-12
    weights = (losses.min() / losses) ** _SHARPNESS
    drift = np.average(drifts, axis=0, weights=weights)
    return _Ladder(rates, drift, _log_share(rates, drift))


def _discounted(values: Floats, memory: float) -> Floats:
    """Return at each step the sum of the values so far, with weights w that halve in `memory`."""
    growth = 2 ** (np.arange(len(values)) / memory).reshape(-1, *[1] * (values.ndim - 1))
    return np.asarray(np.cumsum(values * growth, axis=0) / growth)


def _by_day(values: Floats, cycle: int) -> Floats:
    """Return [step, day, age], with each step's values on its own day and 0 on the others."""
    return np.asarray(values[:, None] * np.eye(cycle)[np.arange(len(values)) % cycle, :, None])


def _rates(triangle: Triangle, common: _Ladder | None) -> Floats:
    """Return Σ w change / Σ w before by age and day, with pseudo-reports at the default rate."""
    before = _discounted(_by_day(triangle.before, triangle.cycle), _MEMORY)
    change = _discounted(_by_day(triangle.change, triangle.cycle), _MEMORY)
    change *= _recurrence(triangle)[:, None]
    if common is None:
        totals = before.sum(axis=1, keepdims=True), change.sum(axis=1, keepdims=True)
        default, worth = totals[1] / np.maximum(totals[0], 0.5), _PSEUDO_REPORTS
    else:
        default, worth = common.rates, _BORROWED_REPORTS
    pseudo = worth / np.maximum(1 + default, _LEAST_FACTOR)  # so many before, and `worth` after
    return np.asarray((change + pseudo * default) / (np.maximum(before, 0) + pseudo))


def _recurrence(triangle: Triangle) -> Floats:
    """Return [step, age] 1 where revisions recur, and 0 where a single release made them all.

    A revision of the whole past would else be expected again at every age. With x a release's
    change over a doubling of age, n = (Σ w x)² / Σ (w x)² counts the releases that agree. The
    result is 1 − n⁻², over what it would be if all did.
    """
    bands = np.log2(np.arange(triangle.change.shape[1]) + 1).astype(int)
    within = bands[:, None] == np.arange(bands[-1] + 1)
    changes = triangle.change @ within
    seen = ((triangle.before != 0) | (triangle.change != 0)) @ within & triangle.fresh[:, None]

    def agreement(x: Floats) -> Floats:
        count = _discounted(x, _MEMORY) ** 2 / np.maximum(_discounted(x**2, _MEMORY / 2), 1e-300)
        return np.asarray(1 + 1e-6 - np.maximum(count, 1) ** -2)

    return np.minimum(agreement(changes) / agreement(1.0 * seen), 1)[:, bands]


def _drift(triangle: Triangle, rates: Floats, memory: float, common: _Ladder | None) -> Floats:
    """Return the ratio of recent changes to those that the rates predict, at nearby ages."""
    expected = (rates * _discounted(_by_day(triangle.before, triangle.cycle), memory)).sum(axis=1)
    places = np.log1p(np.arange(rates.shape[2]))
    nearby = np.exp(-0.5 * (np.subtract.outer(places, places) / _AGE_WIDTH) ** 2)
    # Ages at which no change is expected say nothing of its pace.
    sign = np.tanh(expected / np.maximum(_discounted(np.abs(triangle.change), memory), 1e-9) * 10)
    found, due = ((sign * x) @ nearby for x in (_discounted(triangle.change, memory), expected))
    default, worth = (1.0, _PSEUDO_REPORTS) if common is None else (common.drift, _BORROWED_REPORTS)
    return np.asarray(np.clip((found + worth * default) / (due + worth), 0, _MOST_DRIFT))


def _log_share(rates: Floats, drift: Floats) -> Floats:
    """Return −Σ log(1 + drift × rate) over the ages that a row has yet to pass, on their days."""
    steps, cycle, ages = rates.shape
    growth = np.log(np.maximum(1 + drift[:, None] * rates, _LEAST_FACTOR))
    to_come = np.zeros((steps, cycle, ages + 1))  # by the day of the row's next step
    for age in reversed(range(ages)):
        to_come[..., age] = growth[..., age] + np.roll(to_come[..., age + 1], -1, axis=1)
    return -to_come[np.arange(steps), (np.arange(steps) + 1) % cycle]


class _Errors(NamedTuple):
    """Each past estimate against the counts of the present, by [step, age]."""

    error: Floats  # log(the count then / what the present one and the estimate imply it was)
    noise: Floats  # the variance that chance alone gives that
    seen: Floats  # the share of its revisions that the row has since had
    weight: Floats
    prior_sd: Floats  # [age]


def _past_errors(triangle: Triangle, log_share: Floats, reference: Floats) -> _Errors:
    """Compare each past estimate with what followed. The weights depend only on `reference`."""
    counts, (steps, ages) = triangle.counts, log_share.shape
    age_now = np.arange(steps)[::-1, None] + np.arange(ages)
    # A row that has passed the oldest age is taken as it was then.
    later = np.minimum(age_now, ages - 1)
    step = np.arange(steps)[:, None] + later - np.arange(ages)
    latest = counts[step, later]
    known = ~np.isnan(counts + latest) & triangle.fresh[:, None]
    then, latest = (np.where(known, np.maximum(x, 0), 0) for x in (counts, latest))

    def implied(shares: Floats) -> Floats:
        return np.asarray(latest * np.exp(shares - reference[step, later]))

    error = np.log((then + 0.5) / (implied(log_share) + 0.5))
    mean = implied(reference)
    noise = np.minimum(mean, latest) * np.abs(latest - mean) / (latest + 1e-9) / (mean + 0.5) ** 2

    recent = 0.5 ** (np.arange(steps)[::-1] / _MEMORY)
    moved = np.log1p(recent @ np.abs(triangle.change) / np.maximum(recent @ triangle.before, 0.5))
    to_come = np.append(np.cumsum(moved[::-1])[::-1], 0)
    seen = 1 - to_come[later] / np.maximum(to_come, 1e-12)
    prior_sd = np.minimum(_PRIOR_SD * np.abs(reference[-1]), _LARGEST_ERROR / 2)
    typical = (_PRIOR_SD * to_come) ** 2
    clear = typical / (typical + np.minimum(to_come, 1) / (mean + 0.5) + 1e-12)
    weight = known * clear * np.sqrt(recent)[:, None] * (seen > 0)
    return _Errors(error.clip(-_LARGEST_ERROR, _LARGEST_ERROR), noise, seen, weight, prior_sd)


def _covariance(triangle: Triangle, log_share: Floats) -> Floats:
    """Return the mean product of past errors, less their noise, drawn towards a prior.

    A row that has had the share ρ of its revisions shows about that share of its error. So with
    weights v, the estimate is Σ v v' e e' / Σ v v' ρ ρ'. Half of the prior's variance is common.
    """
    error, noise, seen, weight, prior_sd = _past_errors(triangle, log_share, log_share)
    products = (weight * error).T @ (weight * error) - np.diag((weight**2 * noise).sum(axis=0))
    prior = np.outer(prior_sd, prior_sd) * (1 + np.eye(len(prior_sd))) / 2
    prior += _sampling_covariance(triangle)
    evidence = (weight * seen).T @ (weight * seen)
    return np.asarray((products + _PRIOR_STEPS * prior) / (evidence + _PRIOR_STEPS))


def _sampling_covariance(triangle: Triangle) -> Floats:
    """Return what few reports alone leave unknown. Two rows share the steps of the older one."""
    before, moved = (
        _discounted(np.abs(x), _MEMORY)[-1] for x in (triangle.before, triangle.change)
    )
    variances = moved / (before + 1) / (before + moved + _PSEUDO_REPORTS)
    to_come = np.append(np.cumsum(variances[::-1])[::-1], 0)
    return np.asarray(np.minimum.outer(to_come, to_come))
