"""The period of a series, and the rows that a regular one lacks."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._typing import Floats
from ..errors import DataError, listing, spell
from .limits import check_span
from .times import label

_OFF_GRID = 0.02  # of a period; decimal years are often rounded


class Grid(NamedTuple):
    """All the times of a regular series, and the places among them of the times given."""

    times: Floats
    places: NDArray[np.int64]
    start: float


class Months(NamedTuple):
    """Dates that all fall on the same day of their months."""

    numbers: NDArray[np.int64]  # months since 1970
    day: int  # after the 1st; -1 is the last day of the month before

    def dates(self, numbers: NDArray[np.int64]) -> Floats:
        """Return that day of some months."""
        return numbers.astype("datetime64[M]").astype("datetime64[D]").astype(float) + self.day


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
            f"periods of {spacing:g} after the row before. Correct it, or use "
            f"{spell(period='uneven')}."
        )
    check_span(np.round(multiples).sum(), spacing)
    places = np.concatenate([[0], np.cumsum(np.round(multiples))]).astype(np.int64)
    grid = np.interp(np.arange(places[-1] + 1), places, times)
    first = period if isinstance(period, float) else grid[1] - grid[0]
    return Grid(grid, places, grid[0] - first)


def common_step(times: Floats) -> float:
    """Return the longest step on which whole times lie: 0 for one time, or if not all are whole."""
    whole = not (times % 1).any() and np.abs(times).max() < 2**53
    return float(np.gcd.reduce(np.diff(times).astype(np.int64))) if whole else 0.0


def is_even(times: Floats, dated: bool) -> bool:
    """Tell whether there are several times, and they lie on a grid without a gap."""
    gaps = np.diff(times)
    if not len(gaps) or gaps.max() > 1.5 * gaps.min():
        return False
    return regular_grid(times, dated, "auto") is not None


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


def calendar_months(times: Floats) -> Months | None:
    """Return the months of dates that share their day of the month."""
    if not (times % 1).any():
        for shift in (0, 1):
            numbers, days = _month_and_day(times + shift)
            if (days == days[0]).all() and days[0] < 28:
                return Months(numbers, int(days[0]) - shift)
    return None


def misdated(times: Floats, rows: Any, dated: bool) -> str:
    """Name the few dates that keep a series from being regular, and say what to do; or not."""
    if not dated or len(times) < 8 or (times % 1).any():
        return ""
    gap = np.sort(np.diff(times))[len(times) // 2]
    patterns = {f"every {gap:g} d": times % gap} if gap > 1 else {}
    if 28 <= gap <= 31:
        patterns["every month"] = _month_and_day(times + 1)[1]
    for spacing, phases in patterns.items():
        odd = np.flatnonzero(phases != np.median(phases))
        if 0 < len(odd) <= max(1, len(times) // 20):
            named = listing((f"{label(times[at], True)} (row {rows[at]})" for at in odd), 5)
            return (
                f"The dates come {spacing}, but for {named}. Correct "
                f"{'it' if len(odd) == 1 else 'them'}, or choose another column with "
                f"{spell('time')}."
            )
    return ""


def _month_and_day(times: Floats) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    days = times.astype(np.int64).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    return months.astype(np.int64), (days - months).astype(np.int64)


def _months(times: Floats) -> Grid | None:
    """Calendar months differ in length, so they are counted and not measured."""
    months = calendar_months(times) if len(times) > 2 else None
    if months is None or np.median(np.diff(months.numbers)) >= 2:
        return None
    places = months.numbers - months.numbers[0]
    grid = months.dates(months.numbers[0] + np.arange(-1, places[-1] + 1))
    return Grid(grid[1:], places, grid[0])
