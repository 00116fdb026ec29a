"""A smooth function from noisy values at scattered points (Rasmussen and Williams 2006)."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Floats

# The length scales, in units of √p, and the variances of a slope over that of the noise. Each pair
# is equally likely beforehand. They run from a rough function to a plane, and to none at all.
_LENGTHS, _SIGNALS = np.array([1.5, 2.5, 4.0, 7.0, 12.0]), np.logspace(-4, 3, 22)
_OUTLYING, _REWEIGHTINGS = 2.0, 2  # a residual beyond so many sds counts as if it were that far


@dataclass(frozen=True)
class GaussianProcess:
    """The posterior mean f(z) = Σₗ Σᵢ aₗᵢ exp(−|z − zᵢ|² / 2l²), up to a constant."""

    points: Floats  # [axis, point]
    lengths: Floats
    weights: Floats  # [length, point]
    slope_variance: float  # the posterior variance of the slope at z = 0, summed over the axes

    def __call__(self, z: Floats) -> Floats:
        """Return f at points [axis, point]."""
        squares = _squared_distances(z, self.points)
        pairs = zip(self.lengths, self.weights, strict=True)
        return np.sum([np.expm1(-squares / (2 * x * x)) @ a for x, a in pairs], axis=0)

    def hessian(self) -> Floats:
        """Return its second derivatives at z = 0."""
        lengths = self.lengths[:, None]
        terms = self.weights * np.exp(-(self.points**2).sum(axis=0) / (2 * lengths**2)) / lengths**2
        outer = (self.points * (terms / lengths**2).sum(axis=0)) @ self.points.T
        return np.asarray(outer - terms.sum() * np.eye(len(outer)))


def regress(points: Floats, values: Floats) -> GaussianProcess:
    """Fit values at points [axis, point], giving less weight to those that lie far off."""
    residuals = values - np.median(values)
    for _ in range(_REWEIGHTINGS + 1):
        limit = _OUTLYING * 1.48 * np.median(np.abs(residuals)) + 1e-9
        found, residuals = _averaged(points, values, limit / np.maximum(np.abs(residuals), limit))
    return found


def _averaged(points: Floats, values: Floats, trust: Floats) -> tuple[GaussianProcess, Floats]:
    """Average over kernels by their evidence. Also return the leave-one-out residuals.

    The values have an unknown mean, and the covariance s²(r K + diag(1 / trust²)). With the mean
    projected out and trust · K · trust = U diag(e) U', twice the log evidence is
    −Σ log(1 + r e) − n log Σ (U'y)² / (1 + r e), once s² is integrated out.
    """
    size, count = points.shape
    squares, lengths = _squared_distances(points, points), _LENGTHS * np.sqrt(size)
    contrasts = np.linalg.qr(trust[:, None], mode="complete")[0][:, 1:] * trust[:, None]
    parts = []
    for length in lengths:
        kernel = length**2 * np.expm1(-squares / (2 * length**2))
        sizes, axes = np.linalg.eigh(contrasts.T @ kernel @ contrasts)
        axes = contrasts @ axes
        along, kept = values @ axes, 1 / (1 + np.outer(_SIGNALS, np.maximum(sizes, 0)))
        variance = np.maximum(kept @ along**2 / (count - 1), 1e-12)
        evidence = (np.log(kept).sum(axis=1) - (count - 1) * np.log(variance)) / 2
        solved = (kept * along) @ axes.T  # [signal, point]
        slopes = (points * np.exp(-(points**2).sum(axis=0) / (2 * length**2))) @ axes
        left = variance * _SIGNALS * (size - _SIGNALS * (kept @ (slopes**2).sum(axis=0)))
        weights = solved * _SIGNALS[:, None] * length**2
        parts.append((evidence, weights, solved / (kept @ axes.T**2), left))
    evidence, weights, residuals, left = map(np.array, zip(*parts, strict=True))
    chances = np.exp(evidence - evidence.max())
    chances /= chances.sum()
    doubt = float((chances * left).sum())
    found = GaussianProcess(points, lengths, np.einsum("ls,lsp->lp", chances, weights), doubt)
    return found, np.einsum("ls,lsp->p", chances, residuals)


def _squared_distances(a: Floats, b: Floats) -> Floats:
    return np.maximum((a * a).sum(axis=0)[:, None] + (b * b).sum(axis=0) - 2 * a.T @ b, 0)
