"""How the moment filter predicts each kind of report, scores it, and learns from it."""

import math
from collections.abc import Hashable

from ...compiler import graph
from ...compiler.graph import ZERO, Node, less, maximum, minimum, total, where
from ...models.dynamics import Dynamics
from ...models.observation import densities
from ...models.observation.families import Normal
from ...models.observation.streams import Stream
from ...models.parameters.binding import Symbols
from ...simulation.accumulators import Counters
from .belief import Belief, Update

_LEAST_MEAN = 1e-10  # a count after a predicted extinction is very unlikely, not impossible
_TINY = 1e-100
_OVERSHOOT = 1.0  # a probability further than this from its range is the model's fault
_CERTAIN = 1e-12  # a relative variance that stands for none
_LEAST_RISE = 1e-4  # of an sd with its mean; the shifted log is then as good as straight
_LOWEST = 1e-3  # a report is scored as no less than this share of its prediction


class _Report:
    """One stream's prediction, score and update."""

    def __init__(self, belief: Belief, stream: Stream, checks: list[Node]) -> None:
        self.belief, self.stream, self.checks = belief, stream, checks
        self.prepare()

    def prepare(self) -> None:
        belief, stream = self.belief, self.stream
        self.slopes = belief.slopes(stream.mean)
        self.spread = belief.variance_of(stream.mean)
        self.expected, self.variance, self.noise = stream.moments(belief)
        self.mean = self.expected
        if stream.counts:
            self.mean += _LEAST_MEAN
            self.variance = maximum(self.variance + _LEAST_MEAN, self.least_variance())
            self.noise = maximum(self.noise + _LEAST_MEAN, self.least_variance() - self.spread)

    def least_variance(self) -> Node:
        """Even a perfect report of a hidden count is rounded, which is worth about 1/6."""
        return self.mean / (1 + 6 * self.mean)

    def prediction(self, prefix: str) -> dict[Hashable, Node]:
        name = self.stream.name
        return {(f"{prefix}mean", name): self.mean, (f"{prefix}variance", name): self.variance}

    def log_score(self) -> Node:
        y, mean, variance = self.stream.datum, self.mean, self.variance
        if not self.stream.counts:
            return where(self.stream.observed, densities.normal(y, mean, variance), 0)
        size = mean * mean / maximum(variance - mean, mean * mean * 1e-14)
        score = densities.negative_binomial(y, mean, size)
        if self.stream.underdispersed:
            # No negative binomial is narrower than the Poisson, so a Poisson is rescaled. At zero
            # the binomial's own probability is used.
            ratio = minimum(variance / mean, 1 - 1e-9)
            narrow = densities.poisson(y / ratio, mean / ratio) - graph.log(ratio)
            narrow = where(y, narrow, mean * graph.log(ratio) / (1 - ratio))
            score = where(less(variance, mean), narrow, score)
        return where(self.stream.observed, score, 0)

    def update(self) -> Update:
        """Return x ← x + c u and C ← C − c c' (1 − r w) / (s + r), which is Kalman's at w = 0.

        With h the slopes of the report's mean m, c = C h and s = h' C h. r is the noise,
        u = (y − m) / (s + r) the surprise, and w the `widening`. x is then kept positive.
        """
        weight = self.stream.observed / (self.noise + self.spread)
        # Measured from `mean`, a zero could take away more than all that is expected.
        surprise = weight * (self.stream.datum - self.expected)
        shrink, kept = weight, graph.ONE
        if self.stream.counts:
            shrink -= weight * self.noise * self.widening(surprise)
            # What falls with the report's mean must not be bent, or zeros would make it surer.
            kept = minimum(1 + self.spread * surprise / (self.expected + _TINY), 1)
        return Update(self.slopes, surprise, shrink, kept)

    def widening(self, surprise: Node) -> Node:
        """Return w, such that the variance left is Kalman's times 1 + spread · w.

        As for a gamma observed through a Poisson, it scales with the updated mean. That lets the
        filter recover when a fading epidemic returns.
        """
        return surprise / (self.expected + _TINY)


class _Sample(_Report):
    """Successes in a known number of trials: a beta observed through a binomial."""

    @property
    def failures(self) -> Node:
        return self.stream.named["trials"] - self.expected + _LEAST_MEAN

    def least_variance(self) -> Node:
        return ZERO

    def prediction(self, prefix: str) -> dict[Hashable, Node]:
        return {**super().prediction(prefix), ("failures", self.stream.name): self.failures}

    def log_score(self) -> Node:
        trials, both = self.stream.named["trials"], self.mean + self.failures
        inflation = self.variance * both / (self.mean * self.failures)
        correlation = (inflation - 1) / maximum(trials - 1, 1)
        size = 1 / minimum(maximum(correlation, 1e-18), 1 - 1e-12) - 1
        shapes = size * self.mean / both, size * self.failures / both
        score = densities.beta_binomial(self.stream.datum, trials, *shapes)
        return where(self.stream.observed, score, 0)

    def widening(self, surprise: Node) -> Node:
        """The variance left scales with the updated successes, and with the updated failures."""
        up, down = super().widening(surprise), surprise / self.failures
        return up - down - self.spread * up * down


