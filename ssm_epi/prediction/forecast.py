"""`forecast`: the counts to come."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Floats
from ..compiler import graph
from ..compiler.parser import ORIGIN
from ..data.groups import GroupedData, by_group
from ..data.table import Data, origin_of
from ..data.times import from_axis
from ..errors import ModelError, OptionError, option_name, phrase, spell, warn
from ..likelihoods.match_data import match_model
from ..models.groups.grouped import ANY, naming
from ..models.model import Model, altered, dynamics_of
from ..models.parameters.binding import TIME
from ..models.processes.compartmental import Compartmental
from ..options import checked_options, is_number, positive_number, whole_number
from ..parallel.progress import Progress
from ..parallel.seeds import generator
from ..results.bands import tails
from ..results.fit import Fit
from ..simulation.timeline import typical_period
from ..uncertainty.group_parts import about_groups, plain_fits
from .ancestral_paths import Paths, by_blocks, drawn_parts, require_draws, sample_paths
from .extrapolation import Futures, held_curves
from .totals import TOTAL, path_places, summed_streams

HUB_QUANTILES = (0.01, 0.025, *(round(0.05 * each, 2) for each in range(1, 20)), 0.975, 0.99)
_MOST_PERIODS = 10_000


class _NewRows(NamedTuple):
    """The blank rows that follow one series."""

    ends: Floats
    skipped: int  # the first ones, which lead up to where the last group's data end
    each: int  # how many make a row of the forecast


@checked_options
def forecast(
    fit: Fit,
    horizon: float,
    *,
    period: float | None = None,
    level: float = 0.95,
    quantiles: bool | Sequence[float] = False,
    draws: int = 200,
    particles: int = 256,
    blocks: bool | None = None,
    seed: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Predict the counts of the periods after the data.

    Each of `draws` particle filters takes a draw of the parameters and of the curves' future,
    filters the data, and runs on. An estimated curve goes on as its own past suggests: its trend
    lasts, and R returns towards 1, with the errors of a past stretch added or subtracted.
    A cyclic curve repeats, and a random walk goes on walking. A known curve is held at its last
    value, with a warning.

    The draws of a `posterior` are used as they are. A `bootstrap` does not change the draws, since
    its refits follow other epidemics than this one.

    Groups are all forecast from the last date that any has. The group `"total"` is the sum of their
    paths, draw by draw, for each stream that counts people: not for a rate, a concentration or the
    positives of a sample.

    Args:
        fit: The fit of a model.
        horizon: How far ahead, in units of time: days, if the data has dates.
        period: The length of each row: a multiple of the data's, such as 7 for the weekly totals of
            daily counts. By default, the data's own.
        level: The probability between `lower` and `upper`.
        quantiles: True, or a list of probabilities, gives the forecast hubs' long layout instead:
            `reference_date`, `target`, `horizon` (in periods), `target_end_date`, `output_type`,
            `output_type_id` and `value`, and any groups as `location`. True stands for their 23
            probabilities.
        draws: The number of filters; in a panel, of each group.
        particles: In each filter.
        blocks: For groups that mix, True uses the block filter, which copes with many groups and is
            approximate. By default, if the fit did.
        seed: Makes the result repeatable.
        progress: Show a progress bar. By default, for long work at a terminal or in a notebook.

    Returns:
        A table like `fit.predicted()`, with a row per period. `estimate` is the median, since a
        few draws of fast growth can carry a mean anywhere.
    """
    low, high = tails(level)
    wanted, rng = _probabilities(quantiles), generator(seed)
    draws, particles = whole_number("draws", draws), whole_number("particles", particles)
    parts = plain_fits(fit)
    for part in parts.values():
        require_draws(part, "forecast")
    times, new_rows = shared_calendar({x: y.data for x, y in parts.items()}, horizon, period)
    blocks = by_blocks(blocks, fit)
    futures = Futures(fit, max((x.ends[x.skipped :] for x in new_rows.values()), key=len), rng)
    summed, said = summed_streams(fit)
    groups = fit.data.groups if isinstance(fit.data, GroupedData) else (ANY,)
    tables, notes, totals = dict[str, dict[str, pd.DataFrame]](), {}, dict[str, Floats]()

    def keep(group: str, stream: str, values: Floats) -> None:
        found = np.quantile(values, wanted or [0.5, low, high], axis=1, method="inverted_cdf")
        if wanted:
            table = _for_hubs(stream, times, wanted, found)
        else:
            band = dict(zip(("estimate", "lower", "upper"), found, strict=True))
            table = pd.DataFrame({"time": times[1:], "observed": np.nan, **band})
        tables.setdefault(group, {})[stream] = table

    with Progress(progress) as bar:
        bar.stage("Filtering", draws * len(parts))
        for owner, part, models in drawn_parts(fit, draws, rng, "forecast"):
            rows = new_rows[owner]
            doubts = _doubts(part, models[0], rows.ends[-1])
            with naming(owner):
                models = futures.given(owner, models, rows.ends)
                paths = _reports(part, models, rows, particles, rng, bar, blocks)
            notes[owner] = doubts + paths.notes
            # A joint model has the streams of each group in turn.
            columns = itertools.product(groups if owner == ANY else [owner], fit.data.columns)
            reports = list(paths.values.values())
            places = path_places(paths.filters, draws, reports[0].shape[1], rng)
            for (group, stream), values in zip(columns, reports, strict=True):
                keep(group, stream, values)
                if stream in summed:
                    totals[stream] = totals.get(stream, 0) + values[:, places]
    for stream, values in totals.items():
        keep(TOTAL, stream, values)
    table = _laid_out(tables, hubs=bool(wanted))
    table.attrs.update(level=level, warnings=warn([*about_groups(notes), *said]))
    return table


