"""`trend_filter`: R(t) by Poisson trend filtering (Liu, Cai and McDonald 2023)."""

import dataclasses
import math
import time
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._typing import Floats
from ...checks.late_reports import incomplete_rows, with_incomplete
from ...data.table import Data
from ...data.times import from_axis
from ...errors import DataError, OptionError, listing, option_name, phrase, spell, warn
from ...likelihoods.predictions import MomentMatched
from ...methods import Regression, register
from ...models.observation.lag_weights import Lags
from ...models.parameters.links import LOG
from ...options import checked_options, is_number, whole_number
from ...parallel.seeds import generator
from ...results.bands import Band
from ...results.fit import Details, Fit, amended, details_of
from ...results.growth import NUMBERS, Growth
from ...results.provenance import Call, Likelihood
from ..counts import counts_alone, marks, one_series, regression_fit, tag
from .bands import overdispersion, standard_errors
from .infectiousness import Infectiousness, as_given, from_generation, lag_weights
from .path import Solution, Trend, cross_validate, default_penalties, duality_gap, knots, solve_path


@checked_options
def trend_filter(
    data: Any,
    *,
    generation: Any = None,
    infectiousness: Any = None,
    degree: int = 3,
    penalty: Any = "cv",
    folds: int = 5,
    seed: Any = None,
) -> Fit:
    """Estimate R(t) by Poisson trend filtering, which is fast and needs no model.

    θ = log R(t) is a piecewise polynomial whose knots the data choose. It minimises (Liu, Cai and
    McDonald 2023, equation 1)::

        (1 / n) Σ (w exp θ − y θ) + λ Σ |D θ|

    Here y is a row's count, w is the total infectiousness of the earlier cases, n is the number of
    rows that have both, and D takes divided differences of order `degree` + 1 across those rows.

    Args:
        data: One series of counts, as `Data` or as anything that `read` takes.
        generation: The generation interval in the data's unit of time, as a `Gamma` or a mapping
            from lags to weights. w is then the weighted sum of the earlier counts.
        infectiousness: w itself, in place of `generation`, as a column's name, a value for each
            row, or a Series indexed by time.
        degree: The degree of the pieces, from 0 (steps) to 3 (cubics).
        penalty: The weight λ, where a larger one gives fewer knots. `"cv"` cross-validates 50
            values, down from the smallest that leaves no knot. A number fixes it, and a list gives
            the values to try.
        folds: The number of folds of the cross-validation. With 0 there is none, and the smallest
            penalty is kept.
        seed: With a seed, the rows are dealt to the folds at random. By default they are dealt in
            turn.

    Returns:
        A `Fit`, whose `rt()` is the estimate, with three `tables`. `"path"` has a row for each
        `penalty`, with its `df`, `loglik`, `duality_gap`, `converged`, `steps`, any `cv` and
        `cv_se`, and whether it was `chosen`. `"path_rt"` has the `estimate` of R(t) for each
        `penalty` and `time`. `"infectiousness"` has w by `time`, and whether each row was `used`.
    """
    began, table = time.perf_counter(), one_series(data, "trend_filter")
    degree, folds = whole_number("degree", degree, 0), whole_number("folds", folds, 0)
    if degree > 3:
        raise OptionError(f"{option_name('degree')} must be 0, 1, 2 or 3, not {degree}.")
    if folds == 1:
        raise OptionError(
            f"{option_name('folds')} must be 2 or more, or 0 for no cross-validation."
        )
    penalties, rng = _penalties(penalty), None if seed is None else generator(seed)
    if (generation is None) == (infectiousness is None):
        raise OptionError(
            f"trend_filter needs one of {spell('generation')}, such as "
            f"{phrase('se.Gamma(mean=5, sd=2)', '5,2')}, and {spell('infectiousness')}."
        )
    counts = counts_alone(table, _count_column(table, infectiousness))
    tried = "cv" if penalties is None else penalties
    options: dict[str, Any] = {"degree": degree, "penalty": tried, "folds": folds}
    if generation is None:
        source = as_given(table, counts.values[:, 0], infectiousness)
        options["infectiousness"] = source.values
    else:
        lags = lag_weights(generation, counts)
        source, options["generation"] = from_generation(counts, lags), dict(lags)

    fit = _filtered(counts, source, degree, penalties, folds, rng)
    if generation is not None:
        fit = amended(fit, growth=Growth(Lags(lags).growth_rates({}, NUMBERS)))
    growth = details_of(fit).growth
    generation_time = growth.generation_time if growth else None
    incomplete, said = incomplete_rows(counts, counts, [0], generation_time)
    fit = with_incomplete(dataclasses.replace(fit, warnings=(*fit.warnings, *said)), incomplete)
    number = int(seed) if is_number(seed) else None
    call = Call("trend_filter", None, options, number, time.perf_counter() - began)
    return amended(fit, warnings=counts.warnings + warn(fit.warnings), call=call)


def redraw(fit: Fit, rng: np.random.Generator) -> Data:
    """Draw each fitted count again, given the infectiousness that it had."""
    details = details_of(fit)
    counts, size = fit.data.values.copy(), fit.settings["k"]
    used = details.tables["infectiousness"]["used"].to_numpy()
    mean = details.predictions["cases"].mean[used]
    counts[used, 0] = rng.poisson(mean if math.isinf(size) else rng.gamma(size, mean / size))
    return dataclasses.replace(fit.data, values=counts, warnings=())


