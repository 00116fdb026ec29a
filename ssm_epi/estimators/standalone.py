"""Repeating the fits of the estimators that work without a model."""

import numpy as np

from ..data.table import Data
from ..results.fit import Fit


def redraw(fit: Fit, rng: np.random.Generator) -> Data:
    """Return new data, drawn from a fit whose `model` is None."""
    raise NotImplementedError


def refit(fit: Fit, data: Data) -> Fit:
    """Fit other data at the same times, as that fit was made."""
    raise NotImplementedError
