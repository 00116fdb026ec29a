"""Values that vary too little to be numbers of people, as rates per 100,000 do."""

from __future__ import annotations

import numpy as np

from ...kernels.registers import Floats

_FEWEST_ROWS = 20
_TOO_SMOOTH = 0.5  # counts have a variance of their mean at least


def apparent_scale(values: Floats) -> float | None:
    """Return the variance over the mean of fractional values, if counts cannot have it so low.

    Counts times a scale have at least that scale as this ratio. It is measured by second
    differences, on the lower half of the values, where other noise adds least.
    """
    noise = (values[2:] - 2 * values[1:-1] + values[:-2]) ** 2 / 6
    level = (values[2:] + values[1:-1] + values[:-2]) / 3
    noise, level = noise[level > 0], level[level > 0]
    if len(level) < _FEWEST_ROWS or not (values % 1 > 0).any():
        return None
    ratio = float((noise / level)[level <= np.median(level)].mean())
    return ratio if 0 < ratio < _TOO_SMOOTH else None
