"""From a loaded table to one row of counts for each time."""

import datetime as dt
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...errors import DataError, OptionError, listing, spell
from ..assumptions import Notes, counted
from ..cells.column_names import names_label, names_place
from ..cells.date_columns import Calendar
from ..cells.distinct import distinct, is_mark
from ..cells.numerals import Numerals, holds_numbers
from ..cells.zones import in_zone, local_midnights, whole_days
from ..files.sources import Loaded
from ..spacing import Grid
from .columns import conditions, keep_rows, require_column, telling_apart, value_columns
from .period_starts import at_period_ends, look_like_starts
from .reshape import Counts, date_headers, lengthen, one_row_each, require_one_row, tally
from .time_column import Timed, time_columns, timed_rows
from .wide import group_columns, group_values

COUNT = "cases"  # the name of counts that have no column of their own


class Request(NamedTuple):
    """The options of `read` that say which counts are wanted."""

    time: list[Any]
    value: list[Any]
    where: Mapping[str, Any]
    date_format: str | None
    repeats: str
    negatives: str
    absent: str
    line_list: bool
    cumulative: bool
    period: float | str
    dated_by: str | None
    zone: dt.tzinfo | None
    by: list[Any]
    by_columns: bool


SEVERAL_COLUMNS = "Several columns hold numbers"


class Selected(NamedTuple):
    """The counts that were asked for."""

    names: list[str]
    counts: Counts
    dated: bool
    time_name: str
    tallied: bool = False  # they are numbers of rows
    grid: Grid | None = None  # the rows that the other groups of its table show it to have


class Parsed(NamedTuple):
    """The wanted cells of a table, as times and numbers. Its rows may be of several groups."""

    kept: pd.DataFrame  # the rows that `where` keeps, as they were written
    headers: list[str]  # the dates, if it has a column for each
    timed: Timed
    names: list[str]
    values: Floats | None  # [row, column]; None for a line list
    taken: set[str]  # the columns that have a use


def parse(loaded: Loaded, request: Request, numerals: Numerals) -> Parsed:
    """Pick the rows and columns, whatever the shape of the table, and read their cells."""
    table, notes = loaded.frame, numerals.notes
    frame = keep_rows(table, request.where)
    if request.where:
        kept = f"{len(frame):,} of {counted(len(table), 'row')}"
        notes.state("Rows", f"{kept}, with {conditions(request.where)}")
    by = [require_column(table, name) for name in request.by]
    taken = {require_column(table, name) for name in request.where} | set(by)

    if headers := date_headers(table, request.time, request.date_format):
        if request.by_columns:
            raise OptionError(
                f"The table has a column per date, so its groups are rows. In place of "
                f"{spell(by_columns=True)}, give {spell('by')} the column that names them, or "
                f"give {spell('time')} if the times are in a column."
            )
        if request.line_list or len(request.value) > 1:
            raise OptionError(
                "The table has a column per date, so it gives one series of counts. Choose its row "
                f"with {spell('where')}; {spell('value')} can only name it."
            )
        if request.repeats == "error" and not by:
            require_one_row(frame, headers, by)
        names = [str(*request.value) or COUNT]
        timed = lengthen(
            frame, headers, names[0], Calendar("the header", request.date_format, notes)
        )
        timed = _local(timed, request.zone, notes)
    else:
        time = [require_column(table, name) for name in request.time]
        time = time or time_columns(table.drop(columns=by) if by else table, request.date_format)
        taken |= set(time)
        timed = timed_rows(frame, time, request.date_format, numerals)
        timed = _local(timed, request.zone, notes)
        names = [require_column(table, name) for name in request.value]
        if request.by_columns:
            names = names or group_columns(timed.frame, taken, numerals)
        elif not request.line_list:
            names = names or _default_columns(timed, taken, loaded.from_file, notes)
        if len(time) == 1 and time[0] in by:
            raise OptionError(f"{time[0]!r} cannot hold both the times and the groups.")
        if not names:
            return Parsed(frame, [], _cases(timed, request, notes), [COUNT], None, taken)
        for what, columns in {"times": time, "groups": by}.items():
            if both := set(names) & set(columns):
                raise OptionError(f"{both.pop()!r} cannot hold both the {what} and the counts.")

    if timed.dated and loaded.from_file:
        timed = timed._replace(times=whole_days(timed.times, notes))
    if request.dated_by == "start" and not by:  # groups may differ in their periods
        timed = timed._replace(times=at_period_ends(timed, request.period, notes))
    elif request.dated_by is None:
        notes.warnings += look_like_starts(timed, request.period)
    if request.by_columns:
        values = group_values(timed.frame, names, numerals)
    else:
        values = np.column_stack([numerals.counts(timed.frame[name]) for name in names])
    return Parsed(frame, headers, timed, names, values, taken | set(names))


