"""Series that go on together: a common damped trend, and each one's departure from it."""

from collections.abc import Sequence

import numpy as np

from ..._typing import Floats
from ...data.table import Data
from ...data.times import UNITS
from ...parallel.seeds import named_generator
from .damped_trend import DampedTrend, Form, Past

_MEMORY = 550  # steps: how far before the last counts a process is fitted
_USUAL_DEPARTURE = 0.2  # a variance, so that no one large group makes the common level alone
_SWEEPS = 5
_LEAST_SWING = np.log(1.3)  # of a peak or a trough, beyond two standard errors
_FEWEST_IN_A_YEAR = 4  # steps


class GroupTrends:
    """Draws of the future of one or more series. All groups share the common part of a path.

    Departures return to each group's usual one. The common trend may turn round only if the past
    holds an earlier season, or both a peak and a trough.
    """

    def __init__(
        self, past: Past, unit: float, data: Data, ahead: float, paths: int, key: int
    ) -> None:
        """Fit the processes, with priors in this `unit` of time, and draw the common part."""
        rng, self._key = named_generator(key, "common"), key
        self._steps = int(np.ceil(ahead / past.step)) + 1
        self.times = past.times[-1] + past.step * np.arange(self._steps + 1)
        self._seen = np.nanmin(past.values, axis=1), np.nanmax(past.values, axis=1)
        seen = past.times[~np.isnan(past.values).all(axis=0)]
        year = UNITS["years"] / UNITS[data.unit] if data.unit else np.inf
        self.years = float(np.ptp(seen) / year)
        self.seasonal = self.years > 1 and year >= _FEWEST_IN_A_YEAR * past.step
        self._departures = None
        if len(past.values) > 1:
            common = _common_level(past)
            own = past._replace(values=past.values - common.values)
            self._departures, past = DampedTrend(own, Form(unit, True), paths, rng), common
        self.turns = self.seasonal or (_has_peak(past, 1) and _has_peak(past, -1))
        process = DampedTrend(
            past, Form(unit, self.turns, year if self.seasonal else None), paths, rng
        )
        self._common = process.paths(0, self._steps, rng)

    def levels(self, series: int, reach: float) -> Floats:
        """Return a series at `times`, as [time, path].

        An excess e over the range of its past is taken as reach × tanh(e / reach).
        """
        levels = self._common
        if self._departures:
            rng = named_generator(self._key, f"series {series}")
            levels = levels + self._departures.paths(series, self._steps, rng)
        within = np.clip(levels, self._seen[0][series], self._seen[1][series])
        return np.asarray(within + reach * np.tanh((levels - within) / reach))

    def median_trends(self, times: Floats) -> Floats:
        """Return the slope of the common part's median at some times."""
        slopes = np.diff(np.median(self._common, axis=1)) / np.diff(self.times)
        return np.interp(times, (self.times[1:] + self.times[:-1]) / 2, slopes)

    def described(self) -> str:
        """Say what the process has learnt from, and what it does with a trend."""
        source = "its own past"
        if self._departures:
            source = f"the past of {len(self._seen[0]):,} groups, whose common trend each follows"
        if self.seasonal:
            return (
                f"This is learnt from {source}. Over {self.years:.1f} years the data show a usual "
                "level for the time of year, and the forecast is drawn towards that."
            )
        turn = "The past has no whole wave, so the trend levels off, and is not turned round."
        if self.turns:
            turn = "The past has a peak and a trough, so the level is drawn back to its usual one."
        return f"This is learnt from {source}, and from a prior where that is short. {turn}"


def past_times(series: Sequence[Data], now: float, step: float) -> Floats:
    """Return the even times up to now at which a process reads some groups' past."""
    ends = (x.times[~np.isnan(x.values).all(axis=1)].max(initial=x.start) for x in series)
    first = max(min(x.start for x in series), min(ends) - _MEMORY * step)
    return now - step * np.arange(max(np.ceil((now - first) / step - 1e-6), 1))[::-1]


def at_times(values: Floats, times: Floats, wanted: Floats) -> Floats:
    """Interpolate [time, path] on an even grid, holding its ends."""
    places = np.clip((wanted - times[0]) / (times[1] - times[0]), 0, len(times) - 1)
    before = np.minimum(places.astype(int), len(times) - 2)
    share = (places - before)[:, None]
    return np.asarray((1 - share) * values[before] + share * values[before + 1])


def _common_level(past: Past) -> Past:
    """Return c(t) in value(group, t) = m(group) + c(t) + departure, by weighted least squares."""
    seen = ~np.isnan(past.values)
    values, variances = (np.where(seen, x, 0) for x in past[:2])
    weights = seen / (variances + _USUAL_DEPARTURE)
    shares = weights / np.maximum(weights.sum(axis=0), 1e-300)
    common = np.zeros(values.shape[1])
    for _ in range(_SWEEPS):
        usual = (weights * (values - common)).sum(axis=1) / weights.sum(axis=1)
        common = (shares * (values - usual[:, None])).sum(axis=0)
    common[~seen.any(axis=0)] = np.nan
    return past._replace(values=common[None], variances=(shares**2 * variances).sum(axis=0)[None])


def _has_peak(past: Past, sign: int) -> bool:
    """Tell whether one series has a clear peak, or with the sign −1 a trough."""
    seen = ~np.isnan(past.values[0])
    values, error = sign * past.values[0, seen], 2 * np.sqrt(past.variances[0, seen])
    before, after = (np.minimum.accumulate((values + error)[::x])[::x] for x in (1, -1))
    return bool((values - error - np.maximum(before, after) > _LEAST_SWING).any())
