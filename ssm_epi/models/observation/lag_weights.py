"""Generation intervals and delays, as formulas of their parameters."""

import functools
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats
from ...compiler import graph
from ...compiler.graph import Node
from ..parameters import links
from ..parameters.values import Parameter, as_parameter, require_within
from .lag_spec import Gamma, Weights, as_weights, gamma_reach

_POINTS = 4  # at which a density is read in each step


class Span(NamedTuple):
    """What a grid must suit: the longest lag that matters, and a step that is short enough."""

    reach: float
    step: float
    mean: float


class Lags(NamedTuple):
    """Given weights, or else a gamma with parameters of these names."""

    weights: Weights = ()
    mean: str = ""
    sd: str = ""

    @property
    def names(self) -> tuple[str, ...]:
        """Its parameters."""
        return () if self.weights else (self.mean, self.sd)

    def span(self, values: Mapping[str, Any]) -> Span:
        """Return the grid that it needs, given its parameters as numbers or arrays."""
        if self.weights:
            lags = [lag for lag, _ in self.weights]
            return Span(lags[-1], common_step(lags), self.typical(values))
        mean, sd = values[self.mean], values[self.sd]
        step = np.min(np.minimum(mean / 4, np.maximum(sd, mean / 10)))
        return Span(float(np.max(gamma_reach(mean, sd))), float(step), self.typical(values))

    def typical(self, values: Mapping[str, Any]) -> float:
        """Return its mean, given its parameters."""
        if self.weights:
            return sum(lag * weight for lag, weight in self.weights)
        return float(np.mean(values[self.mean]))

    def growth_rates(self, values: Mapping[str, Any], numbers: Floats) -> Floats:
        """Return the r for which R × the mean of exp(−r lag) is 1 (Wallinga and Lipsitch 2007)."""
        if not self.weights:
            mean, sd = values[self.mean], values[self.sd]
            return (numbers ** ((sd / mean) ** 2) - 1) * mean / sd**2
        times, weights = np.array(self.weights).T
        rates = np.sinh(np.linspace(-3, 5, 2001)) / (times @ weights)
        logs = -np.logaddexp.reduce(np.log(weights) - np.outer(rates, times), axis=1)
        return np.interp(np.log(numbers), logs, rates)

    def atoms(self, step: float, count: int) -> list[tuple[float, Node]]:
        """Return lags and their probabilities. A gamma is read within each of `count` steps."""
        if self.weights:
            return [(lag, graph.as_node(weight)) for lag, weight in self.weights]
        lags = ((np.arange(_POINTS * count) + 0.5) * step / _POINTS).tolist()
        return list(zip(lags, self._gamma(lags, step / _POINTS / 2), strict=True))

    def by_step(self, step: float, count: int, *, corrected: bool) -> list[Node]:
        """Return the weights of lags of 1 to `count` steps.

        The textbook scheme reads a gamma's density at those lags (Park (19)). Otherwise each lag
        is shared between its two nearest steps. What would fall within the same step cannot,
        so a gamma's weights are then tilted by exp(θ lag) to restore its mean.
        """
        if not self.weights and not corrected:
            return self._gamma([step * lag for lag in range(1, count + 1)], step / 8)
        weights = [graph.ZERO] * (count + 2)
        for lag, chance in self.atoms(step, count):
            below, rest = divmod(round(lag / step, 6), 1)
            for place, share in ((int(below), 1 - rest), (int(below) + 1, rest)):
                place = max(place, 1) if self.weights else place
                weights[min(place, count)] += share * chance
        weights = weights[1 : count + 1]
        return weights if self.weights else _tilted(weights, graph.variable(self.mean) / step)

    def _gamma(self, lags: list[float], least_sd: float) -> list[Node]:
        mean = graph.variable(self.mean)
        ratio = mean / graph.maximum(graph.variable(self.sd), least_sd)
        shape, log_mean, rate = ratio * ratio, graph.log(mean), ratio * ratio / mean
        # Relative to the density at the mean, so that a large shape does not overflow.
        return _normalised(
            [graph.exp((shape - 1) * (math.log(x) - log_mean) + (shape - rate * x)) for x in lags]
        )


def declare_lags(
    option: str, given: Any, suffix: str = "", *, from_zero: bool
) -> tuple[Lags, dict[str, Parameter]]:
    """Read what the user gave for `generation` or `delay`; also return its parameters."""
    if not isinstance(given, Gamma):
        return Lags(as_weights(option, given, from_zero=from_zero)), {}
    mean, sd = f"{option}_mean{suffix}", f"{option}_sd{suffix}"
    params = {mean: as_parameter(mean, given.mean), sd: as_parameter(sd, given.sd)}
    for name, value in params.items():
        require_within(name, value, links.LOG)
    return Lags((), mean, sd), params


def common_step(lags: list[float]) -> float:
    """Return the longest step of which all lags are multiples, or one that comes near enough."""
    positive = [lag for lag in lags if lag > 0]
    if not positive:
        return math.inf
    ratios = ((Fraction(x) / Fraction(positive[0])).limit_denominator(12) for x in positive)
    return positive[0] / min(math.lcm(*(each.denominator for each in ratios)), 12)


def discounted(weights: Sequence[Node], factor: Node) -> Node:
    """Return the sum of weight[j] × factor^(j + 1) (Horner)."""
    return functools.reduce(lambda total, x: (total + x) * factor, reversed(weights), graph.ZERO)


def _normalised(weights: list[Node]) -> list[Node]:
    scale = 1 / graph.total(weights)
    return [weight * scale for weight in weights]


def _tilted(weights: list[Node], mean: Node) -> list[Node]:
    """Return weights times x^lag, with x found by Newton's method to give them this mean."""
    moments = [[w * lag**power for lag, w in enumerate(weights, 1)] for power in range(3)]
    factor = graph.ONE
    for _ in range(3):
        mass, first, second = (discounted(each, factor) for each in moments)
        now = first / mass
        shift = (mean - now) / (second / mass - now * now + 1e-3)
        # The limit keeps a mean that the grid cannot hold from tilting without end.
        limit = 8 / len(weights)
        factor = factor * graph.exp(graph.maximum(graph.minimum(shift, limit), -limit))
    power, tilted = graph.ONE, []
    for weight in weights:
        tilted.append(weight * power)
        power = power * factor
    return _normalised(tilted)
