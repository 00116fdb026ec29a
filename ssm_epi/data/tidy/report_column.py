"""When each row became known: from a column of dates or of delays, or a column for each."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...errors import DataError, listing, option_name, spell, suggest
from ..assumptions import Notes, counted, quoted
from ..cells.column_names import delay_columns, names_delay, part_named, unit_named
from ..cells.date_columns import Calendar, OpenOrder
from ..cells.dates import spelling_of
from ..cells.distinct import distinct, folded, is_mark
from ..cells.numerals import Numerals
from ..cells.zones import in_zone, local_midnights
from ..releases import SAME_TIME
from ..spacing import calendar_months, common_step, regular_grid
from ..times import UNITS, try_axis
from .columns import find_column, require_column, value_columns
from .period_starts import at_period_ends
from .request import Request
from .time_column import Timed, is_temporal

_LONGEST_DELAY = 3650  # days; larger numbers are likelier to be a spreadsheet's dates


class Stamps(NamedTuple):
    """The cells that say when rows became known, as dates or as plain numbers."""

    name: str  # for messages
    values: pd.Series  # by row of the source; NaN if blank
    dated: bool
    unit: str = ""  # that the name gives to numbers
    delays: bool = False  # the name says that they are


def wide_columns(table: pd.DataFrame, request: Request, taken: Collection[str]) -> list[str]:
    """Return the columns if there is one for each delay or report date, and else none."""
    if request.known_by is None or find_column(table, request.known_by) is not None:
        return []
    others = [name for name in table.columns if name not in taken]
    dates = [name for name in others if spelling_of(name) is not None]
    delays = list(delay_columns(others)[0])
    if len(dates) > 1 or (delays and names_delay(request.known_by)):
        return dates if len(dates) > 1 else delays
    advice = f" If {listing(map(repr, delays), 3)} are the delays of reports, use "
    advice += f"{spell(**{request.known_option: 'delay'})}."
    raise DataError(
        f"The table has no column {request.known_by!r}. {suggest(request.known_by, others)}"
        f"{advice * bool(delays)}"
    )


def lengthened(
    timed: Timed,
    columns: list[str],
    name: str,
    taken: Collection[str],
    request: Request,
    numerals: Numerals,
) -> tuple[Timed, Stamps]:
    """Turn a column per delay or report date into a row for each, with the counts under `name`."""
    columns = [require_column(timed.frame, each) for each in columns]
    (delays, unit), notes = delay_columns(columns), numerals.notes
    kind = "delay" if delays else "date"
    notes.state("Releases", f"a column per {kind}, {columns[0]!r} to {columns[-1]!r}")
    if others := value_columns(timed.frame, {*taken, *columns, *numerals.missing}):
        notes.warnings.append(
            f"No {kind} is named by {listing(map(repr, others))}, so those numbers are left out. "
            f"Correct such names, or confirm it by listing them in {spell('missing')}."
        )
    if delays:
        values, unit = np.array(list(delays.values())), unit or unit_named(str(request.known_by))
    else:
        try:
            values = Calendar("the header", request.date_format, Notes()).days(columns)
        except OpenOrder as error:
            raise error.located("the header") from None
    cells = timed.frame[columns].to_numpy().ravel()
    long = timed.only(np.repeat(np.arange(len(timed.times)), len(columns)), without=columns)
    stamps = pd.Series(np.tile(values, len(timed.times)), long.frame.index)
    long = long._replace(frame=long.frame.assign(**{name: cells}))
    return long, Stamps("the header", stamps, not delays, unit, bool(delays))


def read_stamps(frame: pd.DataFrame, name: str, request: Request, numerals: Numerals) -> Stamps:
    """Read the column of some rows of `numerals.table`, and refuse what is no date or number."""
    whole, notes = numerals.table[name], numerals.notes
    places, cells = distinct(whole)
    # `date_format` may be meant for the times alone.
    formats = (request.date_format, None)
    calendars = (Calendar(repr(name), each, Notes(warnings=notes.warnings)) for each in formats)
    if is_temporal(whole):
        values, dated = try_axis(whole)
    elif calendar := next((x for x in calendars if x.holds_dates(cells)), None):
        try:
            values, dated = calendar.days(cells)[places], True
        except OpenOrder as error:
            raise error.located(f"column {name!r}") from None
    elif pd.api.types.is_timedelta64_dtype(whole):
        days = (whole / pd.Timedelta(days=1)).loc[frame.index]
        return Stamps(repr(name), days, False, "days", True)
    else:
        values, dated = replace(numerals, notes=Notes()).loosely(whole), False

    rows = whole.index.get_indexer(frame.index)
    own = {folded(each) for each in numerals.missing}
    listed = np.array([folded(x) in own and folded(x) != "0" for x in cells])
    values, places = np.where(listed[places] | np.isinf(values), np.nan, values)[rows], places[rows]
    for place in np.unique(places[np.isnan(values)]):
        if not (listed[place] or is_mark(cells[place]) or cells[place] == name):
            kind = "a date like the others" if dated else "a date or a number"
            raise DataError(
                f"Column {name!r} has {quoted(cells[place])} in row "
                f"{frame.index[np.argmax(places == place)]}, which is not {kind}. Correct it, list "
                f"it in {spell('missing')} to leave such rows out, or give {spell('date_format')}."
            )
    given = np.isfinite(values)
    if dated and (values[given] % 1).any():
        written = frame[name][given]
        if request.zone is None:
            values[given] = local_midnights(values[given], written, name, notes)
        else:
            values[given] = in_zone(values[given], written, request.zone, notes)
    stamps = pd.Series(values, frame.index)
    return Stamps(repr(name), stamps, dated, unit_named(name), names_delay(name))


def known_times(
    stamps: Stamps, timed: Timed, cases: bool, request: Request, notes: Notes
) -> Floats:
    """Return the time at which each row became known, or NaN. `cases` tells of a line list."""
    values, name = stamps.values.to_numpy(), stamps.name
    given = np.isfinite(values)
    if not given.any():
        raise DataError(f"Column {name} is blank. Name another with {spell(request.known_option)}.")
    if stamps.dated and not timed.dated:
        raise DataError(
            f"{name} holds dates, and {timed.name!r} plain numbers. Write both in one way, or "
            f"choose other columns with {spell('time', request.known_option)}."
        )
    numbered = not (timed.dated or stamps.delays) and (values >= timed.times)[given].mean() > 0.5
    if stamps.dated or numbered or (request.as_of and not (timed.dated or stamps.delays)):
        notes.state("Releases", f"dated by {name}")
        known, by_periods = values, False
    else:
        known, by_periods = _after_delays(stamps, timed, cases, request, notes)
    if request.dated_by == "start":
        known = _at_period_ends(known, timed, by_periods, request, notes)
    if request.as_of is not None:
        known = _with_earlier_rows(known, timed, name, notes)
    return known


def _with_earlier_rows(known: Floats, timed: Timed, name: str, notes: Notes) -> Floats:
    """Put older rows that name no release, as of an earlier season, just before the first one."""
    first = np.nanmin(known)
    earlier = np.isnan(known) & (timed.times <= first)
    if earlier.any():
        rows = counted(int(earlier.sum()), "earlier row")
        notes.state("Releases", f"{rows} with nothing in {name}, taken as known by the first")
    return np.where(earlier, first - SAME_TIME / 10, known)


def _at_period_ends(
    known: Floats, timed: Timed, by_periods: bool, request: Request, notes: Notes
) -> Floats:
    """Move the reports too, if some is dated by the first day of its own period."""
    starts, given = np.unique(timed.times), np.isfinite(known)
    within = known[given & (known <= starts[-1])]
    if by_periods or ((known == timed.times).any() and np.isin(within, starts).all()):
        reports = timed.only(given)._replace(times=known[given])
        known = known.copy()
        known[given] = at_period_ends(reports, request.period, Notes())
        notes.state("Releases", "each was moved to the end of the period that it starts")
    return known


def _after_delays(
    stamps: Stamps, timed: Timed, cases: bool, request: Request, notes: Notes
) -> tuple[Floats, bool]:
    """Add the delays to the times, and tell whether they count the rows' periods."""
    name, delays = stamps.name, stamps.values.to_numpy()
    given = delays[np.isfinite(delays)]
    if timed.dated and not stamps.delays and (part := part_named(name.strip("'"))):
        raise DataError(
            f"{name} seems to number the {part} of each report, which is no date without its year. "
            "Write it as a date, or put 'delay' in its name if it is one."
        )
    if timed.dated and not stamps.delays and (request.as_of or np.median(given) > _LONGEST_DELAY):
        raise DataError(
            f"{name} holds plain numbers, such as {given[0]:g}, and the times are dates. Write "
            f"dates there too, give {spell('date_format')} if they are such, or put 'delay' in the "
            "name if they are delays."
        )
    if timed.dated and (given % 1).any() and not stamps.unit:
        row = np.argmax(delays % 1 > 0)
        raise DataError(
            f"Column {name} has {delays[row]:g} in row {stamps.values.index[row]}. "
            f"{option_name(request.known_option)} needs dates, or delays that are whole numbers."
        )
    own = "days" if timed.dated else unit_named(timed.name)
    times, places = np.unique(timed.times, return_inverse=True)
    months = calendar_months(times) if timed.dated and len(times) > 2 else None
    step = 1.0 if cases and not timed.spans else _row_step(times, timed.dated, request.period)
    unit = stamps.unit if own else ""  # times without a unit share that of the delays
    multiples = np.abs(given / step - np.rint(given / step)).max() < 0.02  # as 0, 7 and 14 days
    if not stamps.unit and (months or step < 1 or not multiples) and not (given % 1).any():
        unit = "months" if months else "periods"
    said = f"periods of {step:g}{' d' * timed.dated}" if unit == "periods" else unit or own
    if unit and not stamps.unit:
        notes.warnings.append(
            f"The delays in {name} were taken to count {said}, as the rows do. Settle it with "
            "their unit in the name, as in 'delay_days', 'delay_weeks' or 'delay_months'."
        )
    notes.state("Releases", f"delays in {name}{f', in {said}' * bool(said)}")
    if unit == "months" and months:
        whole = np.clip(np.nan_to_num(delays), -1e6, 1e6).astype(np.int64)
        return np.where(
            np.isnan(delays), np.nan, months.dates(months.numbers[places] + whole)
        ), True
    factor = step if unit == "periods" else UNITS[unit] / UNITS[own] if unit else 1.0
    return timed.times + factor * delays, factor == step


def _row_step(times: Floats, dated: bool, period: float | str) -> float:
    """Return the spacing of the table's own times, whatever period they are then counted by."""
    if grid := regular_grid(times, dated, "auto"):
        return float(np.diff(grid.times).mean())
    if len(times) < 2:
        return period if isinstance(period, float) else 1.0
    return common_step(times) or 1.0
