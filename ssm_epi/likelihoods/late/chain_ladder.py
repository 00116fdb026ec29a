"""The chain ladder, as in the R package baselinenowcast, by weekday and with a drift.

A count grows from one age to the next by a factor that earlier rows show. So its completeness is
the product of the inverse factors of all the steps that it has yet to take. The estimate is made
at every past step too, from what was known then, and its errors there give its covariance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from .past_errors import error_covariances, past_errors
from .triangle import MEMORY, Triangle, added_up, discounted, up_to_age

# Conventions, all of them. Memories are half-lives, in steps.
_DRIFT_MEMORIES = (1, 2, 4, 8, 16, 56)
_AGE_WIDTH = 1.0  # the sd, in log(1 + age), over which a drift is shared
_PSEUDO_REPORTS = 10  # how many reports a default is worth: all weekdays alike, or no drift
_BORROWED_REPORTS = 50  # and what all groups together show
_MOST_DRIFT, _LEAST_FACTOR = 3.0, 0.2  # limits on a drift, and on a step's factor
_SHARPNESS = 8  # a memory with errors a tenth larger has half the weight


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
    shares = [_ladder(triangle, common).log_share for triangle in triangles]
    covariances = error_covariances(triangles, shares)
    return [Estimate(x[-1], y) for x, y in zip(shares, covariances, strict=True)]


def _ladder(triangle: Triangle, common: _Ladder | None) -> _Ladder:
    """Average the drifts of several memories, with more weight on those that have erred less."""
    rates = _rates(triangle, common)
    drifts = np.array([_drift(triangle, rates, x, common) for x in _DRIFT_MEMORIES])
    shares = np.array([_log_share(rates, each) for each in drifts])
    pairs = (past_errors(triangle, each, shares[-1]) for each in shares)
    losses = np.array([(x.weight * np.abs(x.error)).sum() for x in pairs]) + 1e-12
    weights = (losses.min() / losses) ** _SHARPNESS
    drift = np.average(drifts, axis=0, weights=weights)
    return _Ladder(rates, drift, _log_share(rates, drift))


def _by_day(values: Floats, cycle: int) -> Floats:
    """Return [step, day, age], with each step's values on its own day and 0 on the others."""
    return np.asarray(values[:, None] * np.eye(cycle)[np.arange(len(values)) % cycle, :, None])


def _rates(triangle: Triangle, common: _Ladder | None) -> Floats:
    """Return Σ w change / Σ w before by age and day, with pseudo-reports at a default rate.

    That is the rate of all days together, or that of all groups.
    """
    steps, cycle = np.arange(len(triangle.times)), triangle.cycle
    before = discounted(_by_day(triangle.before, cycle), MEMORY)
    change = discounted(_by_day(triangle.change, cycle), MEMORY)
    if common is None:
        change *= _recurrence(triangle, triangle.change)[:, None]
        totals = before.sum(axis=1, keepdims=True), change.sum(axis=1, keepdims=True)
        default, worth = totals[1] / np.maximum(totals[0], 0.5), _PSEUDO_REPORTS
    else:
        default, worth = common.rates, _BORROWED_REPORTS
        departure = triangle.change - default[steps, steps % cycle] * triangle.before
        kept = _recurrence(triangle, departure)[:, None]
        change = kept * change + (1 - kept) * default * before
    pseudo = worth / np.maximum(1 + default, _LEAST_FACTOR)  # so many before, and `worth` after
    return np.asarray((change + pseudo * default) / (np.maximum(before, 0) + pseudo))


def _recurrence(triangle: Triangle, changes: Floats) -> Floats:
    """Return [step, age] 1 where some changes recur, and 0 where they cancel or came just once.

    One revision of the whole past would else be expected again at every age. With x a release's
    change over a doubling of age, n = (Σ w x)² / Σ (w x)² counts the releases that agree. The
    result is the James–Stein factor 1 − 1 / n, over what it would be if all did.
    """
    bands = np.log2(np.arange(changes.shape[1]) + 1).astype(int)
    within = bands[:, None] == np.arange(bands[-1] + 1)
    seen = ((triangle.before != 0) | (triangle.change != 0)) @ within & triangle.fresh[:, None]

    def agreement(x: Floats, steps: int) -> Floats:
        sums = np.cumsum(x, axis=0)
        sums[steps:] -= sums[:-steps].copy()
        squares = steps * discounted(sums**2, MEMORY / 2)
        return np.asarray(1 - 1 / np.maximum(discounted(sums, MEMORY) ** 2 / (squares + 1e-300), 1))

    found, most = (
        [agreement(x, steps) for steps in (1, triangle.cycle)]
        for x in (changes @ within, 1.0 * seen)
    )
    # A lone release is believed. What comes on just one day of the week recurs from week to week.
    by_release, by_week = (found[0] + 1e-6) / (most[0] + 1e-6), found[1] / np.maximum(most[1], 0.5)
    return np.asarray(np.maximum(by_release, by_week).clip(max=1)[:, bands])


def _drift(triangle: Triangle, rates: Floats, memory: float, common: _Ladder | None) -> Floats:
    """Return the ratio of recent changes to those that the rates predict, at nearby ages.

    A day and age has the weight 1 / (1 + rate), since a ratio is no surer than the count before.
    """
    before, change = (
        discounted(_by_day(x, triangle.cycle), memory) for x in (triangle.before, triangle.change)
    )
    weights = (before > 0) / (1 + np.abs(rates))
    change, expected = ((weights * x).sum(axis=1) for x in (change, rates * before))
    places = np.log1p(np.arange(rates.shape[2]))
    nearby = np.exp(-0.5 * (np.subtract.outer(places, places) / _AGE_WIDTH) ** 2)
    # Falls count as rises do. A change that was hardly expected at all says nothing of the pace.
    sign = np.tanh(10 * expected / np.maximum(np.abs(change), 1e-9))
    found, due = ((sign * x) @ nearby for x in (change, expected))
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
