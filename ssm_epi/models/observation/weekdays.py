"""Day-of-week effects: seven factors on a stream's mean, which average 1."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._typing import Floats
from ...compiler import graph
from ...data.table import Data
from ...errors import ModelError, phrase
from ...options import is_number, one_of
from ..parameters import links
from ..parameters.basis import Basis
from ..parameters.values import Curve, Spline
from .completeness import completeness_names, thinned, unthinned
from .streams import Stream, suffix_of

DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
WEEK = Basis(np.linspace(3.5, 10.5, 8), 0, cyclic=True)  # day 4 of the axis of dates is a Monday

_FEWEST_DAYS = 21
_SIGNIFICANCE = 0.002


@dataclasses.dataclass(frozen=True, kw_only=True)
class Weekly(Spline):
    """Factors to estimate: a step curve on `WEEK`, drawn towards 1 as far as the data allow."""

    degree: int = 0


def factor_name(stream: Stream, streams: tuple[Stream, ...]) -> str:
    """Return the name of a stream's factors as a parameter."""
    return "weekday" + (suffix_of(stream.name) if len(streams) > 1 else "")


def scaled(stream: Stream, name: str) -> Stream:
    """Return a stream whose mean is multiplied by a parameter."""
    if not stream.proportional:
        raise ModelError(
            f"Weekday effects multiply a mean, which the reports of {stream.name!r} do not have. "
            "Use negative binomial, Poisson or normal reports, or "
            f"{phrase('weekday=False', '--weekday no')}."
        )
    if stream.complete:  # thinning comes last, so that it can be undone
        return thinned(scaled(unthinned(stream), name), completeness_names(stream))
    mean, *rest = stream.arguments
    stream = stream.declaring({name: "weekday"})
    return stream._replace(arguments=(mean * graph.variable(name), *rest), weekday=False)


def known_factors(given: Mapping[str, Any]) -> Curve:
    """Read factors by day name. A day that is left out has the factor 1."""
    factors = dict.fromkeys(DAYS, 1.0)
    for day, factor in given.items():
        if not is_number(factor) or not 0 <= factor < np.inf:
            raise ModelError(f"The weekday factor of {day!r} must be 0 or more, not {factor!r}.")
        factors[one_of("weekday", str(day)[:3].title(), DAYS)] = float(factor)
    return Curve(WEEK, np.array(list(factors.values())), links.IDENTITY, True, fitted=False)


def names_days(given: Any) -> bool:
    """Tell a mapping by day from one by stream."""
    return isinstance(given, Mapping) and all(is_number(each) for each in given.values())


def is_weekly(value: Any) -> bool:
    """Tell whether a parameter holds weekday factors, known or not."""
    if isinstance(value, Curve):
        return value.basis.cyclic and np.array_equal(value.basis.breaks, WEEK.breaks)
    return isinstance(value, Weekly)


def is_daily(data: Data) -> bool:
    """Tell whether the rows are dates, most of them a day after the one before."""
    return data.dated and np.median(np.diff(data.times, prepend=data.start)) == 1


def shows_weekdays(times: Floats, counts: Floats) -> bool:
    """Test whether counts depart from their weekly average by day.

    The F test sees one day's dip soonest, and the rank test is not hidden by a few wild counts.
    """
    days = np.round(times).astype(int)
    level = pd.Series(np.arcsinh(np.sqrt(np.abs(counts) / 10)), days)
    level = level.groupby(level=0).mean().reindex(range(days[0], days[-1] + 1))
    ripple = (level - level.rolling(7, center=True, min_periods=5).mean()).dropna()
    if level.count() < _FEWEST_DAYS or ripple.nunique() < 2:
        return False
    count, groups = len(ripple), (ripple.index % 7).nunique()
    # With R² the share of the variance that the days explain, F's p-value is a beta's tail, and
    # Kruskal and Wallis's statistic is (n − 1) R² of the ranks.
    plain, ranked = (
        x.groupby(x.index % 7).transform("mean").var() / x.var() for x in (ripple, ripple.rank())
    )
    by_f = special.betainc((count - groups) / 2, (groups - 1) / 2, max(1 - plain, 0))
    by_rank = special.chdtrc(groups - 1, (count - 1) * ranked)
    return bool(groups > 1 and min(by_f, by_rank) < _SIGNIFICANCE)
