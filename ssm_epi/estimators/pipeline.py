"""`method="auto"`: find the hill with the moment filter, then climb it with particles."""

from __future__ import annotations

import numpy as np

from ..errors import whole_number
from .assembly import Outcome
from .iterated import active_periods, cooling_schedule, from_curvature, iterate
from .judge import Judge
from .moments import Context, Starts, find_summit, search_doubts
from .problem import Problem
from .shapes.lifting import average_shapes
from .verdict import conclude, contest


def fit_auto(
    problem: Problem,
    context: Context,
    *,
    starts: Starts = None,
    particles: int | None = None,
    iterations: int | None = None,
    replicates: int = 5,
) -> Outcome:
    """Search the moment likelihood, refine by IF2, and keep what the particle filter prefers."""
    particles = None if particles is None else whole_number("particles", particles, 2)
    iterations = None if iterations is None else whole_number("iterations", iterations)
    replicates = whole_number("replicates", replicates, 2)
    summit, _ = find_summit(problem, starts, context.progress)
    problem = summit.surface.problem
    judge = Judge(summit, context, particles, replicates)
    # With many coefficients the moment fit is seldom beaten, so fewer passes are spent trying.
    most = np.clip(400 / len(summit.theta), 10, 50)
    iterations = iterations or int(np.clip(20 * judge.affordable / judge.particles, 10, most))

    steps = from_curvature(summit, active_periods(problem, problem.initial_values()))
    schedule = cooling_schedule(iterations, 0.25, "geometric")
    refined, traces = iterate(
        problem, summit.surface.penalty, summit.theta, steps, schedule, judge.particles, context
    )
    result = contest(summit, refined, judge)
    kept = max(result.scores, key=lambda name: result.scores[name].penalised)
    settings = {"iterations": iterations, "kept": kept}
    theta = result.scores[kept].theta
    shapes = average_shapes(result.summit, theta, context.progress)
    return conclude(result, theta, judge, traces, settings, search_doubts(summit), shapes)
