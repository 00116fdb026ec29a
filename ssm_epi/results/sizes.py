"""Predictions of exactly observed states."""

from __future__ import annotations

import numpy as np

from ..kernels.registers import Floats
from .predictions import Matched


class Sizes(Matched):
    """Normal predictions of a compartment, in which whatever falls below zero is empty."""

    __slots__ = ()

    def quantile(self, probability: float) -> Floats:
        """Return a quantile of each prediction."""
        return np.maximum(super().quantile(probability), 0)
