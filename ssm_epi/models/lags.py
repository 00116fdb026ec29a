"""Generation intervals and delays, as users state them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..errors import ModelError, checked_fields, is_number, positive_number
from ..kernels.registers import Floats
from .parameters import Given, as_parameter

TAIL = 1e-3  # the share of a gamma that lies beyond the longest lag, and is spread over the rest


@checked_fields
@dataclass(frozen=True, kw_only=True)
class Gamma:
    """A gamma-distributed interval: shape (mean / sd)², scale sd² / mean (Park (19)).

    Each argument is a parameter, so it can be `Free` or a curve.
    """

    mean: Given
    sd: Given

    def __post_init__(self) -> None:
        for name in ("mean", "sd"):
            value = as_parameter(f"Gamma: {name}", getattr(self, name))
            if isinstance(value, float):
                positive_number(f"Gamma: {name}", value)


Interval: TypeAlias = Gamma | Mapping[float, float] | pd.Series
Weights = tuple[tuple[float, float], ...]  # (lag, weight), by lag; positive, and adding up to 1


def as_weights(option: str, given: Any, *, from_zero: bool) -> Weights:
    """Check a mapping from lags to weights. Lags without weight are left out."""
    if not isinstance(given, Mapping | pd.Series):
        raise ModelError(
            f"{option} must be se.Gamma(mean=, sd=) or a mapping from lags to weights, such as "
            f"{{1: 0.5, 2: 0.5}}, not {type(given).__name__}. A list would not say where it starts."
        )
    for lag, weight in given.items():
        if not all(is_number(each) and 0 <= each < math.inf for each in (lag, weight)):
            raise ModelError(
                f"{option} has the weight {weight!r} at lag {lag!r}. Both must be 0 or more."
            )
        if lag == 0 and weight > 0 and not from_zero:
            raise ModelError(
                f"{option} has weight at lag 0, but no one infects others at the moment of "
                "being infected. Number the lags from 1."
            )
    total = sum(weight for _, weight in given.items())
    if total == 0:
        raise ModelError(f"{option} has no weight at any lag.")
    return tuple(sorted((float(lag), float(x / total)) for lag, x in given.items() if x > 0))


def gamma_reach(mean: Any, sd: Any, tail: float = TAIL) -> Any:
    """Return the lag beyond which a gamma has the given share."""
    from scipy import special  # slow to import

    return special.gammainccinv((mean / sd) ** 2, tail) * sd**2 / mean


def gamma_on_grid(mean: float, sd: float, step: float) -> Floats:
    """Return weights at lags 0, step, 2 step, … that keep a gamma's mean.

    Both ends of the interval fall anywhere in their steps, so each lag takes the density under a
    triangle. That is a second difference of E max(x − interval, 0).
    """
    from scipy import special

    shape, scale = (mean / sd) ** 2, sd**2 / mean
    x = np.maximum(np.arange(-1, math.ceil(gamma_reach(mean, sd) / step) + 2) * step, 0)
    short = x * special.gammainc(shape, x / scale) - mean * special.gammainc(shape + 1, x / scale)
    weights = np.maximum(np.diff(short, 2), 0)
    return weights / weights.sum()
