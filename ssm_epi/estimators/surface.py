"""The penalised moment likelihood, with its gradient and Fisher information."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..kernels.registers import Floats
from ..likelihoods.moments import TERM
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
        total = self.problem.moments.run(thetas, self.rows)[TERM].sum(axis=0)
        total += self.penalty.log_density(thetas)
        total += self.correction(thetas) if self.correction else 0
        return np.where(np.isfinite(total), total, -np.inf)

    def local(self, theta: Floats) -> Local:
        """Differentiate at theta, with one lane of the filter for each coefficient.

        A negative binomial's mean m and dispersion are orthogonal, so a count with variance v
        has the information ∇m ∇m' / v + ∇e ∇e' / (2 v²), where e is v's change at a fixed mean.
        """
        steps = _NUDGE * self.penalty.scale
        thetas = np.column_stack([theta, theta[:, None] + np.diag(steps)])
        outputs = self.problem.moments.run(thetas, self.rows)
        totals = outputs[TERM].sum(axis=0) + (self.correction(thetas) if self.correction else 0)

        def slopes(values: Floats) -> Floats:
            with np.errstate(invalid="ignore"):  # a nudge over the edge of the possible
                change = (values[..., 1:] - values[..., :1]) / steps
            return np.where(np.isfinite(change) & np.isfinite(totals[1:]), change, 0.0)

        slope, curvature = self.penalty.slope_and_curvature(theta)
        for column, stream in enumerate(self.problem.model._dynamics.streams):
            seen = ~np.isnan(self.problem.data.values[: self.rows, column])
            mean, variance = (outputs[x, stream.name][seen] for x in ("mean", "variance"))
            m, v = mean[:, :1], variance[:, :1]
            of_mean, of_spread = slopes(mean), slopes(variance)
            if stream.counts:
                of_spread = of_spread - np.maximum(2 * v / m - 1, v / m) * of_mean
            # At tiny means a count is 0 or not, and its dispersion can hardly be seen.
            visible = np.minimum(m * m / v, 1.0) ** 0.5 if stream.counts else 1.0
            parts = np.vstack([of_mean / np.sqrt(v), of_spread * visible / (np.sqrt(2) * v)])
            curvature += parts.T @ parts
        value = float(totals[0] + self.penalty.log_density(theta[:, None])[0])
        curvature = self.correction.bend(curvature) if self.correction else curvature
        return Local(theta, value, slope + slopes(totals), curvature)
