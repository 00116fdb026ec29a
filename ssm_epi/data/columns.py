"""Choosing the rows and columns of a frame, and reading its cells as numbers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, OptionError, listing, suggest
from ..kernels.registers import Floats
from .times import try_axis

_TIME_NAMES = ("time", "date", "day", "week", "month", "year", "t")
_BLANKS = ("", "na", "n/a", "nan")


def require_column(frame: pd.DataFrame, name: str) -> str:
    """Return `name` if the frame has that column."""
    if name not in frame.columns:
        raise DataError(f"The table has no column {name!r}. {suggest(name, frame.columns)}")
    return name


def keep_rows(frame: pd.DataFrame, where: Mapping[str, Any]) -> pd.DataFrame:
    """Keep the rows in which each named column has the given value, or one of several."""
    if not isinstance(where, Mapping):
        raise OptionError("where must map columns to values, such as {'region': 'North'}.")
    for name, wanted in where.items():
        column = frame[require_column(frame, name)]
        several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
        values = list(wanted) if several else [wanted]
        text = column.astype(str)
        frame = frame[column.isin(values) | text.isin([str(value) for value in values])]
        if frame.empty:
            raise DataError(f"No row has {name} = {wanted!r}. {suggest(wanted, text.unique())}")
    return frame


def time_column(frame: pd.DataFrame) -> str:
    """Find the column of times: the one called `time`, the only one of dates, or a usual name."""
    named = [name for name in frame.columns if name.lower() in _TIME_NAMES]
    dates = [name for name in frame.columns if try_axis(frame[name].head(20))[1]]
    for candidates in ([name for name in named if name.lower() == "time"], dates, named):
        if len(candidates) == 1:
            return str(candidates[0])
        if candidates:
            break
    raise DataError(
        f"Which column holds the times? Choose with time= among {listing(map(repr, frame), 20)}."
    )


def value_columns(frame: pd.DataFrame, time: str) -> list[str]:
    """Find the columns that hold numbers. The others are labels."""
    others = [name for name in frame.columns if name != time]
    names = [name for name in others if np.isfinite(_parse(frame[name])[0]).any()] or others
    if not names:
        raise DataError(f"The table has no column of counts beside {time!r}.")
    return names


def numbers_in(frame: pd.DataFrame, name: str) -> Floats:
    """Read a column as numbers, with NaN for its blanks."""
    values, blank = _parse(frame[name])
    unreadable = np.flatnonzero(~blank & ~np.isfinite(values))
    if len(unreadable):
        row = frame.index[unreadable[0]]
        raise DataError(
            f"Column {name!r} has {str(frame.at[row, name])!r} in row {row}, which is not a "
            "number. Correct it, leave it blank if it is unknown, or choose columns with value=."
        )
    return values


def _parse(column: pd.Series) -> tuple[Floats, Any]:
    blank = column.isna()
    if not pd.api.types.is_numeric_dtype(column):
        text = column.astype(str).str.strip()
        blank = blank | text.str.lower().isin(_BLANKS)
        column = pd.to_numeric(text.where(~blank), errors="coerce")
    return column.to_numpy(dtype=float, na_value=np.nan), blank.to_numpy()
