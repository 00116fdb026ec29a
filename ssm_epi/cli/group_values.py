"""Files of values by group, and of mixing between groups."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ssm_epi as se

from ..data.assumptions import Notes
from ..data.cells.column_names import UNNAMED
from ..data.cells.distinct import as_text, distinct, trimmed
from ..data.cells.numerals import Numerals
from ..data.files.sources import Loaded
from ..data.tidy.columns import keep_rows, require_column
from ..data.tidy.grouping import named_rows
from ..errors import listing
from .raw import raw_table


def by_group_in(
    path: Path,
    read: Callable[[str], Any],
    column: str | None = None,
    by: Sequence[str] = (),
    where: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Return each group's value in a file. `read` takes the cells that are not numbers.

    By default the last column has the values, and those before it name the groups. Where the
    column is given, the first one names them.
    """
    table = raw_table(path, {}, *filter(None, [column]), *by, worded=column is None)
    frame = keep_rows(table.frame, where or {})
    if frame.shape[1] < 2:
        raise se.DataError(f"{path} must have a column of groups, and then one of values.")
    names = list(by) or list(frame.columns[:1] if column else frame.columns[:-1])
    column = require_column(frame, column or frame.columns[-1])
    cells, found = _cells(table, frame[[column]])[:, 0], {}
    for label, rows in named_rows(frame, [require_column(frame, x) for x in names]).items():
        held = [cell for cell in dict.fromkeys(cells[rows]) if cell != ""]
        if len(held) != 1:
            raise se.DataError(
                f"{path} must have one value under {column!r} for the group {label!r}, but has "
                f"{listing(map(as_text, held), 3) or 'none'}."
            )
        try:
            found[label] = read(held[0]) if isinstance(held[0], str) else held[0]
        except se.EpiError as error:
            raise se.DataError(f"{path}, for the group {label!r}: {error}") from None
    return found


def mixing_in(path: Path) -> pd.DataFrame:
    """Read a matrix whose header and first column name the groups."""
    table = raw_table(path, {})
    if all(name.startswith(UNNAMED) for name in table.frame.columns):
        across, down = _texts(table.frame.iloc[0, 1:]), _texts(table.frame.iloc[1:, 0])
        if sorted(across) != sorted(down):
            raise se.DataError(f"The header and first column of {path} must both name the groups.")
        # Groups that are numbered look like a row of the matrix, until they are asked for.
        table = raw_table(path, {}, *_texts(table.frame.iloc[0]))
    frame = table.frame
    cells = _cells(table, frame.iloc[:, 1:])
    cells[cells == ""] = "blank"
    return pd.DataFrame(cells, _texts(frame.iloc[:, 0]), frame.columns[1:])


def _texts(cells: pd.Series) -> list[str]:
    return [as_text(trimmed(cell)) for cell in cells]


def _cells(table: Loaded, columns: pd.DataFrame) -> Any:
    """Return some columns with their numbers as numbers, and any other cell as text."""
    notes = Notes()
    numerals = Numerals(table.frame, table.separator, None, (), notes).settled_on(columns)
    if notes.warnings:  # no option could settle it
        raise se.DataError(
            f"{notes.warnings[0].partition(' Settle')[0]} Write it without a mark for thousands, "
            "or with one more decimal."
        )
    cells = np.empty(columns.shape, object)
    for at, (_, column) in enumerate(columns.items()):
        numbers, (places, texts) = numerals.loosely(column), distinct(column)
        cells[:, at] = np.array(list(map(as_text, texts)), object)[places]
        cells[~np.isnan(numbers), at] = numbers[~np.isnan(numbers)]
    return cells
