"""`method="if2"`: iterated filtering, with every setting open."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import OptionError, is_number, one_of, positive_number, suggest, whole_number
from ..kernels.registers import Floats
from .assembly import Outcome
from .iterated import Perturbations, active_periods, cooling_schedule, from_curvature, iterate
from .judge import Judge
from .moments import Context, Starts, find_summit
from .problem import Problem
from .scoring import Summit
from .verdict import clearly_above, conclude, contest

_TRAVEL = 0.25  # on a link scale, in the first pass from a user's start


def fit_if2(
    problem: Problem,
    context: Context,
    *,
    starts: Starts = None,
    particles: int = 2000,
    iterations: int = 100,
    rw_sd: float | Mapping[str, float] | None = None,
    cooling: float = 0.1,
    cooling_type: str = "geometric",
    initial_values: Sequence[str] | None = None,
    replicates: int = 10,
) -> Outcome:
    """Return IF2's own end point. The moment fit supplies only what the user left open."""
    particles = whole_number("particles", particles, 2)
    iterations = whole_number("iterations", iterations)
    replicates = whole_number("replicates", replicates, 2)
    if positive_number("cooling", cooling) > 1:
        raise OptionError(
            f"cooling is the share of the steps left at the end: at most 1, not {cooling}."
        )
    one_of("cooling_type", cooling_type, ("geometric", "hyperbolic"))
    entries = problem.layout.entries
    sizes = _step_sizes(rw_sd, list(entries))
    if initial_values is None:
        initial_values = problem.initial_values()
    initial_values = [
        one_of("initial_values", x, entries) for x in np.atleast_1d(initial_values).tolist()
    ]

    summit, given = find_summit(problem, starts, context.progress)
    problem, theta = summit.surface.problem, summit.theta.copy()
    for name, value in given.items():
        theta[entries[name].place] = value
    steps = _perturbations(summit, active_periods(problem, initial_values), sizes, far=bool(given))
    schedule = cooling_schedule(iterations, cooling, cooling_type)
    end, traces = iterate(
        problem, summit.surface.penalty, theta, steps, schedule, particles, context
    )

    judge = Judge(summit, context, particles, replicates)
    result = contest(summit, end, judge)
    best, own = max(result.scores.values(), key=lambda x: x.penalised), result.scores["if2"]
    doubts = []
    # Noise in each direction costs a little, and many coefficients have many directions.
    if clearly_above(best, own, 0.5 + 0.05 * len(end)) and own.loglik > -math.inf:
        doubts.append(
            f"IF2 did not converge: it ended {best.penalised - own.penalised:.1f} log-likelihood "
            "units below another point. Use more iterations, another rw_sd, or method='auto'."
        )
    settings = {"iterations": iterations, "cooling": cooling, "cooling_type": cooling_type}
    return conclude(
        result, end, judge, traces, settings | {"initial_values": tuple(initial_values)}, doubts
    )


def _step_sizes(rw_sd: float | Mapping[str, float] | None, names: list[str]) -> dict[str, float]:
    if rw_sd is None:
        return {}
    sizes = dict(rw_sd) if isinstance(rw_sd, Mapping) else dict.fromkeys(names, rw_sd)
    for name, size in sizes.items():
        if name not in names:
            raise OptionError(
                f"rw_sd names {name!r}, which is not estimated. {suggest(name, names)}"
            )
        if not is_number(size) or not 0 <= size < math.inf:
            raise OptionError(f"rw_sd for {name} must be a number, 0 or more, not {size!r}.")
    return sizes


def _perturbations(
    summit: Summit, active: Floats, sizes: Mapping[str, float], *, far: bool
) -> Perturbations:
    opening, running = from_curvature(summit, active)
    periods = active.sum(axis=0)
    alone = np.zeros(len(periods))  # opening steps of single coefficients
    if far:
        travel = _TRAVEL * summit.surface.penalty.scale
        running = np.maximum(running, travel * active / np.sqrt(np.maximum(periods, 1)))
        alone = travel * (periods == 0)
    for name, size in sizes.items():
        place = summit.surface.problem.layout.entries[name].place
        opening[place], running[:, place] = 0, size * active[:, place]
        alone[place] = size * (periods[place] == 0)
    return Perturbations(np.hstack([opening, np.diag(alone)]), running)