def _doubts(fit: Fit, model: Model, last: float) -> list[str]:
    notes = held_curves(model, last)
    if count := fit.settings.get("incomplete"):
        notes.append(
            "The forecast goes on from last rows that look incomplete, so it may be far too low. "
            f"Fit again with {spell(incomplete=count)}."
        )
    return notes


def _reports(
    fit: Fit,
    models: list[Model],
    rows: _NewRows,
    particles: int,
    rng: np.random.Generator,
    bar: Progress,
    blocks: bool,
) -> Paths:
    """Return a plain fit's paths of each stream, in the periods of the forecast."""
    dynamics, data = dynamics_of(models[0]), _extended(fit.data, rows.ends)
    if not dynamics.draws_reports:
        raise ModelError("A forecast draws reports. Give the Markov model a report function.")
    if dynamics.observes_state and not dynamics.walks:
        # The last whole row says all there is to know.
        data = _from_last_state(data)
        elapsed = origin_of(data) - origin_of(fit.data)
        models = [match_model(_later(model, elapsed), data)[0] for model in models]
    first = len(data) - len(rows.ends) + rows.skipped
    paths = sample_paths(
        models, data, particles, rng, bar, reports=True, first_row=first, blocks=blocks
    )
    for stream, (name, values) in zip(dynamics.streams, paths.values.items(), strict=True):
        values = values.reshape(-1, rows.each, values.shape[1])
        paths.values[name] = values[:, -1] if dynamics.observes_level(stream) else values.sum(1)
    return paths


def _laid_out(tables: Mapping[str, dict[str, pd.DataFrame]], *, hubs: bool) -> pd.DataFrame:
    """Return tables by group and stream as one."""
    several = max(map(len, tables.values())) > 1 and not hubs
    own = {
        group: pd.concat(
            [x.assign(stream=name) if several else x for name, x in each.items()], ignore_index=True
        )
        for group, each in tables.items()
    }
    if ANY in own:
        return own[ANY]
    table = by_group(own)
    if hubs:
        table.insert(4, "location", table.pop("group"))
    return table


def shared_calendar(
    series: Mapping[str, Data], horizon: float, period: float | None
) -> tuple[Any, dict[str, _NewRows]]:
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
        new_rows[group] = _NewRows(np.append(until_now, ahead), skipped, each)
    return from_axis(now + span * np.arange(count + 1.0), latest.dated), new_rows


def _probabilities(quantiles: Any) -> list[float]:
    if isinstance(quantiles, bool):
        return list(HUB_QUANTILES) if quantiles else []
    given = list(quantiles) if np.iterable(quantiles) else []
    if not given or not all(is_number(each) and 0 < each < 1 for each in given):
        raise OptionError(
            f"{option_name('quantiles')} must be True, or probabilities between 0 and 1, not "
            f"{quantiles!r}."
        )
    return sorted(set(given))


def future_periods(data: Data, horizon: float, period: float | None) -> tuple[int, Floats]:
    """Return how many of the data's rows a forecast's row spans, and the times of all of those."""
    own = typical_period(data)
    ratio = 1 if period is None else positive_number("period", period) / own
    if abs(ratio - (rows := max(round(ratio), 1))) > 0.02:
        raise OptionError(
            f"{option_name('period')} must be a multiple of the data's, {own:g}, not {period:g}."
        )
    horizon = positive_number("horizon", horizon)
    count = rows * max(math.ceil(horizon / (rows * own) - 1e-2), 1)
    if count > _MOST_PERIODS:
        raise OptionError(
            f"{phrase('horizon=', '--horizon ')}{horizon:g} is {count:,} periods ahead, and the "
            f"limit is {_MOST_PERIODS:,}."
        )
    return rows, data.times[-1] + own * np.arange(1.0, count + 1)


def _extended(data: Data, ends: Floats) -> Data:
    blank = np.full((len(ends), len(data.columns)), np.nan)
    carried = np.vstack([data.carried, np.zeros(blank.shape, bool)])
    carried[len(data) - 1] = False  # the first forecast is of one period, even after a gap
    times, values = np.concatenate([data.times, ends]), np.vstack([data.values, blank])
    return dataclasses.replace(data, times=times, values=values, carried=carried)


def _later(model: Model, elapsed: float) -> Model:
    """Return the model for data that start later, with `t` still counted from the first start."""
    earlier = {TIME: TIME + elapsed, ORIGIN: ORIGIN - elapsed}
    dynamics, shift = dynamics_of(model), graph.substitution(earlier)
    assert isinstance(dynamics, Compartmental)
    flows = (
        x._replace(rate=shift(x.rate), noise=x.noise and shift(x.noise)) for x in dynamics.flows
    )
    events = tuple(x._replace(amount=shift(x.amount)) for x in dynamics.events)
    return altered(model, dynamics=dataclasses.replace(dynamics, flows=tuple(flows), events=events))


def _from_last_state(data: Data) -> Data:
    rows = slice(np.flatnonzero(~np.isnan(data.values).any(axis=1))[-1], None)
    parts: Any = {name: getattr(data, name)[rows] for name in ("times", "values", "carried")}
    return dataclasses.replace(data, start=float(data.times[rows][0]), **parts)


def _for_hubs(stream: str, times: Any, probabilities: list[float], values: Floats) -> pd.DataFrame:
    ahead = np.repeat(np.arange(1, len(times)), len(probabilities))
    return pd.DataFrame(
        {
            "reference_date": times[0],
            "target": stream,
            "horizon": ahead,
            "target_end_date": times[ahead],
            "output_type": "quantile",
            "output_type_id": np.tile(probabilities, len(times) - 1),
            "value": values.T.ravel(),
        }
    )
