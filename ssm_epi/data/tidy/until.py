"""Leaving out the rows that were not yet known, before anything is learnt from them."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...errors import DataError, OptionError, option_name, spell
from ..assumptions import Notes, counted, rows_named
from ..cells.column_names import unit_named
from ..cells.distinct import Flags, distinct, is_mark
from ..releases import SAME_TIME
from ..times import UNITS, label, try_axis
from .period_starts import at_period_ends
from .report_column import Stamps
from .request import Request
from .time_column import Timed

_RECENT = 7  # times, so that every weekday is among them
_NOT_BY_CHANCE = 5  # cases


class Until(NamedTuple):
    """The date on which the table is to be seen, on the axis of its times."""

    date: float
    goes_on: bool  # the table has later times, so it covers all up to the date


def until_on_axis(timed: Timed, request: Request) -> float:
    """Return `until` as one of the table's times. A number is in the unit of the rates."""
    (time,), dated = _on_axis(request.until)
    if dated != timed.dated or not np.isfinite(time):
        kind = "a date, written as 2021-03-04" if timed.dated else "a number, as the times are"
        raise OptionError(f"{option_name('until')} must be {kind}, not {request.until!r}.")
    own = "" if dated else unit_named(timed.name)
    return float(time * UNITS[request.unit] / UNITS[own] if own and request.unit else time)


def _on_axis(until: Any) -> tuple[Floats, bool]:
    return (np.array([np.nan]), False) if isinstance(until, bool) else try_axis([until])


def is_later(times: Floats, date: float, dated: bool) -> Flags:
    """Flag the times after a date. A date with no time of day lasts until its midnight."""
    return times > date + 1 - SAME_TIME if dated and date % 1 == 0 else times > date + SAME_TIME


def without_later_blanks(
    frame: pd.DataFrame, time: str, stamps: Stamps, request: Request
) -> pd.DataFrame:
    """Drop the later reports that have no time, of which there would otherwise be a warning."""
    (date,), dated = _on_axis(request.until)
    if not (dated and stamps.dated):
        return frame
    places, cells = distinct(frame[time])
    blank = np.array(list(map(is_mark, cells)))[places]
    later = blank & is_later(stamps.values.to_numpy(), date, True)
    return frame[~later] if later.any() and not later.all() else frame


def rows_until(
    timed: Timed, known: Floats | None, labels: pd.DataFrame, request: Request, notes: Notes
) -> tuple[Flags, Until]:
    """Flag the rows that were known by `until`. `labels` has the cells that name their groups."""
    date = until_on_axis(timed, request)
    times = timed.times if known is None else np.where(np.isnan(known), timed.times, known)
    kept = ~is_later(times, date, timed.dated)
    if known is None and request.dated_by == "start" and kept.any():
        ends = _period_ends(timed.only(kept), labels[kept], request)
        kept[kept] = ~is_later(ends, date, timed.dated)
    if not kept.any():
        raise DataError(
            f"No count was known on {label(date, timed.dated)}: the table begins on "
            f"{label(times.min(), timed.dated)}. Give a later {spell('until')}."
        )
    notes.state("Rows", f"as known on {label(date, timed.dated)}")
    return kept, Until(date, bool((timed.times[~kept] > date - SAME_TIME).any()))


def _period_ends(timed: Timed, labels: pd.DataFrame, request: Request) -> Floats:
    """Return the end of each row's period, where the rows show it. Groups may have their own."""
    ends, everyone = timed.times.copy(), np.arange(len(timed.times))
    groups = labels.groupby(list(labels), dropna=False).indices if labels.shape[1] else {}
    for rows in [everyone, *(x for x in groups.values() if len(x) > 3)]:
        with contextlib.suppress(DataError):  # the reading itself explains it
            ends[rows] = at_period_ends(timed.only(rows), request.period, Notes())
    return ends


def rows_with_a_date(
    timed: Timed, known: Floats, name: str, confirmed: bool, notes: Notes
) -> Flags:
    """Flag the rows that say when they became known, and report the others."""
    given = np.isfinite(known)
    if given.all():
        return given
    rows = timed.frame.index[~given].unique()
    if not given.any():
        raise DataError(f"No row up to {spell('until')} has an entry in {name}. Give a later date.")
    notes.state("Left out", f"{counted(len(rows), 'row')} with nothing in {name}")
    if not confirmed:
        notes.warnings.append(
            f"Column {name} has nothing in {rows_named(rows)}, so it is not known when "
            f"{'that was' if len(rows) == 1 else 'those were'} reported. Such rows are left out, "
            f"and the counts are lower by them. Fill it in, or confirm it with {spell(missing='')}."
        )
    return given


def stops_early(events: Floats, known: Floats, sizes: Floats, date: float) -> bool:
    """Tell whether a table seems to have been cut at its last event, some time before `date`.

    No later event has been reported for that long. The table was cut if, after each of the event
    times before, as long a wait brought several cases or a written zero.
    """
    times = np.unique(events)
    wait = date - times[-1] + SAME_TIME
    weights = np.full(len(sizes), _NOT_BY_CHANCE) if (sizes == 0).any() else np.abs(sizes)
    brought = [
        weights[(events > time) & (np.maximum(events, known) <= time + wait)].sum()
        for time in times[-_RECENT - 1 : -1]
    ]
    return bool(min(brought, default=0) >= _NOT_BY_CHANCE)


def last_covered(
    timed: Timed, known: Floats, sizes: Floats, until: Until, request: Request, notes: Notes
) -> float:
    """Return the time up to which a table of cases or reports has all that were known."""
    events, date = timed.times, until.date
    step = request.period if isinstance(request.period, float) else 1.0
    if timed.dated and step >= 1 and date % 1 == 0:
        events, known = np.floor(events), np.floor(known)
    elif len(np.unique(events)) == len(events) and (events % 1).any():  # cases at any moment
        events, known = (step * np.ceil(x / step - SAME_TIME) for x in (events, known))
    past = events <= date + SAME_TIME
    if until.goes_on or request.absent == "zero" or not past.any():
        return date
    if not stops_early(events[past], known[past], sizes[past], date):
        return date
    last = float(events[past].max())
    shown = label(last, timed.dated)
    notes.state("Span", f"the table has no later {timed.name!r}")
    if request.until is not None and date > known.max():
        notes.warnings.append(
            f"The table stops at {shown}, too suddenly for there to have been no cases from then "
            f"to {label(date, timed.dated)}. So the rows end there. If there were none, use "
            f"{spell(absent='zero')}."
        )
    return last
