"""How a count is reported, given the hidden state. `Family` says what each class holds."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..._typing import Floats
from ...compiler import graph
from ...compiler.graph import Node, as_node, maximum, minimum
from ...compiler.guards import NOT_NEGATIVE
from ...errors import ModelError, spell
from ...options import checked_fields
from . import densities
from .densities import HUGE_SIZE, NEARLY_WHOLE, TINY
from .streams import FAMILIES as FAMILIES
from .streams import (
    FINITE,
    POSITIVE,
    SHARE,
    WHOLE,
    BuiltIn,
    Family,
    Moments,
    Scores,
    Uncertain,
    register,
)

Expression = str | float

_LEAST_MEAN = 1e-300
_EDGE = 1e-12  # how near an uncertain probability comes to 0 or 1


@register
@checked_fields
@dataclass(frozen=True)
class NegBin(Family):
    """Negative binomial reports, for counts that vary more than Poisson counts do.

    The variance is mean + mean² / size (Park 2019, equation 15).

    Args:
        mean: The expected report, as a number or an expression such as `"rho * infection"`.
        size: The dispersion parameter, as a positive number or an expression. A smaller size is
            noisier, and a very large one gives the Poisson distribution.
    """

    mean: Expression
    size: Expression

    _tag, _title, _ranges = "negbin", "negative binomial", (NOT_NEGATIVE, POSITIVE)

    @classmethod
    def _built_in(cls, given: BuiltIn) -> Family:
        return cls(f"{given.share} * {given.quantity}", given.size)

    @staticmethod
    def _log_density(y: Node, mean: Node, size: Node) -> Node:
        return densities.negative_binomial(y, mean, _finite(size))

    @staticmethod
    def _draw(mean: Node, size: Node) -> Node:
        return graph.poisson(mean * (graph.gamma(_finite(size)) / _finite(size)))

    @staticmethod
    def _moments(state: Uncertain, mean: Node, size: Node) -> Moments:
        return with_noise(state, mean, mean + _square_over(state, mean, _finite(size)))

    @staticmethod
    def _variance(mean: Floats, size: Floats) -> Floats:
        return mean + mean**2 / size

    @staticmethod
    def _scores(y: Floats, mean: Floats, size: Floats) -> Scores:
        mean, k = np.maximum(mean, _LEAST_MEAN), np.minimum(size, HUGE_SIZE)
        variance, excess = mean * (1 + mean / size), (y - mean) / (k + mean)
        logarithm = np.where(excess > -0.5, np.log1p(excess), np.log((k + y) / (k + mean)))
        # The size's information is a normal variance's, fading where a count is only 0 or not.
        visible = np.minimum(mean * mean / variance, 1.0)
        weight = np.sqrt(visible / 2) * mean / (k * (k + mean))
        by_size = _digamma_gap(k, y) + (logarithm - excess)
        return {"mean": ((y - mean) / variance, variance**-0.5), "size": (by_size, weight)}


@register
@checked_fields
@dataclass(frozen=True)
class Poisson(Family):
    """Poisson reports, whose variance equals their mean.

    Args:
        mean: The expected report, as a number or an expression such as `"rho * infection"`.
    """

    mean: Expression

    _tag, _title, _ranges = "poisson", "Poisson", (NOT_NEGATIVE,)
    _log_density = staticmethod(densities.poisson)
    _draw = staticmethod(graph.poisson)
    _moments = staticmethod(lambda state, mean: with_noise(state, mean, mean))
    _variance = staticmethod(lambda mean: mean)

    @classmethod
    def _built_in(cls, given: BuiltIn) -> Family:
        return cls(f"{given.share} * {given.quantity}")

    @staticmethod
    def _scores(y: Floats, mean: Floats) -> Scores:
        mean = np.maximum(mean, _LEAST_MEAN)
        return {"mean": ((y - mean) / mean, mean**-0.5)}


class _Successes(Family):
    """What the beta-binomial shares with the binomial, its limit at an infinite size."""

    _proportional, _underdispersed = False, True
    _mean = staticmethod(lambda trials, probability, *_: trials * probability)

    @staticmethod
    def _moments(state: Uncertain, n: Node, p: Node, size: Node | None = None) -> Moments:
        """Take the probability as a beta of size p (1 − p) / V, with V its variance by its slopes.

        That is exact for a gamma's share of a sum of gammas, and no V is too large for it.
        """
        spread, doubt, trials = state.variance_of(n * p), state.variance_of(p), n
        if doubt is not graph.ZERO:
            p = minimum(maximum(p, _EDGE), 1 - _EDGE)
            doubt /= p * (1 - p)
        if size is not None:
            size = _finite(size)
            trials = n * size / (size + 1) + _square_over(state, n, size + 1)
        noise = trials * (p * (1 - p))
        variance = (noise + spread + doubt * p * state.variance_of(n)) / (1 + doubt)
        return Moments(n * p, variance, noise)

    @staticmethod
    def _variance(mean: Floats, trials: Floats, size: Any = HUGE_SIZE, **_: Floats) -> Floats:
        failing, size = 1 - mean / np.maximum(trials, TINY), np.minimum(size, HUGE_SIZE)
        return np.maximum(mean * failing * (size + trials) / (size + 1), TINY)

    @classmethod
    def _scores(
        cls, y: Floats, mean: Floats, trials: Floats, size: Any = HUGE_SIZE, **_: Floats
    ) -> Scores:
        """The trials and the size move with the mean held, not the probability."""
        n, k, rest = np.maximum(trials, TINY), np.minimum(size, HUGE_SIZE), trials - y
        rest = np.where(rest > NEARLY_WHOLE, rest, 0)
        p, q = np.maximum(mean / n, TINY), np.maximum(1 - mean / n, TINY)
        up, down, both = (
            _digamma_gap(base, count) + np.log1p(count / base)
            for base, count in ((p * k, y), (q * k, rest), (k, y + rest))
        )
        variance, by_mean = cls._variance(mean, n, k), k * (up - down) / n
        ways = special.digamma(n + 1) - special.digamma(rest + 1)
        by_trials = ways + special.digamma(rest + q * k) - special.digamma(n + k) - p * by_mean
        scores = {
            "mean": (by_mean, variance**-0.5),
            "trials": (by_trials, np.minimum(p / q, 1) / np.sqrt(2) / np.maximum(n, 1)),
        }
        if not np.isscalar(size):
            visible = np.minimum((n * p * q) ** 2 / variance, 1.0)
            weight = np.sqrt(visible / 2) * (n - 1) / ((k + n) * (k + 1))
            scores["size"] = p * up + q * down - both, weight
        return scores


@register
@checked_fields
@dataclass(frozen=True)
class Binomial(_Successes):
    """Binomial reports, in which each of a number of events is reported with one probability.

    Args:
        trials: The number of events or tests, as a number or an expression such as `"infection"`.
        probability: The probability that each is reported, as a number or an expression.
    """

    trials: Expression
    probability: Expression

    _tag, _title, _ranges = "binomial", "binomial", (WHOLE, SHARE)
    _log_density = staticmethod(densities.binomial)
    _draw = staticmethod(graph.binomial)
    _poisson_trials = staticmethod(lambda n, p: (Poisson, (n * p,)))

    @classmethod
    def _built_in(cls, given: BuiltIn) -> Family:
        return cls(given.quantity, given.share)


@register
@checked_fields
@dataclass(frozen=True)
class BetaBinomial(_Successes):
    """Binomial reports whose probability is drawn afresh in each period from a beta distribution.

    The beta's shapes are probability × size and (1 − probability) × size (Park 2019, section 2.2).

    Args:
        trials: The number of events or tests, as a number or an expression such as `"infection"`.
        probability: The mean probability that each is reported, as a number or an expression.
        size: The sum of the beta's shapes, as a positive number or an expression. A smaller size is
            noisier, and a very large one gives the binomial distribution.
    """

    trials: Expression
    probability: Expression
    size: Expression

    _tag, _title, _ranges = "betabinomial", "beta-binomial", (WHOLE, SHARE, POSITIVE)

    @classmethod
    def _built_in(cls, given: BuiltIn) -> Family:
        if given.all_reported:
            raise ModelError(f"With {spell(noise='betabinomial')}, {given.share} must be below 1.")
        return cls(given.quantity, given.share, given.size)

    @staticmethod
    def _log_density(y: Node, n: Node, p: Node, size: Node) -> Node:
        return densities.beta_binomial(y, n, *_shapes(p, _finite(size)))

    @staticmethod
    def _draw(n: Node, p: Node, size: Node) -> Node:
        a, b = map(graph.gamma, _shapes(p, _finite(size)))
        coin = graph.less(graph.uniform(), p)  # the beta at tiny shapes, where gammas underflow
        return graph.binomial(n, graph.where(a + b, a / (a + b), coin))

    @staticmethod
    def _poisson_trials(n: Node, p: Node, size: Node) -> tuple[type[Family], tuple[Node, ...]]:
        """The negative binomial has the mixture's mean and variance."""
        return NegBin, (n * p, p * (size + 1) / maximum(1 - p, 1e-18))


