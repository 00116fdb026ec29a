"""Cells as numbers, whatever their decimal and thousands marks."""

import contextlib
import itertools
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...errors import DataError, listing, spell
from ..assumptions import Notes, counted, quoted, rows_named
from .distinct import BLANKS, as_text, distinct, folded, is_mark

_SPACES = " \u00a0\u202f\u2009'’"
_FOOTNOTES = "*†‡"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    mark = f"[{thousands}{_SPACES}]"
    grouped = rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:,\d\d)+{mark}\d{{3}}"  # or in lakhs
    whole = rf"(?:\d+|{grouped})(?:[{decimal}]\d*)?"
    return re.compile(rf"[-+−]?(?:{whole}|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_NUMERAL = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {
    ".": str.maketrans("−", "-", f",{_SPACES}"),
    ",": str.maketrans("−,", "-.", f".{_SPACES}"),
}
_EITHER = re.compile(r"[-+−]?[1-9]\d{0,2}([.,])\d{3}")


def is_numeral(text: str) -> bool:
    """Tell whether text is a number under either decimal mark."""
    return any(pattern.fullmatch(text) for pattern in _NUMERAL.values())


@dataclass(frozen=True)
class Numerals:
    """Reads the columns of one table as numbers."""

    table: pd.DataFrame  # all of it, since any column may show which mark is the decimal one
    separator: str
    decimal: str | None
    missing: tuple[Any, ...]
    notes: Notes

    def counts(self, column: pd.Series) -> Floats:
        """Read a column with NaN for its blanks and marks, and refuse anything else."""
        name, values = column.name, self.loosely(column)
        own = {folded(each) for each in self.missing}
        codes = [float(each) for each in own if re.fullmatch(r"-?\d+(\.\d+)?", each)]
        odd = column[~np.isfinite(values)]
        values[np.isin(values, codes)] = np.nan
        if odd.empty:
            return values
        places, cells = distinct(odd)
        marks = []
        for place, cell in enumerate(cells):
            if folded(cell) in BLANKS or folded(cell) in own:
                continue
            if not is_mark(cell):
                raise DataError(
                    f"Column {name!r} has {quoted(cell)} in row {odd.index[places == place][0]}, "
                    f"which is not a number. Correct it, list it in {spell('missing')} if it marks "
                    f"an unknown count, or choose columns with {spell('value')}."
                )
            marks.append(place)
        if marks:
            rows = odd.index[np.isin(places, marks)]
            self.notes.warnings.append(
                f"Column {name!r} has {listing((quoted(cells[at]) for at in marks), 5)} in place "
                f"of {counted(len(rows), 'count')} ({rows_named(rows.unique())}). Those are "
                f"treated as unobserved, not as zero. List such marks in {spell('missing')} to "
                "confirm it."
            )
        return values

    def loosely(self, column: pd.Series) -> Floats:
        """Read a column with NaN for whatever is not a number."""
        if pd.api.types.is_numeric_dtype(column):
            return np.array(column.to_numpy(dtype=float, na_value=np.nan))
        places, cells = distinct(column)
        decimal = self.decimal or self._decimal_mark(cells, str(column.name))
        values = _numbers(cells, decimal)
        for place in np.flatnonzero(np.isnan(values)):
            cell = cells[place]
            if isinstance(cell, str) and cell.endswith(tuple(_FOOTNOTES)):
                values[place] = _number(cell.rstrip(f"{_FOOTNOTES} "), decimal)
                if not math.isnan(values[place]):
                    self.notes.state("Numbers", f"footnote marks in {column.name!r} are ignored")
        if decimal == ",":
            self.notes.state("Numbers", "the decimal mark is a comma")
        return values[places]

    def settled_on(self, columns: pd.DataFrame) -> "Numerals":
        """Return a reader with one decimal mark for these columns, which hold the same thing."""
        texts = columns.select_dtypes(exclude="number")
        if self.decimal or texts.empty:
            return self
        cells = distinct(pd.Series(texts.to_numpy(dtype=object).ravel(), dtype=object))[1]
        either = next((x for x in cells if isinstance(x, str) and _EITHER.fullmatch(x)), None)
        holding = (name for name, column in texts.items() if either in distinct(column)[1])
        name = next(holding) if either else ""
        return replace(self, decimal=self._decimal_mark(cells, str(name)))

    def _decimal_mark(self, cells: list[Any], name: str) -> str:
        if shown := next(_marks_shown(cells), None):
            return shown
        texts = [cell for cell in cells if isinstance(cell, str)]
        either = next(filter(None, map(_EITHER.fullmatch, texts)), None)
        if either is None:
            return "."
        step = max(1, self.table.size // 50_000)
        others = set(_marks_shown(self.table.iloc[::step].to_numpy(dtype=object).ravel()))
        if len(others) == 1:
            return others.pop()

        # Counts are whole, so the mark groups thousands, unless a point is as it should be.
        mixed = any(re.fullmatch(r"[1-9]\d*", as_text(cell)) for cell in cells)
        usual_point = self.separator == ","
        if either[1] == "." and self.separator in (",", "") and not mixed:
            return "."
        grouping = either[1] == "." and not usual_point and (mixed or self.separator == ";")
        decimal, other = ",." if grouping else ".,"
        self.notes.warnings.append(
            f"{either[0]!r} in column {name!r} was read as {_number(either[0], decimal):g}, but "
            f"could be {_number(either[0], other):g}. Settle it with {spell(decimal=decimal)} or "
            f"{spell(decimal=other)}."
        )
        return decimal


def holds_numbers(column: pd.Series) -> bool:
    """Tell whether any cell of a column is a number."""
    if pd.api.types.is_numeric_dtype(column):
        return bool(column.notna().any())
    cells = itertools.product(distinct(column)[1], ".,")
    return any(math.isfinite(_number(cell, decimal)) for cell, decimal in cells)


def _marks_shown(cells: Iterable[Any]) -> Iterator[str]:
    """Yield the decimal mark of each cell that can be read in one way only."""
    for cell in cells:
        if isinstance(cell, str) and not cell.isdecimal():
            marks = [mark for mark, each in _NUMERAL.items() if each.fullmatch(cell.strip())]
            if len(marks) == 1:
                yield marks[0]


def _numbers(cells: list[Any], decimal: str) -> Floats:
    with contextlib.suppress(TypeError, ValueError):  # the quick way, for plain numbers
        if decimal == "." and "_" not in "".join(cells):
            return np.array([float(cell or "nan") for cell in cells])
    return np.array([_number(cell, decimal) for cell in cells])


def _number(cell: Any, decimal: str) -> float:
    if isinstance(cell, str):
        if cell.isdecimal():
            return float(cell)
        matched = _NUMERAL[decimal].fullmatch(cell)
        return float(cell.translate(_TO_PLAIN[decimal])) if matched else math.nan
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return math.nan
