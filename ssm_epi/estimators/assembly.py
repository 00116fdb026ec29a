"""From a summit and an estimate to a `Fit`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import listing, warn
from ..kernels.registers import Floats
from ..models import links
from ..models.observation import Normal
from ..models.routines import Own
from ..models.timeline import check_curves, step_warnings
from ..results.bands import Band, Trail
from ..results.draws import Draws
from ..results.fit import Fit
from ..results.predictions import Prediction
from ..results.provenance import Call, Coefficients, Likelihood
from .identifiability import identifiability_warnings
from .problem import Problem
from .profiles import Walk
from .sampling import normal_draws
from .scoring import Summit

_NUDGE = 1e-5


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


def assemble_fit(call: Call, outcome: Outcome) -> Fit:
    """Work out the bands and the warnings, and issue those."""
    theta, summit = outcome.theta, outcome.summit
    problem = summit.surface.problem
    data, layout, model = problem.data, problem.layout, problem.filled(theta)
    covariance: Any = np.linalg.inv(summit.local.curvature)
    steps = _NUDGE * summit.surface.penalty.scale
    nudged = np.column_stack([theta, theta[:, None] + np.diag(steps)])

    def band(link: links.Link, function: Callable[[Floats], Floats], extra: Any = 0.0) -> Band:
        values = function(nudged)
        slopes = np.nan_to_num((values[:, 1:] - values[:, :1]) / steps)
        sd = np.sqrt(np.maximum(((slopes @ covariance) * slopes).sum(axis=1) + extra, 0))
        trails = tuple(Trail(walk.scores, function(walk.thetas).T) for walk in outcome.walks)
        return Band(link, values[:, 0], sd, trails)

    constants, curves = {}, {}
    for name, entry in layout.entries.items():
        if entry.basis is not None:
            rows = entry.basis.matrix(data.times)
            curves[name] = band(entry.link, lambda thetas: rows @ entry.own(thetas))  # noqa: B023
            continue
        own = [
            Trail(w.scores, w.thetas[entry.place].T) for w in outcome.walks if w.held == entry.first
        ]
        sd = np.sqrt(np.diag(covariance)[entry.place]) * (len(own) < 2)
        constants[name] = Band(entry.link, theta[entry.place], sd, tuple(own))

    for name, given in outcome.bands.items():
        (constants if name in constants else curves)[name] = given

    outputs = problem.engine.states(theta[:, None])
    reproduction = None
    if _log_reproduction(problem, theta[:, None], outputs) is not None:
        reproduction = band(
            links.LOG,
            lambda thetas: _log_reproduction(problem, thetas, problem.engine.states(thetas)),
            _state_variance(problem, theta, outputs),
        )
    matched = problem.engine.predictions(theta)
    notes = [
        *outcome.doubts,
        *outcome.notes,
        *identifiability_warnings(summit, outcome.walks, constants, curves),
        *_surprises(problem, matched),
        *check_curves(problem.model, data),
        *step_warnings(model, data),
    ]
    freedom = 1 - np.einsum("ij,ji->i", covariance, summit.surface.penalty.precision)
    edf = {entry.name: float(freedom[entry.place].sum()) for entry in layout.curves}
    measured = any(stream.kind in (Normal, Own) for stream in model._dynamics.streams)
    measure = outcome.measure or ("density" if measured else "probability")
    penalty = summit.surface.penalty
    return Fit(
        call.method,
        model,
        data,
        outcome.loglik,
        outcome.loglik_se,
        not outcome.doubts,
        data.warnings + warn(notes),
        constants,
        curves,
        reproduction,
        outcome.predictions or matched,
        {"dt": model.dt, "effective_df": edf, **outcome.settings},
        call,
        Likelihood(outcome.description, float(freedom.sum()), measure),
        Coefficients(layout, theta, covariance, penalty.centre, penalty.weights),
        outcome.traces,
        outcome.ess,
        dict(outcome.tables),
        Draws(layout, normal_draws(summit, theta, covariance)),
    )


def _log_reproduction(problem: Problem, thetas: Floats, states: Mapping[Any, Floats]) -> Any:
    dynamics = problem.model._dynamics
    values = problem.values(thetas, problem.data.times)
    numbers = dynamics.reproduction(values | {x: states[x] for x in dynamics.compartments})
    if numbers is None:
        return None
    shape = (len(problem.data), thetas.shape[1])
    return np.broadcast_to(np.log(np.clip(numbers, 1e-80, 1e80)), shape)


def _state_variance(problem: Problem, theta: Floats, outputs: Mapping[Any, Floats]) -> Floats:
    """Return the variance of log R that comes from not knowing the state (the delta method)."""
    names, slopes = problem.model._dynamics.compartments, {}
    if not names or ("covariance", names[0], names[0]) not in outputs:
        return np.zeros(len(problem.data))
    here = _log_reproduction(problem, theta[:, None], outputs)
    for name in names:
        step = _NUDGE * np.maximum(outputs[name], 1)
        moved = _log_reproduction(problem, theta[:, None], {**outputs, name: outputs[name] + step})
        slopes[name] = (moved - here) / step
    terms = [slopes[a] * slopes[b] * outputs["covariance", a, b] for a in names for b in names]
    return np.sum(terms, axis=0)[:, 0]


def _surprises(problem: Problem, predictions: Mapping[str, Prediction]) -> list[str]:
    """Name the counts that the model would give less than once in a million."""
    data, notes = problem.data, []
    for observed, (name, prediction) in zip(data.values.T, predictions.items(), strict=False):
        below, up_to = prediction.around(observed)
        rows = np.flatnonzero((up_to < 1e-6) | (below > 1 - 1e-6))
        if len(rows):
            places = (
                f"{observed[i]:,.0f} at {data.label(i)} (about {prediction.mean[i]:,.0f} expected)"
                for i in map(int, rows)
            )
            notes.append(
                f"The model cannot explain these values of {name!r}: {listing(places, 4)}. Check "
                "them and the fixed parameters, or use a noisier model of the reports."
            )
    return notes
