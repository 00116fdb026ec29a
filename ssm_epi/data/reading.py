"""`read`: a tidy table becomes `Data`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..errors import (
    DataError,
    checked_options,
    listing,
    one_of,
    positive_number,
    true_or_false,
    warn,
)
from ..kernels.registers import Floats
from .columns import keep_rows, numbers_in, require_column, time_column, value_columns
from .sources import load_frame
from .table import Data
from .times import first_period, label, to_axis

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series

_OFF_GRID = 0.02  # of a period; decimal years are often rounded
_MOST_ROWS = 10_000_000


@checked_options
def read(
    source: Source,
    *,
    time: str | None = None,
    value: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    cumulative: bool = False,
    negatives: str = "missing",
    period: float | str = "auto",
) -> Data:
    """Read counts over time from a CSV file, a DataFrame or a Series.

    A count covers the period that ends at its time. A blank is unobserved, never zero.

    Args:
        source: A UTF-8, comma-separated file with a header row, or a pandas object.
        time: The column of numbers or ISO dates. By default, the only one that looks like it.
        value: The column or columns of counts. By default, all that hold numbers.
        where: Columns, and the values they have in the rows to keep.
        cumulative: The values are running totals. Counts are their differences; one across a gap
            covers the whole gap, and the first total gives no count.
        negatives: A count below zero is `"missing"` (with a warning), an `"error"`, or left as
            it is with `"keep"`.
        period: The spacing of a regular series, whose absent times become blank rows, or
            `"uneven"`: each count covers all the time since the row before. `"auto"` finds the
            series regular if most gaps are the shortest gap and the rest are multiples of it.
    """
    one_of("negatives", negatives, ("missing", "error", "keep"))
    if isinstance(period, str):
        one_of("period", period, ("auto", "uneven"))
    else:
        period = positive_number("period", period)
    frame = keep_rows(load_frame(source), {} if where is None else where)
    time = time_column(frame) if time is None else require_column(frame, time)
    if value is None:
        value = value_columns(frame, time)
    names = [require_column(frame, name) for name in np.atleast_1d(value).tolist()]

    times, dated = to_axis(frame[time], f"Column {time!r}")
    order = np.argsort(times, kind="stable")
    times, frame = times[order], frame.iloc[order]
    _refuse_repeats(times, dated, frame)
    values = np.column_stack([numbers_in(frame, name) for name in names])
    carried = np.zeros(values.shape, dtype=bool)
    if true_or_false("cumulative", cumulative):
        values, carried = _differences(values)

    notes = []
    if negatives != "keep" and (values < 0).any():
        places = listing(
            f"{values[row, column]:g} in {names[column]!r} at {label(times[row], dated)} "
            f"(row {frame.index[row]})"
            for row, column in np.argwhere(values < 0)
        )
        if negatives == "error":
            raise DataError(f"Negative counts: {places}. Correct them, or use negatives='missing'.")
        notes.append(f"Negative counts are treated as unobserved: {places}.")
        values[values < 0] = np.nan

    spacing = None if cumulative else _regular_spacing(times, dated, period)
    if spacing is not None:
        given = times
        times, values = _fill_absent(times, values, spacing)
        carried = np.zeros(values.shape, dtype=bool)
        if period == "auto" and len(times) > len(given):
            absent = listing(label(each, dated) for each in np.setdiff1d(times, given)[:10_000])
            notes.append(
                f"The series has a row every {spacing:g}{' d' if dated else ''}, but none for "
                f"{absent}. Those are treated as unobserved. If each count covers all the time "
                "since the row before, read it with period='uneven'."
            )
    start = times[0] - (period if isinstance(period, float) else first_period(times))
    return Data(tuple(names), times, values, carried, start, dated, warn(notes))


def _refuse_repeats(times: Floats, dated: bool, frame: pd.DataFrame) -> None:
    repeats = np.flatnonzero(np.diff(times) == 0)
    if len(repeats):
        first, second = frame.iloc[repeats[0]], frame.iloc[repeats[0] + 1]
        raise DataError(
            f"Rows {first.name} and {second.name} are both at {label(times[repeats[0]], dated)}. "
            "Keep one series with where={column: value}, or add the rows up first."
        )


def _differences(totals: Floats) -> tuple[Floats, Any]:
    counts, carried = np.full(totals.shape, np.nan), np.zeros(totals.shape, dtype=bool)
    for column, series in enumerate(totals.T):
        known = np.flatnonzero(~np.isnan(series))
        if len(known):
            counts[known[1:], column] = np.diff(series[known])
            carried[known[0] :, column] = np.isnan(series[known[0] :])
    return counts, carried


def _regular_spacing(times: Floats, dated: bool, period: float | str) -> float | None:
    gaps = np.diff(times)
    if period == "uneven" or not len(gaps):
        return None
    shortest = gaps[gaps < gaps.min() * (1 + 2 * _OFF_GRID)]
    spacing = period if isinstance(period, float) else float(shortest.mean())
    multiples = gaps / spacing
    off = np.abs(multiples - np.maximum(np.round(multiples), 1)) > _OFF_GRID
    if period == "auto":
        # A date is likelier to be missing than a numbered time, so dates win the tie.
        regular = 2 * len(shortest) + dated > len(gaps) and not off.any()
        return spacing if regular else None
    if off.any():
        raise DataError(
            f"The row at {label(times[np.argmax(off) + 1], dated)} is not a whole number of "
            f"periods of {spacing:g} after the row before. Correct it, or use period='uneven'."
        )
    return spacing


def _fill_absent(times: Floats, values: Floats, spacing: float) -> tuple[Floats, Floats]:
    rows = np.concatenate([[0], np.cumsum(np.round(np.diff(times) / spacing))])
    if rows[-1] > _MOST_ROWS:
        raise DataError(
            f"With a row every {spacing:g}, the series would have {rows[-1]:,.0f} rows. Check the "
            "first and last times, or use period='uneven'."
        )
    filled = np.full((int(rows[-1]) + 1, values.shape[1]), np.nan)
    filled[rows.astype(int)] = values
    return np.interp(np.arange(len(filled)), rows, times), filled
