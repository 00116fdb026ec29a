"""`backtest`: forecasts from past dates, on what was known then."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Floats
from ..checks.late_reports import late_rows
from ..data.groups import GroupedData, said_of_each, with_members
from ..data.known import known_on
from ..data.table import Data
from ..data.times import from_axis, label
from ..errors import DataError, ModelError, OptionError, listing, option_name, spell, warn
from ..estimators.fit import fit
from ..likelihoods.match_data import match_streams
from ..likelihoods.match_groups import match_groups
from ..methods import function_of
from ..models.groups.grouped import ANY, Grouped, as_grouped, first_member, mixing_of
from ..models.model import Model, dynamics_of, require_model
from ..options import (
    check_limits,
    is_number,
    one_of,
    options_of,
    positive_number,
    true_or_false,
    whole_number,
)
from ..parallel.pieces import Failure, Result
from ..parallel.progress import Progress
from ..parallel.run import Run, commonest_reason
from ..parallel.seeds import generator
from ..prediction.forecast import forecast
from ..prediction.forecast_tables import HUB_QUANTILES
from .backtest_scores import COVERED, Backtest, Layout, scored
from .origins import check_changes, check_model, chosen_origins, dated_inputs, model_at, series_in
from .targets import Targets, Truth

_OF_THE_FORECAST = ("draws", "particles", "future", "factors")
_KEYS = ["group", "stream", "horizon"]


def backtest(
    model: Model,
    data: Any,
    *,
    origins: Any = None,
    horizon: float | None = None,
    period: float | None = None,
    quantiles: Sequence[float] | None = None,
    scale: str = "natural",
    known_ahead: str | Sequence[str] = (),
    apart: bool = False,
    seed: Any = None,
    workers: Any = 1,
    folder: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Backtest:
    """Forecast from past dates, on what was known then, and score against the latest counts.

    Each such date is an origin. The score is the weighted interval score (Bracher et al. 2021), for
    which lower is better. With y the count, and q the forecast's quantile at the probability τ::

        score = mean over τ of 2 (1[y < q] − τ) (q − y)

    It is set against the score of the forecast hubs' baseline. That is a random walk from the last
    count, cut off at 0, whose steps are the series' own past changes with either sign.

    A forecast that fails gets the baseline's score and covers nothing. A period whose count is
    blank, still being reported or beyond the data is not scored. A warning tells of either.

    Args:
        model: The model to fit, as for `fit`. After each origin its known curves keep their last
            value, and its later events, jumps in reporting and knots are dropped.
        data: The counts, as for `fit`. If they were read with `reported=` or `as_of=`, each fit has
            the counts as they stood at its origin. Otherwise it has the rows up to its origin, with
            the last `incomplete=` of them unobserved.
        origins: A list of the dates or times to forecast from. It can also be a number of origins,
            which are evenly spaced from a third of the way through the data to one horizon before
            their last complete row. It must be given.
        horizon: How far to forecast beyond the last row that is known at the origin, in the data's
            unit of time. It must be given.
        period: The length of each period that is scored, such as 7 for weekly totals of daily
            counts. By default it is the data's own.
        quantiles: The probabilities τ that are scored, which are 0.5 and pairs that add up to 1.
            The default is the hubs' 23.
        scale: `"natural"` scores the counts. `"log"` scores log(1 + count), so that small groups
            and quiet times matter too.
        known_ahead: The names of the known curves and events whose future was known at each origin,
            such as school terms.
        apart: True fits and forecasts each of the data's groups by itself, in place of all
            together. The groups must not mix.
        seed: A whole number, or a NumPy generator, that makes the result repeatable.
        workers: Where the work runs: a number of processes, an executor, a Dask `Client`, or the
            address of a Dask scheduler.
        folder: A folder that keeps each finished forecast. A later call resumes from those, and can
            add origins.
        progress: Whether to show a progress bar. By default one is shown for long work at a
            terminal or in a notebook.
        **options: `draws`, `particles`, `future` and `factors` go to `forecast`. All others, such
            as `method`, go to `fit`, whose own `particles` is called `fit_particles` here.

    Returns:
        A `Backtest`. Its `relative` is the mean score divided by the baseline's.
    """
    if origins is None or horizon is None:
        raise OptionError(f"A backtest needs {spell('origins', 'horizon')}.")
    horizon, scale = positive_number("horizon", horizon), one_of("scale", scale, ("natural", "log"))
    judged = _checked_levels(quantiles)
    levels = np.union1d(judged, [x for pair in COVERED.values() for x in pair])
    fitting, forecasting = _sorted_options(options)
    groups = match_groups(require_model(model), data)
    table = match_streams(model, data) if groups is None else groups[1]
    if scale == "log" and (table.values < 0).any():
        raise OptionError("The data have negative values, which cannot be scored as logarithms.")
    truth = Truth(table, dynamics_of(first_member(as_grouped(model))))
    times = chosen_origins(origins, table, horizon, np.max(list(truth.settled.values())))
    ahead = (known_ahead,) if isinstance(known_ahead, str) else tuple(known_ahead)
    check_model(model, table, times[0], ahead)
    check_changes(model, forecasting)
    if true_or_false("apart", apart) and (groups is None or mixing_of(model) is not None):
        raise OptionError("Only groups that do not mix can be fitted apart. Leave out apart=.")

    pieces, targets = dict[str, _Piece](), list[Targets]()
    for origin in times:
        for group, known in _known_parts(table, origin, apart=apart).items():
            pieces[f"{label(origin, table.dated)} {group}".strip()] = _Piece(origin, group)
            targets.append(truth.targets(known, origin, horizon, period, levels))
    cells = pd.concat([x.table for x in targets], ignore_index=True)
    if (cells["unscored"] != "").all():
        raise DataError(
            f"No forecast could be scored: most periods {cells['unscored'].mode()[0]}. Choose "
            f"other {spell('origins')}."
        )
    forecasting |= {"horizon": horizon, "period": period, "quantiles": levels.tolist()}
    job = _Forecaster(model, table, ahead, fitting, forecasting)
    identity = {"the kind of run": "backtest", "the model": model, "the data": table}
    with (
        Run(workers, generator(seed), folder, identity | {"the options": job[2:]}) as run,
        Progress(progress) as bar,
    ):
        bar.stage("Forecasting", len(pieces))
        results = run.map(job, pieces, bar.tick)
    if all(isinstance(each, Failure) for each in results):
        raise ModelError(f"Every forecast of the backtest failed. {commonest_reason(results)}")

    found = np.vstack([_in_order(x, y) for x, y in zip(targets, results, strict=True)])
    baseline = np.vstack([x.baseline for x in targets])
    runs = _runs(list(pieces.values()), table, results)
    scores, forecasts = scored(cells, levels, judged, found, baseline, log=scale == "log")
    notes = [
        *_notes(np.array(list(pieces)), runs, cells),
        *_doubtful_truth(table, cells),
        *run.notes,
    ]
    cut = tuple(x for x in dated_inputs(model) if x not in ahead)
    released = any(x.releases for x in series_in(table).values())
    span = targets[0].span
    length = f"{span:g} {table.unit.removesuffix('s') if span == 1 else table.unit}".strip()
    layout = Layout(length, released, cut, truth.history(span))
    return Backtest(scale, warn(notes), scores, forecasts, runs, layout)


def _checked_levels(given: Any) -> Floats:
    if given is None or given is True:
        return np.array(HUB_QUANTILES)
    listed = list(given) if np.iterable(given) else []
    if all(is_number(each) and 0 < each < 1 for each in listed):
        levels = np.unique(np.round(np.array(listed, float), 12))
        if len(levels) % 2 and np.allclose(levels + levels[::-1], 1):
            return levels
    raise OptionError(
        f"{option_name('quantiles')} must be 0.5 and pairs of probabilities that add up to 1, such "
        f"as 0.1, 0.5 and 0.9, not {given!r}."
    )


def _sorted_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the options of the fit and of the forecast, and refuse any that is neither's."""
    forecasting = {x: y for x, y in options.items() if x in _OF_THE_FORECAST}
    for name in forecasting.keys() & {"draws", "particles"}:
        whole_number(name, forecasting[name])
    fitting = {x.removeprefix("fit_"): y for x, y in options.items() if x not in forecasting}
    check_limits(fitting)
    own = [x for x in fitting if x not in options_of(fit)]
    common = [*options_of(fit), *options_of(backtest), *_OF_THE_FORECAST, "fit_particles"]
    if own or "method" in fitting:
        function_of("backtest", fitting.get("method", "auto"), "estimate", own, common)
    return fitting, forecasting


