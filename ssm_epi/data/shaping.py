"""From the counts of one series, as its table has them, to `Data`."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import DataError, OptionError, option_name
from .assumptions import Notes
from .counts.incomplete import without_last
from .counts.new_counts import new_counts, screen
from .counts.rolling import look_smoothed, separate_windows
from .releases import Releases
from .table import Data
from .tidy.request import Request
from .tidy.selecting import Selected
from .times import try_axis
from .units import in_unit

LONGEST_LEAD_IN = 100_000  # periods
_SAME_START = 0.05  # of a period: months differ by about this, and decimal years are rounded


class Shaping(NamedTuple):
    """The options of `read` that say what the counts mean."""

    from_file: bool
    cumulative: bool | None
    window: int | None
    averaged: bool
    incomplete: int | None
    unit: str | None
    start: Any


def shaped(
    selected: Selected, request: Request, shaping: Shaping, notes: Notes, end: float | None = None
) -> Data:
    """Return the series. `end` is its table's last time, if that has other groups."""
    from_file, cumulative, window, averaged, incomplete, unit, start = shaping
    if not selected.tallied:
        screen(selected, cumulative, from_file, notes)
    data = new_counts(selected, request, window, from_file, notes)
    if data.start == data.times[0]:
        raise DataError(
            f"The first row is at {data.label(0)}, which is too large to tell from the start of "
            "its period. Count the times from a nearer origin."
        )

    late = incomplete or 0
    if late and end is not None:
        last_period = np.diff(data.times, prepend=data.start)[-1]
        late = max(0, late - max(0, round((end - data.times[-1]) / last_period)))
    if window and window > 1:
        unsettled = data.times[len(data) - min(late, len(data)) :]
        data = separate_windows(data, window, averaged, notes)
        late = int(np.isin(data.times, unsettled).sum())
    elif late and not cumulative:  # the blanks that a count covers are part of its row
        own = np.flatnonzero(~data.carried.all(axis=1))
        late = len(data) - 1 - int(own[-late - 1]) if late < len(own) else max(late, len(data))
    if selected.releases is not None:
        factor = window if window and averaged else 1
        data = replace(data, releases=_history_of(data, selected.releases, factor, request))
    data = in_unit(data, selected.time_name, unit, notes)
    if start is not None:
        data = _started(data, start)
    if incomplete is not None:
        data = without_last(data, incomplete, late, notes)
    if window is None and request.period != "uneven" and not selected.tallied:
        notes.warnings += look_smoothed(data)
    return data


def _history_of(data: Data, releases: Releases, factor: int, request: Request) -> Releases:
    """Return the history of the rows that the series has kept, on the scale of its counts."""
    releases = releases.only(np.isin(releases.times, data.times))
    values = releases.values * factor
    if factor > 1 and not (data.values % 1 > 0).any():
        values = values.round()
    if request.negatives != "keep":
        values[values < 0] = np.nan
    return replace(releases, values=values).changes()


def _started(data: Data, start: Any) -> Data:
    """Return the data with a lead-in from an earlier start, or a shorter first period."""
    (time,), dated = try_axis([start])
    if dated != data.dated or not -np.inf < time < data.times[0]:
        kind = "a date, written as 2021-03-04," if data.dated else "a number"
        raise OptionError(
            f"{option_name('start')} must be {kind} before the first row, {data.label(0)}, not "
            f"{start!r}."
        )
    periods = (data.start - time) / (data.times[0] - data.start)
    if periods > LONGEST_LEAD_IN:
        raise OptionError(
            f"{option_name('start')} is {periods:,.0f} periods before the first row, and the limit "
            f"is {LONGEST_LEAD_IN:,}. Check its unit."
        )
    if periods < _SAME_START:
        return replace(data, start=float(time))
    return replace(data, lead_in=float(data.start - time))
