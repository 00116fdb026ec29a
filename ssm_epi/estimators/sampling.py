"""Draws of the coefficients around a summit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..kernels.registers import Floats
from .scoring import Summit

DRAWS = 400


def normal_draws(summit: Summit, theta: Floats, covariance: Floats) -> Floats:
    """Return vectors [coefficient, draw] from the normal approximation, the same in every fit.

    A straight line leaves a curved ridge, so a draw whose objective falls far more than the
    approximation says is pulled towards the estimate until it does not.
    """
    sizes, axes = np.linalg.eigh(covariance)
    z = np.random.default_rng(0).standard_normal((len(theta), DRAWS // 2))
    away = (axes * np.sqrt(np.maximum(sizes, 0))) @ np.hstack([z, -z])
    lowest = summit.surface.values(theta[:, None]) - 5 - np.tile((z * z).sum(axis=0), 2)
    return pulled_in(theta[:, None] + away, theta, summit.surface.values, lowest)


def pulled_in(
    draws: Floats, theta: Floats, objective: Callable[[Floats], Floats], lowest: Floats
) -> Floats:
    """Move the draws whose objective is too low towards theta, until it is not."""
    away, suspect = draws - theta[:, None], np.arange(draws.shape[1])
    lowest = np.broadcast_to(lowest, len(suspect))
    for _ in range(12):
        suspect = suspect[objective(theta[:, None] + away[:, suspect]) < lowest[suspect]]
        if not len(suspect):
            break
        away[:, suspect] *= 0.7
    return theta[:, None] + away
