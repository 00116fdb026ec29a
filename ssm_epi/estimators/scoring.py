"""Damped Fisher scoring, and the choice of smoothness around it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..kernels.registers import Floats
from .surface import Local, Surface

# One run of the filter tries all of these: shares of the full step, and Levenberg's dampings.
_SHARES = np.array([2.5, 1.5, 1.0, 0.7, 0.45, 0.25, 0.1, 0.02])
_DAMPINGS = np.logspace(-1, 6, 8)
_LONGEST_STEP = 3.0
_NEAR_ENOUGH = 0.05  # the gain still on offer when no step helps any more


class Summit(NamedTuple):
    """Where a climb ended."""

    surface: Surface
    local: Local
    converged: bool

    @property
    def theta(self) -> Floats:
        """The coefficients."""
        return self.local.theta


def climb(
    surface: Surface,
    theta: Floats,
    *,
    iterations: int = 200,
    tolerance: float = 1e-4,
    held: int | None = None,
) -> Summit:
    """Climb until a full step would gain less than `tolerance`. One coefficient can be held."""
    moving = np.arange(len(theta)) != held
    scale = surface.penalty.scale[moving]
    local, offered = surface.local(theta), 0.0
    for _ in range(iterations if moving.any() else 0):
        if not np.isfinite(local.value + local.curvature.sum()):
            return Summit(surface, local._replace(value=-np.inf), False)
        sizes, axes = np.linalg.eigh(
            local.curvature[np.ix_(moving, moving)] * np.outer(scale, scale)
        )
        sizes, pull = np.maximum(sizes, 1e-12), axes.T @ (local.slope[moving] * scale)
        offered = float(pull @ (pull / sizes)) / 2
        if offered < tolerance:
            break
        full = axes @ (pull / sizes)
        full *= min(1, _LONGEST_STEP / np.abs(full).max())
        damped = axes @ (pull[:, None] / (sizes[:, None] + _DAMPINGS))
        damped /= np.maximum(1, np.abs(damped).max(axis=0) / _LONGEST_STEP)
        trials = np.repeat(local.theta[:, None], len(_SHARES) + len(_DAMPINGS), axis=1)
        trials[moving] += np.hstack([np.outer(full, _SHARES), damped]) * scale[:, None]
        values = surface.values(trials)
        if not values.max() > local.value + tolerance / 100:
            break
        local = surface.local(trials[:, values.argmax()])
    return Summit(surface, local, bool(offered < _NEAR_ENOUGH and np.isfinite(local.value)))


def climb_and_smooth(surface: Surface, theta: Floats) -> Summit:
    """Climb, and update the penalty's weights, in turn until neither moves the estimates."""
    if all(term.given is not None for term in surface.penalty.terms):
        return climb(surface, theta)
    summit = climb(surface, theta, iterations=30, tolerance=0.01)
    for _ in range(40):
        theta, value, slope, curvature = summit.local
        if not np.isfinite(value):
            break
        surface = replace(surface, penalty=surface.penalty.smoothed(theta, slope, curvature))
        summit = climb(surface, theta, iterations=10, tolerance=0.001)
        shift = summit.theta - theta
        if shift @ curvature @ shift < 0.01:
            break
    return climb(surface, summit.theta)


def evidence(summit: Summit) -> float:
    """Return the Laplace marginal likelihood, by which fits of different smoothness compare."""
    if not np.isfinite(summit.local.value):
        return -np.inf
    if all(term.given is not None for term in summit.surface.penalty.terms):
        return summit.local.value
    prior, posterior = summit.surface.penalty.precision, summit.local.curvature
    return summit.local.value + (np.linalg.slogdet(prior)[1] - np.linalg.slogdet(posterior)[1]) / 2
