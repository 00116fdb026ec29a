"""What a fit keeps so that it can be repeated, resampled, compared or continued."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats
from ..models.layout import Layout
from ..models.model import Model


class Call(NamedTuple):
    """How a fit was asked for. It holds plain values only, so that it can be saved."""

    method: str
    model: Model | None  # as the user stated it; None for an estimator without one
    options: Mapping[str, Any]  # the method's own, as given
    seed: int | None = None
    seconds: float = 0.0


class Likelihood(NamedTuple):
    """What a fit's log-likelihood is. Two compare only if measure and observations are equal."""

    description: str  # for the summary
    df: float  # the effective number of parameters
    measure: str = "probability"  # or "density", or an estimator's own word

    @property
    def approximate(self) -> bool:
        """Whether it is the block filter's, which no number of particles makes exact."""
        return self.measure == "block approximation"


class Coefficients(NamedTuple):
    """A model's estimates as a vector on the link scales, with their uncertainty."""

    layout: Layout
    theta: Floats
    covariance: Floats
    penalty_centre: Floats
    weights: Floats  # of its roughness terms

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return vectors [coefficient, vector] from N(theta, covariance)."""
        eigenvalues, eigenvectors = np.linalg.eigh(self.covariance)
        noise = rng.standard_normal((len(eigenvalues), count))
        return self.theta[:, None] + (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))) @ noise


class Draws(NamedTuple):
    """Vectors [coefficient, draw]. Their layout may have finer curves than the fit searched."""

    layout: Layout
    estimate: Floats
    thetas: Floats