def refit(fit: Fit, data: Data) -> Fit:
    """Fit other counts with the same infectiousness and penalty."""
    details = details_of(fit)
    table, counts = details.tables["infectiousness"], counts_alone(data, data.columns[0])
    used = table["used"].to_numpy() & np.isfinite(counts.values[:, 0])
    source = Infectiousness(table["infectiousness"].to_numpy(), used, details.informative & used)
    penalties = np.array([fit.settings["penalty"]])
    again = _filtered(counts, source, fit.settings["degree"], penalties, 0, None)
    return amended(again, call=details.call)


def _penalties(given: Any) -> Floats | None:
    if isinstance(given, str) and given == "cv":
        return None
    values = list(given) if np.iterable(given) else [given]
    if not values or not all(is_number(each) and 0 <= each < math.inf for each in values):
        raise OptionError(
            f"{option_name('penalty')} must be 'cv', or numbers that are 0 or more, not {given!r}."
        )
    return np.unique(np.array(values, dtype=float))[::-1].copy()


def _count_column(table: Data, infectiousness: Any) -> str:
    taken = infectiousness if isinstance(infectiousness, str) else None
    names = [name for name in table.columns if name != taken]
    if len(names) != 1 and "cases" not in names:
        raise DataError(
            f"Which of {listing(map(repr, table.columns))} holds the cases? Choose with "
            f"{phrase('se.read(..., value=)', '--value')}."
        )
    return names[0] if len(names) == 1 else "cases"


def _filtered(
    data: Data,
    source: Infectiousness,
    degree: int,
    penalties: Floats | None,
    folds: int,
    rng: np.random.Generator | None,
) -> Fit:
    trend = Trend(data.times, data.values[:, 0], source.values, degree).rows(source.used)
    if len(trend.times) < 2 or not trend.counts.any():
        raise DataError(
            "Too few counts follow earlier cases to estimate R(t). Check that the generation "
            "interval is in the data's unit of time, or give a longer series."
        )
    notes = list(source.notes)
    if trend.degree < degree:
        notes.append(
            f"Only {np.count_nonzero(trend.counts)} rows have cases that earlier ones can explain, "
            f"so the degree is {trend.degree}, not {degree}."
        )
    penalties = default_penalties(trend) if penalties is None else penalties
    solutions = list(solve_path(trend, penalties))
    path, best = _path_table(trend, solutions), len(solutions) - 1
    if folds and len(solutions) > 1:
        best = 0  # too few rows to hold any out: the smoothest curve
        if len(trend.times) >= 2 * (trend.degree + 2):
            path["cv"], path["cv_se"] = cross_validate(trend, penalties, folds, rng)
            best = int(np.argmax(path["cv"] <= path["cv"].min() + 1e-9))
    path["chosen"], chosen = path.index == best, path.iloc[best]
    if not path["converged"].all():
        failed = listing(f"{each:.3g}" for each in path["penalty"][~path["converged"]])
        notes.append(f"The duality gap did not close at penalty {failed}. Try a lower degree.")

    theta = solutions[best].theta
    inverse_size = overdispersion(trend.counts, trend.mean(theta), chosen["df"])
    curves = np.array([trend.at(each.theta, data.times) for each in solutions]).clip(-200, 200)
    band = Band(LOG, curves[best], standard_errors(trend, theta, data.times, inverse_size))
    mean = np.maximum(source.values * np.exp(band.centre), 1e-9)
    informative = marks(data, mean, source.firm)
    if not informative.any():
        notes.append("No row follows enough observed cases to say much about R(t).")
    along = {
        "penalty": np.repeat(penalties, len(data)),
        "time": from_axis(np.tile(data.times, len(penalties)), data.dated),
        "estimate": np.exp(curves).ravel(),
    }
    rows = data.beside_times({"infectiousness": source.values, "used": source.used})
    details = Details(
        constants={},
        curves={},
        reproduction=band,
        predictions={"cases": MomentMatched(mean, mean + inverse_size * mean**2, counts=True)},
        settings={
            "degree": trend.degree,
            "penalty": float(chosen["penalty"]),
            "duality_gap": float(chosen["duality_gap"]),
            "knots": int(chosen["df"]) - trend.degree - 1,
            "rows": len(trend.times),
            "k": 1 / inverse_size if inverse_size else math.inf,
        },
        call=Call("trend_filter", None, {}),
        likelihood=Likelihood(
            f"Poisson, of {len(trend.times):,} counts given their infectiousness",
            float(chosen["df"]),
            f"conditional Poisson probability of rows {tag(source.used)}",
        ),
        tables={"path": path, "path_rt": pd.DataFrame(along), "infectiousness": rows},
        informative=informative,
    )
    loglik, converged = float(chosen["loglik"]), bool(chosen["converged"])
    return regression_fit(data, details, loglik, tuple(notes), converged=converged)


def _path_table(trend: Trend, solutions: list[Solution]) -> pd.DataFrame:
    constant = trend.counts @ np.log(trend.weights) - special.gammaln(trend.counts + 1).sum()
    rows = [
        (
            each.penalty,
            knots(trend, each) + trend.degree + 1,
            constant + trend.counts @ each.theta - trend.mean(each.theta).sum(),
            *duality_gap(trend, each),
            each.steps,
        )
        for each in solutions
    ]
    columns = ["penalty", "df", "loglik", "duality_gap", "converged", "steps"]
    return pd.DataFrame(rows, columns=columns)


register(
    Regression(
        "trend_filter",
        trend_filter,
        redraw,
        refit,
        "Each count is Poisson, with mean R(t) times the infectiousness of the earlier cases. Log"
        " R(t) is a piecewise polynomial. The share reported does not change, and no delay to a "
        "report is allowed for.",
    )
)
