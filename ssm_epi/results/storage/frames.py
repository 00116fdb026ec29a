"""pandas tables as arrays and lists, which do not depend on the version of pandas."""

from typing import Any

import numpy as np
import pandas as pd


def column_fields(column: pd.Series | pd.Index) -> dict[str, Any]:
    """Return the name and values of an index, or of a series without its index.

    Times lose their zone, and periods become their last day, as they do on the axis of times.
    """
    values, dtype = pd.Series(column.array), column.dtype
    if isinstance(dtype, pd.PeriodDtype):
        values = values.dt.end_time.dt.normalize()
    elif isinstance(dtype, pd.DatetimeTZDtype):
        values = values.dt.tz_localize(None)
    plain = isinstance(values.dtype, np.dtype) and values.dtype.kind != "O"
    return {
        "name": column.name,
        "values": values.to_numpy() if plain else tuple(column),
        "mixed": pd.api.types.is_object_dtype(dtype),
    }


def index_from(name: Any, values: Any, mixed: bool) -> pd.Index:
    """Return an index. Unless it is mixed, pandas picks its own type for text."""
    if isinstance(values, tuple):
        values = list(values)
    elif values.dtype.kind == "f" and values.dtype.itemsize not in (4, 8):
        values = values.astype(float)  # pandas holds the others, but cannot work with them
    return pd.Index(values, dtype=object if mixed else None, name=name, tupleize_cols=False)


def series_fields(series: pd.Series) -> dict[str, Any]:
    """Return a series as its index and its values."""
    return {"index": _labels(series.index), **column_fields(series)}


def series_from(index: pd.Index | None, **column: Any) -> pd.Series:
    """Return a series."""
    values = index_from(**column)
    return pd.Series(values, index, values.dtype, values.name)


def table_fields(table: pd.DataFrame) -> dict[str, Any]:
    """Return a table as its labels and its columns."""
    columns = tuple(column.reset_index(drop=True) for _, column in table.items())
    return {"index": _labels(table.index), "header": table.columns, "columns": columns}


def table_from(index: pd.Index | None, header: pd.Index, columns: Any) -> pd.DataFrame:
    """Return a table."""
    if len({len(each) for each in columns}) > 1:
        raise ValueError("the columns of a table differ in length")
    if not all(map(pd.api.types.is_hashable, header)):
        raise ValueError("the header of a table holds what is no label")
    table = pd.DataFrame(dict(enumerate(columns)), index=None if columns else index)
    return table.set_axis(header, axis=1).set_axis(table.index if index is None else index)


def _labels(index: pd.Index) -> pd.Index | None:
    counts = isinstance(index, pd.RangeIndex) and index.equals(pd.RangeIndex(len(index)))
    return None if counts and index.name is None else index