def _known_parts(data: Data, origin: float, *, apart: bool) -> dict[str, Data]:
    """Return what each fit at an origin has: all the data, or one group's."""
    known = known_on(data, origin)
    if apart and isinstance(known, GroupedData):
        return {group: with_members(known, {group: own}) for group, own in known.members.items()}
    return {ANY: known}


class _Piece(NamedTuple):
    origin: float
    group: str  # if it is fitted apart


class _Forecaster(NamedTuple):
    """The job of a backtest."""

    model: Model
    data: Data
    known_ahead: tuple[str, ...]
    fitting: dict[str, Any]
    forecasting: dict[str, Any]

    def __call__(self, piece: _Piece, rng: np.random.Generator) -> Result:
        """Return the quantiles from one origin, with a row for each group, stream and horizon."""
        (origin, group), model = piece, self.model
        known = known_on(series_in(self.data)[group] if group else self.data, origin)
        if group and isinstance(model, Grouped):
            model = model.group(group)
        model = model_at(model, origin, known.times.max(), self.known_ahead)
        seeds = rng.integers(2**31, size=2).tolist()
        fitted = fit(model, known, seed=seeds[0], progress=False, **self.fitting)
        rows = forecast(fitted, seed=seeds[1], progress=False, **self.forecasting)
        if not np.isfinite(rows["value"]).all():
            raise ModelError("The forecast has quantiles that are not finite.")
        count = len(self.forecasting["quantiles"])
        first = rows.iloc[::count]
        return {
            "group": np.array(first.get("location", [group] * len(first)), str),
            "stream": first["target"].to_numpy(str),
            "horizon": first["horizon"].to_numpy(int),
            "quantiles": rows["value"].to_numpy(float).reshape(-1, count),
            "converged": fitted.converged,
            "warnings": " ".join((*fitted.warnings, *rows.attrs["warnings"])),
        }