@register
@checked_fields
@dataclass(frozen=True)
class Normal(Family):
    """Normally distributed measurements, which need not be counts.

    Args:
        mean: The expected measurement, as a number or an expression.
        sd: Its standard deviation, as a positive number or an expression.
    """

    mean: Expression
    sd: Expression

    _tag, _title, _ranges, _counts = "normal", "normal", (FINITE, POSITIVE), False
    _log_density = staticmethod(lambda y, mean, sd: densities.normal(y, mean, sd * sd))
    _draw = staticmethod(lambda mean, sd: mean + sd * graph.normal())
    _variance = staticmethod(lambda mean, sd: sd**2)

    @classmethod
    def _built_in(cls, given: BuiltIn) -> Family:
        mean, unit, least = f"{given.share} * {given.quantity}", given.scale or "1", "1 / 6"
        if given.scale:
            mean, least = f"{unit} * {mean}", f"{unit} * {unit} / 6"
        return cls(mean, f"sqrt(max({mean} * ({unit} + {mean} / {given.size}), {least}))")

    @staticmethod
    def _moments(state: Uncertain, mean: Node, sd: Node) -> Moments:
        return with_noise(state, mean, sd * sd + maximum(state.curvature_of(sd * sd), 0))

    @staticmethod
    def _scores(y: Floats, mean: Floats, sd: Floats) -> Scores:
        by_sd = (((y - mean) / sd) ** 2 - 1) / sd
        return {"mean": ((y - mean) / sd**2, 1 / sd), "sd": (by_sd, np.sqrt(2) / sd)}


