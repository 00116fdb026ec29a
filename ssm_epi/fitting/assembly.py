"""From an optimum and an estimate to a `Fit`."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Floats
from ..data.groups import once_for_all
from ..errors import warn
from ..likelihoods.predictions import Prediction, predicted_rows
from ..methods import method_of
from ..models.model import dynamics_of
from ..optimise.objective import Optimum
from ..optimise.profile_path import ProfilePath
from ..parallel.progress import Progress
from ..results.fit import Details, Fit
from ..results.growth import NUMBERS, Growth
from ..results.provenance import Call, Coefficients, Draws, Likelihood
from ..simulation.discontinuities import threshold_warnings
from ..simulation.timeline import check_curves, step_warnings, values_along
from .curves.model_average import CurveAverage, average_curve, open_curve
from .goodness_of_fit import misfit_warnings, quiet_rows, unusable
from .identifiability import identifiability_warnings
from .intervals import DRAWS, averaged_bands, curvature_bands, normal_draws
from .many_starts import agreement_notes
from .naive_model import naive_warnings
from .problem import Problem, problem_of
from .quantities import REPRODUCTION
from .search import convergence_warnings, is_profiled
from .walks.draws import mixed_draws


class Outcome(NamedTuple):
    """What a method found. The optimum and its profiles give the intervals around `theta`."""

    theta: Floats
    optimum: Optimum
    profiles: list[ProfilePath]
    description: str  # of the method and its likelihood, for the summary
    loglik: float
    loglik_se: float = 0.0
    failures: Sequence[str] = ()  # reasons to say that it did not converge
    notes: Sequence[str] = ()
    settings: Mapping[str, Any] = MappingProxyType({})
    predictions: Mapping[str, Prediction] | None = None  # the engine's, if None
    traces: pd.DataFrame | None = None
    ess: Floats | None = None
    measure: str | None = None  # by default, a probability for counts and a density otherwise
    tables: Mapping[str, pd.DataFrame] = MappingProxyType({})
    average: CurveAverage | None = None  # the estimates, if an open curve has been averaged
    draws: Floats | None = None  # a group's part of its panel's, where it has a panel


def outcome_at(
    optimum: Optimum, profiles: list[ProfilePath], description: str, **more: Any
) -> Outcome:
    """Return the outcome of a method whose estimate is the optimum. `more` are other fields."""
    if "loglik" not in more:
        more["loglik"] = problem_of(optimum).loglik(optimum.theta)
    failures = [*convergence_warnings(optimum), *more.pop("failures", ())]
    return Outcome(optimum.theta, optimum, profiles, description, failures=failures, **more)


def with_curve_average(outcome: Outcome, progress: Progress) -> Outcome:
    """Average the open curve of a fit whose likelihood is its engine's."""
    average = average_curve(outcome.optimum, outcome.theta, progress)
    if average is None:
        return outcome
    loglik = average.problem.loglik(average.theta)
    return outcome._replace(average=average, loglik=loglik, predictions=None)


def assemble_fit(call: Call, outcome: Outcome) -> Fit:
    """Work out the bands and the warnings, and issue those."""
    theta, optimum, average = outcome.theta, outcome.optimum, outcome.average
    problem, penalty = problem_of(optimum), optimum.penalty
    covariance: Any = np.linalg.inv(optimum.curvature)
    weights = np.array(penalty.weights)
    coefficients = Coefficients(problem.layout, theta, covariance, penalty.centre, weights)
    draws = normal_draws(optimum, theta) if outcome.draws is None else outcome.draws
    # After an average, only the warnings read the spline's sds.
    vectors, rough = np.column_stack([theta, draws]), average is not None
    bands = curvature_bands(optimum, vectors, covariance, outcome.profiles, rough=rough)
    unsettled = identifiability_warnings(optimum, outcome.profiles, bands.constants, bands.curves)
    if average is None:
        freedom = 1 - np.einsum("ij,ji->i", covariance, penalty.precision)  # diag(I − H⁻¹Q)
        df = {name: float(freedom[x.place].sum()) for name, x in problem.layout.entries.items()}
        if problem.dynamics.walks and outcome.draws is None:
            draws = mixed_draws(optimum, draws)
    else:
        problem, theta, df = average.problem, average.theta, average.df
        bands = averaged_bands(average, bands)
        draws = average.joined[:, np.linspace(0, average.joined.shape[1] - 1, DRAWS).astype(int)]
    averages = method_of(call.method).averages_curves and open_curve(problem)
    if averages and average is None:
        unsettled.append(
            f"The average over shapes of {averages.name}(t) fitted far worse than one penalised "
            "spline, so the spline is reported. Its band is too narrow near any jump."
        )

    data, model = problem.data, problem.filled(theta)
    predictions, growth = problem.engine.predictions(theta), _growth(problem, theta)
    quiet, fade_outs = quiet_rows(
        model, data, growth if bands.curves or problem.dynamics.walks else None
    )
    marks = ~np.isnan(data.values).all(axis=1)
    if dynamics_of(model).has_moments:  # a Markov model's values need not be counts of anything
        marks = predicted_rows(data, predictions) & ~quiet
    quantities = {**bands.constants, **bands.curves}
    estimates = {name: list(x.columns(0.95).values()) for name, x in quantities.items()}
    failures = outcome.failures or unusable(data, outcome.loglik, estimates, predictions)
    notes = [
        *failures,
        *outcome.notes,
        *agreement_notes(problem_of(optimum)),
        *naive_warnings(
            dynamics_of(model), data, outcome.loglik, outcome.loglik_se, open_curve=bool(averages)
        ),
        *unsettled,
        *fade_outs,
        *misfit_warnings(data, predictions),
        *check_curves(problem.model, data),
        *step_warnings(model, data),
        *threshold_warnings(problem.model),
    ]
    counted = dynamics_of(model).observes_state or all(x.counts for x in dynamics_of(model).streams)
    measure = outcome.measure or ("probability" if counted else "density")
    settings: dict[str, Any] = {"dt": model.dt, "effective_df": {x: df[x] for x in bands.curves}}
    description = outcome.description
    if found := problem_of(optimum).agreement:
        settings["search"] = {"starts": found.starts, "at_top": found.at_top}
    if not (profiled := is_profiled(problem_of(optimum))):
        description += "; intervals from the curvature"
    if not profiled or problem_of(optimum).profiles:
        settings["profiles"] = profiled
    return Fit(
        call.method,
        model,
        data,
        outcome.loglik,
        outcome.loglik_se,
        not failures,
        data.warnings + warn(once_for_all(notes, problem.dynamics.groups)),
        Details(
            bands.constants,
            bands.curves,
            bands.quantities.get(REPRODUCTION),
            outcome.predictions or predictions,
            settings | dict(outcome.settings),
            call,
            Likelihood(description, sum(df.values()), measure),
            dict(outcome.tables),
            marks,
            coefficients,
            outcome.traces,
            outcome.ess,
            Draws(problem.layout, theta, draws),
            growth,
            derived={name: x for name, x in bands.quantities.items() if name != REPRODUCTION},
        ),
    )


def _growth(problem: Problem, theta: Floats) -> Growth | None:
    model, names = problem.filled(theta), problem.dynamics.visible
    if not dynamics_of(model).has_moments:
        return None
    outputs = problem.engine.states(theta[:, None]) if names else {}
    values = values_along(model, problem.data, {name: outputs[name][:, 0] for name in names})
    last = {name: np.ravel(value)[-1] for name, value in values.items()}
    rates = dynamics_of(model).growth_rates(last, NUMBERS)
    return None if rates is None else Growth(rates)
