"""Finding the table in a grid of cells: its header, below any titles, and its rows."""

import enum
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, spell
from ..assumptions import Notes, quoted, rows_named
from ..cells.column_names import UNNAMED, names_time
from ..cells.dates import spelling_of
from ..cells.distinct import as_text, distinct, folded, is_empty, is_mark, trimmed
from ..cells.numerals import is_numeral

_SAMPLE_ROWS, _SAMPLE_COLUMNS = 200, 60


class Kind(enum.IntEnum):
    """What a cell holds."""

    NOTHING = 0
    TEXT = 1
    NUMBER = 2
    DATE = 3


def kind_of(cell: Any) -> Kind:
    """Classify a cell. A mark for a missing entry is nothing."""
    cell = trimmed(cell)
    if isinstance(cell, numbers.Real) or (isinstance(cell, str) and is_numeral(cell)):
        return Kind.NUMBER
    if is_mark(cell):
        return Kind.NOTHING
    return Kind.TEXT if spelling_of(cell) is None else Kind.DATE


def find_table(
    grid: pd.DataFrame, name: str, columns: Sequence[str], notes: Notes, *, worded: bool = False
) -> pd.DataFrame:
    """Return the rows below the header, under its names. `columns` are names the user gave.

    In a `worded` table a word may stand for a number, so the header is the first row as full.
    """
    grid = _without_empty_rows(grid)
    if grid.empty:
        raise DataError(f"{name} is empty: it is not a table.")
    header = _header_row(grid.head(_SAMPLE_ROWS).to_numpy(), columns)
    if worded and header:
        filled = np.sum([~is_empty(grid[x].iloc[: header + 1]) for x in grid], axis=0)
        header = int(np.argmax(filled >= filled[header]))
    if header is None:
        notes.warnings.append(
            f"{name} seems to have no header, so its columns are named '{UNNAMED}1' and so on. If "
            f"row {grid.index[0]} is the header, name its columns with {spell('time', 'value')}."
        )
        names = [""] * grid.shape[1]
    else:
        names = [" ".join(as_text(trimmed(cell)).split()) for cell in grid.iloc[header]]
        if header:
            notes.state("Left out", f"{rows_named(grid.index[:header])} above the header")
        grid = grid.iloc[header + 1 :]
    kept = [at for at, each in enumerate(names) if each or not is_empty(grid[at]).all()]
    return grid[kept].set_axis([names[at] or f"{UNNAMED}{at + 1}" for at in kept], axis=1)


def refuse_overflow(table: pd.DataFrame, name: str) -> None:
    """Refuse numbers beyond the header's end: a separator within a cell has shifted that row."""
    named = [at for at, each in enumerate(table.columns) if not each.startswith(UNNAMED)]
    for at in range(named[-1] + 1, table.shape[1]) if named else ():
        places, cells = distinct(table.iloc[:, at])
        spilt = np.array([is_numeral(cell) for cell in cells])[places]
        for row in np.flatnonzero(spilt)[:100]:
            kinds = [kind_of(cell) for cell in table.iloc[row, : named[-1] + 1]]
            prose = kinds[0] == Kind.TEXT and len(table.iat[row, 0].split()) > 2
            if Kind.DATE in kinds or (Kind.NUMBER in kinds and not prose):  # notes hold commas
                raise DataError(
                    f"In {name}, line {table.index[row]} has more cells than the header: "
                    f"{quoted(table.iat[row, at])} is under no name. Name that column, or put "
                    "quotation marks around a cell that holds the separator."
                )


def _without_empty_rows(grid: pd.DataFrame) -> pd.DataFrame:
    empty = np.arange(len(grid))
    for column in grid:
        empty = empty[is_empty(grid[column].iloc[empty])]
        if not len(empty):
            return grid
    return grid.drop(index=grid.index[empty])


def _header_row(rows: Any, columns: Sequence[str]) -> int | None:
    """Find the row above the body that most differs in kind from the columns below it."""
    kinds = np.array([[kind_of(cell) for cell in row[:_SAMPLE_COLUMNS]] for row in rows])
    texts, numerals, dates = ((kinds == kind).sum(axis=0) for kind in list(Kind)[1:])
    usual = np.where(dates > numerals, Kind.DATE, Kind.NUMBER)
    typed = 3 * np.maximum(dates, numerals) >= np.maximum(texts, 1)
    alike = (typed & (kinds == usual)).sum(axis=1)
    unlike = (typed & (kinds != usual) & (kinds != Kind.NOTHING)).sum(axis=1)
    if not alike.any():
        return 0
    body = (alike > unlike) & (2 * alike > np.median(alike[alike > 0]))
    runs = np.flatnonzero(body & np.append(body[1:], True))
    start = int(runs[0] if len(runs) else np.argmax(alike))

    wanted = {folded(each) for each in columns}

    def merit(row: int) -> tuple[int, ...]:
        cells = [as_text(trimmed(cell)) for cell in rows[row]]
        return (
            len(wanted & set(map(folded, cells))),
            not cells[0].startswith("#"),
            np.count_nonzero(kinds[row]) - alike[row],
            any(names_time(cell, exactly=True) for cell in cells),
            len(rows) - row if body[row + 1 : row + 2].any() else 0,  # lose no row of the body
            row,
        )

    # Names that are numbers, such as codes of regions, look like the body's first row.
    named = merit(start)[0] or (kinds[start] == Kind.TEXT)[typed].any()
    candidates = [row for row in range(start) if not alike[row] or unlike[row]]
    return max([*candidates, start] if named else candidates, key=merit, default=None)
