"""The rows that a forecast adds to each series."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats
from ..data.table import Data
from ..data.times import from_axis
from ..errors import OptionError, option_name, phrase
from ..models.groups.grouped import naming
from ..options import positive_number
from ..simulation.timeline import typical_period

_MOST_PERIODS = 10_000


class NewRows(NamedTuple):
    """The blank rows that follow one series."""

    ends: Floats
    skipped: int  # the first ones, which lead up to where the last group's data end
    each: int  # how many make a row of the forecast


def shared_calendar(
    series: Mapping[str, Data], horizon: float, period: float | None
) -> tuple[Any, dict[str, NewRows]]:
    """Return the last time of any group's data and the forecast's times, and each group's rows."""
    latest = max(series.values(), key=lambda x: x.times[-1])
    now, new_rows = latest.times[-1], {}
    group, coarsest = max(series.items(), key=lambda x: typical_period(x[1]))
    with naming(group):
        each, ends = future_periods(coarsest, horizon, period)
    span, count = each * typical_period(coarsest), len(ends) // each
    for group, data in series.items():
        with naming(group):
            each, _ = future_periods(data, count * span, span)
        skipped = math.ceil((now - data.times[-1]) * each / span - 1e-6)
        until_now = np.linspace(data.times[-1], now, skipped + 1)[1:]
        ahead = now + span / each * np.arange(1.0, each * count + 1)
        new_rows[group] = NewRows(np.append(until_now, ahead), skipped, each)
    return from_axis(now + span * np.arange(count + 1.0), latest.dated), new_rows


def future_periods(data: Data, horizon: float, period: float | None) -> tuple[int, Floats]:
    """Return how many of the data's rows a forecast's row spans, and the times of all of those."""
    own = typical_period(data)
    ratio = 1 if period is None else positive_number("period", period) / own
    if abs(ratio - (rows := max(round(ratio), 1))) > 0.02:
        raise OptionError(
            f"{option_name('period')} must be a multiple of the data's, {own:g}, not {period:g}."
        )
    horizon = positive_number("horizon", horizon)
    count = rows * max(float(np.ceil(horizon / (rows * own) - 1e-2)), 1)
    if count > _MOST_PERIODS:
        raise OptionError(
            f"{phrase('horizon=', '--horizon ')}{horizon:g} is {count:,.15g} periods ahead, and "
            f"the limit is {_MOST_PERIODS:,}."
        )
    return rows, data.times[-1] + own * np.arange(1.0, count + 1)


def extended(data: Data, ends: Floats) -> Data:
    """Return the data with blank rows that end at these times."""
    blank = np.full((len(ends), len(data.columns)), np.nan)
    carried = np.vstack([data.carried, np.zeros(blank.shape, bool)])
    carried[len(data) - 1] = False  # the first forecast is of one period, even after a gap
    times, values = np.concatenate([data.times, ends]), np.vstack([data.values, blank])
    return dataclasses.replace(data, times=times, values=values, carried=carried)
