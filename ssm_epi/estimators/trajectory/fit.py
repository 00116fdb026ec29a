"""`method="trajectory"`: matching the deterministic path to the reports (fitsir; Park 2.3)."""

import copy
import math
from collections.abc import Callable

import numpy as np

from ..._typing import Floats
from ...errors import ModelError, listing, spell
from ...fitting.assembly import Outcome, outcome_at
from ...fitting.problem import Context, Problem, on_problem, problem_of
from ...fitting.search import Starts, find_optimum, first_grid, profile_constants, recentred
from ...fitting.starts import guess
from ...likelihoods.batch_runner import TERM
from ...likelihoods.trajectory.engine import TrajectoryEngine
from ...likelihoods.trajectory.solver import Solver, is_ode, trajectory_loglik, without_chance
from ...likelihoods.trajectory.step_control import (
    accuracy_warnings,
    can_halve,
    settled_step,
    step_change,
)
from ...methods import Method, register
from ...models.layout import Layout
from ...models.model import Model, dynamics_of, own_link, pilot_of
from ...models.parameters.values import Free, free_link
from ...optimise.fisher_scoring import maximise, maximise_and_smooth
from ...optimise.objective import Optimum
from ...optimise.profile_path import ProfilePath
from ...options import is_number
from ...parallel.progress import Progress
from ...simulation.inputs import make_plan
from ...simulation.timeline import automatic_step, typical_period, values_along
from .sir_starts import is_one_outbreak, shape_starts

# Halving the step may change the log-likelihood by this much during the search, and may bend a
# profile by this much. Only the last maximisation needs the ODE solved to many digits.
_SEARCH_ERROR, _PROFILE_ERROR = 2.0, 0.05
_GRID_ERROR = 0.5  # what the grid of an estimated interval may change it by
_MOST_RETRIES = 3


