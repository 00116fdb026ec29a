"""One numeric time axis for dates and plain numbers. Dates are days since 1970."""

from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats
from ..errors import DataError, listing

UNITS = {"hours": 1 / 24, "days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}

_EPOCH, _DAY = pd.Timestamp("1970-01-01"), pd.Timedelta(days=1)
_LAST_DAY = 106_751  # before or after 1970, that a timestamp in nanoseconds can hold
_ISO_DATE = r"\d{4}-\d{1,2}-\d{1,2}"


def try_axis(values: Any) -> tuple[Floats, bool]:
    """Return times as numbers, NaN where unreadable, and whether they were dates."""
    column = pd.Series(values)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.end_time.dt.normalize()
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan), False
    if not pd.api.types.is_datetime64_any_dtype(column):
        text = column.astype(str).str.strip()
        dates = text.str.match(_ISO_DATE, na=False)
        if not dates.any():
            return pd.to_numeric(text, errors="coerce").to_numpy(dtype=float), False
        # Clock time is what counts, so that a change to summer time leaves days whole.
        text = text.str.replace(r"(?<=:\d\d)(Z|[+-]\d\d:?\d\d)$", "", regex=True)
        column = pd.to_datetime(text.where(dates), format="ISO8601", errors="coerce")
    column = column.dt.tz_localize(None)
    held = np.abs(column.to_numpy("datetime64[D]").astype(float)) < _LAST_DAY
    return ((column.where(held) - _EPOCH) / _DAY).to_numpy(dtype=float), True


def to_axis(values: Any, what: str) -> tuple[Floats, bool]:
    """Return times as numbers, and whether they were dates. `what` names them in an error."""
    column = pd.Series(values)
    axis, dated = try_axis(column)
    unreadable = np.flatnonzero(~np.isfinite(axis))
    if len(unreadable):
        first = unreadable[0]
        raise DataError(
            f"{what} has {str(column.iloc[first])!r} in row {column.index[first]}. Times must all "
            "be numbers, or all be dates written as 2021-03-04."
        )
    return axis, dated


def from_axis(axis: Floats, dated: bool) -> Any:
    """Return times as the user writes them: dates, whole numbers or floats."""
    if dated:
        if (beyond := np.abs(axis) > _LAST_DAY).any():
            raise DataError(
                f"Dates must lie from 1678 to 2261, and {label(axis[beyond][0], dated)} does not. "
                "Check the times, and any delays or horizon that are added to them."
            )
        return pd.to_datetime(np.round(axis * 86400).astype(np.int64), unit="s").as_unit("ns")
    whole = np.all((axis == np.round(axis)) & (np.abs(axis) < 2.0**63))
    return axis.astype(np.int64) if whole else axis.copy()


def label(time: float, dated: bool) -> str:
    """Spell one time for a message."""
    if dated and not abs(time) <= _LAST_DAY:
        return f"a day in the year {np.floor(1970 + time / UNITS['years']):.6g}"
    if dated:
        return str(from_axis(np.array([time]), dated)[0]).removesuffix(" 00:00:00")
    return f"time {time:.10g}"


def labels(times: Floats, dated: bool, most: int = 8) -> str:
    """Spell the first few of many times, and count the rest."""
    shown = len(times) if len(times) <= most else most - 1
    words = [label(time, dated) for time in times[:shown]]
    return listing(words + [f"{len(times) - shown:,} more"] * (shown < len(times)), most)


def first_period(axis: Floats) -> float:
    """Return the length of the period before the first time: the first gap, or else 1."""
    return float(axis[1] - axis[0]) if len(axis) > 1 else 1.0
