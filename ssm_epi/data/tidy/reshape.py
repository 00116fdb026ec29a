"""Tables that do not have one row for each time: wide ones, line lists, and repeats."""

import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...errors import DataError, listing, spell
from ..assumptions import Notes, counted, quoted
from ..cells.column_names import names_delay, part_named
from ..cells.date_columns import Calendar, OpenOrder
from ..cells.dates import spelling_of
from ..limits import check_span
from ..times import label
from .columns import find_column, telling_apart
from .time_column import Timed, holds_dates

_OF_A_REPORT = r"as.?of|report|delay|lag|issue|release|version|vintage|publi"


class Counts(NamedTuple):
    """Values in the order of their times, and the rows of the source that they came from."""

    times: Floats
    values: Floats  # [row, column]
    rows: Any


def date_headers(frame: pd.DataFrame, time: Sequence[Any], date_format: str | None) -> list[str]:
    """Return the names that are dates if the table has a column per date, and else none."""
    by_pattern = "%" in (date_format or "")
    read = Calendar("", date_format, Notes()).spelling if by_pattern else spelling_of
    headers = [name for name in frame.columns if read(name) is not None]
    if len(headers) < 2:
        return []
    if time:
        found = {find_column(frame, name) for name in time}
        if not any(found):
            return headers  # `time` can only be a name for them
        return [name for name in headers if name in found] if found <= set(headers) else []
    others = (column for name, column in frame.items() if read(name) is None)
    mostly = 2 * len(headers) > frame.shape[1] + 1
    return headers if mostly or not any(holds_dates(x, date_format) for x in others) else []


def require_one_row(frame: pd.DataFrame, headers: list[str], by: Sequence[Any]) -> None:
    """Refuse several rows for one series, in a table with a column per date."""
    if len(frame) > 1:
        raise DataError(
            f"The table has a column per date, and {len(frame):,} rows. "
            f"{telling_apart(frame, set(headers), by) or 'Nothing tells them apart.'} To add them "
            f"up, use {spell(repeats='sum')}."
        )


def lengthen(frame: pd.DataFrame, headers: list[str], name: str, calendar: Calendar) -> Timed:
    """Turn a column per date into a row per date, with the counts under `name`."""
    calendar.notes.state("Time", f"a column per date, {headers[0]!r} to {headers[-1]!r}")
    try:
        times = calendar.days(headers)
    except OpenOrder as error:
        raise error.located(calendar.name) from None
    if np.isnan(times).any():
        raise DataError(
            f"The header has {quoted(headers[np.argmax(np.isnan(times))])}, which is not a date "
            f"like the others. Correct it, or give {spell('date_format')}, such as '%d/%m/%Y'."
        )
    cells = frame.loc[:, frame.columns.isin(headers)]
    long = pd.DataFrame({name: cells.to_numpy().ravel()}, frame.index.repeat(len(times)))
    written = pd.Series(headers * len(frame), long.index, name=calendar.name)
    return Timed(long, np.tile(times, len(frame)), True, written, calendar.spans(headers[0]))


def tally(timed: Timed, period: float, span: Floats) -> Counts:
    """Count the rows of a line list in each period of a span, whose last time ends the last."""
    times = np.append(timed.times, [span.min(), span.max()])
    times = np.floor(times) if timed.dated and period >= 1 else times
    last = times.max() if timed.dated else period * np.ceil(times.max() / period - 1e-9)
    before = np.floor((last - times) / period + 1e-6)
    check_span(before.max() + 1, period)
    cases = before[:-2].astype(np.int64)
    counts = np.bincount(cases, minlength=int(before.max()) + 1)[::-1].astype(float)
    ends = last - period * np.arange(len(counts))[::-1]
    return Counts(ends, counts[:, None], np.zeros(len(counts), dtype=int))


def one_row_each(
    timed: Timed,
    values: Floats,
    repeats: str,
    taken: Collection[str],
    by: Sequence[Any],
    notes: Notes,
) -> Counts:
    """Sort the rows by time, and deal with those that share one."""
    order = np.argsort(timed.times, kind="stable")
    times, values, rows = timed.times[order], values[order], timed.frame.index.to_numpy()[order]
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf))
    sizes = np.diff(firsts, append=len(times))
    if len(firsts) == len(times):
        return Counts(times, values, rows)
    if repeats == "error":
        first = firsts[np.argmax(sizes > 1)]
        raise _repeated(timed, times[first], taken, by)
    if repeats == "last":
        lasts = firsts + sizes - 1
        notes.state("Left out", f"{counted(len(times) - len(lasts), 'row')} replaced by later ones")
        return Counts(times[lasts], values[lasts], rows[lasts])
    notes.state("Counts", f"the sum of up to {sizes.max():,} rows at each time")
    if sizes.min() < sizes.max():
        short = times[firsts[sizes < sizes.max()]]
        notes.warnings.append(
            f"Some times have {sizes.max()} rows to add up, but {len(short):,} have fewer, first "
            f"{listing(label(each, timed.dated) for each in short[:3])}. Their sums are too low "
            "unless an absent row means zero."
        )
    return Counts(times[firsts], np.add.reduceat(values, firsts), rows[firsts])


def _repeated(timed: Timed, time: float, taken: Collection[str], by: Sequence[Any]) -> DataError:
    rows = timed.frame[timed.times == time]
    others = (x for name, x in rows.items() if name != timed.name and x.astype(str).nunique() > 1)
    dating = [str(x.name) for x in others if names_delay(str(x.name)) or holds_dates(x, None)]
    name = min(dating, key=lambda x: not re.search(_OF_A_REPORT, x.lower()), default=None)
    advice = telling_apart(rows, {*taken, name} if name else taken, by)
    parts = {part_named(name): name for name in rows.columns}
    if not timed.dated and "year" in parts and (finer := parts.get("week", parts.get("month"))):
        advice = f"To join the parts of a date, use {spell(time=[parts['year'], finer])}."
    if name:
        advice = (
            f"If each row adds new reports, use {spell(reported=name)}; if it gives the whole "
            f"count as it then stood, {spell(as_of=name)}. {advice}"
        ).strip()
    advice = advice or f"No other column tells them apart, as {spell('where')} would need."
    return DataError(
        f"Rows {rows.index[0]} and {rows.index[1]} are both at {label(time, timed.dated)}. "
        f"{advice} Otherwise use {spell(repeats='sum')} to add such rows up, "
        f"{spell(repeats='last')} if the later one is a correction, or {spell(line_list=True)} if "
        "each row is one case."
    )