def gather(
    parsed: Parsed, request: Request, from_file: bool, notes: Notes, span: Floats | None = None
) -> Selected:
    """Return one series, with a row for each time. A line list is counted over `span`."""
    _, _, timed, names, values, taken = parsed
    if values is None:
        period = request.period if isinstance(request.period, float) else 1.0
        counts = tally(timed, period, timed.times if span is None else span)
        return Selected(names, counts, timed.dated, timed.name, tallied=True)
    counts = one_row_each(timed, values, request.repeats, taken, request.by, notes)
    if request.repeats == "error" and from_file and not request.by_columns:
        places = timed.frame.loc[:, list(map(names_place, timed.frame.columns))]
        labels = [name for name, x in places.items() if name not in taken and not holds_numbers(x)]
        if labels and (advice := telling_apart(places[labels], taken, request.by)):
            notes.warnings.append(f"The rows were read as one series. {advice}")
    return Selected(names, counts, timed.dated, timed.name)


def _local(timed: Timed, zone: dt.tzinfo | None, notes: Notes) -> Timed:
    if timed.dated and zone is not None:
        return timed._replace(times=in_zone(timed.times, timed.cells, zone, notes))
    if timed.dated:
        return timed._replace(times=local_midnights(timed.times, timed.cells, timed.name, notes))
    if zone is not None:
        raise OptionError(
            f"The times are plain numbers, so {spell('time_zone')} does not apply to them."
        )
    return timed


def _default_columns(timed: Timed, taken: set[str], from_file: bool, notes: Notes) -> list[str]:
    """Return the columns of counts, or none for what can only be a line list."""
    frame = timed.frame
    names = value_columns(frame, taken)
    others = [name for name in frame.columns if name not in taken and not names_label(name)]
    if len(names) > 1 and from_file:
        notes.warnings.append(
            f"{SEVERAL_COLUMNS}, and each was read as a series: {listing(map(repr, names))}. "
            f"Choose one, or list those you want, with {spell('value')}."
        )
    if names:
        return names
    blank = [name for name in others if all(map(is_mark, distinct(frame[name])[1]))]
    if blank and (blank == others or not _repeats(timed)):
        return blank
    if timed.dated and _repeats(timed):
        notes.warnings.append(
            "No column holds counts and dates repeat, so each row was counted as one case. Confirm "
            f"it with {spell(line_list=True)}, or name the counts with {spell('value')}."
        )
        return []
    if len(others) == 1 and not timed.dated:
        return others  # reading it will name the first cell that is not a number
    raise DataError(
        f"No column of counts was found among {listing(map(repr, frame.columns), 20)}. Name one "
        f"with {spell('value')}, or use {spell(line_list=True)} if each row is one case."
    )


def _repeats(timed: Timed) -> bool:
    return len(np.unique(np.floor(timed.times))) < len(timed.times)


def _cases(timed: Timed, request: Request, notes: Notes) -> Timed:
    """Return the times of the cases of a line list."""
    if request.cumulative or request.period == "uneven" or request.repeats != "error":
        raise OptionError(
            f"A line list is counted in even periods, so {spell(cumulative=True)}, "
            f"{spell(period='uneven')} and {spell('repeats')} do not apply. If a column holds "
            f"counts, name it with {spell('value')}."
        )
    rows = counted(len(timed.times), "row")
    notes.state("Counts", f"{rows} of a line list; a period with none is 0")
    period = request.period if isinstance(request.period, float) else 1.0
    if request.dated_by == "start":
        if not isinstance(request.period, float) or np.ptp(timed.times % period) > 1e-6:
            raise OptionError(
                f"In a line list, {spell(dated_by='start')} is for cases that are dated by the "
                f"first day of their period, and needs its length, such as {spell(period=7)}. "
                "Otherwise leave it out."
            )
        timed = timed._replace(times=at_period_ends(timed, period, notes))
    return timed
