"""`forecast`: the counts to come."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Floats
from ..compiler import graph
from ..compiler.parser import ORIGIN
from ..compiler.runner import new_key, require_room
from ..data.groups import GroupedData, by_group, long_table
from ..data.table import Data, origin_of
from ..data.times import label
from ..errors import DataError, ModelError, OptionError, spell, warn
from ..likelihoods.match_data import match_model
from ..models.groups.grouped import ANY, naming
from ..models.model import Model, altered, dynamics_of, role_of, with_values
from ..models.parameters.binding import TIME
from ..models.parameters.values import Curve
from ..models.processes.compartmental import Compartmental
from ..options import checked_options, true_or_false, whole_number
from ..parallel.progress import Progress
from ..parallel.seeds import generator
from ..results.bands import tails
from ..results.fit import Fit
from ..simulation.inputs import make_plan
from ..uncertainty.group_parts import about_groups, plain_fits
from .ancestral_paths import MODEL_NUMBERS, by_blocks, drawn_parts, require_draws
from .filtered_states import filtered_states, longest_lags
from .forecast_tables import HubRows, by_period, probabilities_of, stacked_groups
from .futures.curves import Futures, open_curves
from .futures.scenario import Scenario
from .new_rows import NewRows, extended, shared_calendar
from .onward import Onward, Run
from .simulate import by_replicate, paths_table, require_distinct_columns
from .totals import TOTAL, summed_streams

_DRAWS, _PATHS_PER_DRAW = 200, 25
_DRAWS_IN_ALL, _FEWEST_DRAWS, _FEWEST_PATHS = 500, 10, 2000  # of a panel with open curves


class _Request(NamedTuple):
    """What is the same for each of the plain fits."""

    futures: Futures
    scenario: Scenario
    sizes: tuple[int, int]  # the particles of a filter, and the paths that it gives
    blocks: bool
    hidden: bool  # whether the compartments and flows are wanted
    rng: np.random.Generator
    bar: Progress


@checked_options
def forecast(
    fit: Fit,
    horizon: float,
    *,
    period: float | None = None,
    level: float = 0.95,
    quantiles: bool | Sequence[float] = False,
    reference_date: Any = None,
    target: str | Mapping[str, str] | None = None,
    future: Mapping[str, Any] | None = None,
    factors: Mapping[str, Any] | None = None,
    paths: bool = False,
    draws: int | None = None,
    particles: int = 256,
    blocks: bool | None = None,
    seed: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Predict the counts of the periods after the data.

    Each of `draws` particle filters takes one draw of the parameters and filters the data. From its
    last states the model runs on, along paths that each have their own future of the estimated
    curves. That future is a damped trend (Gardner and McKenzie 1985)::

        g ← φ g + noise

    The damping φ and the noise are fitted to the past, to the other groups and to any earlier
    seasons. For transmission, g is the growth rate of the counts. A cyclic curve repeats, and a
    random walk goes on walking. A known curve is held at its last value, with a warning.

    The draws of a `posterior` are used as they are. A `bootstrap` does not change the draws, since
    its refits follow other epidemics than the observed one.

    Groups are all forecast from the last date that any of them has. The group `"total"` is the sum
    of their paths, for each stream that counts people. A rate, a concentration or the positives of
    a sample have no total.

    Args:
        fit: The fit of a model.
        horizon: How far beyond the last row to forecast, in the data's unit of time, which is days
            if the data have dates.
        period: The time that each row of the forecast covers. It is a multiple of the data's
            period, such as 7 for weekly totals of daily counts. By default it is the data's own.
        level: The probability between `lower` and `upper`.
        quantiles: A list of probabilities gives those quantiles, in the long layout of the forecast
            hubs. True stands for the hubs' 23 probabilities.
        reference_date: With `quantiles`, the date whose horizon is 0. By default it is the last
            row's.
        target: With `quantiles`, what to write in the column `target`, as a name or as a mapping
            from streams to names. By default it is the stream's name.
        future: A mapping from parameters to what they will be after the last row. A value is a
            number, `"held"` for the value in the last row, or a Series or `Steps`, which applies
            from its first time on and then keeps its last value. With groups, a value can be an
            `Each` of those, and a name can be one group's, such as `R[north]`.
        factors: A mapping from parameters to factors, which multiply the values that they would
            have had. `{"R": 0.7}` cuts R by 30%. It takes the forms of `future`, except for
            `"held"`.
        paths: True gives the simulated paths themselves in place of a summary. With the same seed,
            a replicate has the same past and the same random numbers in every scenario.
        draws: The number of filters, each of which gives 25 paths. In a panel it is the number for
            each group. The default is 200, but a panel with estimated curves shares 500 among its
            groups, with at least 10 filters and about 2,000 paths for each.
        particles: The number of particles in each filter.
        blocks: For groups that mix, whether to use the block particle filter, which copes with many
            groups but is approximate. By default it is used if the fit used it.
        seed: A whole number, or a NumPy generator, that makes the result repeatable.
        progress: Whether to show a progress bar. By default one is shown for long work at a
            terminal or in a notebook.

    Returns:
        A table with a row for each period, and the columns `time`, `observed` (blank), `estimate`,
        `lower` and `upper`, with `stream` and `group` if there are several. `estimate` is the
        median, since a few paths of fast growth can carry a mean anywhere. Its
        `attrs["assumptions"]` say what was assumed of the future, and `attrs["warnings"]` holds any
        warnings.

        With `quantiles`, the columns are `reference_date`, `target`, `horizon` (in periods),
        `target_end_date`, `output_type`, `output_type_id` and `value`, with any groups as
        `location`. With `paths`, they are those of `simulate`.
    """
    low, high = tails(level)
    wanted, rng, parts = probabilities_of(quantiles), generator(seed), plain_fits(fit)
    paths, particles = true_or_false("paths", paths), whole_number("particles", particles)
    _require_one_layout(bool(wanted), paths, reference_date=reference_date, target=target)
    for part in parts.values():
        _require_forecastable(part, paths)
    times, new_rows = shared_calendar({x: y.data for x, y in parts.items()}, horizon, period)
    hubs = HubRows(times, fit.data.columns, reference_date, target)
    span = max(x.data.times[-1] for x in parts.values()), next(iter(new_rows.values())).ends[-1]
    scenario, blocks = Scenario(fit, future, factors, span), by_blocks(blocks, fit)
    draws, each = _effort(parts, draws)
    longest = max(len(part.data) + each * len(new_rows[x].ends) for x, part in parts.items())
    require_room(draws, MODEL_NUMBERS * len(parts) + longest * len(fit.data.columns), "draws")
    summed, said = ([], []) if paths else summed_streams(fit)
    groups = fit.data.groups if isinstance(fit.data, GroupedData) else (ANY,)
    tables, notes, totals = dict[str, dict[str, pd.DataFrame]](), {}, dict[str, Floats]()

    def keep(group: str, stream: str, values: Floats) -> None:
        found = np.quantile(values, wanted or [0.5, low, high], axis=1, method="inverted_cdf")
        if wanted:
            table = hubs.table(stream, wanted, found)
        else:
            band = dict(zip(("estimate", "lower", "upper"), found, strict=True))
            table = pd.DataFrame({"time": times[1:], "observed": np.nan, **band})
        tables.setdefault(group, {})[stream] = table

    whole = {}
    with Progress(progress) as bar:
        bar.stage("Drawing the future")
        models = {owner: x for owner, _, x in drawn_parts(fit, draws, rng, "forecast")}
        futures = Futures(fit, models, span, draws * each, rng)
        request = _Request(futures, scenario, (particles, each), blocks, paths, rng, bar)
        bar.stage("Filtering", draws * len(parts))
        for owner, part in parts.items():
            dynamics, rows = dynamics_of(models[owner][0]), new_rows[owner]
            with naming(owner):
                run = _run_on(owner, part, models[owner], rows, request)
            notes[owner] = _doubts(part, span[1], scenario.future[owner]) + run.notes
            kept = {name: x[rows.skipped :] for name, x in run.outputs.items()}
            outputs = by_period(dynamics, kept, rows.each)
            if paths:
                whole[owner] = long_table(
                    paths_table(dynamics, times[1:], outputs), dynamics.groups
                )
                continue
            # A joint model has the streams of each group in turn.
            columns = itertools.product(groups if owner == ANY else [owner], fit.data.columns)
            for (group, stream), values in zip(columns, outputs.values(), strict=True):
                keep(group, stream, values)
                if stream in summed:
                    totals[stream] = totals.get(stream, 0) + values
    for stream, values in totals.items():
        keep(TOTAL, stream, values)
    if paths:
        table = by_replicate(whole[ANY] if ANY in whole else by_group(whole))
    else:
        table = stacked_groups(tables, hubs=bool(wanted))
    assumed = [*futures.assumptions(scenario.replaced), *scenario.assumptions]
    assumed.append("All else stays as it was fitted or given.")
    table.attrs.update(level=level, warnings=warn([*about_groups(notes), *said]))
    table.attrs["assumptions"] = tuple(assumed)
    return table


