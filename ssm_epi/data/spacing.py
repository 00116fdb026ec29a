"""The period of a series, and the rows that a regular one lacks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import DataError
from ..kernels.registers import Floats
from .limits import check_span
from .times import label

_OFF_GRID = 0.02  # of a period; decimal years are often rounded


class Grid(NamedTuple):
    """All the times of a regular series, and the places among them of the times given."""

    times: Floats
    places: NDArray[np.int64]
    start: float


def regular_grid(times: Floats, dated: bool, period: float | str) -> Grid | None:
    """Return the grid that the times lie on, or None if they are uneven."""
    gaps = np.diff(times)
    if period == "uneven" or not len(gaps):
        return None
    if period == "auto" and dated and (months := _months(times)):
        return months
    shortest = gaps[gaps < gaps.min() * (1 + 2 * _OFF_GRID)]
    spacing = period if isinstance(period, float) else float(shortest.mean())
    multiples = gaps / spacing
    off = np.abs(multiples - np.maximum(np.round(multiples), 1)) > _OFF_GRID
    # A date is likelier to be missing than a numbered time, so dates win the tie.
    if period == "auto" and (off.any() or 2 * len(shortest) + dated <= len(gaps)):
        return None
    if off.any():
        raise DataError(
            f"The row at {label(times[np.argmax(off) + 1], dated)} is not a whole number of "
            f"periods of {spacing:g} after the row before. Correct it, or use period='uneven'."
        )
    check_span(np.round(multiples).sum(), spacing)
    places = np.concatenate([[0], np.cumsum(np.round(multiples))]).astype(np.int64)
    grid = np.interp(np.arange(places[-1] + 1), places, times)
    return Grid(
        grid, places, grid[0] - (period if isinstance(period, float) else grid[1] - grid[0])
    )


def describe_spacing(times: Floats, start: float, dated: bool) -> str:
    """Say how far apart the rows are."""
    gaps, unit = np.diff(times, prepend=start), " d" if dated else ""
    if gaps[0] == 0 and len(gaps) > 1:  # states, whose first row is the start
        gaps = gaps[1:]
    if np.allclose(gaps, gaps[0], rtol=_OFF_GRID):
        return f"every {gaps.mean():.4g}{unit}"
    if dated and gaps.max() <= 31 and _months(times):
        return "every month"
    return f"unevenly spaced, {gaps.min():g} to {gaps.max():g}{unit} apart"


def _months(times: Floats) -> Grid | None:
    """Calendar months differ in length, so they are counted and not measured."""
    if len(times) < 3 or (times % 1).any() or np.diff(times).min() < 28:
        return None
    for shift in (0, 1):  # a day later, the ends of months are their first days
        days = (times + shift).astype(np.int64).astype("datetime64[D]")
        months = days.astype("datetime64[M]")
        offsets, places = (days - months).astype(int), (months - months[0]).astype(np.int64)
        if (offsets == offsets[0]).all() and offsets[0] < 28 and np.median(np.diff(places)) < 2:
            every = months[0] + np.arange(-1, places[-1] + 1)
            grid = every.astype("datetime64[D]").astype(float) + offsets[0] - shift
            return Grid(grid[1:], places, grid[0])
    return None
