"""From a path, DataFrame or Series to a frame with named columns."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import DataError


def load_frame(source: Any) -> pd.DataFrame:
    """Return the source as a frame whose index is the row number that messages use."""
    if isinstance(source, str | os.PathLike):
        frame = _read_csv(Path(source).expanduser())
    elif isinstance(source, pd.Series):
        frame = _numbered(source.to_frame("cases" if source.name is None else source.name))
    elif isinstance(source, pd.DataFrame):
        frame = _numbered(source)
    else:
        raise DataError(
            f"The data must be a path, a DataFrame or a Series, not {type(source).__name__}."
        )
    if frame.columns.has_duplicates:
        name = frame.columns[frame.columns.duplicated()][0]
        raise DataError(f"Two columns are named {name!r}. Rename one.")
    if frame.empty:
        raise DataError("The table has no rows of data.")
    return frame


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    index = frame.index
    holds_times = len(frame.columns) == 1 or isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if not any(index.names) and holds_times and "time" not in frame and index.nlevels == 1:
        frame = frame.rename_axis("time")
    keep_index = any(name is not None and name not in frame for name in frame.index.names)
    frame = frame.reset_index(drop=not keep_index).rename(columns=str)
    return frame.set_axis(range(1, len(frame) + 1))


def _read_csv(path: Path) -> pd.DataFrame:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            cells = pd.read_csv(
                file, header=None, dtype=str, keep_default_na=False, skip_blank_lines=False
            )
    except OSError as error:
        raise DataError(f"Cannot open {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise DataError(f"{path} is not UTF-8 text. Save it as 'CSV UTF-8'.") from None
    except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        raise DataError(
            f"{path} is not a table with one header row and commas between its columns "
            f"({str(error).strip()})."
        ) from None
    cells = cells.fillna("").apply(lambda column: column.str.strip())
    cells.index += 1  # the line numbers of the file
    cells = cells.loc[(cells != "").any(axis=1), (cells != "").any(axis=0)]
    if len(cells.columns) < 2:
        raise DataError(
            f"{path} has fewer than two columns. It needs times and counts, separated by commas."
        )
    return cells.iloc[1:].set_axis(list(cells.iloc[0]), axis=1)
