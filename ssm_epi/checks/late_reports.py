"""Last rows that fall as they do when reports are still coming in.

A share exp(−d exp(−age / τ)) of a row's reports is taken to be in. The latest counts are regressed
on that, beside a quadratic trend and any weekday effects, for several τ. An epidemic's turn is
taken up by the trend, so d stands out only if the fall steepens right up to the last row.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import special

from ..data.table import Data
from ..errors import listing, spell
from ..models.observation.weekdays import is_daily, shows_weekdays
from ..results.fit import Fit, amended, details_of
from ..simulation.timeline import typical_period
from .trends import regress, time_covered

# Conventions, all of them. benchmarks/alarms.py counts the false and true alarms that they give.
_GENERATIONS, _ROWS = 5, (12, 42)  # the stretch that is examined, and limits on its rows
_WEEKLY_ROWS = 28  # four of each weekday, if there are such effects
_DECAYS, _ROWS_PER_DECAY = np.array([0.3, 1.0, 2.0]), 8  # τ, in rows; a slower one is trend
_SIGNIFICANCE = 0.003  # for each τ
_LEAST_SHORTFALL = 0.3  # of the last row: less than this hardly moves R
_NEARLY_COMPLETE = 0.05  # a row that lacks less is not counted
_ABOUT_AS_CLEAR = 0.75  # of the best τ's t statistic: the slowest such τ counts the rows


def incomplete_rows(
    reported: Data, kept: Data, columns: Iterable[int], generation_time: float | None
) -> tuple[int, list[str]]:
    """Return how many last rows look incomplete in any of some columns, and the warning.

    `kept` is without the counts that were set aside. The last of those may be late reports.
    """
    values, carried = kept.values.copy(), kept.carried.copy()
    trailing = np.cumsum(~np.isnan(values[::-1]), axis=0)[::-1] == 0
    values[trailing], carried[trailing] = reported.values[trailing], reported.carried[trailing]
    data, counts = replace(kept, values=values, carried=carried), {}
    for column in columns:
        if late := late_rows(data, column, generation_time):
            counts[column] = len(data) - np.flatnonzero(~np.isnan(values[:, column]))[-late]
    if not counts:
        return 0, []
    count, names = int(max(counts.values())), listing(repr(data.columns[x]) for x in counts)
    return count, [
        f"The counts of {names} from {data.label(-count)} on look incomplete: they fall as they do "
        "when reports are still coming in, and that pulls R down. A model corrects them if it "
        f"has a {spell('reporting_delay')}, or if the dates of reports or of releases are read "
        f"with {spell('reported')} or {spell('as_of')}. Or read the data with "
        f"{spell(incomplete=count)}, or as many rows as reports take to arrive, to leave them "
        f"unobserved. If they are complete, give {spell(incomplete=0)}."
    ]


def with_incomplete(fit: Fit, count: int) -> Fit:
    """Record that a fit's last rows look incomplete, and so say little."""
    if not count:
        return fit
    marks = np.array(details_of(fit).informative)
    marks[-count:] = False
    return amended(fit, informative=marks, settings={**fit.settings, "incomplete": count})


def late_rows(data: Data, column: int, generation_time: float | None) -> int:
    """Return how many of a column's last counts look incomplete."""
    counts = data.values[:, column]
    seen = np.flatnonzero(~np.isnan(counts))
    if data.incomplete == 0 or len(seen) < _ROWS[0]:
        return 0
    period = typical_period(data)
    wanted = _GENERATIONS * generation_time / period if generation_time else _ROWS[1]
    weekly = is_daily(data) and shows_weekdays(data.times, counts)
    rows = seen[-int(np.clip(max(wanted, _WEEKLY_ROWS * weekly), *_ROWS)) :]
    ages = (data.times[rows[-1]] - data.times[rows]) / period
    trend = np.vander(ages / ages[0], 3)
    if weekly:
        trend = np.hstack([trend[:, :2], np.round(data.times[rows, None]) % 7 == np.arange(7)])
    decays = _DECAYS[len(rows) / _ROWS_PER_DECAY >= _DECAYS]
    lateness = np.exp(-ages / decays[:, None])
    design = np.stack([np.column_stack([-each, trend]) for each in lateness])
    repeated, covered = np.tile(rows, (len(decays), 1)), time_covered(data, column)
    found = regress(counts[repeated], covered[repeated], design)
    depth, error = found.contrast(np.eye(design.shape[2])[0])
    shortfall = -np.expm1(-np.maximum(depth, 0)[:, None] * lateness)
    chance = special.stdtr(np.maximum(found.freedom, 1), -depth / error)
    levels = counts[rows] / covered[rows] / np.exp(found.coefficients[:, 3:] @ trend[:, 2:].T)
    # Growth that only slows is transmission's doing.
    falls = levels[:, -1] < levels[:, -3:-1].mean(axis=1)
    evident = falls & (chance < _SIGNIFICANCE) & (shortfall[:, -1] > _LEAST_SHORTFALL)
    evident &= depth / error > _ABOUT_AS_CLEAR * (depth / error).max()
    return int((shortfall[evident] > _NEARLY_COMPLETE).sum(axis=1).max(initial=0))
