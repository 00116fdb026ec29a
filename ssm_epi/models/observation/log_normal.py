"""Concentrations, whose errors are factors, and which a test detects only above a limit."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._typing import Floats
from ...compiler import graph
from ...compiler.graph import Node, less, log, maximum, where
from ...compiler.guards import NOT_NEGATIVE
from ...options import checked_fields
from . import densities
from .densities import TINY
from .families import Expression
from .streams import POSITIVE, BuiltIn, Family, Scores, register


@register
@checked_fields
@dataclass(frozen=True)
class LogNormal(Family):
    """Measurements whose logarithm is normal, such as concentrations in wastewater.

    A value at or under `limit` is censored (Tobin 1958), and is simulated as the limit itself. With
    Φ the standard normal distribution function, its probability is::

        Φ(log(limit / median) / sd)

    Args:
        median: The median of the measurement, as a number or an expression.
        sd: The standard deviation of its logarithm, as a positive number or an expression.
        limit: The limit of detection, as a number or an expression. With 0, there is none.
    """

    median: Expression
    sd: Expression
    limit: Expression = 0

    _tag, _title, _ranges = "lognormal", "log-normal", (NOT_NEGATIVE, POSITIVE, NOT_NEGATIVE)
    _counts, _logarithmic = False, True
    _mean = staticmethod(lambda median, sd, _: median * graph.exp(0.5 * sd * sd))
    _variance = staticmethod(lambda mean, sd, **_: mean**2 * np.expm1(sd**2))

    def __post_init__(self) -> None:
        if self.limit is None:
            object.__setattr__(self, "limit", 0)

    @classmethod
    def _built_in(cls, given: BuiltIn) -> Family:
        median = " * ".join(filter(None, [given.scale, given.share, given.quantity]))
        return cls(median, f"sqrt(log(1 + 1 / {given.size}))")

    @staticmethod
    def _log_density(y: Node, median: Node, sd: Node, limit: Node) -> Node:
        centre = log(maximum(median, TINY))
        density = densities.log_normal(y, centre, sd * sd, limit)
        return where(median, density, where(less(limit, y), -math.inf, 0))

    @staticmethod
    def _draw(median: Node, sd: Node, limit: Node) -> Node:
        return maximum(median * graph.exp(sd * graph.normal()), limit)

    @staticmethod
    def _scores(y: Floats, median: Floats, sd: Floats, limit: Floats, **_: Floats) -> Scores:
        """A censored value brings the information that is observed in it."""
        median = np.maximum(median, TINY)
        z = np.log(np.maximum(np.maximum(y, limit), TINY) / median) / sd
        hazard = np.exp(-z * z / 2 - special.log_ndtr(z)) / math.sqrt(math.tau)
        seen, bend = y > limit, np.sqrt(np.maximum(hazard * (hazard + z), 0))
        slope = np.where(seen, z, -hazard) / sd
        by_limit = np.where(seen, 0, -slope / np.maximum(limit, TINY))
        return {
            "median": (slope / median, np.where(seen, 1, bend) / (sd * median)),
            "sd": (slope * z - seen / sd, np.where(seen, math.sqrt(2), bend * np.abs(z)) / sd),
            "limit": (by_limit, np.abs(by_limit)),
        }
