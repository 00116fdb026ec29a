"""`method="tau_leap"`, `"diffusion"` and `"exact"`: maximum likelihood from exact states."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..kernels.registers import Floats
from ..likelihoods import direct
from ..likelihoods.states.euler import EulerLikelihood, Scheme, checked_scheme
from ..likelihoods.states.laws import NORMAL, POISSON
from ..likelihoods.states.master import check_cost, refined_parts
from ..likelihoods.states.transitions import Transitions
from ..programs.runner import new_key
from .assembly import Outcome
from .engine import EngineMaker
from .moments import Context, Starts, search_doubts
from .problem import Problem
from .scoring import Summit
from .state_checks import fit_notes, sparsity_notes
from .state_engines import engine_maker, exact_engine, fit_transitions
from .state_search import (
    climb_on,
    conclude,
    first_summit,
    in_errors,
    moved_to,
    pilot_summit,
    require_possible,
    terms_at,
)

_MOST_DRAWS = 5
_SETTLED = 0.5  # standard errors by which an estimate may lie from where its paths were drawn
_ASTRAY = 10.0  # log-likelihood units
_NOISY = 0.5  # standard errors by which other paths would move it
_EVALUATIONS, _MOST_SECONDS = 1000, 300  # of an exact fit


def fit_tau_leap(
    problem: Problem,
    context: Context,
    *,
    steps: int | str = 1,
    paths: int | None = None,
    guided: bool = True,
    starts: Starts = None,
) -> Outcome:
    """Maximise the probability of the states under Poisson steps (Luu 3.2)."""
    return _fit_by_steps(problem, context, checked_scheme(POISSON, steps, paths, guided), starts)


def fit_diffusion(
    problem: Problem,
    context: Context,
    *,
    steps: int | str = 1,
    paths: int | None = None,
    guided: bool = True,
    starts: Starts = None,
) -> Outcome:
    """Maximise the density of the states under normal steps (Luu 3.1)."""
    return _fit_by_steps(problem, context, checked_scheme(NORMAL, steps, paths, guided), starts)


def fit_exact(problem: Problem, context: Context, *, starts: Starts = None) -> Outcome:
    """Maximise the probability of the states in continuous time (Luu (4))."""
    transitions, _ = fit_transitions(problem.model, problem.data, "exact", whole=True)
    check_cost(transitions, _EVALUATIONS, _MOST_SECONDS)
    summit, parts = pilot_summit(problem, transitions, starts, context), None
    for _ in range(3):
        needed, terms, _ = refined_parts(transitions, problem.filled(summit.theta))
        if parts is not None and (needed <= parts).all():
            break
        require_possible(transitions, terms, None)
        parts = needed if parts is None else np.maximum(parts, needed)
        summit = climb_on(summit, functools.partial(exact_engine, transitions, parts))
    summit, walks = conclude(summit, context, observed=True)
    _, terms, errors = refined_parts(transitions, problem.filled(summit.theta))
    notes = direct.accuracy_notes(transitions, errors) + fit_notes(summit, transitions)
    return Outcome(
        summit.theta,
        summit,
        walks,
        float(terms.sum()),
        0.0,
        search_doubts(summit),
        notes,
        {},
        "master equation; exact likelihood",
        measure=POISSON.measure,
    )


def _fit_by_steps(problem: Problem, context: Context, scheme: Scheme, starts: Starts) -> Outcome:
    law = scheme.law
    transitions, notes = fit_transitions(problem.model, problem.data, law.method, whole=law.whole)
    title = "tau-leap likelihood" if law.whole else "diffusion density"
    if scheme.steps != 1:
        pilot = pilot_summit(problem, transitions, starts, context)
        return _fit_by_paths(pilot, transitions, context, scheme, notes, title)
    likelihood = EulerLikelihood(transitions, scheme, problem.model)
    problem = replace(problem, make_engine=engine_maker(likelihood, law, nodes=0))
    summit = first_summit(problem, transitions, starts, context, scheme)
    summit, walks = conclude(summit, context, observed=False)
    notes += [] if law.whole else sparsity_notes(summit, transitions)
    return Outcome(
        summit.theta,
        summit,
        walks,
        float(summit.surface.problem.engine.logliks(summit.theta[:, None])[0]),
        0.0,
        search_doubts(summit),
        notes + fit_notes(summit, transitions),
        {"steps": 1},
        f"{title}; one step between rows",
        measure=law.measure,
    )


def _fit_by_paths(
    summit: Summit,
    transitions: Transitions,
    context: Context,
    scheme: Scheme,
    notes: list[str],
    title: str,
) -> Outcome:
    """Draw paths at the estimate and climb on their weights, until the estimate stays put."""
    problem, key = summit.surface.problem, new_key(context.rng)

    def draw(theta: Floats, key: int) -> tuple[EulerLikelihood, EngineMaker]:
        likelihood = EulerLikelihood(transitions, scheme, problem.filled(theta), key)
        return likelihood, engine_maker(likelihood, scheme.law)

    for redraws in range(_MOST_DRAWS):
        before, summit = summit, climb_on(summit, draw(summit.theta, key)[1])
        if redraws and not summit.local.value > before.local.value - _ASTRAY:
            summit = before  # a few heavy paths are leading it away; the verdict will say so
            break
        require_possible(transitions, terms_at(summit.surface.problem, summit.theta), scheme)
        context.progress.tick()
        if in_errors(summit, summit.theta - before.theta).max() < _SETTLED:
            break
    summit, walks = conclude(summit, context, observed=True)

    # The paths that were climbed on flatter their own summit, so new ones give the verdict.
    likelihood, maker = draw(summit.theta, new_key(context.rng))
    other = moved_to(summit, maker)
    engine: Any = other.problem.engine
    estimate = likelihood.estimate(engine.read(summit.theta[:, None]))
    slope = other.local(summit.theta).slope
    shift = float(in_errors(summit, np.linalg.solve(summit.local.curvature, slope)).max())
    failures = direct.zero_notes(transitions, estimate.terms, scheme)
    doubts = search_doubts(summit) + failures
    if shift > _NOISY and not failures:
        (doubts if shift > 2 * _NOISY else notes).append(
            f"With {likelihood.paths:,} paths the estimates are noisy: other paths move one by "
            f"{shift:.1f} standard errors. Use more paths, with guided=True."
        )
    notes = notes + ([] if scheme.law.whole else sparsity_notes(summit, transitions))
    table = {
        "steps": likelihood.steps,
        "loglik": estimate.terms,
        "se": np.sqrt(estimate.variances),
        "effective_paths": estimate.effective,
    }
    ends = problem.data.to_frame()["time"].iloc[transitions.rows[1:]].reset_index(drop=True)
    steps = scheme.steps or "auto"
    return Outcome(
        summit.theta,
        summit,
        walks,
        float(estimate.terms.sum()),
        direct.standard_error(estimate),
        doubts,
        notes + direct.noise_notes(transitions, estimate) + fit_notes(summit, transitions),
        {"steps": steps, "paths": likelihood.paths, "guided": scheme.guided, "path_noise": shift},
        f"{title}; steps={steps!r}, {'guided' if scheme.guided else 'forward'} paths",
        measure=scheme.law.measure,
        tables={"transitions": pd.DataFrame({"time": ends, **table})},
    )
