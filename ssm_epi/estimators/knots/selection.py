"""`Spline(knots="bic")`: one more knot at a time, for as long as BIC falls (Luu 4.2).

A pilot fit with penalised curves comes first. It gives the likelihood on which the candidates are
maximised, their starts, and the values of the other curves.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...data.times import from_axis
from ...errors import DataError, EpiError, OptionError, marker, spell
from ...fitting.assembly import Outcome
from ...fitting.penalties import penalty_for
from ...fitting.problem import Context, Problem, problem_of
from ...fitting.search import find_optimum
from ...likelihoods.states.transitions import find_transitions
from ...methods import Method
from ...models.layout import Layout
from ...models.model import with_values
from ...models.parameters.spline import Spline
from ...optimise.fisher_scoring import maximise
from ...optimise.objective import Objective, Optimum
from .placement import feature_knots, moving_rates, resolvable

_WINDOWS = (2, 4, 8)  # those of Luu 7
_MOST_KNOTS = 200
_PATIENCE = 3  # counts of knots that may fail to improve on the best


class Candidate(NamedTuple):
    """One set of knots, and how it fared."""

    window: int
    knots: Floats
    loglik: float
    bic: float


def with_chosen_knots(
    method: Method, problem: Problem, context: Context, options: Mapping[str, Any]
) -> Outcome:
    """Run an estimator, choosing the knots of any curve that asks for it."""
    estimator: Callable[..., Outcome] = method.estimate
    asked = {
        name: given
        for name, given in problem.model.params.items()
        if isinstance(given, Spline) and isinstance(given.knots, str)
    }
    if not asked:
        return estimator(problem, context, **options)
    rows = _rows(problem)
    windows = {name: _windows(name, spline, len(rows)) for name, spline in asked.items()}
    smooth = {name: Spline(basis="ps", link=spline.link) for name, spline in asked.items()}
    if method.particles:  # these search the moment likelihood, too
        pilot = find_optimum(_with(problem, smooth), _plain_starts(options), context.progress)
    else:
        pilot = estimator(_with(problem, smooth), context, **options).optimum

    context.progress.stage("Choosing knots")
    chosen, best_windows, tables = {}, {}, []
    for name, spline in asked.items():
        tried = []
        for candidate in (x for w in windows[name] for x in _forward(pilot, name, spline, w)):
            tried.append(candidate)
            context.progress.tick()
        best = min(tried, key=lambda each: each.bic)
        chosen[name] = _placed(spline, best.knots, problem)
        best_windows[name] = best.window
        tables += [(name, x.window, len(x.knots), x.loglik, x.bic, x is best) for x in tried]

    outcome = estimator(_with(problem, chosen), context, **options)
    table = pd.DataFrame(tables, columns=["curve", "window", "knots", "loglik", "bic", "chosen"])
    knots = {name: spline.knots or () for name, spline in chosen.items()}
    settings = {**outcome.settings, "knots": knots, "window": best_windows}
    return outcome._replace(settings=settings, tables={**outcome.tables, "knots": table})


def _rows(problem: Problem) -> Floats:
    """Return the times that bound the observed periods."""
    data = problem.data
    return np.union1d(data.times[~np.isnan(data.values).all(axis=1)], [data.start])


def _windows(name: str, spline: Spline, rows: int) -> list[int]:
    if spline.period is not None:
        raise OptionError(
            f"{spell(knots='bic')} cannot place the knots of the cyclic curve {name}. Give their "
            "number, or leave them to the penalty."
        )
    wanted = _WINDOWS if spline.window is None else (spline.window,)
    needed = wanted[0] + spline.degree + 1
    if rows < needed:
        raise DataError(
            f"{spell(knots='bic')} with {spell(window=wanted[0])} and "
            f"{spell(degree=spline.degree)} needs {needed} rows for {name}, and there are {rows}. "
            f"Lower them, or estimate a constant with {marker('Free')}."
        )
    return [window for window in wanted if window + spline.degree < rows]


def _with(problem: Problem, params: Mapping[str, Any]) -> Problem:
    model = with_values(problem.model, params)
    units = {name: entry.unit for name, entry in problem.layout.entries.items()}
    return replace(problem, model=model, layout=Layout(model, problem.data, units))


def _placed(spline: Spline, knots: Floats, problem: Problem) -> Spline:
    """Return the spline with these knots. They limit the curve, so no penalty is chosen."""
    places = tuple(from_axis(knots, problem.data.dated).tolist()) if len(knots) else 0
    penalty = 0 if spline.penalty == "auto" else spline.penalty
    basis = "ps" if spline.basis == "auto" else spline.basis
    return replace(spline, basis=basis, knots=places, window=None, penalty=penalty)


def _forward(pilot: Optimum, name: str, spline: Spline, window: int) -> Iterator[Candidate]:
    """Try 0, 1, 2, ... knots, until the last few have not improved on the best."""
    problem = problem_of(pilot)
    rows, fitted = _rows(problem), problem.filled(pilot.theta)
    others = {x.name: fitted.params[x.name] for x in problem.layout.curves if x.name != name}
    times, values = _rough_values(pilot, name, window)
    most = max((len(rows) - 1) // 2 - spline.degree - 1, 0) if len(times) > spline.degree + 1 else 0
    best, failures = math.inf, 0
    for count in range(min(most, _MOST_KNOTS) + 1):
        knots = feature_knots(times, values, spline.degree, count) if count else np.empty(0)
        knots = resolvable(knots, rows, spline.degree)
        curves = {**others, name: _placed(spline, knots, problem)}
        optimum = _maximise_from(pilot, _with(problem, curves))
        loglik, freedom = _score(optimum, penalised=spline.penalty not in ("auto", 0))
        bic = freedom * math.log(len(rows) - 1) - 2 * loglik
        yield Candidate(window, knots, loglik, bic)
        best, failures = (bic, 0) if bic < best - 1e-3 else (best, failures + 1)
        if failures == _PATIENCE:
            break


def _rough_values(pilot: Optimum, name: str, window: int) -> tuple[Floats, Floats]:
    """Return moving-average rates; where the data hide the flows, moving averages of the pilot."""
    problem = problem_of(pilot)
    entry, fitted = problem.layout.entries[name], problem.filled(pilot.theta)
    try:
        transitions = find_transitions(problem.model, problem.data, "", whole=False)
    except EpiError:
        transitions = None
    if transitions is not None and name in transitions.rates.names:
        return moving_rates(transitions, fitted, name, entry.link, window)
    rows = _rows(problem)
    middles = (rows[1:] + rows[:-1]) / 2
    curve = problem.layout.unconstrained(pilot.theta[:, None], middles)[name][:, 0]
    mean = np.ones(window - 1) / (window - 1)
    return np.convolve(middles, mean, "valid"), np.convolve(curve, mean, "valid")


def _maximise_from(pilot: Optimum, problem: Problem) -> Optimum:
    """Maximise from the nearest thing to the pilot's estimates that the problem's knots allow."""
    layout, rows = problem.layout, _rows(problem)
    times = np.union1d(rows, (rows[1:] + rows[:-1]) / 2)
    targets = problem_of(pilot).layout.unconstrained(pilot.theta[:, None], times)
    level, nearest = np.empty((2, layout.size))
    for name, entry in layout.entries.items():
        level[entry.place] = nearest[entry.place] = targets[name].mean()
        if entry.basis is not None:
            design = entry.basis.matrix(times)
            nearest[entry.place] = np.linalg.lstsq(design, targets[name], None)[0][:, 0]
    objective = Objective(problem, penalty_for(layout, level).as_given())
    # On the identity scale the nearest curve may be negative somewhere, where a flat one is not.
    starts = np.column_stack([nearest, (nearest + level) / 2, level])
    best = starts[:, objective.values(starts).argmax()]
    return maximise(objective, best, iterations=60, tolerance=1e-3)


def _score(optimum: Optimum, *, penalised: bool) -> tuple[float, float]:
    """Return the log-likelihood and the degrees of freedom."""
    if not np.isfinite(optimum.value):
        return -math.inf, 0.0
    penalty = optimum.penalty
    loglik = optimum.value - penalty.log_density(optimum.theta[:, None])[0]
    taken = np.trace(np.linalg.solve(optimum.curvature, penalty.precision)) if penalised else 0
    return float(loglik), float(len(optimum.theta) - taken)


def _plain_starts(options: Mapping[str, Any]) -> Any:
    """Return the starts that a single search can take; IF2 has further kinds."""
    starts = options.get("starts")
    return starts if isinstance(starts, int | Mapping) else None
