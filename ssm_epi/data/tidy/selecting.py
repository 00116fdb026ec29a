"""From a loaded table to one row of counts for each time."""

import datetime as dt
import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...errors import DataError, OptionError, listing, spell
from ..assumptions import Notes, counted
from ..cells.column_names import delay_columns, names_delay, names_label, names_place
from ..cells.date_columns import Calendar
from ..cells.distinct import distinct, is_mark
from ..cells.numerals import Numerals, holds_numbers
from ..cells.zones import in_zone, local_midnights, whole_days
from ..files.sources import Loaded
from ..releases import SAME_TIME, Releases
from ..spacing import Grid
from .columns import conditions, keep_rows, require_column, telling_apart, value_columns
from .period_starts import at_period_ends, look_like_starts
from .report_column import Stamps, known_times, lengthened, read_stamps, wide_columns
from .request import Request
from .reshape import Counts, date_headers, lengthen, one_row_each, require_one_row, tally
from .stray_times import refuse_strays
from .time_column import Timed, time_columns, timed_rows
from .until import Until, last_covered, rows_until, rows_with_a_date, without_later_blanks
from .wide import group_columns, group_values

COUNT = "cases"  # the name of counts that have no column of their own


SEVERAL_COLUMNS = "Several columns hold numbers"


class Selected(NamedTuple):
    """The counts that were asked for."""

    names: list[str]
    counts: Counts
    dated: bool
    time_name: str
    tallied: bool = False  # they are numbers of rows, or sums of reports
    grid: Grid | None = None  # the rows that the other groups of its table show it to have
    releases: Releases | None = None  # of the new counts, even where `counts` are totals


class Parsed(NamedTuple):
    """The wanted cells of a table, as times and numbers. Its rows may be of several groups."""

    kept: pd.DataFrame  # the rows that `where` keeps, as they were written
    headers: list[str]  # the dates, if it has a column for each
    timed: Timed
    names: list[str]
    values: Floats | None  # [row, column]; None for a line list
    taken: set[str]  # the columns that have a use
    known: Floats | None = None  # when each row was reported or released
    until: Until | None = None  # for a plain line list, the time up to which it is counted

    def only(self, rows: Any) -> "Parsed":
        """Return some of the rows, by flags or by places."""
        values, known = (None if x is None else x[rows] for x in (self.values, self.known))
        return self._replace(timed=self.timed.only(rows), values=values, known=known)


def parse(loaded: Loaded, request: Request, numerals: Numerals) -> Parsed:
    """Pick the rows and columns, whatever the shape of the table, and read their cells."""
    table, notes = loaded.frame, numerals.notes
    frame = keep_rows(table, request.where)
    if request.where:
        kept = f"{len(frame):,} of {counted(len(table), 'row')}"
        notes.state("Rows", f"{kept}, with {conditions(request.where)}")
    parsed, stamps = _laid_out(frame, request, numerals)
    if stamps is not None or request.until is not None:
        parsed = _known_rows(parsed, stamps, request, numerals)
    timed, names, taken = parsed.timed, parsed.names, parsed.taken
    if request.period != "uneven":
        refuse_strays(timed.times, timed.frame.index, repr(timed.name), timed.dated)
        if stamps is not None and parsed.known is not None:
            refuse_strays(parsed.known, timed.frame.index, stamps.name, timed.dated)
    if request.by_columns:
        names = names or group_columns(timed.frame, taken, numerals)
    elif not request.line_list:
        names = names or _default_columns(timed, taken, request, loaded.from_file, notes)
    if not names:
        return _cases(parsed, request, notes)

    if timed.dated and loaded.from_file:
        timed = timed._replace(times=whole_days(timed.times, notes))
    # Groups may differ in their periods, but their reports are counted on one grid.
    if request.dated_by == "start" and (not request.by or request.reported is not None):
        timed = timed._replace(times=at_period_ends(timed, request.period, notes))
    elif request.dated_by is None:
        notes.warnings += look_like_starts(timed, request.period)
    if request.by_columns:
        values = group_values(timed.frame, names, numerals)
    else:
        values = np.column_stack([numerals.counts(timed.frame[name]) for name in names])
    return parsed._replace(timed=timed, names=names, values=values, taken=taken | set(names))


def _laid_out(
    frame: pd.DataFrame, request: Request, numerals: Numerals
) -> tuple[Parsed, Stamps | None]:
    """Give the table a row for each time, and find the columns that the options name."""
    table, notes = numerals.table, numerals.notes
    by = [require_column(table, name) for name in request.by]
    taken = {require_column(table, name) for name in request.where} | set(by)
    wide = wide_columns(table, request, taken)
    dating = [] if wide or request.known_by is None else [require_column(table, request.known_by)]
    headers = [] if wide else date_headers(table, request.time, request.date_format)
    if wide or headers:
        _refuse_for_wide(request, "date" if headers else "delay or report date")
        names = [str(*request.value) or COUNT]
    else:
        names = [require_column(table, name) for name in request.value]
    time = [] if headers else [require_column(table, name) for name in request.time]
    if not headers and not time:
        others = table.drop(columns=[*by, *dating, *wide]) if by or dating or wide else table
        time = time_columns(others, request.date_format, hint=request.known_by is None)
    _refuse_two_uses(time, by, dating, [] if wide or headers else names)

    stamps = read_stamps(frame, dating[0], request, numerals) if dating else None
    if headers:
        if request.repeats == "error" and not by and not dating:
            require_one_row(frame, headers, by)
        calendar = Calendar("the header", request.date_format, notes)
        timed = lengthen(frame, headers, names[0], calendar)
    else:
        if stamps is not None and request.until is not None:
            frame = without_later_blanks(frame, time[0], stamps, request)
        timed = timed_rows(frame, time, request.date_format, numerals)
    # The zone may be meant for the reports alone.
    if stamps is None or not (stamps.values % 1).any() or (timed.times % 1).any():
        timed = _local(timed, request.zone, notes)
    if stamps is not None:
        stamps = stamps._replace(values=stamps.values.loc[timed.frame.index])
    elif wide:
        timed, stamps = lengthened(timed, wide, names[0], {*taken, *time}, request, numerals)
    taken |= {*time, *dating, *wide}
    return Parsed(frame, headers or wide, timed, names, None, taken), stamps