def fit_trajectory(problem: Problem, context: Context, *, starts: Starts = None) -> Outcome:
    """Fit with all chance put in the reports. Nothing in it is random."""
    longest, progress = problem.model.dt or math.inf, context.progress
    problem, notes = deterministic(problem)
    centre, _ = guess(problem, {})
    shaped = shape_starts(problem, centre)

    suggested = shaped if shaped.size and (starts is None or is_number(starts)) else None
    unimodal = suggested is not None and starts is None and is_one_outbreak(problem)

    def search(problem: Problem) -> Optimum:
        return recentred(find_optimum(problem, starts, progress, suggested, unimodal=unimodal))

    if is_ode(problem.model) and problem.model.dt is None:
        typical = shaped[:, shaped.shape[1] // 2] if shaped.size else centre
        dt = min(_first_step(problem, typical), longest)
        optimum, profiles = _with_step_control(problem.with_step(dt), search, progress)
    else:
        optimum, profiles = _profiled(search(problem), progress)
    if is_ode(problem.model):
        notes += accuracy_warnings(_step(optimum), _error(optimum))
    description = "deterministic trajectory; noise in the reports only"
    return outcome_at(optimum, profiles, description, failures=_grid_warnings(optimum), notes=notes)


def deterministic(problem: Problem) -> tuple[Problem, list[str]]:
    """Return the problem of matching the model's path, and any warnings."""
    model, notes = without_chance(problem.model)
    read = {*dynamics_of(model).start_names(), *dynamics_of(model).running_names()}
    stated = {*problem.dynamics.running_names()}
    if idle := [name for name in problem.layout.entries if name in stated - read]:
        raise ModelError(
            f"The path has no chance in it, so {spell(method='trajectory')} cannot estimate "
            f"{listing(idle)}. Fix that at 0, or use {spell(method='auto')}."
        )
    layout = any_seed(model, problem.layout)
    return Problem(model, problem.data, layout, TrajectoryEngine, problem.profiles), notes


def any_seed(model: Model, layout: Layout) -> Layout:
    """Let an initial count fall under 1, which along a path only means a later start."""
    layout, dynamics = copy.copy(layout), dynamics_of(model)
    layout.entries = dict(layout.entries)
    for name, entry in layout.entries.items():
        if isinstance(entry.given, Free) and name in dynamics.count_names():
            link = free_link(name, entry.given, own_link(dynamics, name, entry.given))
            layout.entries[name] = entry._replace(link=link)
    return layout


def _first_step(problem: Problem, theta: Floats) -> float:
    """Return a step to search with. One of fourth order can be far longer than one of first."""
    period = typical_period(problem.data)
    return period / math.ceil(period / automatic_step(problem.filled(theta), problem.data) / 8)


def _profiled(optimum: Optimum, progress: Progress) -> tuple[Optimum, list[ProfilePath]]:
    """Trace the profiles, once no estimated delay or generation interval outgrows its grid."""
    for _ in range(_MOST_RETRIES):
        for _ in range(2 * _MOST_RETRIES):
            if not _grid_warnings(optimum):
                break
            roomier = first_grid(problem_of(optimum), optimum.theta)
            optimum = maximise_and_smooth(on_problem(optimum, roomier).objective, optimum.theta)
        optimum, profiles = profile_constants(optimum, progress)
        if not _grid_warnings(optimum):  # the profiles may have found a higher optimum
            break
    return optimum, profiles


def _grid_warnings(optimum: Optimum) -> list[str]:
    """Say so if the grid of an estimated interval changes the likelihood at the estimates."""
    problem, theta = problem_of(optimum), optimum.theta
    if not pilot_of(problem.model):
        return []
    own = Solver(make_plan(problem.filled(theta), problem.data)).run(np.empty((0, 1)))[TERM].sum()
    if abs(own - problem.loglik(theta)) < _GRID_ERROR:
        return []
    return [
        f"The fit did not converge: {listing(pilot_of(problem.model))} kept growing. Fix the "
        "interval, or give it a prior or bounds."
    ]


def _with_step_control(
    problem: Problem, search: Callable[[Problem], Optimum], progress: Progress
) -> tuple[Optimum, list[ProfilePath]]:
    """Search and profile with the longest steps that do no harm; end with an accurate one."""
    data, optimum = problem.data, search(problem)
    for _ in range(_MOST_RETRIES):
        if _error(optimum) < _SEARCH_ERROR or not can_halve(data, _step(optimum) / 2):
            break
        optimum = search(problem.with_step(_step(optimum) / 4))
    for tries_left in range(_MOST_RETRIES, -1, -1):
        optimum, profiles = _profiled(optimum, progress)
        inside = [path.thetas[:, path.scores < 2.5] for path in profiles]
        changes = _halving(problem_of(optimum), np.column_stack([optimum.theta, *inside]))
        if np.ptp(changes) < _PROFILE_ERROR or not (tries_left and can_halve(data, _step(optimum))):
            break
        finer = _at_step(optimum, _step(optimum) / 2)
        optimum = maximise_and_smooth(finer.objective, optimum.theta)

    model = problem.filled(optimum.theta)
    dt = settled_step(model, data, _step(optimum), lambda dt: _error(_at_step(optimum, dt)))
    # The fitted model should be stable at nearby parameters too, as in a forecast.
    turnover = dynamics_of(model).pace(values_along(model, data)).turnover
    dt /= np.clip(math.ceil(dt * turnover), 1, 8).item()
    accurate = _at_step(optimum, dt)
    return maximise(accurate.objective, optimum.theta, iterations=10, tolerance=1e-5), profiles


def _step(optimum: Optimum) -> float:
    dt = problem_of(optimum).model.dt
    assert dt is not None
    return dt


def _at_step(optimum: Optimum, dt: float) -> Optimum:
    if dt == _step(optimum):
        return optimum
    return on_problem(optimum, problem_of(optimum).with_step(dt))


def _error(optimum: Optimum) -> float:
    return float(abs(_halving(problem_of(optimum), optimum.theta[:, None])[0]))


def _halving(problem: Problem, thetas: Floats) -> Floats:
    """Return how much half the step changes the log-likelihood at each vector."""
    assert problem.model.dt is not None
    finer = problem.with_step(problem.model.dt / 2)
    return step_change(problem.logliks(thetas)[None], finer.logliks(thetas)[None])


register(
    Method(
        "trajectory",
        fit_trajectory,
        lambda _: TrajectoryEngine,
        trajectory_loglik,
        random=False,
        one_step=False,
    )
)
