"""Finding the best deterministic path: from the curve's shape, and along any ridge."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import listing
from ..kernels.registers import Floats
from ..likelihoods.trajectory import Solver
from ..likelihoods.vectors import TERM
from ..models.model import names_with_role
from ..models.network import Network
from ..models.parameters import Curve, Free
from ..models.plan import make_plan
from .moments import Starts, find_summit
from .penalty import Penalty
from .problem import Problem
from .progress import Progress
from .scoring import Summit, climb, climb_and_smooth, evidence
from .search import first_grid
from .surface import Surface

_SHAPED = {"beta", "gamma", "N", "I0", "rho"}
_SAME_HEIGHT = 0.1
_PATIENCE = 25  # a climb that takes more iterations is on a bent ridge


def find_path(
    problem: Problem, centre: Floats, shaped: Floats, starts: Starts, progress: Progress
) -> Summit:
    """Return the best summit. The wide search is skipped where the `shaped` starts settle it."""
    found = []
    if shaped.size and (starts is None or isinstance(starts, int)):
        progress.stage("Searching")
        penalty = Penalty.flexible(problem.layout, centre).as_given()
        surface = Surface(first_grid(problem, centre), penalty)
        rival = 1 + int(surface.values(shaped)[1:].argmax())
        found = [ascend(surface, shaped[:, index]) for index in (0, rival)]
        heights = [each.local.value for each in found]
        agreed = all(each.converged for each in found) and np.ptp(heights) < _SAME_HEIGHT
        if agreed and starts is None and _is_one_outbreak(problem):
            return max(found, key=evidence)
    wide, _ = find_summit(problem, starts, progress)
    wide = wide if wide.converged else ascend(wide.surface, wide.theta)
    # The others climb again under its anchor, so that the heights compare.
    best = sorted(found, key=lambda each: -each.local.value)[:1]
    again = [climb_and_smooth(wide.surface, x.theta) for x in best if np.isfinite(x.local.value)]
    return max([wide, *again], key=evidence)


def _is_one_outbreak(problem: Problem) -> bool:
    """Tell whether the model is an SIR's single wave, for which the shape gives every start."""
    dynamics, entries = problem.model._dynamics, problem.layout.entries.values()
    known = _SHAPED | set(names_with_role(dynamics, "size"))
    return (
        isinstance(dynamics, Network)
        and len(dynamics.flows) == 2
        and "t" not in dynamics.running_names()
        and not any(isinstance(value, Curve) for value in problem.model.params.values())
        and all(
            x.name in known and isinstance(x.given, Free) and x.given.start is None for x in entries
        )
    )


def ascend(surface: Surface, theta: Floats) -> Summit:
    """Climb, and follow any narrow, bent ridge, along which straight steps only creep.

    One coefficient is moved along the ridge and held while the others climb back onto it. SIR
    fits often have one, on which β and γ grow together while β − γ stays.
    """
    summit = climb(surface, theta, iterations=_PATIENCE)
    stride = 0.2
    for _ in range(60):
        theta, value, slope, curvature = summit.local
        if not np.isfinite(value):
            break
        inverse, scale = np.linalg.inv(curvature), surface.penalty.scale
        ahead = inverse @ slope
        if slope @ ahead < 2e-4 or stride < 0.02:
            break
        held = int(np.argmax(np.abs(ahead / scale)))
        move = np.clip(ahead[held], -stride * scale[held], stride * scale[held])
        begin = theta + move * inverse[held] / inverse[held, held]
        reached = climb(surface, begin, iterations=8, held=held)
        if reached.local.value > value + 1e-5:
            summit, stride = reached, min(1.5 * stride, 0.5)
        else:
            stride = abs(move / scale[held]) / 3
    return climb(surface, summit.theta, iterations=_PATIENCE)


def released(summit: Summit) -> Summit:
    """Move the constants' anchor to the summit and climb on, so that it holds nothing back."""
    surface = summit.surface
    centre = surface.penalty.centre.copy()
    for entry in surface.problem.layout.constants:
        centre[entry.first] = summit.theta[entry.first]
    return ascend(replace(surface, penalty=replace(surface.penalty, centre=centre)), summit.theta)


def with_room(summit: Summit) -> Summit:
    """Climb again while an estimated delay or generation interval has outgrown its grid."""
    for _ in range(6):
        if not grid_doubts(summit):
            break
        roomier = first_grid(summit.surface.problem, summit.theta)
        summit = climb_and_smooth(replace(summit.surface, problem=roomier), summit.theta)
    return summit


def grid_doubts(summit: Summit) -> list[str]:
    """Say so if the grid of an estimated interval changes the likelihood at the estimates."""
    problem, theta = summit.surface.problem, summit.theta
    if not problem.model._pilot:
        return []
    own = Solver(make_plan(problem.filled(theta), problem.data)).run(np.empty((0, 1)))[TERM].sum()
    if abs(own - problem.engine.logliks(theta[:, None])[0]) < 0.5:
        return []
    return [
        f"The fit did not converge: {listing(problem.model._pilot)} kept growing. Fix the "
        "interval, or give it a prior or bounds."
    ]
