"""The future of transmission, from a damped trend in the log of the incidence that it drives."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats
from ...data.groups import split_name
from ...data.table import process_start
from ...models.dynamics import Dynamics
from ...models.model import Model, dynamics_of, known_values, names_with_role
from ...results.fit import Fit, details_of
from ...results.growth import NUMBERS, Growth
from ...simulation.timeline import typical_period, values_along
from .damped_trend import Past
from .group_trends import GroupTrends, at_times, past_times
from .incidence import (
    Binned,
    Signal,
    added_up,
    binned,
    is_importation,
    reporting_factors,
    signals_of,
)

_RECENT, _DEPLETED = 200, 0.1  # rows, and a change in log R over them that is not the curve's
_REACH = math.log(1000)  # beyond the highest and the lowest incidence so far
_WIDEST_GAP = 2.0  # on the log scale
_LEAST_LOCAL = 0.05  # a share of the infections
_DRAWS_OF_FACTORS = 30

# Runs a plain fit to the end of the forecast's first row, with these curves, and returns its flows
# and compartments in that row.
Trial = Callable[[Mapping[str, Floats]], Mapping[str, Floats]]


class Driven(NamedTuple):
    """A plain fit whose R is in proportion to an estimated curve, or to its groups' curves."""

    names: list[str]
    signals: list[Signal]
    growth: Growth
    forced: Floats  # by row: the log incidence that other parameters made, by differing from now


def driven_by(fit: Fit, curves: Sequence[str]) -> Driven | None:
    """Return which of a plain fit's open curves set its growth, unless depletion does too."""
    assert fit.model is not None
    dynamics, growth = dynamics_of(fit.model), details_of(fit).growth
    names = [x for x in dynamics.transmission_names() if x in curves]
    if growth is None or len({split_name(x)[0] for x in names}) != 1 or dynamics.walks:
        return None
    if details_of(fit).reproduction is None or not 0 < np.ptp(growth.rates) < np.inf:
        return None
    if not 0 < growth.generation_time < np.inf:
        return None
    data, values = fit.data, values_along(fit.model, fit.data)
    held = {x: y if x in names else np.ravel(y)[-1] for x, y in values.items()}
    alone, numbers = _numbers(dynamics, held), fit.rt()["estimate"].to_numpy()
    doubled = _numbers(dynamics, held | {x: 2 * held[x] for x in names})
    at_start = _numbers(dynamics, values)  # with the first state, and all parameters as they were
    if not (np.allclose(doubled, 2 * alone) and (alone * at_start * numbers > 0).all()):
        return None
    # Where susceptibles run short, the model limits the epidemic by itself.
    if np.ptp(np.log(numbers / at_start)[-_RECENT:]) > _DEPLETED:
        return None
    others = growth.at(numbers) - growth.at(numbers * alone / at_start)
    forced = np.cumsum(others * np.diff(data.times, prepend=data.start))
    signals = signals_of(fit.model, data)
    return Driven(names, signals, growth, forced - forced[-1]) if signals else None


