"""A penalised likelihood, with its gradient and curvature."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..kernels.registers import Floats
from .penalty import Penalty
from .problem import Problem

_NUDGE = 1e-6


class Local(NamedTuple):
    """The objective near a point."""

    theta: Floats
    value: float
    slope: Floats
    curvature: Floats  # positive definite


class Correction(Protocol):
    """A smooth term that is added to the moment likelihood."""

    def __call__(self, thetas: Floats) -> Floats:
        """Return its value at vectors [coefficient, vector]."""

    def bend(self, curvature: Floats) -> Floats:
        """Return a curvature with this term's added."""


@dataclass(frozen=True)
class Surface:
    """The function that a search climbs. `rows` limits it to the first part of the data."""

    problem: Problem
    penalty: Penalty
    rows: int | None = None
    correction: Correction | None = None

    def values(self, thetas: Floats) -> Floats:
        """Return the objective at vectors [coefficient, vector]; -inf where it is undefined."""
        total = self.problem.engine.logliks(thetas, self.rows) + self.penalty.log_density(thetas)
        total += self.correction(thetas) if self.correction else 0
        return np.where(np.isfinite(total), total, -np.inf)

    def local(self, theta: Floats) -> Local:
        """Differentiate at theta."""
        steps = _NUDGE * self.penalty.scale
        value, slope, information = self.problem.engine.differentiate(theta, steps, self.rows)
        pull, precision = self.penalty.slope_and_curvature(theta)
        value += float(self.penalty.log_density(theta[:, None])[0])
        slope, curvature = slope + pull, information + precision
        if self.correction:
            added = self.correction(np.column_stack([theta, theta[:, None] + np.diag(steps)]))
            value, slope = value + float(added[0]), slope + (added[1:] - added[0]) / steps
            curvature = self.correction.bend(curvature)
        return Local(theta, value, slope, curvature)