def _refuse_for_wide(request: Request, kind: str) -> None:
    if request.by_columns:
        raise OptionError(
            f"The table has a column per {kind}, so its groups are rows. In place of "
            f"{spell(by_columns=True)}, give {spell('by')} the column that names them, or "
            f"give {spell('time')} if the times are in a column."
        )
    if request.line_list or len(request.value) > 1:
        raise OptionError(
            f"The table has a column per {kind}, so it gives one series of counts. Choose its row "
            f"with {spell('where')}; {spell('value')} can only name it."
        )


def _refuse_two_uses(time: list[str], by: list[str], dating: list[str], names: list[str]) -> None:
    if len(set(time)) < len(time):
        raise OptionError(f"{spell('time')} names a column twice. Give each part of the date once.")
    uses = {"times": time, "groups": by, "dates of the reports": dating, "counts": names}
    for (first, these), (second, those) in itertools.combinations(uses.items(), 2):
        part_of_a_date = these is time and those is by and len(time) > 1
        if (both := set(these) & set(those)) and not part_of_a_date:
            raise OptionError(f"{both.pop()!r} cannot hold both the {first} and the {second}.")


def _known_rows(
    parsed: Parsed, stamps: Stamps | None, request: Request, numerals: Numerals
) -> Parsed:
    """Find when each row became known, and keep those that were by `until`."""
    timed, notes = parsed.timed, numerals.notes
    if stamps is not None:
        cases = request.line_list or not (parsed.names or _counts_in(timed, parsed.taken, request))
        parsed = parsed._replace(known=known_times(stamps, timed, cases, request, notes))
    if request.until is not None:
        by = list(dict.fromkeys(require_column(parsed.kept, name) for name in request.by))
        labels = parsed.kept[by].loc[timed.frame.index]
        kept, until = rows_until(timed, parsed.known, labels, request, notes)
        parsed = parsed.only(kept)._replace(until=until)
        if stamps is None and parsed.headers:
            dates = set(parsed.timed.cells)
            parsed = parsed._replace(headers=[x for x in parsed.headers if x in dates])
    if stamps is not None and parsed.known is not None:
        confirmed = "" in numerals.missing
        parsed = parsed.only(
            rows_with_a_date(parsed.timed, parsed.known, stamps.name, confirmed, notes)
        )
    return parsed


def gather(
    parsed: Parsed, request: Request, from_file: bool, notes: Notes, span: Floats | None = None
) -> Selected:
    """Return one series, with a row for each time. A line list is counted over `span`."""
    timed, names, values, taken = parsed.timed, parsed.names, parsed.values, parsed.taken
    if values is None:
        period = request.period if isinstance(request.period, float) else 1.0
        span = timed.times if span is None else span
        if parsed.until is None:
            counts = tally(timed, period, span)
        else:
            counts = tally(timed, period, np.append(span, parsed.until.date))
            over = counts.times <= max(parsed.until.date + SAME_TIME, counts.times[0])
            counts = Counts(*(each[over] for each in counts))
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


def _counts_in(timed: Timed, taken: set[str], request: Request) -> list[str]:
    """Return the columns of numbers. Beside a column of report dates, one of delays is none."""
    names = value_columns(timed.frame, taken)
    return names if request.known_by is None else [x for x in names if not names_delay(x)]


def _default_columns(
    timed: Timed, taken: set[str], request: Request, from_file: bool, notes: Notes
) -> list[str]:
    """Return the columns of counts, or none for what can only be a line list."""
    frame = timed.frame
    names = _counts_in(timed, taken, request)
    others = [name for name in frame.columns if name not in taken and not names_label(name)]
    if len(names) > 1 and from_file:
        triangle = f" If they are the delays of reports, use {spell(reported='delay')}."
        notes.warnings.append(
            f"{SEVERAL_COLUMNS}, and each was read as a series: {listing(map(repr, names))}. "
            f"Choose one, or list those you want, with {spell('value')}."
            f"{triangle * (0 in delay_columns(names)[0].values())}"
        )
    if names:
        return names
    blank = [name for name in others if all(map(is_mark, distinct(frame[name])[1]))]
    if request.reported is not None:
        return blank if blank == others else []
    if request.as_of is not None:
        raise DataError(
            f"No column of counts was found among {listing(map(repr, frame.columns), 20)}. Name "
            f"one with {spell('value')}, or use {spell(reported=request.as_of)} if each row is one "
            "case."
        )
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


def _cases(parsed: Parsed, request: Request, notes: Notes) -> Parsed:
    """Return the table as a line list."""
    timed, until = parsed.timed, parsed.until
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
    if until is not None and parsed.known is None:
        last = last_covered(timed, timed.times, np.ones(len(timed.times)), until, request, notes)
        newest = timed.times.max()
        if period > 1 and len(set(timed.times)) > 2 and np.ptp(timed.times % period) == 0:
            last = newest + (last - newest) // period * period  # the cases are dated by period
        until = until._replace(date=last)
    return parsed._replace(timed=timed, names=[COUNT], until=until)
