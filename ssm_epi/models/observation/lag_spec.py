"""Generation intervals and delays, as users state them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...errors import ModelError, OptionError, option_name, phrase
from ...options import checked_fields, is_number, positive_number
from ..parameters.each import Each
from ..parameters.values import Given, as_parameter

TAIL = 1e-3  # the share of a gamma that lies beyond the longest lag, and is spread over the rest
MOST_LAGS = 2000  # that an interval spans
_EXTREME = 1e6  # a ratio of mean to sd beyond which no grid tells one gamma from another


@checked_fields
@dataclass(frozen=True, kw_only=True)
class Gamma:
    """A gamma distribution for a generation interval or a delay.

    Its shape is (mean / sd)² and its scale is sd² / mean (Park 2019, equation 19).

    Args:
        mean: The mean of the interval, in the data's unit of time. It is a parameter, so it can be
            `Free` or a curve as well as a positive number.
        sd: The standard deviation of the interval, in the same unit and the same forms.
    """

    mean: Given
    sd: Given

    def __post_init__(self) -> None:
        if is_number(self.mean) and not self.mean > 0:  # type: ignore[operator]
            raise OptionError(
                f"Gamma: mean must be a positive number, not {self.mean!r}. A generation interval, "
                "unlike a serial interval, is positive, and so is a delay. Give the mean time from "
                "an infection to those it causes, or from an event to its report."
            )
        for name in (x for x in ("mean", "sd") if not isinstance(getattr(self, x), Each)):
            value = as_parameter(f"Gamma: {name}", getattr(self, name))
            if isinstance(value, float):
                positive_number(f"Gamma: {name}", value)


Interval: TypeAlias = Gamma | Mapping[float, float] | pd.Series
Weights = tuple[tuple[float, float], ...]  # (lag, weight), by lag; positive, and adding up to 1


def as_weights(option: str, given: Any, *, from_zero: bool) -> Weights:
    """Check a mapping from lags to weights. Lags without weight are left out."""
    option = option_name(option)
    if not isinstance(given, Mapping | pd.Series):
        raise ModelError(
            f"{option} must be {phrase('se.Gamma(mean=, sd=)', 'MEAN,SD')} or a mapping from lags "
            f"to weights, such as {{1: 0.5, 2: 0.5}}, not {type(given).__name__}. A list would not "
            "say where it starts."
        )
    for lag, weight in given.items():
        if not (all(is_number(x) and math.isfinite(x) for x in (lag, weight)) and weight >= 0):
            raise ModelError(
                f"{option} has the weight {weight!r} at lag {lag!r}. Both must be 0 or more."
            )
    total = sum(weight for _, weight in given.items())
    if total == 0:
        raise ModelError(f"{option} has no weight at any lag.")
    weights = tuple(sorted((float(lag), float(x / total)) for lag, x in given.items() if x > 0))
    first = weights[0][0]
    if first < 0 and from_zero:
        raise ModelError(
            f"{option} has weight at lag {first:g}, but no event is reported before it happens. "
            "Count the lags from the event that the model counts, such as infection, and not from "
            "a later one, such as the onset of symptoms."
        )
    if first < 0:
        mean = sum(lag * weight for lag, weight in weights)
        same = f", {mean:.3g}," if mean > 0 else ""
        raise ModelError(
            f"{option} has weight at lag {first:g}, but a generation interval, unlike a serial "
            "interval, is positive: no one infects others before being infected. Give the time "
            "from infection to infection. If only the serial interval is known, use a gamma with "
            f"the same mean{same} and a smaller sd."
        )
    if first == 0 and not from_zero:
        raise ModelError(
            f"{option} has weight at lag 0, but no one infects others at the moment of "
            "being infected. Number the lags from 1."
        )
    return weights


def gamma_shape(mean: Any, sd: Any) -> Any:
    """Return (mean / sd)², held within the range in which a gamma can be computed."""
    with np.errstate(over="ignore"):
        return np.clip(np.divide(mean, sd), 1 / _EXTREME, _EXTREME) ** 2


def gamma_reach(mean: Any, sd: Any, tail: float = TAIL) -> Any:
    """Return the lag beyond which a gamma has the given share."""
    from scipy import special  # slow to import

    shape = gamma_shape(mean, sd)
    with np.errstate(over="ignore"):
        return np.maximum(special.gammainccinv(shape, tail) / shape, 1) * mean


def gamma_on_grid(mean: float, sd: float, step: float) -> Floats:
    """Return weights at lags 0, step, 2 step, … that keep a gamma's mean.

    Both ends of the interval fall anywhere in their steps, so each lag takes the density under a
    triangle. That is a second difference of E max(x − interval, 0).
    """
    from scipy import special

    shape = gamma_shape(mean, sd)
    scale = mean / shape
    x = np.maximum(np.arange(-1, math.ceil(gamma_reach(mean, sd) / step) + 2) * step, 0)
    short = x * special.gammainc(shape, x / scale) - mean * special.gammainc(shape + 1, x / scale)
    weights = np.maximum(np.diff(short, 2), 0)
    return weights / weights.sum()
