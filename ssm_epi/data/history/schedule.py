"""The rows and the release dates of a table of reports, which lists only those that have one."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from ..._typing import Floats
from ...errors import DataError, spell
from ..assumptions import Notes
from ..limits import MOST_RELEASES, check_span
from ..releases import SAME_TIME
from ..spacing import Grid, calendar_months, common_step, regular_grid
from ..tidy.request import Request
from ..tidy.selecting import Parsed
from ..tidy.time_column import Timed
from ..times import first_period, label

_SHOWS_A_STEP = 5  # times, fewer of which may well be evenly spaced by chance


def in_whole_days(parsed: Parsed, request: Request) -> tuple[Floats, Floats, float | None]:
    """Return the times of events and reports, and `until`: as days, unless the rows are shorter."""
    assert parsed.known is not None
    events, known = parsed.timed.times, parsed.known
    until = None if parsed.until is None else parsed.until.date
    if isinstance(request.period, float):
        daily = request.period >= 1
    else:
        daily = parsed.values is None or np.diff(np.unique(events)).min(initial=1) > 0.8
    if parsed.timed.dated and daily:
        return np.floor(events), np.floor(known), until if until is None else math.floor(until)
    return events, known, until


def release_dates(
    timed: Timed, known: Floats, until: float | None, cases: bool, request: Request
) -> Floats:
    """Return every date on the reports' own spacing, from the first to the last or to `until`."""
    reports, events = np.unique(known), np.unique(timed.times)
    end = reports[-1] if until is None else until
    if timed.dated and len(reports) > 2 and (months := calendar_months(reports)):
        dates = months.dates(np.arange(months.numbers[0], _month_of(end) + 2))
        return dates[dates <= end]
    own = request.period if isinstance(request.period, float) else None
    if not cases and (grid := regular_grid(events, timed.dated, "auto")):
        own = float(np.diff(grid.times).mean())
    first, step = reports[0], common_step(reports)
    if (reports % 1).any():  # reports at any moment count from the end of their period
        step, anchor = own or 1.0, 0.0 if cases else events[0]
        first = anchor + step * math.ceil((first - anchor) / step - SAME_TIME)
        end += step * (1 - 2 * SAME_TIME) * (until is None)
    elif len(reports) < _SHOWS_A_STEP:
        step = float(math.gcd(int(step), int(own) if own and not cases and own % 1 == 0 else 1))
    count = (end - first) / step + SAME_TIME + 1
    if count > MOST_RELEASES:
        rows = timed.frame.index[[known.argmin(), known.argmax()]]
        last = f"row {rows[1]}" if until is None else spell("until")
        raise DataError(
            f"From the first report (row {rows[0]}) to the last ({last}) there would be "
            f"{count:,.0f} releases, and the limit is {MOST_RELEASES:,}. Check those two dates."
        )
    if count < 1:
        raise _too_early(end, timed.dated)
    return np.asarray(first + step * np.arange(int(count)), float)


def row_grid(
    timed: Timed, groups: Sequence[Floats], last: float, cases: bool, request: Request, notes: Notes
) -> Grid:
    """Return a row for each period from the first event up to `last`."""
    events, period = np.unique(timed.times), request.period
    if period == "uneven":
        times, start = events, events[0] - first_period(events)
    elif grid := _own_grid(timed, groups, cases, period):
        times, start = _continued(grid, last, timed.dated), grid.start
    else:
        step = period if isinstance(period, float) else 1.0
        anchor = last if timed.dated else 0.0
        anchor = events[0] if len(events) == 1 and not cases else anchor
        first, final = (np.array([events[0], last]) - anchor) / step
        check_span(abs(final - first), step)
        times = anchor + step * np.arange(
            np.ceil(first - SAME_TIME), np.floor(final + SAME_TIME) + 1
        )
        # Unlike a line list, a table of counts says nothing of the time before its first row.
        shortest = np.diff(events).min(initial=step)
        if not cases and len(times) and times[0] - step < events[0] - shortest - SAME_TIME:
            notes.state("Left out", f"the part of a period up to {label(times[0], timed.dated)}")
            times = times[1:]
        start = times[0] - step if len(times) else last
    times = times[times <= last + SAME_TIME]
    if not len(times):
        raise _too_early(last, timed.dated)
    return Grid(times, np.arange(len(times)), float(start))


def _own_grid(
    timed: Timed, groups: Sequence[Floats], cases: bool, period: float | str
) -> Grid | None:
    """Return the grid on which the events lie, unless they are to be counted by period."""
    events = np.unique(timed.times)
    if isinstance(period, float):
        with contextlib.suppress(DataError):
            return regular_grid(events, timed.dated, period)
        return None
    if (cases and not timed.spans) or len(events) < 2:
        return None
    grid = regular_grid(events, timed.dated, "auto")
    if grid is None and (step := common_step(events)):
        grid = regular_grid(events, timed.dated, step if step % 7 == 0 else 1.0)
    if grid is None:
        raise DataError(
            f"The times in {timed.name!r} are not evenly spaced. Give the {spell('period')} by "
            f"which to count the reports, or use {spell(period='uneven')}."
        )
    step = float(np.diff(grid.times).min())
    for own in map(np.unique, groups):
        gaps = np.diff(own)
        if (
            len(own) > 2 * _SHOWS_A_STEP
            and gaps.min() > 1.5 * step
            and gaps.max() < 1.2 * gaps.min()
        ):
            raise DataError(
                f"The groups' times do not lie on one grid: the table has a row every {step:g}, "
                f"and some group one every {gaps.min():g}. Read them apart with {spell('where')}, "
                f"or give the {spell('period')} by which to count them all."
            )
    return grid


def _continued(grid: Grid, last: float, dated: bool) -> Floats:
    """Return the times of a grid, and as many more as reach `last`."""
    times = grid.times
    monthly = dated and np.diff(times).max() <= 31 and (len(times) > 2 or np.ptp(times) > 28)
    if monthly and (months := calendar_months(times)):
        return months.dates(np.arange(months.numbers[0], _month_of(last) + 2))
    step = float(np.diff(times).mean())
    check_span((last - times[0]) / step, step)
    return np.append(times, times[-1] + step * np.arange(1, max(last - times[-1], 0) / step + 1))


def _month_of(date: float) -> int:
    return int(np.datetime64(int(date), "D").astype("datetime64[M]").astype(np.int64))


def _too_early(date: float, dated: bool) -> DataError:
    return DataError(
        f"No period was over by {label(date, dated)}, the date of the last release. Check the "
        f"columns of {spell('time', 'reported')}, or give a later {spell('until')}."
    )
