"""A few times that lie so far from all the others that they must be mistyped."""

from typing import Any

import numpy as np

from ..._typing import Floats
from ...errors import DataError, spell
from ..times import label

# A gap is vast if it is this many usual ones, and with dates also this many days.
_GAPS, _GAPS_OF_NUMBERS, _DAYS = 1_000, 10_000, 3_653
_LONGER = 4  # the strays make the series this many times as long
_FEW = 0.1  # of the times


def refuse_strays(times: Floats, rows: Any, name: str, dated: bool) -> None:
    """Refuse a slip such as 2202 for 2022, which would give a short series 65,000 periods."""
    distinct = np.unique(times[np.isfinite(times)])
    if len(distinct) < 5:  # too few to have a usual gap
        return
    gaps = np.diff(distinct)
    usual = np.median(gaps)
    vast = gaps > (max(_GAPS * usual, _DAYS) if dated else _GAPS_OF_NUMBERS * usual)
    rest = max(np.split(distinct, np.flatnonzero(vast) + 1), key=len)
    few = 0 < len(distinct) - len(rest) <= max(1, _FEW * len(distinct))
    if few and np.ptp(distinct) > _LONGER * np.ptp(rest):
        at = np.argmax((times < rest[0]) | (times > rest[-1]))
        raise DataError(
            f"{name} gives {label(times[at], dated)} in row {rows[at]}, which is far from all the "
            f"others, {label(rest[0], dated)} to {label(rest[-1], dated)}. Correct it if it is "
            f"mistyped, or remove the row. If it is right, give {spell(period='uneven')}."
        )
