"""Finding the times of a table's rows."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...errors import DataError, OptionError, listing, spell
from ..assumptions import Notes, counted, quoted, rows_named
from ..cells.column_names import mentions, names_label, names_time, part_named
from ..cells.date_columns import Calendar, OpenOrder, joined
from ..cells.dates import spelling_of
from ..cells.distinct import Flags, as_text, distinct, folded, is_mark, trimmed, words_in
from ..cells.numerals import Numerals, holds_numbers
from ..cells.weeks import numbers_periods
from ..times import try_axis
from .columns import require_column

_SUMMARY_ROW = re.compile(r"\b((sub)?totals?|sum|summe|gesamt|totale|totaal|totalt)\b|^#")
_DIGITS_OF_A_DATE = r"(19|20)\d\d([0-5]\d|[01]\d[0-3]\d)|[0-3]?\d[0-3]\d(19|20)\d\d"


class Timed(NamedTuple):
    """The rows that have a time, and those times."""

    frame: pd.DataFrame
    times: Floats
    dated: bool
    cells: pd.Series  # the times as they were written, under the name of their column
    spans: bool  # they name weeks, months or ranges, and so are dated by their last days

    @property
    def name(self) -> str:
        """The name of the column of times."""
        return str(self.cells.name)

    def only(self, rows: Any, without: Sequence[str] = ()) -> "Timed":
        """Return some of the rows, by flags or by places, and without some columns."""
        frame = self.frame.drop(columns=list(without)) if without else self.frame
        return self._replace(
            frame=frame.iloc[rows], times=self.times[rows], cells=self.cells.iloc[rows]
        )


def time_columns(frame: pd.DataFrame, date_format: str | None, hint: bool = True) -> list[str]:
    """Find the times: `time`, the only column of dates, the parts of a date, or a usual name."""
    named = [name for name in frame.columns if names_time(name, exactly=True)]
    called_time = [name for name in named if name.lower() == "time"]
    if len(called_time) == 1 and not _is_clock(frame[require_column(frame, called_time[0])]):
        return called_time
    dates = [name for name, column in frame.items() if holds_dates(column, date_format)]
    parts = {part_named(name): name for name in named}
    # A column with one date throughout is usually the date of the download.
    varying = [name for name in dates if len(distinct(frame[require_column(frame, name)])[1]) > 2]
    dates = varying if varying or len(parts.keys() - {None}) > 1 else dates
    if len(dates) > 1 and date_format is None:
        dates = [name for name in dates if not _may_count(frame[name])] or dates
    if len(dates) == 1:
        return dates
    if not dates:
        for group in (("year", "month", "day"), ("year", "week"), ("year", "month")):
            if set(group) <= set(parts):
                return [require_column(frame, parts[part]) for part in group]
        named = named or [name for name in frame.columns if names_time(name)]
        if len(named) == 1:
            return named
    advice = (
        f" If another dates each report, name it with {spell('reported')}; if it dates whole "
        f"releases of the series, with {spell('as_of')}."
    )
    raise DataError(
        f"Which column holds the times? Choose with {spell('time')} among "
        f"{listing(map(repr, dates or frame.columns), 20)}.{advice * (hint and len(dates) > 1)}"
    )


def holds_dates(column: pd.Series, date_format: str | None) -> bool:
    """Tell whether a column is mostly dates. Digits alone count only under a fitting name."""
    if is_temporal(column):
        return True
    name = str(column.name)
    if words_in(name) & {"season", "saison"}:  # 2010/11 is neither a month nor a week
        return False
    hinted = names_time(name) or mentions(name, "week") or mentions(name, "month")
    if pd.api.types.is_numeric_dtype(column) and not hinted:
        return False
    cells = distinct(column.iloc[:: max(1, len(column) // 100)])[1]
    calendar = Calendar(name, date_format, Notes())
    read = calendar.spelling if hinted or "%" in (date_format or "") else spelling_of
    cells = [cell for cell in cells if not is_mark(cell)]
    return bool(cells) and 2 * sum(read(cell) is not None for cell in cells) >= len(cells)


def timed_rows(
    frame: pd.DataFrame, names: Sequence[str], date_format: str | None, numerals: Numerals
) -> Timed:
    """Read the times of some rows of `numerals.table`, and leave out footers and undated rows."""
    table, notes, name = numerals.table, numerals.notes, " + ".join(map(repr, names))
    notes.state("Time", f"column {name}")
    whole = table[names[0]] if len(names) == 1 else joined(table[list(names)], date_format)
    rows = slice(None) if frame is table else table.index.get_indexer(frame.index)
    column = whole.iloc[rows]
    sample = distinct(whole.iloc[:: max(1, len(whole) // 1000)])[1]
    numbered = numbers_periods(sample) is not False and numbers_periods(distinct(whole)[1])
    calendar = Calendar(name, date_format, notes, numbered=bool(numbered))

    if is_temporal(column):
        times, dated = try_axis(column)
    elif dated := calendar.holds_dates(sample):
        # Rows of other regions may be the ones that show the order of day and month.
        places, cells = distinct(whole)
        try:
            times = calendar.days(cells)[places][rows]
        except OpenOrder as error:
            place = next(at for at, x in enumerate(cells) if str(x).startswith(str(error.args[0])))
            row = whole.index[np.argmax(places == place)]
            raise error.located(f"row {row}") from None
    elif date_format is not None:
        example = next(filter(None, sample), "")
        raise OptionError(
            f"{spell(date_format=date_format)} does not fit {quoted(example)} in {name}."
        )
    else:
        times = numerals.loosely(column)
        if numbered is None:
            notes.warnings.append(
                f"The times in {name}, such as {quoted(sample[0])}, were read as plain numbers. If "
                f"they are dates, use {spell(date_format='iso_week')}, 'mmwr_week', 'month' or "
                "'ymd'."
            )

    known = np.isfinite(times)
    if not known.all():
        _leave_out(frame, column, known, calendar if dated else None, name, numerals)
        frame, times, column = frame[known], times[known], column[known]
    spans = isinstance(column.dtype, pd.PeriodDtype) or calendar.spans(trimmed(column.iloc[0]))
    return Timed(frame, times, dated, column.rename(" + ".join(names)), dated and spans)


def _leave_out(
    frame: pd.DataFrame,
    column: pd.Series,
    known: Flags,
    calendar: Calendar | None,
    name: str,
    numerals: Numerals,
) -> None:
    """Report the rows without a time, and refuse those where one was meant."""
    notes, own = numerals.notes, {folded(each) for each in numerals.missing}
    lacking = np.flatnonzero(~known)
    places, cells = distinct(column.iloc[lacking])
    marked = np.array([is_mark(x) or x == column.name or folded(x) in own for x in cells])
    marked |= [bool(_SUMMARY_ROW.search(folded(x))) for x in cells]
    meant = np.array([_meant_as_time(cell, calendar) for cell in cells])
    present = np.flatnonzero(known)
    outside = (lacking < present[0]) | (lacking > present[-1]) if len(present) else False
    faulty = ~marked[places] & (meant[places] | np.logical_not(outside))
    if faulty.any() or not len(present):
        first = np.argmax(faulty)
        kind = "a date like the others" if calendar and len(present) else "a number or a date"
        raise DataError(
            f"Column {name} has {quoted(cells[places[first]])} in row "
            f"{column.index[lacking[first]]}, which is not {kind}. Correct it, list it in "
            f"{spell('missing')} to leave such rows out, or give {spell('date_format')}, such as "
            "'%d/%m/%Y'."
        )

    rows = frame.iloc[lacking]
    others = (x for title, x in rows.items() if title != column.name and not names_label(title))
    if not numerals.missing or not all(folded(cells[at]) in own for at in set(places)):
        prose = np.all(outside) and not any(map(holds_numbers, others))  # titles and notes
        if not prose or any(is_mark(cells[at]) for at in set(places)):
            shown = listing((quoted(cells[at]) for at in dict.fromkeys(places)), 4)
            notes.warnings.append(
                f"Column {name} has {shown} in place of a time in {rows_named(rows.index)}. "
                f"{'That row is' if len(rows) == 1 else f'Those {len(rows):,} rows are'} left out. "
                f"List such entries in {spell('missing')} to confirm it."
            )
    notes.state("Left out", f"{counted(len(rows), 'row')} with no time ({rows_named(rows.index)})")


def _meant_as_time(cell: Any, calendar: Calendar | None) -> bool:
    text = str(cell)
    mostly_digits = text[:1].isdigit() and 2 * sum(map(str.isdigit, text)) >= len(text)
    return mostly_digits or (calendar.spelling if calendar else spelling_of)(cell) is not None


def _may_count(column: pd.Series) -> bool:
    """Tell whether supposed dates are bare numbers, and not ones such as 20210314 or 202110."""
    cells = [as_text(x) for x in distinct(column.iloc[:: max(1, len(column) // 100)])[1]]
    numbers = [x for x in cells if re.fullmatch(r"[\d.]+", x)]
    dates = sum(bool(re.fullmatch(_DIGITS_OF_A_DATE, x)) for x in numbers)
    return 2 * len(numbers) >= sum(not is_mark(x) for x in cells) and dates < 0.9 * len(numbers)


def is_temporal(column: pd.Series) -> bool:
    """Tell whether pandas holds a column as dates or periods."""
    return isinstance(column.dtype, pd.PeriodDtype) or pd.api.types.is_datetime64_any_dtype(column)


def _is_clock(column: pd.Series) -> bool:
    return bool(re.match(r"\s*\d\d?:\d\d", str(column.iloc[0])))
