"""What is added to a log-likelihood: roughness penalties, stated priors and a weak prior."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._typing import Floats
from .chain import Chain
from .curvature import MOST_DENSE, Curvature, added, solved, traces

_PRIOR_STEP = 1e-4  # of central differences, as a share of the scale: about ε^(1/4)
_WEIGHT_RANGE = (1e-3, 1e8)  # from no penalty to speak of, to a straight line
_WEIGHT_REACH = 30.0  # the most that a weight moves on one quadratic, which is only local
_MOST_UPDATES, _LEAST_GAIN = 25, 2e-4  # in log marginal likelihood, which the updates creep up
_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Roughness:
    """One quadratic penalty θ'Sθ, on some of the coefficients."""

    place: slice
    matrix: Floats
    given: float | None  # its weight, unless that is to be chosen
    # A chosen weight then has the prior density 1 / √λ, which keeps a spread from being estimated
    # as 0 (Chung et al. 2013).
    avoids_zero: bool = False

    @functools.cached_property
    def cells(self) -> Any:
        """S as a sparse matrix."""
        return sparse.coo_array(self.matrix)

    def among(self, size: int) -> Any:
        """Return S as a sparse matrix over all coefficients."""
        own, first = self.cells, self.place.indices(size)[0]
        return sparse.coo_array((own.data, (own.row + first, own.col + first)), shape=(size, size))


class Prior(NamedTuple):
    """A stated prior on one coefficient."""

    coefficient: int
    log_density: Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Penalty:
    """log density = Σ log priors − (θ − c)' Q (θ − c) / 2, with Q = diag(1 / sd²) + Σ λ S."""

    centre: Floats  # c
    scale: Floats  # of a sizeable change in each coefficient
    weak_sd: Floats  # of the weak prior, which keeps a coefficient finite where the data do not
    terms: tuple[Roughness, ...] = ()
    weights: tuple[float, ...] | Floats = ()  # λ, for each term
    priors: tuple[Prior, ...] = ()

    @property
    def is_settled(self) -> bool:
        """Whether no weight is left to be chosen."""
        return all(term.given is not None for term in self.terms)

    def as_given(self) -> Penalty:
        """Return the penalty with the weights that the user set."""
        pairs = zip(self.terms, self.weights, strict=True)
        return replace(self, weights=tuple(w if t.given is None else t.given for t, w in pairs))

    @functools.cached_property
    def precision(self) -> Floats:
        """The matrix Q."""
        precision = np.diag(self.weak_sd**-2.0)
        for term, weight in zip(self.terms, self.weights, strict=True):
            precision[term.place, term.place] += weight * term.matrix
        return precision

    @functools.cached_property
    def _matrix(self) -> Any:
        """Q again, which is sparse if it is large."""
        size = len(self.centre)
        if size <= MOST_DENSE:
            return self.precision
        terms = (w * term.among(size) for term, w in zip(self.terms, self.weights, strict=True))
        return sum(terms, sparse.diags_array(self.weak_sd**-2.0, format="csr"))

    def log_density(self, thetas: Floats) -> Floats:
        """Return the whole penalty at vectors [coefficient, vector]."""
        away = thetas - self.centre[:, None]
        return self.log_priors(thetas) - 0.5 * (away * (self._matrix @ away)).sum(axis=0)

    def log_priors(self, thetas: Floats) -> Floats:
        """Return the sum of the stated priors' log densities."""
        return sum((f(thetas[index]) for index, f in self.priors), np.zeros(thetas.shape[1]))

    def weak_prior_cost(self, theta: Floats, index: int) -> float:
        """Return what the weak prior takes off for one coefficient: (θ − c)² / (2 sd²)."""
        return float(((theta - self.centre)[index] / self.weak_sd[index]) ** 2 / 2)

    def gradient_and_curvature(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the gradient, and minus the Hessian with any convex part left out."""
        gradient, curvature = self.derivatives(theta)
        return gradient, curvature.toarray() if sparse.issparse(curvature) else curvature

    def derivatives(self, theta: Floats) -> tuple[Floats, Any]:
        """Return the same, with a matrix that is sparse if it is large."""
        gradient, curvature = self._matrix @ (self.centre - theta), self._matrix.copy()
        for index, log_density in self.priors:
            step = _PRIOR_STEP * self.scale[index]
            low, here, high = log_density(theta[index] + step * np.arange(-1, 2))
            gradient[index] += (high - low) / (2 * step)
            curvature[index, index] += max((2 * here - low - high) / step**2, 0)
        return gradient, curvature

    def alone(self) -> Curvature:
        """Return Q as a curvature."""
        size = len(self.centre)
        return self.precision if size <= MOST_DENSE else Chain([], size).plus(self._matrix)

    def smoothed(
        self, theta: Floats, gradient: Floats, curvature: Curvature, lenience: int = 1
    ) -> Penalty:
        """Move the free weights towards the maximum of the Laplace marginal likelihood.

        With g the objective's gradient and H its curvature at θ, the likelihood is taken to be
        quadratic, with information I = H − Q. For other weights, and so another Q, the mode is
        then at c + m, with m = (I + Q)⁻¹ (H (θ − c) + g). The update of Wood and Fasiolo (2017),
        λ ← λ tr((Q⁻¹ − (I + Q)⁻¹) S) / m'Sm, is repeated until little is left to gain.
        `lenience` multiplies how little.
        """
        pull = curvature @ (theta - self.centre) + gradient
        information = added(curvature, -self._matrix)
        first, free = np.array(self.weights), [term.given is None for term in self.terms]
        lowest, highest = np.clip([first / _WEIGHT_REACH, first * _WEIGHT_REACH], *_WEIGHT_RANGE)
        penalty, matrices = self, [term.among(len(theta)) for term in self.terms]
        for _ in range(_MOST_UPDATES):
            posterior, old = added(information, penalty._matrix), np.array(penalty.weights)
            mode = solved(posterior, pull)
            allowed = traces(penalty.alone(), matrices) - traces(posterior, matrices)
            used = np.array([mode @ (matrix @ mode) for matrix in matrices])
            used += np.array([term.avoids_zero for term in self.terms]) / np.maximum(old, _TINY)
            allowed, used = np.maximum(allowed, _TINY), np.maximum(used, _TINY)
            weights = np.where(free, np.clip(old * allowed / used, lowest, highest), old)
            gain = (allowed - used) @ (weights - old) / 2
            if gain < _LEAST_GAIN * lenience:
                break
            penalty = replace(penalty, weights=weights)
        return penalty
