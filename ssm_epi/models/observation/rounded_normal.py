"""Counts from a normal distribution, as in He, Ionides and King (2010)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._typing import Floats
from ...compiler import graph
from ...compiler.graph import Node, less, maximum, where
from ...compiler.guards import NOT_NEGATIVE
from ...options import checked_fields
from .densities import TINY, log_normal_tail
from .families import Expression, with_noise
from .streams import FINITE, BuiltIn, Family, Moments, Scores, Uncertain, register


@register
@checked_fields
@dataclass(frozen=True)
class RoundedNormal(Family):
    """Counts that are a normal variable rounded to a whole number, with negative values as 0.

    This is the model of reports in He, Ionides and King (2010). With Φ the standard normal
    distribution function::

        P(y) = Φ((y + ½ − mean) / sd) − Φ((y − ½ − mean) / sd)

    The second term is left out at y = 0.

    Args:
        mean: The mean before rounding, as a number or an expression.
        sd: The standard deviation before rounding, as a number or an expression. With 0, the count
            is certain.
    """

    mean: Expression
    sd: Expression

    _tag, _title, _ranges = "roundednormal", "rounded normal", (FINITE, NOT_NEGATIVE)
    _underdispersed = True
    _variance = staticmethod(lambda mean, sd: np.maximum(sd**2, mean / (1 + 6 * mean)))

    @classmethod
    def _built_in(cls, given: BuiltIn) -> Family:
        mean = f"{given.share} * {given.quantity}"
        return cls(mean, f"sqrt({mean} * (1 + {mean} / {given.size}))")

    @staticmethod
    def _log_density(y: Node, mean: Node, sd: Node) -> Node:
        """By symmetry both ends are put in the upper tail, where no digits are lost."""
        away, per_sd = where(y, maximum(y - mean, mean - y), mean), 1 / maximum(sd, TINY)
        near, far = (log_normal_tail((away + side) * per_sd) for side in (-0.5, 0.5))
        gap = graph.minimum(far - near, -1e-300)
        spread = near + where(y, graph.log(-graph.expm1(gap)), 0)
        certain = _count(mean)
        return where(sd, spread, where(less(y, certain) + less(certain, y), -math.inf, 0))

    @staticmethod
    def _draw(mean: Node, sd: Node) -> Node:
        return _count(mean + sd * graph.normal())

    @staticmethod
    def _moments(state: Uncertain, mean: Node, sd: Node) -> Moments:
        variance = graph.square(sd)
        return with_noise(
            state, maximum(mean, 0), variance + maximum(state.curvature_of(variance), 0)
        )

    @staticmethod
    def _scores(y: Floats, mean: Floats, sd: Floats) -> Scores:
        """Rounding adds 1/12 to the variance, which bounds the information."""
        sd = np.maximum(sd, TINY)
        side = np.where((y > mean) & (y > 0), 1.0, -1.0)
        near = (side * (y - mean) - 0.5) / sd
        far = np.where(y > 0, near + 1 / sd, np.inf)
        tail, beyond = special.log_ndtr(-near), special.log_ndtr(-far)
        total = tail + np.log(-np.expm1(beyond - tail))
        at_near, at_far = (np.exp(-x * x / 2 - total) / math.sqrt(math.tau) for x in (near, far))
        by_sd = (near * at_near - np.where(y > 0, far, 0) * at_far) / sd
        variance = sd**2 + 1 / 12
        return {
            "mean": (side * (at_near - at_far) / sd, variance**-0.5),
            "sd": (by_sd, math.sqrt(2) * sd / variance),
        }


def _count(value: Node) -> Node:
    return maximum(graph.floor(value + 0.5), 0)
