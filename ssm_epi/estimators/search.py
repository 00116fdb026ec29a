"""Finding the hill: from scattered starts to the maximum of the penalised likelihood."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..errors import ModelError
from ..kernels.registers import Floats
from ..likelihoods.moments import in_steps
from ..models.timeline import automatic_step
from .penalty import Penalty
from .problem import Problem
from .progress import Progress
from .scoring import Summit, climb, climb_and_smooth, evidence
from .starts import find_units, guess, scatter
from .surface import Surface

DEFAULT_STARTS = 8

_SCREENED_PER_START = 128
_FIRST_ROWS = 20
_EARLY_ANCHOR_SD = 2.0  # a short stretch settles few parameters; the others stay near their start
_ROOM = 1.4  # how far an interval can grow before it outruns its grid
_HOPELESS = 50.0  # log-likelihood units behind the leader


def search(problem: Problem, given: Mapping[str, float], starts: int, progress: Progress) -> Summit:
    """Return the best summit. Its problem has the step, if the model left that open."""
    progress.stage("Searching")
    centre, spread = guess(problem, given)
    choose_step = problem.model.dt is None
    problem = first_grid(problem, centre)
    choose_step = choose_step and problem.model.dt is not None
    centre, spread = find_units(problem, centre, spread, given)
    surface = Surface(problem, Penalty.flexible(problem.layout, centre))
    pool = scatter(problem, centre, spread, _SCREENED_PER_START * starts)

    windows = _windows(problem)
    early = _best(replace(surface, rows=windows[0]), pool, (starts + 1) // 2) if windows else []
    candidates = _grow(surface, [centre, *early], windows, progress)
    candidates += _best(surface, pool, starts - len(early))
    rough = []
    for theta in [centre, *candidates] if given else candidates:
        rough.append(climb(surface, theta, iterations=40, tolerance=0.01))
        progress.tick()
    if not (leaders := _leaders(rough, 2)):
        _explain_failure(problem, centre)
    surface = replace(surface, penalty=surface.penalty.as_given())
    summit = max((climb_and_smooth(surface, each.theta) for each in leaders), key=evidence)
    for _ in range(3):
        better = _better_grid(summit, choose_step)
        if better is None:
            break
        progress.tick()
        summit = climb_and_smooth(replace(summit.surface, problem=better), summit.theta)
    return summit


def first_grid(problem: Problem, theta: Floats) -> Problem:
    """Return the problem with a step and room for its intervals, as they suit a first guess."""
    dt = problem.model.dt or automatic_step(in_steps(problem.filled(theta)), problem.data)
    stepped = problem.with_grid(dt, _pilot(problem, theta))
    return stepped if problem.model.dt or stepped.engine.uses_step else problem


def _windows(problem: Problem) -> list[int]:
    """List doubling numbers of rows, counted from the first case, short of the whole series."""
    first = int(np.argmax(np.nan_to_num(problem.data.values).any(axis=1)))
    lengths = first + _FIRST_ROWS * 2 ** np.arange(20)
    return [int(rows) for rows in lengths if 1.25 * rows < len(problem.data)]


def _best(surface: Surface, pool: Floats, count: int) -> list[Floats]:
    values = surface.values(pool)
    return [pool[:, i] for i in np.argsort(-values)[:count] if np.isfinite(values[i])]


def _grow(
    surface: Surface, thetas: list[Floats], windows: list[int], progress: Progress
) -> list[Floats]:
    """Fit longer and longer beginnings of the series, dropping the starts that fall behind."""
    for stage, rows in enumerate(windows):
        summits = []
        for theta in thetas:
            level = theta.copy()
            for entry in surface.problem.layout.curves:
                level[entry.place] = theta[entry.place].mean()
            tether = replace(surface.penalty, centre=level, anchor_sd=_EARLY_ANCHOR_SD)
            shorter = replace(surface, penalty=tether, rows=rows)
            summits.append(climb(shorter, theta, iterations=20, tolerance=0.05))
            progress.tick()
        thetas = [each.theta for each in _leaders(summits, max(len(thetas) - stage, 2))]
    return thetas


def _leaders(summits: list[Summit], count: int) -> list[Summit]:
    """Return the highest summits that are distinct from each other."""
    kept: list[Summit] = []
    for summit in sorted(summits, key=lambda each: -each.local.value):
        if summit.local.value <= (kept[0].local.value - _HOPELESS if kept else -np.inf):
            break
        gaps = [(summit.theta - each.theta, each.local.curvature) for each in kept]
        if all(gap @ curvature @ gap > 1 for gap, curvature in gaps):
            kept.append(summit)
    return kept[:count]


def _pilot(problem: Problem, theta: Floats) -> dict[str, float]:
    """Return generous values for the estimated parameters of generation intervals and delays."""
    values = problem.layout.natural(theta[:, None], problem.data.times)
    names = (name for lags in problem.model._dynamics.intervals() for name in lags.names)
    longest = (problem.data.times[-1] - problem.data.start) / 3
    return {x: min(_ROOM * float(values[x].max()), longest) for x in names if x in values}


def _better_grid(summit: Summit, choose_step: bool) -> Problem | None:
    """Return the problem on the grid that the estimates call for, unless this one will do."""
    problem, theta = summit.surface.problem, summit.theta
    model, pilot = problem.model, _pilot(problem, theta)
    if model.dt is None:
        return None
    wanted = model.dt
    if choose_step:
        outputs = problem.engine.states(theta[:, None])
        states = {name: outputs[name][:, 0] for name in model._dynamics.compartments}
        wanted = automatic_step(in_steps(problem.filled(theta)), problem.data, states)
    roomy = all(0.5 <= value / model._pilot[name] <= _ROOM for name, value in pilot.items())
    if roomy and 0.8 * model.dt <= wanted <= 2 * model.dt:
        return None
    return problem.with_grid(max(wanted, model.dt / 4), pilot)


def _explain_failure(problem: Problem, centre: Floats) -> None:
    advice = "The likelihood is undefined at every start that was tried."
    try:
        problem.engine.explain(centre)
    except ModelError as error:
        raise ModelError(f"{advice} At the first: {error}") from None
    raise ModelError(f"{advice} Check the fixed parameters, or give starts with se.Free(start=).")