class Transmission:
    """Draws of the curves that make incidence follow its process.

    With Y(t) a path of log incidence, R(t) is the number whose growth rate is Y′(t), times the
    share of infections that is local. The filtered state is at another level than Y, by the gap
    that a trial run shows. So for one generation R is also multiplied by exp(gap), which closes it.
    """

    def __init__(
        self,
        fits: Mapping[str, tuple[Fit, Driven, list[Model]]],
        shared: bool,
        span: tuple[float, float],
        paths: int,
        key: int,
    ) -> None:
        """Fit the process, for a forecast over this `span`. A `shared` curve has one future."""
        self._fits, self._shared, self._now = fits, shared, span[0]
        self.generation = float(np.median([x.growth.generation_time for _, x, _ in fits.values()]))
        datas = [fit.data for fit, *_ in fits.values()]
        period = max(map(typical_period, datas))
        step = period * max(round(self.generation / 2 / period), 1)
        ends = past_times(datas, self._now, step)
        edges = np.append(ends[0] - step, ends)
        each = [_incidence(*x, edges) for x in fits.values()]
        self._series = [added_up(each)] if shared else each
        self._delay = float(np.mean([y.delay for _, x, _ in fits.values() for y in x.signals]))
        rates, variances = (np.array([x[field] for x in self._series]) for field in (0, 1))
        past = Past(np.log(rates), variances, ends - step / 2, step)
        ahead = span[1] - self._now + self._delay + step
        self.trends = GroupTrends(past, self.generation, datas[0], ahead, paths, key)

    def described(self, last: float, unit: str) -> str:
        """Say how the growth of the counts goes on until the time `last`."""
        first, end = np.expm1(self.trends.median_trends(np.array([self._now, last])))
        per = unit.removesuffix("s") or "unit of time"
        return (
            f"the growth of the counts is a damped trend, whose median goes from {first:+z.1%} "
            f"per {per} now to {end:+z.1%} at the end. {self.trends.described()}"
        )

    def curves(
        self, owner: str, draws: Any, edges: Floats, first_row: float, trial: Trial
    ) -> dict[str, Floats]:
        """Return each curve between the `edges`, as [interval, path].

        `draws` gives each path's place among the models, and `first_row` when that row ends.
        """
        fit, driven, models = self._fits[owner]
        series = 0 if self._shared else list(self._fits).index(owner)
        levels, times = self.trends.levels(series, _REACH), self.trends.times - self._delay
        middles, slopes = (edges[1:] + edges[:-1]) / 2, np.diff(levels, axis=0) / np.diff(times)[0]
        rates = at_times(slopes, (times[1:] + times[:-1]) / 2, middles)
        counted = [x for x, *_ in self._fits.values()] if self._shared else [fit]
        local = _local_share(counted, driven, middles, np.exp(at_times(levels, times, middles)))
        numbers = np.interp(rates, driven.growth.rates, NUMBERS) * local
        curves = {x: numbers * y[draws] for x, y in _per_unit_of_r(fit, driven, models).items()}
        if self._shared:  # no one curve could close the gaps of all groups
            return curves

        hidden, length = trial(curves), first_row - self._now
        found = sum(
            hidden[y] / (1 if x.is_level else length) for x in driven.signals for y in x.hidden
        )
        found = np.maximum(found, 0) * _relative_reporting(fit, driven, models, first_row)[draws]
        # The gap is between a draw's means, so that each path keeps its own chance.
        start = levels[0] - levels[0].mean()
        wanted = np.exp(at_times(levels, times, np.array([self._now + length / 2]))[0] - start)
        wanted, found = (
            np.bincount(draws, x)[draws] for x in (wanted, found + self._series[series].floor)
        )
        gap = np.clip(np.log(wanted / found) + start, -_WIDEST_GAP, _WIDEST_GAP)
        closing = np.diff(np.clip(edges, self._now, self._now + self.generation)) / np.diff(edges)
        return {name: x * np.exp(np.outer(closing, gap)) for name, x in curves.items()}


def _relative_reporting(fit: Fit, driven: Driven, models: list[Model], time: float) -> Floats:
    """Return each draw's reports of one event, over the estimate's. Fewer need more infections."""
    assert fit.model is not None
    both, times = [fit.model, *models], np.array([time])
    each = (reporting_factors(x, both, fit.data, times)[0] for x in driven.signals)
    return np.asarray(np.mean([x[1:] / x[0] if x.all() else x[1:] ** 0 for x in each], axis=0))


def _incidence(fit: Fit, driven: Driven, draws: list[Model], edges: Floats) -> Binned:
    """Return a plain fit's incidence, as if its other parameters had always been as now."""
    assert fit.model is not None
    few, middles = draws[:_DRAWS_OF_FACTORS], (edges[1:] + edges[:-1]) / 2
    found = added_up([binned(x, fit.model, few, fit.data, edges) for x in driven.signals])
    forced = np.interp(middles - driven.signals[0].delay, fit.data.times, driven.forced)
    return found._replace(rates=found.rates * np.exp(-forced))


def _local_share(fits: list[Fit], driven: Driven, times: Floats, incidence: Floats) -> Floats:
    """Return the share of the infections [time, path] that is not imported, and so is R's doing."""
    imports, signal = np.zeros((len(times), 1)), driven.signals[0]
    for fit in fits:
        assert fit.model is not None
        dynamics, values = dynamics_of(fit.model), known_values(fit.model, times, fit.data)
        for name in names_with_role(dynamics, "imports"):
            imports += np.reshape(values.get(name, 0), (-1, 1))
    if signal.is_level:
        incidence = incidence / driven.growth.generation_time
    elif any(map(is_importation, dynamics.flow_names)) > any(map(is_importation, signal.hidden)):
        incidence = incidence + imports  # the counts are of local cases alone
    return np.asarray(np.maximum(1 - imports / incidence, _LEAST_LOCAL))


def _per_unit_of_r(fit: Fit, driven: Driven, models: list[Model]) -> dict[str, Floats]:
    """Return, for each draw, the values of the curves at which R would now be 1."""
    assert fit.model is not None
    data, dynamics = fit.data, dynamics_of(fit.model)
    each = [
        known_values(x, np.array([process_start(data), data.times[-1]]), data)
        for x in (fit.model, *models)
    ]
    first, last = (
        {name: np.array([np.ravel(x[name])[place] for x in each]) for name in each[0]}
        for place in (0, -1)
    )
    numbers = _numbers(dynamics, last | dynamics.initial_sizes(first))
    numbers = numbers * fit.rt()["estimate"].iloc[-1] / numbers[0]  # for the few who are immune
    return {name: (last[name] / numbers)[1:] for name in driven.names}


def _numbers(dynamics: Dynamics, values: Mapping[str, Any]) -> Floats:
    return np.ravel(np.asarray(dynamics.reproduction(values), float))
