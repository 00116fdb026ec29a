"""What a stream's counts say of the flow behind them, once the fit's reporting is divided out."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...checks.scales import factor_of
from ...checks.trends import time_covered
from ...compiler import graph
from ...data.groups import split_name
from ...data.table import Data
from ...models.dynamics import group_of, names_in
from ...models.model import Model, altered, dynamics_of, known_values
from ...models.observation.streams import Stream
from ...simulation.timeline import typical_period

_HALF = 0.5  # of a case, added to a count so that it has a log


class Signal(NamedTuple):
    """A stream whose mean is a factor times the sum of some flows, or of some compartments."""

    stream: Stream
    hidden: list[str]
    is_level: bool
    delay: float  # the mean


class Binned(NamedTuple):
    """Flows per unit of time in even bins, of which the last ends now."""

    rates: Floats  # NaN is unobserved
    variances: Floats  # of their logs
    floor: float  # what half a case in a bin adds to a rate


def signals_of(model: Model, data: Data) -> list[Signal]:
    """Return for each group of a plain fit its stream with the largest counts, if all have one."""
    dynamics, found = dynamics_of(model), dict[str | None, Signal]()
    values = known_values(model, data.times, data)
    for column in np.argsort(np.nansum(data.values, axis=0)):
        stream, counts = dynamics.streams[column], data.values[:, column]
        if not stream.arguments or np.isnan(counts).all() or (counts < 0).any():
            continue
        read = names_in(stream.mean)
        flows, levels = (
            [x for x in read if x in kind] for kind in (dynamics.flow_names, dynamics.compartments)
        )
        if bool(flows) == bool(levels) or not set(read).isdisjoint(dynamics.walk_names):
            continue
        if all(map(is_importation, flows or levels)):
            continue
        delay = stream.delay.lags.typical(values) if stream.delay else 0.0
        signal = Signal(stream, flows or levels, bool(levels), delay)
        once, often = (_mean(signal, values, x) for x in (1.0, 1e6))
        if np.allclose(1e6 * once, often) and (once[~np.isnan(counts)] > 0).any():
            found[group_of(stream.name)] = signal
    return (
        [found[x] for x in dynamics.groups or [None]]
        if len(found) >= max(len(dynamics.groups), 1)
        else []
    )


def is_importation(flow: str) -> bool:
    """Tell whether a flow is the built-in models' imported cases, counted apart."""
    return split_name(flow)[0] == "importation"


def _mean(signal: Signal, values: dict[Any, Any], total: float) -> Floats:
    shares = dict.fromkeys(signal.hidden, total / len(signal.hidden))
    with np.errstate(all="ignore"):
        return np.asarray(graph.evaluate(signal.stream.mean, values | shares) + 0 * values["t"])


def reporting_factors(signal: Signal, models: Sequence[Model], data: Data, times: Floats) -> Floats:
    """Return the mean report of one event, as [time, model]."""
    read = names_in(signal.stream.mean)
    own = (altered(x, params={y: x.params[y] for y in read if y in x.params}) for x in models)
    return np.column_stack([_mean(signal, known_values(x, times, data), 1.0) for x in own])


def binned(
    signal: Signal, model: Model, draws: Sequence[Model], data: Data, edges: Floats
) -> Binned:
    """Return (Σ counts + 1/2) / Σ exposures, where an exposure is a factor times the time covered.

    The variance of its log is that of the reports, plus what the `draws` leave open of the factor.
    """
    stream, values = signal.stream, known_values(model, data.times, data)
    column = data.columns.index(stream.name)
    counts, factors = data.values[:, column], _mean(signal, values, 1.0)
    case = np.median(factor_of(model, stream, values, "scale"))
    if not stream.counts and case == 1 and (counts > 0).any():  # no one knows what one case adds
        case = counts[counts > 0].min()
    bins = np.searchsorted(edges, data.times - 1e-6 * typical_period(data)) - 1
    used = ~np.isnan(counts) & (factors > 0) & (bins >= 0)

    def totals(by_row: Any) -> Floats:
        weights = np.broadcast_to(by_row, used.shape)[used]
        return np.bincount(bins[used], weights, len(edges) - 1).astype(float)

    exposure = factors * (1 if signal.is_level else time_covered(data, column))
    total = np.where(totals(1) > 0, totals(exposure), np.nan)
    rates = (totals(counts) + _HALF * case) / total
    expected = pd.Series(rates).rolling(3, min_periods=1, center=True).mean().to_numpy() * total
    variances = case / expected
    size = stream.named.get("size")
    if size is not None and stream.proportional and values.keys() >= set(names_in(size)):
        variances += totals(exposure**2 / graph.evaluate(size, values)) / total**2
    drawn = reporting_factors(signal, draws, data, data.times)[used]
    away = np.log(np.maximum(drawn / factors[used, None], 1e-9))
    doubt = np.zeros(len(data))
    doubt[used] = (away - np.median(away, axis=0)).std(axis=1) if used.any() else 0
    variances += (totals(exposure * doubt) / total) ** 2
    floor = _HALF * case / np.nanmedian(total) if used.any() else np.nan
    return Binned(rates, variances, float(floor))


def added_up(parts: Sequence[Binned]) -> Binned:
    """Return the sum of several groups' flows. A gap in only some of them is interpolated."""
    rates, variances = (
        pd.DataFrame(np.log(np.array([x[field] for x in parts]))).interpolate(
            axis=1, limit_direction="both"
        )
        for field in (0, 1)
    )
    filled, any_seen = np.exp(rates.to_numpy()), ~np.isnan([x.rates for x in parts]).all(axis=0)
    total = np.where(any_seen, filled.sum(axis=0), np.nan)
    spread = (filled**2 * np.exp(variances.to_numpy())).sum(axis=0) / total**2
    return Binned(total, spread, sum(x.floor for x in parts))