@dataclass(frozen=True)
class Exact(Family):
    """A compartment seen without error, to the nearest person: what `observe="state"` declares."""

    size_of: Expression

    _ranges, _counts, _proportional = (FINITE,), False, False
    _draw = staticmethod(lambda size: size)
    # This variance gives a state that is certain the probability 1.
    _moments = staticmethod(lambda state, size: with_noise(state, size, as_node(1 / math.tau)))

    @staticmethod
    def _log_density(y: Node, size: Node) -> Node:
        return graph.where(graph.less(maximum(y - size, size - y), 0.5), 0, -math.inf)


class Own(Family):
    """Reports whose distribution is in the functions of a Markov model."""

    _counts = _proportional = False


def with_noise(state: Uncertain, mean: Node, noise: Node) -> Moments:
    """Return the moments of a report, given the mean of its variance at a known state."""
    return Moments(mean, noise + state.variance_of(mean), noise)


def _finite(size: Node) -> Node:
    return minimum(size, HUGE_SIZE)


def _shapes(probability: Node, size: Node) -> tuple[Node, Node]:
    return maximum(probability * size, TINY), maximum((1 - probability) * size, TINY)


def _square_over(state: Uncertain, x: Node, y: Node) -> Node:
    """Return the mean of x² / y, to second order in both."""
    ratio = x / y
    through_y = ratio * (ratio * state.variance_of(y) - 2 * state.covariance_of(x, y))
    return (x * x + maximum(state.variance_of(x) + through_y, 0)) / y


def _digamma_gap(k: Floats, y: Floats) -> Floats:
    """Return ψ(k + y) − ψ(k) − log(1 + y / k), by its series where that would lose digits."""
    top = k + y
    series = y / (2 * k * top) * (1 + (k + top) / (6 * k * top))
    return np.where(k > 1e3, series, special.digamma(top) - special.digamma(k) - np.log1p(y / k))
