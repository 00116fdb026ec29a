"""Climbing the likelihoods of exact states: a cheap one first, and the chosen one from there."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, whole_number
from ..kernels.registers import Floats
from ..likelihoods.direct import zero_notes
from ..likelihoods.states.chords import Chords
from ..likelihoods.states.euler import Scheme
from ..likelihoods.states.laws import POISSON
from ..likelihoods.states.transitions import Transitions
from .engine import EngineMaker
from .moments import Context, Starts
from .penalty import Penalty
from .problem import Problem
from .profiles import Walk, walk_profiles
from .scoring import Summit, climb, climb_and_smooth
from .search import DEFAULT_STARTS, search
from .starts import find_units, given_starts, guess
from .state_engines import CHORD_NODES, engine_maker
from .surface import Surface
from .transition_engine import TransitionEngine

_POLISHED = 1e-9  # the gain still on offer, at which estimates are good to five digits


def terms_at(problem: Problem, theta: Floats) -> Floats:
    """Return each interval's log-likelihood."""
    assert isinstance(problem.engine, TransitionEngine)
    return problem.engine.terms(theta[:, None])[0]


def require_possible(transitions: Transitions, terms: Floats, scheme: Scheme | None) -> None:
    """Refuse data whose likelihood is zero."""
    if notes := zero_notes(transitions, terms, scheme):
        raise DataError(notes[0])


def first_summit(
    problem: Problem,
    transitions: Transitions,
    starts: Starts,
    context: Context,
    scheme: Scheme | None = None,
) -> Summit:
    """Climb from a guess or the user's start, and from scattered ones if there may be other hills.

    Where each flow's rate is one unknown times known things, there is only one.
    """
    named = isinstance(starts, Mapping | pd.Series)
    given = given_starts(problem, dict(starts) if named else {})  # type: ignore[arg-type]
    count = DEFAULT_STARTS if named or starts is None else whole_number("starts", starts)
    context.progress.stage("Searching")
    centre, _ = find_units(problem, *guess(problem, given), given)
    if named or (starts is None and transitions.rates.is_linear_in(problem.layout.entries)):
        penalty = Penalty.flexible(problem.layout, centre).as_given()
        summit = climb_and_smooth(Surface(problem, penalty), centre)
        if summit.converged:
            return summit
    if scheme is not None and transitions.rates.separable:
        problem.engine.explain(centre)
        require_possible(transitions, terms_at(problem, centre), scheme)
    return search(problem, given, count, context.progress)


def pilot_summit(
    problem: Problem, transitions: Transitions, starts: Starts, context: Context
) -> Summit:
    """Fit Poisson counts whose rates are read along the straight lines between rows."""
    maker = engine_maker(Chords(transitions, CHORD_NODES), POISSON)
    return first_summit(replace(problem, make_engine=maker), transitions, starts, context)


def moved_to(summit: Summit, maker: EngineMaker) -> Surface:
    """Return the summit's surface with another likelihood."""
    return replace(summit.surface, problem=replace(summit.surface.problem, make_engine=maker))


def climb_on(summit: Summit, maker: EngineMaker) -> Summit:
    """Carry on from a summit, on another likelihood."""
    return climb_and_smooth(moved_to(summit, maker), summit.theta)


def in_errors(summit: Summit, shift: Any) -> Floats:
    """Return the size of a shift of each coefficient, in standard errors."""
    return np.abs(shift) / np.sqrt(np.diag(np.linalg.inv(summit.local.curvature)))


def conclude(summit: Summit, context: Context, *, observed: bool) -> tuple[Summit, list[Walk]]:
    """Polish the estimate and walk its profiles. `observed` takes the bands from the Hessian."""
    surface, theta = summit.surface, summit.theta
    # The weak anchor moves to the estimate, so that it no longer pulls towards the first guess.
    centre = theta.copy()
    for entry in surface.problem.layout.curves:
        centre[entry.place] = theta[entry.place].mean()
    surface = replace(surface, penalty=replace(surface.penalty, centre=centre))
    summit = climb(surface, theta, iterations=50, tolerance=_POLISHED)
    summit, walks = walk_profiles(summit, context.progress)
    if not observed:
        return summit, walks
    engine = surface.problem.engine
    assert isinstance(engine, TransitionEngine)
    steps = np.minimum(0.1 / np.sqrt(np.diag(summit.local.curvature)), 0.01 * surface.penalty.scale)
    information = engine.observed_information(summit.theta, steps)
    curvature = information + surface.penalty.slope_and_curvature(summit.theta)[1]
    if np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature)[0] > 0:
        summit = summit._replace(local=summit.local._replace(curvature=curvature))
    return summit, walks
