"""Excel and OpenDocument workbooks. Only stored values are read; no formula or macro runs."""

import io
import numbers
import re
import zipfile
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ...errors import DataError, listing, spell, suggest
from ..assumptions import Notes
from ..cells.column_names import names_time
from ..cells.distinct import folded
from ..limits import check_shape
from .headers import Kind, find_table, kind_of
from .unpacking import ZIP

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_HEAD = 200  # rows by which a sheet is judged
_SHEET_PART = r"xl/worksheets/[^/]+\.xml"
_FILLED = re.compile(
    rb'<(?:\w+:)?c(?: [^<>]{0,200}?)? r="([A-Z]{1,9})(\d{1,12})"[^<>]{0,200}(?<!/)>'
)
_SMALL_BYTES, _MOST_SPARSE_CELLS = 10_000_000, 20_000_000  # calamine has its own limit for others


def workbook_table(
    content: bytes, name: str, sheet: Any, columns: Sequence[str], notes: Notes, worded: bool
) -> pd.DataFrame:
    """Return the table on the chosen sheet, or else on the first that has the columns."""
    import python_calamine as calamine

    try:
        _check_extents(content, name, every_sheet=sheet is None)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        titles = [x.name for x in book.sheets_metadata if x.typ == calamine.SheetTypeEnum.WorkSheet]
        if not titles:
            raise DataError(f"{name} has no sheet of cells.")
        if sheet is not None:
            titles = [_titled(sheet, titles, name)]
        best: tuple[int, bool] = (-1, False)
        for title in titles:
            candidate = book.get_sheet_by_name(title)
            last_row, last_column = candidate.end or (0, 0)
            check_shape(last_row, last_column + 1, f"Sheet {title!r} of {name}")
            head = _rows(candidate, name, _HEAD)
            merit = _merit(head, columns)
            if merit > best:
                best, chosen, equals = merit, candidate, []
            elif merit == best:
                equals.append(title)
        rows = _rows(chosen, name)
    except (DataError, MemoryError):
        raise
    except BaseException as error:  # zipfile, zlib and calamine have many kinds
        if not isinstance(error, Exception) and not _is_panic(error):
            raise
        raise DataError(
            f"{name} cannot be read as a workbook ({error}). If it is locked or damaged, open it "
            "and save it again."
        ) from None
    notes.state("Source", f"sheet {chosen.name!r}")
    if equals:
        notes.warnings.append(
            f"Sheet {chosen.name!r} was read, but {listing(map(repr, equals))} could be meant. "
            f"Choose with {spell('sheet')}."
        )
    grid = pd.DataFrame(rows, range(1, len(rows) + 1), dtype=object)
    return find_table(grid, f"Sheet {chosen.name!r} of {name}", columns, notes, worded=worded)


def _check_extents(content: bytes, name: str, *, every_sheet: bool) -> None:
    """One far cell makes a vast grid from a small file, whatever size its sheet declares."""
    if not content.startswith(ZIP):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = [x for x in archive.infolist() if re.fullmatch(_SHEET_PART, x.filename)]
        for part in parts if every_sheet or len(parts) == 1 else ():
            cells = _FILLED.findall(archive.read(part)) if part.file_size < _SMALL_BYTES else []
            if not cells:
                continue
            lowest = max(cells, key=lambda cell: int(cell[1]))
            widest = max(cells, key=lambda cell: (len(cell[0]), cell[0]))
            width = sum((x - 64) * 26**at for at, x in enumerate(reversed(widest[0])))
            if int(lowest[1]) * width > _MOST_SPARSE_CELLS:
                far = listing(dict.fromkeys(b"".join(cell).decode() for cell in (lowest, widest)))
                raise DataError(
                    f"A sheet of {name} has {len(cells):,} cells that reach to {far}, and the "
                    f"limit for so empty a grid is {_MOST_SPARSE_CELLS:,} cells. Clear any that "
                    "are not part of the table."
                )


def _rows(sheet: Any, name: str, most: int | None = None) -> list[list[Any]]:
    """Return a sheet's cells. A date that is out of all range makes the library panic."""
    try:
        return list(sheet.to_python(skip_empty_area=False, nrows=most))
    except BaseException as error:
        if not _is_panic(error):
            raise
    row = 1
    try:
        for _ in sheet.iter_rows():
            row += 1
    except BaseException as error:
        if not _is_panic(error):
            raise
    raise DataError(
        f"Sheet {sheet.name!r} of {name} has a cell in row {row} that is formatted as a date or a "
        "time, and is too large to be one. Correct its value or its format."
    )


def _is_panic(error: BaseException) -> bool:
    return type(error).__name__ == "PanicException"  # each library in Rust has its own class


def _titled(sheet: Any, titles: list[str], name: str) -> str:
    if isinstance(sheet, numbers.Integral) and 0 <= int(sheet) < len(titles):
        return titles[int(sheet)]
    for title in titles:
        if folded(title) == folded(sheet):
            return title
    raise DataError(f"{name} has no sheet {sheet!r}. {suggest(sheet, titles)}")


def _merit(rows: list[list[Any]], columns: Sequence[str]) -> tuple[int, bool]:
    cells = {cell for row in rows for cell in row[:100]}
    found = {folded(each) for each in columns} & set(map(folded, cells))
    dates = sum(kind_of(cell) == Kind.DATE for cell in cells)
    named = any(names_time(cell, exactly=True) for cell in cells if isinstance(cell, str))
    return len(found), dates > 1 or (named and any(isinstance(cell, float) for cell in cells))
