"""From a summit and an estimate to a `Fit`."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import warn
from ..kernels.registers import Floats
from ..models.conditions import threshold_warnings
from ..models.observation import Normal
from ..models.routines import Own
from ..models.timeline import check_curves, step_warnings, values_along
from ..results.draws import Draws
from ..results.fit import Fit
from ..results.growth import NUMBERS, Growth
from ..results.predictions import Prediction, predicted_rows
from ..results.provenance import Call, Coefficients, Likelihood
from .adequacy import misfit_warnings, quiet_rows, unusable
from .identifiability import identifiability_warnings
from .intervals import averaged_bands, curvature_bands
from .problem import Problem
from .profiles import Walk
from .progress import Progress
from .sampling import DRAWS, normal_draws
from .scoring import Summit
from .shapes.lifting import Shapes, average_shapes, open_curve


class Outcome(NamedTuple):
    """What a method found. The summit and its walks give the intervals around `theta`."""

    theta: Floats
    summit: Summit
    walks: list[Walk]
    loglik: float
    loglik_se: float
    doubts: list[str]  # reasons to say that it did not converge
    notes: list[str]
    settings: Mapping[str, Any]
    description: str  # of the method and its likelihood, for the summary
    predictions: Mapping[str, Prediction] | None = None  # the engine's, if None
    traces: pd.DataFrame | None = None
    ess: Floats | None = None
    measure: str | None = None  # by default, a probability for counts and a density otherwise
    tables: Mapping[str, pd.DataFrame] = MappingProxyType({})
    bands: Mapping[str, Any] = MappingProxyType({})  # by parameter, in place of the usual ones
    shapes: Shapes | None = None  # the estimates, if an open curve has been averaged


def with_shapes(outcome: Outcome, progress: Progress) -> Outcome:
    """Average the open curve of a fit whose likelihood is its engine's."""
    shapes = average_shapes(outcome.summit, outcome.theta, progress)
    if shapes is None:
        return outcome
    loglik = float(shapes.problem.engine.logliks(shapes.theta[:, None])[0])
    return outcome._replace(shapes=shapes, loglik=loglik, predictions=None)


def assemble_fit(call: Call, outcome: Outcome) -> Fit:
    """Work out the bands and the warnings, and issue those."""
    theta, summit, shapes = outcome.theta, outcome.summit, outcome.shapes
    problem, penalty = summit.surface.problem, summit.surface.penalty
    covariance: Any = np.linalg.inv(summit.local.curvature)
    coefficients = Coefficients(problem.layout, theta, covariance, penalty.centre, penalty.weights)
    bands = curvature_bands(summit, theta, covariance, outcome.walks)
    unsettled = identifiability_warnings(summit, outcome.walks, bands.constants, bands.curves)
    if shapes is None:
        freedom = 1 - np.einsum("ij,ji->i", covariance, penalty.precision)
        df = {name: float(freedom[x.place].sum()) for name, x in problem.layout.entries.items()}
        draws = normal_draws(summit, theta, covariance)
    else:
        problem, theta, df = shapes.problem, shapes.theta, shapes.df
        bands = averaged_bands(shapes, bands)
        draws = shapes.joined[:, np.linspace(0, shapes.joined.shape[1] - 1, DRAWS).astype(int)]
    averages = call.method != "if2" and open_curve(problem)
    if averages and shapes is None:
        unsettled.append(
            f"The average over shapes of {averages.name}(t) fitted far worse than one penalised "
            "spline, so the spline is reported. Its band is too narrow near any jump."
        )
    for name, given in outcome.bands.items():
        (bands.constants if name in bands.constants else bands.curves)[name] = given

    data, model = problem.data, problem.filled(theta)
    predictions, growth = problem.engine.predictions(theta), _growth(problem, theta)
    quiet, fade_outs = quiet_rows(model, data, growth if bands.curves else None)
    marks = ~np.isnan(data.values).all(axis=1)
    if model._dynamics.has_moments:  # a Markov model's values need not be counts of anything
        marks = predicted_rows(data, predictions) & ~quiet
    quantities = {**bands.constants, **bands.curves}
    estimates = {name: list(x.columns(0.95).values()) for name, x in quantities.items()}
    doubts = outcome.doubts or unusable(data, outcome.loglik, estimates, predictions)
    notes = [
        *doubts,
        *outcome.notes,
        *unsettled,
        *fade_outs,
        *misfit_warnings(data, predictions),
        *check_curves(problem.model, data),
        *step_warnings(model, data),
        *threshold_warnings(problem.model),
    ]
    measured = any(stream.kind in (Normal, Own) for stream in model._dynamics.streams)
    measure = outcome.measure or ("density" if measured else "probability")
    return Fit(
        call.method,
        model,
        data,
        outcome.loglik,
        outcome.loglik_se,
        not doubts,
        data.warnings + warn(notes),
        *bands,
        outcome.predictions or predictions,
        {"dt": model.dt, "effective_df": {x: df[x] for x in bands.curves}, **outcome.settings},
        call,
        Likelihood(outcome.description, sum(df.values()), measure),
        coefficients,
        outcome.traces,
        outcome.ess,
        dict(outcome.tables),
        Draws(problem.layout, theta, draws),
        growth,
        marks,
    )


def _growth(problem: Problem, theta: Floats) -> Growth | None:
    model, names = problem.filled(theta), problem.model._dynamics.compartments
    if not model._dynamics.has_moments:
        return None
    outputs = problem.engine.states(theta[:, None]) if names else {}
    values = values_along(model, problem.data, {name: outputs[name][:, 0] for name in names})
    last = {name: np.ravel(value)[-1] for name, value in values.items()}
    rates = model._dynamics.growth_rates(last, NUMBERS)
    return None if rates is None else Growth(rates)
