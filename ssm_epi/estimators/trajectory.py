"""`method="trajectory"`: matching the deterministic path to the reports (fitsir; Park 2.3)."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..errors import ModelError, listing
from ..kernels.registers import Floats
from ..likelihoods.step_control import accuracy_warnings, can_halve, settled_step, step_change
from ..likelihoods.trajectory import is_ode, without_chance
from ..models.layout import Layout
from ..models.model import Model, own_link
from ..models.parameters import Free, free_link
from ..models.timeline import automatic_step, typical_period, values_along
from .assembly import Outcome
from .curve_shape import shape_starts
from .moments import Context, Starts, search_doubts
from .problem import Problem
from .profiles import Walk
from .progress import Progress
from .scoring import Summit, climb, climb_and_smooth
from .starts import guess
from .trajectory_engine import TrajectoryEngine
from .trajectory_profiles import walk_together
from .trajectory_search import find_path, grid_doubts, released, with_room

# Halving the step may change the log-likelihood by this much during the search, and may bend a
# profile by this much. Only the last climb needs the ODE solved to many digits.
_SEARCH_ERROR, _PROFILE_ERROR = 2.0, 0.05


def fit_trajectory(problem: Problem, context: Context, *, starts: Starts = None) -> Outcome:
    """Fit with all chance put in the reports. Nothing in it is random."""
    longest, progress = problem.model.dt or math.inf, context.progress
    problem, notes = deterministic(problem)
    centre, _ = guess(problem, {})
    shaped = shape_starts(problem, centre)

    def search(problem: Problem) -> Summit:
        return released(find_path(problem, centre, shaped, starts, progress))

    if is_ode(problem.model) and problem.model.dt is None:
        typical = shaped[:, shaped.shape[1] // 2] if shaped.size else centre
        dt = min(_first_step(problem, typical), longest)
        summit, walks = _with_step_control(problem.with_step(dt), search, progress)
    else:
        summit, walks = _profiled(search(problem), progress)
    problem, theta = summit.surface.problem, summit.theta[:, None]
    if is_ode(problem.model):
        notes += accuracy_warnings(_step(summit), _error(summit))
    loglik = float(problem.engine.logliks(theta)[0])
    description = "deterministic trajectory; noise in the reports only"
    doubts = search_doubts(summit) + grid_doubts(summit)
    return Outcome(summit.theta, summit, walks, loglik, 0.0, doubts, notes, {}, description)


def deterministic(problem: Problem) -> tuple[Problem, list[str]]:
    """Return the problem of matching the model's path, and any warnings."""
    model, notes = without_chance(problem.model)
    read = {*model._dynamics.start_names(), *model._dynamics.running_names()}
    stated = {*problem.model._dynamics.running_names()}
    if idle := [name for name in problem.layout.entries if name in stated - read]:
        raise ModelError(
            f"The path has no chance in it, so method='trajectory' cannot estimate "
            f"{listing(idle)}. Fix that at 0, or use method='auto'."
        )
    return Problem(model, problem.data, _any_seed(model, problem.layout), TrajectoryEngine), notes


def _any_seed(model: Model, layout: Layout) -> Layout:
    """Let an initial count fall under 1, which along a path only means a later start."""
    layout = copy.copy(layout)
    layout.entries = {
        name: entry._replace(link=free_link(name, entry.given, own_link(model._dynamics, name)))
        if isinstance(entry.given, Free) and name in model._dynamics.count_names()
        else entry
        for name, entry in layout.entries.items()
    }
    return layout


def _first_step(problem: Problem, theta: Floats) -> float:
    """Return a step to search with. One of fourth order can be far longer than one of first."""
    period = typical_period(problem.data)
    return period / math.ceil(period / automatic_step(problem.filled(theta), problem.data) / 8)


def _profiled(summit: Summit, progress: Progress) -> tuple[Summit, list[Walk]]:
    """Walk the profiles; again, if they find a higher summit that needs another grid."""
    for _ in range(3):
        summit, walks = walk_together(with_room(summit), progress)
        if not grid_doubts(summit):
            break
    return summit, walks


def _with_step_control(
    problem: Problem, search: Callable[[Problem], Summit], progress: Progress
) -> tuple[Summit, list[Walk]]:
    """Search and profile with the longest steps that do no harm; end with an accurate one."""
    data, summit = problem.data, search(problem)
    for _ in range(3):
        if _error(summit) < _SEARCH_ERROR or not can_halve(data, _step(summit) / 2):
            break
        summit = search(problem.with_step(_step(summit) / 4))
    for tries_left in range(3, -1, -1):
        summit, walks = _profiled(summit, progress)
        inside = [walk.thetas[:, walk.scores < 2.5] for walk in walks]
        changes = _halving(summit.surface.problem, np.column_stack([summit.theta, *inside]))
        if np.ptp(changes) < _PROFILE_ERROR or not (tries_left and can_halve(data, _step(summit))):
            break
        summit = climb_and_smooth(_at_step(summit, _step(summit) / 2).surface, summit.theta)

    model = problem.filled(summit.theta)
    dt = settled_step(model, data, _step(summit), lambda dt: _error(_at_step(summit, dt)))
    # The fitted model should be stable at nearby parameters too, as in a forecast.
    turnover = model._dynamics.pace(values_along(model, data)).turnover
    dt /= np.clip(math.ceil(dt * turnover), 1, 8).item()
    polished = climb(_at_step(summit, dt).surface, summit.theta, iterations=10, tolerance=1e-5)
    return polished, walks


def _step(summit: Summit) -> float:
    assert summit.surface.problem.model.dt is not None
    return summit.surface.problem.model.dt


def _at_step(summit: Summit, dt: float) -> Summit:
    if dt == _step(summit):
        return summit
    finer = summit.surface.problem.with_step(dt)
    return summit._replace(surface=replace(summit.surface, problem=finer))


def _error(summit: Summit) -> float:
    return float(abs(_halving(summit.surface.problem, summit.theta[:, None])[0]))


def _halving(problem: Problem, thetas: Floats) -> Floats:
    """Return how much half the step changes the log-likelihood at each vector."""
    assert problem.model.dt is not None
    finer = problem.with_step(problem.model.dt / 2)
    return step_change(problem.engine.logliks(thetas)[None], finer.engine.logliks(thetas)[None])