class _Logged(_Report):
    """A report whose log is taken to be normal."""

    def on_log_scale(self, level: Node, noise: Node) -> None:
        """Predict the log of `level` times an error whose log has the variance `noise`.

        A level of positive states is log-normal with their moments. One that reads a signed state,
        as exp(x) does, has its log linearised.
        """
        slopes, level = self.belief.slopes(level), maximum(level, _TINY)
        self.slopes = relative = {by: slope / level for by, slope in slopes.items()}
        spread = total(x * self.belief.with_state(relative, by) for by, x in relative.items())
        self.spread = maximum(spread, _CERTAIN)
        self.by_factors = not any(map(self.belief.signed, slopes))
        self.log_spread = graph.log1p(self.spread) if self.by_factors else self.spread
        self.centre = graph.log(level) - (0.5 * self.log_spread if self.by_factors else 0)
        self.log_variance = self.log_spread + noise

    def scaled(self, surprise: Node, shrink: Node) -> Update:
        """Update the log of the level as Kalman does, and the state by its regression on the level.

        With v the log's variance, u the surprise and w the `shrink`, the level's mean grows by the
        factor g = exp(v u − v² w / 2), and its relative variance becomes g² (exp(v − v² w) − 1).
        """
        surprise, shrink = (where(self.stream.observed, x, 0) for x in (surprise, shrink))
        if not self.by_factors:
            return Update(self.slopes, surprise, shrink, graph.ONE)
        v, before = self.log_spread, self.spread
        rise = graph.expm1(v * (surprise - 0.5 * v * shrink))
        after = (1 + rise) * (1 + rise) * graph.expm1(v - v * v * shrink)
        return Update(
            self.slopes, rise / before, (before - after) / (before * before), minimum(1 + rise, 1)
        )


class _Concentration(_Logged):
    """A log-normal report, which may be censored (Tobin 1958)."""

    def prepare(self) -> None:
        median, sd, self.limit = self.stream.arguments
        self.on_log_scale(median, sd * sd)
        self.mean, self.variance = self.centre, self.log_variance
        # With the limit z standard deviations above the mean, and λ = φ(z) / Φ(z), what is under
        # it has a mean λ of those lower, and loses the share λ (λ + z) of its variance.
        y, sd = self.stream.datum, graph.sqrt(self.variance)
        z = (graph.log(maximum(maximum(y, self.limit), _TINY)) - self.mean) / sd
        hazard = graph.exp(-0.5 * z * z - densities.log_normal_tail(-z)) / math.sqrt(math.tau)
        self.surprise = where(less(self.limit, y), z, -hazard) / sd
        self.learnt = where(less(self.limit, y), 1, minimum(maximum(hazard * (hazard + z), 0), 1))

    def prediction(self, prefix: str) -> dict[Hashable, Node]:
        outputs, name = super().prediction(prefix), self.stream.name
        if not prefix:
            outputs |= {("limit", name): self.limit, ("learnt", name): self.learnt}
        return outputs

    def log_score(self) -> Node:
        score = densities.log_normal(self.stream.datum, self.mean, self.variance, self.limit)
        return where(self.stream.observed, score, 0)

    def update(self) -> Update:
        return self.scaled(self.surprise, self.learnt / self.variance)


class _Proportional(_Logged):
    """A normal report of a positive mean m, with the sd b (m + c): log(y + c) has a steady noise.

    Such reports are of states that vary by factors. A normal would miss their skew, and the search
    would then put all noise into the process, where no particle filter can follow it.
    """

    def prepare(self) -> None:
        super().prepare()
        mean, sd = self.stream.arguments
        slopes = self.belief.slopes(mean)
        along = total(x * slopes.get(by, ZERO) for by, x in self.belief.slopes(sd).items())
        rise = maximum(along / (total(x * x for x in slopes.values()) + _TINY), _LEAST_RISE)
        shift = graph.substitution(dict.fromkeys(self.belief.means, ZERO))(sd / rise - mean)
        noise = graph.log1p(rise * rise)
        self.on_log_scale(mean + shift, noise)
        self.shifted = maximum(self.stream.datum + shift, _LOWEST * graph.exp(self.centre))
        self.residual = graph.log(self.shifted) - (self.centre - 0.5 * noise)

    def prediction(self, prefix: str) -> dict[Hashable, Node]:
        """The information comes from the residual, in the units that it has at the report."""
        outputs, name = super().prediction(prefix), self.stream.name
        if not prefix:
            outputs["residual", name] = self.shifted * self.residual
            outputs["residual variance", name] = self.shifted * self.shifted * self.log_variance
        return outputs

    def log_score(self) -> Node:
        score = densities.normal(self.residual, ZERO, self.log_variance) - graph.log(self.shifted)
        return where(self.stream.observed, score, 0)

    def update(self) -> Update:
        return self.scaled(self.residual / self.log_variance, 1 / self.log_variance)


def report_of(
    dynamics: Dynamics, belief: Belief, stream: Stream, counters: Counters, symbols: Symbols
) -> _Report:
    """Return what predicts a stream's report, scores it, and updates the belief."""
    counted, bind = counters.reader(stream), symbols.binding("period")
    read = stream._replace(arguments=tuple(bind(counted(x)) for x in stream.arguments))
    # An update can carry the mean past the states that are possible, by no fault of the model.
    uncertain = bool(belief.slopes(read.named.get("probability", ZERO)))
    guards = stream.checks(whole_trials=False, overshoot=_OVERSHOOT * uncertain)
    kind: type[_Report] = _Sample if dynamics.is_sample(stream) else _Report
    if stream.logarithmic:
        kind = _Concentration
    elif stream.family is Normal and _is_proportional(belief, *read.arguments):
        kind = _Proportional
    return kind(belief, read, [bind(counted(each)) for each in guards])


def _is_proportional(belief: Belief, mean: Node, sd: Node) -> bool:
    """Tell whether a mean and an sd are both linear in the same positive states."""
    of_mean, of_sd = belief.slopes(mean), belief.slopes(sd)
    if not of_sd or of_sd.keys() != of_mean.keys() or any(map(belief.signed, of_mean)):
        return False
    return not any(map(belief.slopes, [*of_mean.values(), *of_sd.values()]))