def _in_order(targets: Targets, result: Result | Failure) -> Floats:
    """Return a forecast's quantiles by the rows of its targets. They are NaN if it failed."""
    if isinstance(result, Failure):
        return np.full(targets.baseline.shape, np.nan)
    index = pd.MultiIndex.from_arrays([result[name].tolist() for name in _KEYS])
    wanted = pd.MultiIndex.from_frame(targets.table[_KEYS])
    return np.asarray(pd.DataFrame(result["quantiles"], index).reindex(wanted))


def _runs(pieces: list[_Piece], data: Data, results: list[Result | Failure]) -> pd.DataFrame:
    rows = [
        (False, x.reason, "")
        if isinstance(x, Failure)
        else (bool(x["converged"]), "", str(x["warnings"]))
        for x in results
    ]
    runs = pd.DataFrame(rows, columns=["converged", "error", "warnings"])
    runs.insert(0, "origin", from_axis(np.array([x.origin for x in pieces]), data.dated))
    if pieces[0].group:
        runs.insert(1, "group", [x.group for x in pieces])
    return runs


def _notes(names: Any, runs: pd.DataFrame, cells: pd.DataFrame) -> list[str]:
    notes, failed = [], (runs["error"] != "").to_numpy()
    if failed.any():
        notes.append(
            f"{failed.sum():,} of {len(runs):,} forecasts failed, from "
            f"{listing(names[failed], 5)}. Each has the baseline's score, and covers "
            f"nothing. The commonest reason: {runs['error'][failed].mode()[0]}"
        )
    if (stuck := ~runs["converged"].to_numpy() & ~failed).any():
        notes.append(
            f"{stuck.sum():,} of {len(runs):,} fits did not converge, at "
            f"{listing(names[stuck], 5)}. Their forecasts are scored as they are."
        )
    if len(reasons := cells["unscored"][cells["unscored"] != ""].value_counts()):
        notes.append(
            f"Of {len(cells):,} periods that were forecast, {reasons.sum():,} cannot be scored: "
            f"{listing(f'{count:,} {reason}' for reason, count in reasons.items())}."
        )
    return notes


def _doubtful_truth(data: Data, cells: pd.DataFrame) -> list[str]:
    """Notice last rows that look incomplete and are scored, where nothing says what they are."""
    notes = {}
    for group, own in series_in(data).items():
        if own.releases or own.incomplete is not None or own.start == own.times[0]:
            continue
        counts = np.flatnonzero(~(own.values < 0).any(axis=0))
        late = max((late_rows(own, int(column), None) for column in counts), default=0)
        times = cells["time"][(cells["group"] == group) & (cells["unscored"] == "")]
        if late and (times >= from_axis(own.times, own.dated)[-late]).any():
            notes[group] = [
                f"The counts from {own.label(-late)} on look incomplete, yet forecasts are scored "
                f"against them. Read the data with {spell(incomplete=late)}, or with "
                f"{spell(incomplete=0)} if they are complete."
            ]
    return notes.get(ANY) or said_of_each({x: notes.get(x, []) for x in series_in(data)})
