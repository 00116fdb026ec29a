"""From a path, DataFrame or Series to a frame with named columns."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ...errors import DataError, OptionError, spell
from ..assumptions import Notes
from ..cells.dates import spelling_of
from ..limits import check_shape
from .decoding import decode
from .headers import find_table, refuse_overflow
from .parquet import PARQUET, parquet_table
from .splitting import split
from .unpacking import ZIP, file_bytes, unpack
from .workbooks import OLD_EXCEL, workbook_table


class Loaded(NamedTuple):
    """A table whose index is the row number that messages use."""

    frame: pd.DataFrame
    from_file: bool
    separator: str = ""  # of a text file


def load(
    source: Any,
    notes: Notes,
    *,
    columns: Sequence[str],
    labels: Sequence[str],
    sheet: Any,
    encoding: str | None,
    separator: str | None,
    worded: bool = False,
) -> Loaded:
    """Load a source. The `columns` and `labels` that the user named help to settle its form."""
    if isinstance(source, pd.Series):
        source = source.to_frame("cases" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        _refuse_unused("a pandas object", sheet=sheet, encoding=encoding, separator=separator)
        check_shape(len(source), source.shape[1], "The table")
        loaded = Loaded(_numbered(source), False)
    elif isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))
        name = str(path)
        notes.state("Source", path.name)
        content, sheet = unpack(file_bytes(path), name, sheet, notes)
        if content.startswith((ZIP, OLD_EXCEL)):
            _refuse_unused("a workbook", encoding=encoding, separator=separator)
            loaded = Loaded(workbook_table(content, name, sheet, columns, notes, worded), True)
        elif content.startswith(PARQUET):
            _refuse_unused("Parquet", sheet=sheet, encoding=encoding, separator=separator)
            loaded = Loaded(_numbered(parquet_table(content, name, notes)), True)
        else:
            _refuse_unused("a text file", sheet=sheet)
            text = decode(content, name, encoding, [*columns, *labels], notes)
            grid, separator = split(text, name, separator, notes)
            loaded = Loaded(find_table(grid, name, columns, notes, worded=worded), True, separator)
            refuse_overflow(loaded.frame, name)
    else:
        raise DataError(
            f"The data must be a path, a DataFrame or a Series, not {type(source).__name__}."
        )
    if loaded.frame.empty:
        raise DataError("The table has no rows of data.")
    return loaded


def _refuse_unused(kind: str, **options: Any) -> None:
    for option, given in options.items():
        if given is not None:
            raise OptionError(f"{spell(option)} does not apply to {kind}. Leave it out.")


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    index = frame.index
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    lone_counts = frame.shape[1] == 1 and not any(map(spelling_of, frame.iloc[:20, 0]))
    unnamed = index.nlevels < 2 and not any(index.names)
    if (dated or lone_counts) and unnamed and "time" not in frame:
        frame = frame.rename_axis("time")
    keep_index = any(name is not None and name not in frame for name in frame.index.names)
    frame = frame.reset_index(drop=not keep_index)
    return frame.set_axis(list(map(str, frame.columns)), axis=1).set_axis(range(1, len(frame) + 1))