def _require_one_layout(quantiles: bool, paths: bool, **of_hubs: Any) -> None:
    if quantiles and paths:
        raise OptionError(f"Give {spell('quantiles')} or {spell(paths=True)}, not both.")
    for name in (name for name, x in of_hubs.items() if x is not None and not quantiles):
        raise OptionError(f"{spell(name)} is for a hub's rows. Give {spell(quantiles=True)} too.")


def _require_forecastable(fit: Fit, paths: bool) -> None:
    require_draws(fit, "forecast")
    assert fit.model is not None
    if not dynamics_of(fit.model).draws_reports:
        raise ModelError("A forecast draws reports. Give the Markov model a report function.")
    if paths:
        require_distinct_columns(dynamics_of(fit.model))


def _effort(parts: Mapping[str, Fit], draws: int | None) -> tuple[int, int]:
    """Return the number of filters of each plain fit, and of paths from each filter."""
    if draws is not None:
        return whole_number("draws", draws), _PATHS_PER_DRAW
    draws = _DRAWS
    if all(x.model and open_curves(x.model) for x in parts.values()):  # whose future matters most
        draws = int(np.clip(_DRAWS_IN_ALL // len(parts), _FEWEST_DRAWS, _DRAWS))
    return draws, max(_PATHS_PER_DRAW, _FEWEST_PATHS // draws)


def _run_on(owner: str, fit: Fit, models: list[Model], rows: NewRows, request: _Request) -> Run:
    """Filter a plain fit's data for each of its drawn models, and run on through the new rows."""
    (futures, scenario, sizes, blocks, hidden, rng, bar), past = request, fit.data
    if dynamics_of(models[0]).observes_state and not dynamics_of(models[0]).walks:
        past = _from_last_state(past)  # which says all there is to know
        elapsed = origin_of(past) - origin_of(fit.data)
        models = [match_model(_later(model, elapsed), past)[0] for model in models]
    data = extended(past, rows.ends)
    # The filters must know of the rows in which the reports that are still due will come.
    streams = dynamics_of(models[0]).streams
    if any(x.delay for x in streams):
        streams = make_plan(with_values(models[0], longest_lags(models)), data).dynamics.streams
    due = rows.skipped + 1 + max((x.delay.ahead for x in streams if x.delay), default=0)
    states = filtered_states(
        models, extended(past, rows.ends[:due]), len(past), sizes, rng, bar, blocks
    )
    onward = Onward(models, require_draws(fit, "forecast").layout, data, len(past), states)
    trial = functools.partial(onward.trial, rows.skipped + 1, new_key(rng))
    curves = futures.curves(owner, states.draws, onward.edges, rows.ends[rows.skipped], trial)
    run = onward.run(curves, scenario, owner, new_key(rng), hidden)
    return run._replace(notes=states.notes + run.notes)


def _doubts(fit: Fit, last: float, stated: Mapping[str, Any]) -> list[str]:
    """Name the known curves that end before the forecast does, and last rows that look short."""
    assert fit.model is not None
    notes = [
        f"The curve {name} ends at {label(curve.basis.breaks[-1], curve.dated)}. The forecast "
        f"holds it at its last value, {curve.coefficients[-1]:.4g}."
        for name, curve in fit.model.params.items()
        if isinstance(curve, Curve) and not (curve.fitted or curve.basis.cyclic)
        if curve.basis.breaks[-1] < last and name not in stated
        if role_of(fit.model, name) != "completeness"
    ]
    if count := fit.settings.get("incomplete"):
        notes.append(
            "The forecast goes on from last rows that look incomplete, so it may be far too low. "
            f"Fit again with {spell(incomplete=count)}."
        )
    return notes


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
    if not (whole := np.flatnonzero(~np.isnan(data.values).any(axis=1))).size:
        raise DataError("No row has every state, so a forecast has none to start from.")
    rows = slice(whole[-1], None)
    parts: Any = {name: getattr(data, name)[rows] for name in ("times", "values", "carried")}
    return dataclasses.replace(data, start=float(data.times[rows][0]), **parts)
