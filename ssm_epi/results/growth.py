"""From R to the growth rate, and the state of the epidemic at the last row."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._typing import Floats
from .bands import Intervals

NUMBERS = np.exp(np.linspace(-4, 4, 161))  # the values of R at which a growth rate is kept


class Growth(NamedTuple):
    """The growth rate that each of `NUMBERS` would give, with all else as at the last row."""

    rates: Floats

    def at(self, number: Any) -> Any:
        """Return the growth rate at a reproduction number."""
        return np.interp(number, NUMBERS, self.rates)

    @property
    def generation_time(self) -> float:
        """The mean generation interval, which is d log R / d rate at R = 1."""
        with np.errstate(all="ignore"):
            return float(0.1 / (self.at(math.exp(0.05)) - self.at(math.exp(-0.05))))


def chance_above(band: Intervals, row: int, value: float) -> float:
    """Return P(quantity > value) as Φ(±z), bisecting for the z ≤ 4 at which the band ends there."""
    above = band.columns(0.01)["estimate"][row] > value
    low, high = 0.0, 4.0
    for _ in range(12):
        score = (low + high) / 2
        ends = band.columns(2 * special.ndtr(score) - 1)
        inside = ends["lower"][row] <= value if above else ends["upper"][row] >= value
        low, high = (low, score) if inside else (score, high)
    return float(special.ndtr(low if above else -low))
