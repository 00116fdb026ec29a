"""Total infectiousness w = Σ Φ(lag) × the count that lag earlier, for any spacing of the rows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._typing import Floats
from ...data.table import Data
from ...errors import ModelError, option_name, phrase
from ...models.observation.lag_spec import (
    MOST_LAGS,
    Gamma,
    Weights,
    as_weights,
    gamma_on_grid,
    gamma_reach,
)
from ...options import is_number
from ...simulation.timeline import typical_period
from ..counts import bridged, by_row, rows_named
from .path import Trend, polynomial

_SAME_STEP = 0.02  # the share of a gamma that may be moved from lag 0 to the first lag
_LEAST_SOURCE = 0.1  # with less infectiousness, one case would be an R above 10
_FIRM_SOURCE = 0.5
_HIGHEST_R = 25.0  # above that of any known infection


class Infectiousness(NamedTuple):
    """A value for each row, with what it is good for."""

    values: Floats
    used: Any  # the row enters the likelihood
    firm: Any  # and its value rests on enough observed cases to call it informative
    notes: tuple[str, ...] = ()


def as_given(table: Data, counts: Floats, given: Any) -> Infectiousness:
    """Take the user's values as they are."""
    values = by_row(table, "infectiousness", given)
    used = np.isfinite(counts) & (values > 0)
    return Infectiousness(values, used, used, _unexplained(table, (counts > 0) & (values == 0)))


def lag_weights(generation: Any, data: Data) -> Weights:
    """Return the generation interval as lags. A short gamma gets lags within the period."""
    if not isinstance(generation, Gamma):
        return as_weights("generation", generation, from_zero=False)
    mean: Any = generation.mean
    sd: Any = generation.sd
    if not (is_number(mean) and is_number(sd)):
        raise ModelError(
            "trend_filter cannot estimate the generation interval. Give "
            f"{phrase('se.Gamma numbers, or fit se.renewal', 'numbers, or fit a renewal model')}."
        )
    if (reach := gamma_reach(mean, sd)) > (most := MOST_LAGS * typical_period(data)):
        raise ModelError(
            f"A generation interval with a mean of {mean:,.10g} reaches to {reach:,.6g}, and the "
            f"limit for these rows is {most:,.6g}. Check its mean, its sd and their unit."
        )
    for step in typical_period(data) / 2 ** np.arange(12):
        weights = gamma_on_grid(mean, sd, step)
        if weights[0] <= _SAME_STEP:
            break
    weights[1] += weights[0]
    return tuple((float(lag * step), float(x)) for lag, x in enumerate(weights) if lag and x)


def from_generation(data: Data, lags: Weights) -> Infectiousness:
    """Weigh the earlier counts, bridging blanks and giving a running epidemic a past."""
    kept = ~data.carried[:, 0]  # a count across a gap is one long period
    edges, counts = np.append(data.start, data.times[kept]), data.values[kept, 0]
    lengths, seen = np.diff(edges), np.isfinite(counts)
    middles = edges[1:] - lengths / 2
    filled = bridged(middles, counts / lengths) * lengths
    first = int(np.argmax(seen))
    history = _History.of(edges[first:], filled[first:], seen[first:], lags)

    values, observed = np.zeros((2, len(counts)))
    covered = np.append(0, np.cumsum(lengths * seen))
    for lag, weight in lags:
        values += weight * np.diff(history.total_by(edges - lag))
        observed += weight * np.diff(np.interp(edges - lag, edges, covered)) / lengths
    values = np.where(values > 1e-9, values, 0)

    possible = special.pdtrc(np.maximum(counts, 1) - 1, _HIGHEST_R * values) > 1e-3
    sourced = (values >= _LEAST_SOURCE) & (possible | (counts == 0))
    used = seen & sourced
    # The first cases of all have no source either, and nobody needs telling.
    arrivals = (counts > 0) & ~sourced & (np.cumsum(counts > 0) > 1)
    arrived = np.where(arrivals & (np.cumsum(used) > 0), middles, -np.inf)
    since = middles - np.maximum.accumulate(arrived)
    # For a generation after an arrival, the cases may well be more arrivals.
    settled = (since > _mean(lags)) | (values >= 10 * _FIRM_SOURCE)
    firm = used & (values >= _FIRM_SOURCE) & (observed >= 0.5 - 1e-9) & settled

    def on_rows(part: Any, otherwise: Any) -> Any:
        whole = np.full(len(data), otherwise)
        whole[kept] = part
        return whole

    notes = _unexplained(data, on_rows(arrivals, False))
    inside = ~seen & (np.cumsum(seen) > 0) & (np.cumsum(seen[::-1])[::-1] > 0)
    if inside.any():
        notes += (
            f"The blanks at {rows_named(data, on_rows(inside, False))} add nothing to the "
            "likelihood. As sources of later cases, they are interpolated.",
        )
    return Infectiousness(
        on_rows(values, np.nan), on_rows(used, False), on_rows(firm, False), notes
    )


def _mean(lags: Weights) -> float:
    return sum(lag * weight for lag, weight in lags)


def _unexplained(data: Data, rows: Any) -> tuple[str, ...]:
    if not rows.any():
        return ()
    return (
        f"Too few cases come before those at {rows_named(data, rows)} to have caused them, so "
        "those rows are left out of R(t) and marked. If they were infected elsewhere, fit a model "
        f"with {option_name('imports')}.",
    )


class _History(NamedTuple):
    """Cumulative cases in continuous time. Within a period, the rate is exponential."""

    edges: Floats
    counts: Floats
    growth: Floats  # of the log rate across each period
    past_rate: float  # at the first edge
    past_growth: float  # per unit of time

    @classmethod
    def of(cls, edges: Floats, counts: Floats, seen: Any, lags: Weights) -> _History:
        lengths = np.diff(edges)
        middles = edges[1:] - lengths / 2
        growth = np.gradient(np.log(np.maximum(counts, 0.5) / lengths), middles) * lengths
        if counts[0] == 0:
            return cls(edges, counts, growth, 0.0, 0.0)
        # The past continues the growth of the first two generations, within reason.
        generation = _mean(lags)
        early = seen & ((middles <= edges[0] + 2 * generation) | (np.cumsum(seen) <= 3))
        times, spans = middles[early] - edges[0], lengths[early]
        line = polynomial(Trend(times, counts[early], spans, 1))
        slope = np.clip((line[-1] - line[0]) / (times[-1] - times[0]) * generation, -1, 3)
        slope = np.clip(slope / generation, -5 / lengths[0], 5 / lengths[0])
        exposure = np.exp(slope * (times - spans / 2)) @ (spans * special.exprel(slope * spans))
        return cls(edges, counts, growth, counts[early].sum() / exposure, slope)

    def total_by(self, times: Floats) -> Floats:
        """Return the cases up to each time. A part u of a period has (e^gu − 1) / (e^g − 1)."""
        place = np.interp(times, self.edges, np.arange(len(self.edges)))
        period = np.minimum(place.astype(int), len(self.counts) - 1)
        part, growth = place - period, self.growth[period]
        share = part * special.exprel(growth * part) / special.exprel(growth)
        before = np.minimum(times - self.edges[0], 0)
        past = self.past_rate * before * special.exprel(np.minimum(self.past_growth * before, 50))
        return past + (np.cumsum(self.counts) - self.counts)[period] + share * self.counts[period]
