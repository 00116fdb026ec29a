"""The search that every method begins with: from no starts to the penalised maximum."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._typing import Floats
from ..errors import ModelError, phrase, spell
from ..likelihoods.moments.engine import BlockMomentEngine, MomentEngine, in_steps
from ..models.model import dynamics_of, pilot_of
from ..optimise.fisher_scoring import NEAR_ENOUGH, evidence, maximise, maximise_and_smooth
from ..optimise.multistart import leading_optima, screened
from ..optimise.objective import Objective, Optimum
from ..optimise.profile_path import ProfilePath, trace_profiles
from ..options import whole_number
from ..parallel.progress import Progress
from ..simulation.timeline import automatic_step
from .many_starts import ROUGH, agreement_of, from_scattered, levels, unconfirmed, usual_starts
from .penalties import penalty_for
from .problem import Problem, on_problem, problem_of
from .starts import find_units, given_starts, guess

Starts: TypeAlias = int | Mapping[str, float] | pd.Series | None

# Conventions, all of them.
_SAME_HEIGHT = 0.1  # a difference in log-likelihood that changes no inference
_MANY_CONSTANTS, _PROFILE_WORK = 10, 2e8  # instructions for a step of all profiles: about 0.1 s
_SCATTER_WORK = 5e8  # the same for one derivative
_ROOM, _SLACK = 1.4, 0.5  # how far an interval can grow, or shrink, before its grid is remade
_STEP_RANGE, _MOST_REFINED = (0.8, 2), 4  # the same for the step, and its greatest fall at once
_LONGEST_INTERVAL = 1 / 3  # of the series
_MOST_GRIDS = 3


def find_optimum(
    problem: Problem,
    starts: Starts,
    progress: Progress,
    suggested: Floats | None = None,
    *,
    unimodal: bool = False,
) -> Optimum:
    """Search from a number of starts, or around named ones. The result's problem has its step.

    A method may have `suggested` starts [coefficient, start]: the first is tried, and the best of
    the others. If the likelihood should be `unimodal`, and those or the plain guess converge at
    one height, nothing is scattered.

    Groups that mix are searched by blocks, which is far quicker, and then climb the full filter.
    """
    if problem.make_engine is MomentEngine and problem.dynamics.has_blocks:
        near = find_optimum(replace(problem, make_engine=BlockMomentEngine), starts, progress)
        progress.stage("Climbing with the covariance between groups")
        full = replace(problem_of(near), make_engine=MomentEngine)
        return _climbed_again(near, full)
    named = isinstance(starts, Mapping | pd.Series)
    count = usual_starts(problem) if named or starts is None else whole_number("starts", starts)
    given = given_starts(problem, dict(starts) if named else {})  # type: ignore[arg-type]
    progress.stage("Searching")
    centre, spread = guess(problem, given)
    choose_step = problem.model.dt is None
    problem = first_grid(problem, centre)
    centre, spread = find_units(problem, centre, spread, given)
    flexible = Objective(problem, penalty_for(problem.layout, centre))
    objective = Objective(problem, flexible.penalty.as_given())

    firsts = [centre] if unimodal else []
    if suggested is not None:
        firsts = [suggested[:, 0], *screened(objective, suggested[:, 1:], 1)]
    if problem.suggested:
        firsts.append(guess(problem, given_starts(problem, problem.suggested) | given)[0])
        if _is_dear(problem) and (named or starts is None):
            end = maximise_and_smooth(objective, firsts[-1], _tolerance(problem))
            if np.isfinite(end.value):
                return on_fitting_grid(end, choose_step)
    ends = [maximise_and_smooth(objective, theta) for theta in firsts]
    if unimodal and all(x.converged and abs(x.value - ends[0].value) < _SAME_HEIGHT for x in ends):
        return max(ends, key=evidence)

    rough = [maximise(flexible, x.theta, **ROUGH) for x in ends]
    scattered, on_the_way = from_scattered(flexible, spread, count, bool(given), progress)
    rough += scattered
    leaders = leading_optima(rough)
    ends += [maximise_and_smooth(objective, each.theta) for each in leaders[:1]]
    if not any(np.isfinite(each.value) for each in ends):
        _explain_failure(problem, centre)
    optimum = max(ends, key=evidence)
    agreement = agreement_of(optimum, rough, on_the_way, bool(given))
    optimum = on_problem(optimum, replace(problem, agreement=agreement))
    return on_fitting_grid(optimum, choose_step)


def on_fitting_grid(optimum: Optimum, choose_step: bool) -> Optimum:
    """Maximise again while the estimates call for another step, or other room for an interval."""
    for _ in range(_MOST_GRIDS):
        if (better := _better_grid(optimum, choose_step)) is None:
            break
        optimum = _climbed_again(optimum, better)
    return optimum


def _climbed_again(optimum: Optimum, problem: Problem) -> Optimum:
    objective = on_problem(optimum, problem).objective
    return maximise_and_smooth(objective, optimum.theta, _tolerance(problem))


def _is_dear(problem: Problem) -> bool:
    """Tell whether groups that mix must make do with the starts of their own searches."""
    return bool(problem.suggested) and problem.layout.size * problem.engine.work > _SCATTER_WORK


def _tolerance(problem: Problem) -> float:
    """Return the gain that may be left. One line search for many groups would creep for it."""
    return NEAR_ENOUGH * len(problem.dynamics.groups) if _is_dear(problem) else 1e-4


def first_grid(problem: Problem, theta: Floats) -> Problem:
    """Return the problem with a step and room for its intervals, as they suit a first guess."""
    dt = problem.model.dt or automatic_step(in_steps(problem.filled(theta)), problem.data)
    stepped = problem.with_grid(dt, _pilot(problem, theta))
    return stepped if problem.model.dt or stepped.engine.uses_step else problem


def recentred(optimum: Optimum, tolerance: float = 1e-4) -> Optimum:
    """Move the weak prior to the estimate and maximise again, so that it pulls nothing back."""
    objective = optimum.objective.with_penalty(centre=levels(problem_of(optimum), optimum.theta))
    return maximise(objective, optimum.theta, tolerance=tolerance)


def _pilot(problem: Problem, theta: Floats) -> dict[str, float]:
    """Return generous values for the estimated parameters of generation intervals and delays."""
    values = problem.layout.natural(theta[:, None], problem.data.times)
    names = (name for lags in problem.dynamics.intervals() for name in lags.names)
    longest = (problem.data.times[-1] - problem.data.start) * _LONGEST_INTERVAL
    return {x: min(_ROOM * float(values[x].max()), longest) for x in names if x in values}


def _better_grid(optimum: Optimum, choose_step: bool) -> Problem | None:
    """Return the problem on the grid that the estimates call for, unless this one will do."""
    problem, theta = problem_of(optimum), optimum.theta
    model, pilot = problem.model, _pilot(problem, theta)
    if model.dt is None:
        return None
    wanted = model.dt
    if choose_step:
        names = dynamics_of(model).visible
        outputs = problem.engine.states(theta[:, None]) if names else {}
        states = {name: outputs[name][:, 0] for name in names}
        wanted = automatic_step(in_steps(problem.filled(theta)), problem.data, states)
    roomy = all(_SLACK <= value / pilot_of(model)[name] <= _ROOM for name, value in pilot.items())
    if roomy and _STEP_RANGE[0] <= wanted / model.dt <= _STEP_RANGE[1]:
        return None
    return problem.with_grid(max(wanted, model.dt / _MOST_REFINED), pilot)


def _explain_failure(problem: Problem, centre: Floats) -> None:
    advice = "The likelihood is undefined at every start that was tried."
    try:
        problem.engine.explain(centre)
    except ModelError as error:
        raise ModelError(f"{advice} At the first: {error}") from None
    raise ModelError(
        f"{advice} Check the fixed parameters, or give starts with "
        f"{phrase('se.Free(start=)', 'free:START')}."
    )


def convergence_warnings(optimum: Optimum) -> list[str]:
    """Say so if the search stopped short, or if no second start confirms its end."""
    remedy = f"Try more starts ({spell(starts=32)}), fix a parameter, or give bounds."
    if not optimum.converged:
        stopped = "the search stopped where the likelihood was still rising"
        return [f"The fit did not converge: {stopped}. {remedy}"]
    found = problem_of(optimum).agreement
    if found is None or found.guided:
        return []
    return [f"The fit did not converge: {x} {remedy}" for x in unconfirmed(found)]


def is_profiled(problem: Problem) -> bool:
    """Tell whether the constants' intervals are traced. For many, that would outlast the search."""
    if problem.profiles is not None:
        return problem.profiles
    count, lanes = len(problem.layout.constants), problem.layout.size + 1
    return count < _MANY_CONSTANTS or 2 * count * lanes * problem.engine.work < _PROFILE_WORK


def profile_constants(optimum: Optimum, progress: Progress) -> tuple[Optimum, list[ProfilePath]]:
    """Trace the profile of each constant. Return the optimum too: a higher one may be found."""
    problem = problem_of(optimum)
    if not is_profiled(problem):
        return optimum, []
    return trace_profiles(optimum, [x.first for x in problem.layout.constants], progress)
