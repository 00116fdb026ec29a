"""Excel and OpenDocument workbooks. Only stored values are read; no formula or macro runs."""

import io
import numbers
import re
import zipfile
import zlib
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


def workbook_table(
    content: bytes, name: str, sheet: Any, columns: Sequence[str], notes: Notes, worded: bool
) -> pd.DataFrame:
    """Return the table on the chosen sheet, or else on the first that has the columns."""
    import python_calamine as calamine

    try:
        _check_extents(content, name)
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
            head = candidate.to_python(skip_empty_area=False, nrows=_HEAD)
            merit = _merit(head, columns)
            if merit > best:
                best, chosen, equals = merit, candidate, []
            elif merit == best:
                equals.append(title)
        rows = chosen.to_python(skip_empty_area=False)
    except (calamine.CalamineError, zipfile.BadZipFile, zlib.error, OSError, EOFError) as error:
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


def _check_extents(content: bytes, name: str) -> None:
    """Check the size that each sheet declares: one far cell makes a vast grid from a small file."""
    if not content.startswith(ZIP):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for part in archive.namelist():
            if part.startswith("xl/worksheets/"):
                with archive.open(part) as file:
                    corner = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', file.read(4096))
                if corner:
                    width = sum((x - 64) * 26**at for at, x in enumerate(reversed(corner[1])))
                    check_shape(int(corner[2]) - 1, width, f"A sheet of {name}")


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
