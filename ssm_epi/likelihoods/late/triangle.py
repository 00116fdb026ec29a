"""The releases of a series, laid out by the age that each row had in them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._typing import Floats
from ...data.releases import Releases

MEMORY = 56  # the steps over which the weight of a release halves

_STEPS = 240  # of history; the weights of older ones are slight
_MANY = 1e4
_OLDEST_DAYS, _OLDEST_ROWS = 90, (13, 90)  # revisions of older rows are not followed


class Triangle(NamedTuple):
    """One stream's history, a step for each row. The last step is the present.

    At step s, the row of age a is the one at `times[s - a]`.
    """

    times: Floats  # [step]
    counts: Floats  # [step, age]; NaN before a row's first release
    fresh: NDArray[np.bool_]  # [step]; whether it brought a release
    before: Floats  # [step, age]; the count that a row had at that age, a step ago
    change: Floats  # [step, age]; and what this step added. Both are 0 unless both are known
    cycle: int  # 7 if the steps are days, else 1


def triangle_of(releases: Releases, column: int, times: Floats, dated: bool) -> Triangle:
    """Return the history of the rows at some times, the last of which has been published.

    Each step has the release that is nearest to its date, or the latest one if none is near.
    """
    period, oldest = float(np.median(np.diff(times))), oldest_age(times, dated)
    times = times[-_STEPS - oldest :]
    dates, wanted = releases.dates, times + (releases.dates[-1] - times[-1])
    nearest = np.abs(wanted[:, None] - dates).argmin(axis=1)
    near = np.abs(dates[nearest] - wanted) < period / 2
    release = np.where(near, nearest, np.searchsorted(dates, wanted) - 1)

    rows = np.arange(len(times))[:, None] - np.arange(oldest + 1)
    counts = releases.counts_on(times[rows.clip(0)], dates[release.clip(0), None])[..., column]
    counts[(rows < 0) | (release < 0)[:, None]] = np.nan
    counts *= reports_per_unit(counts)
    before = np.vstack([np.full(rows.shape[1] - 1, np.nan), counts[:-1, :-1]])
    change = counts[:, 1:] - before
    before = np.where(np.isnan(change), 0, before)
    fresh = np.diff(release, prepend=-1) > 0
    cycle = 7 if dated and (np.diff(times) == 1).all() else 1
    return Triangle(times, counts, fresh, before, np.nan_to_num(change), cycle)


def reports_per_unit(values: Floats) -> float:
    """Return 1 for counts. Fractional values, such as rates, are taken to be of many reports."""
    seen = np.abs(values[~np.isnan(values)])
    return float(_MANY / seen.mean()) if (seen % 1).any() else 1.0


def oldest_age(times: Floats, dated: bool) -> int:
    """Return the age, in rows, up to which the rows at these times are followed."""
    rows = _OLDEST_DAYS / np.median(np.diff(times)) if dated else np.inf
    return min(int(np.clip(rows, *_OLDEST_ROWS)), len(times) - 1)


def added_up(triangles: Sequence[Triangle]) -> Triangle:
    """Return the history of the total of some series, which have the same steps."""
    times, _, _, _, _, cycle = triangles[0]
    _, counts, fresh, before, change, _ = map(np.array, zip(*triangles, strict=True))
    total = np.where(np.isnan(counts).all(axis=0), np.nan, np.nansum(counts, axis=0))
    any_fresh = np.asarray(fresh.any(axis=0))
    return Triangle(times, total, any_fresh, before.sum(axis=0), change.sum(axis=0), cycle)


def up_to_age(triangle: Triangle, age: int) -> Triangle:
    """Return the same history, with rows followed only so far."""
    return triangle._replace(
        counts=triangle.counts[:, : age + 1],
        before=triangle.before[:, :age],
        change=triangle.change[:, :age],
    )


def discounted(values: Floats, memory: float) -> Floats:
    """Return at each step the sum of the values so far, with weights w that halve in `memory`."""
    growth = 2 ** (np.arange(len(values)) / memory).reshape(-1, *[1] * (values.ndim - 1))
    return np.asarray(np.cumsum(values * growth, axis=0) / growth)
