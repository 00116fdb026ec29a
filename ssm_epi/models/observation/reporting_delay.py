"""The delay from an event to its report, as a user with one release states it."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from ..._typing import Floats
from ...errors import ModelError, option_name, phrase, spell
from ...options import is_number, one_of
from .lag_spec import Gamma, Interval, as_weights, gamma_shape

ReportingDelay: TypeAlias = Interval | bool | str | Mapping[str, Interval | bool | str]


def delays_by_stream(given: Any, streams: list[str]) -> dict[str, Any]:
    """Check the option. Each stream gets `"auto"`, False, or an interval."""
    own = isinstance(given, Mapping) and given and all(isinstance(each, str) for each in given)
    if not own:
        return dict.fromkeys(streams, _checked(given))
    named = {one_of("reporting_delay", name, streams): _checked(x) for name, x in given.items()}
    return dict.fromkeys(streams, "auto") | named


def _checked(given: Any) -> Any:
    if given is False or (isinstance(given, str) and given == "auto"):
        return given
    if isinstance(given, Mapping | pd.Series):
        as_weights("reporting_delay", given, from_zero=True)
    elif not isinstance(given, Gamma):
        kinds = phrase(
            "se.Gamma(mean=, sd=), a mapping from lags to weights, 'auto' or False",
            "MEAN,SD, weights by lag, auto or no",
        )
        raise ModelError(f"{option_name('reporting_delay')} must be {kinds}, not {given!r}.")
    elif not (is_number(given.mean) and is_number(given.sd)):
        raise ModelError(
            f"The mean and sd of {option_name('reporting_delay')} must be numbers, since one "
            "release cannot tell late reports from a fall in transmission. To estimate the delay, "
            f"read the data with {spell('reported')} or {spell('as_of')}."
        )
    return given


def share_reported(delay: Interval, ages: Floats, period: Floats) -> Floats:
    """Return the share of a row's events that are reported some time after the row's end.

    Events are spread evenly over the period, so it is the mean of the delay's distribution
    function from age to age + period: a difference of E max(x − delay, 0).
    """
    ends = np.stack([ages, ages + period])
    if isinstance(delay, Gamma):
        mean, sd = float(delay.mean), float(delay.sd)  # type: ignore[arg-type]
        shape = gamma_shape(mean, sd)
        scaled = np.maximum(ends, 0) * shape / mean
        short = ends * special.gammainc(shape, scaled) - mean * special.gammainc(shape + 1, scaled)
    else:
        lags, weights = np.transpose(as_weights("reporting_delay", delay, from_zero=True))
        short = np.maximum(ends[..., None] - lags, 0) @ weights
    return np.asarray(np.clip((short[1] - short[0]) / period, 0, 1))
