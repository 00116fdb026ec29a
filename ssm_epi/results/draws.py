"""Draws of a model's estimated parameters, which carry a fit's uncertainty into its forecasts."""

from __future__ import annotations

from typing import NamedTuple

from ..kernels.registers import Floats
from ..models.layout import Layout


class Draws(NamedTuple):
    """Vectors [coefficient, draw]. Their layout may have finer curves than the fit searched."""

    layout: Layout
    estimate: Floats
    thetas: Floats
