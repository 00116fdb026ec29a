"""The moment likelihood as a search sees it, with its gradient and Fisher information."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._typing import Floats
from ...data.table import Data
from ...errors import warn
from ...models.layout import Layout
from ...models.model import Model, altered, dynamics_of
from ...optimise.chain import Chain, Link
from ...optimise.objective import Informations, nudged
from ...simulation.inputs import make_plan
from ...simulation.timeline import automatic_step
from ..batch_runner import TERM
from ..engine import Engine
from ..match_data import known_plan
from ..predictions import LogMatched, MomentMatched, Prediction
from ..result import Loglik
from .filter import MomentFilter as MomentFilter
from .slopes import nudged_segments

_ROOM = 1.4  # for an estimated interval to be longer in a draw
_LANES = 128  # more gain nothing, since the registers then leave the fastest cache


class MomentEngine(Engine):
    """The default `Engine`."""

    by_blocks = False  # whether it is asked to leave out the covariances between groups

    def __init__(self, model: Model, data: Data, layout: Layout) -> None:
        self.model, self.data, self.layout = in_steps(model), data, layout
        self.filter = MomentFilter(make_plan(self.model, data, layout), by_blocks=self.by_blocks)
        self.work, self.is_linear = self.filter.work, len(self.filter.segments()) > 1
        self._last: tuple[Any, tuple[Floats, Floats, Informations]] | None = None
        self._states: tuple[bytes, Mapping[Any, Floats]] | None = None

    @functools.cached_property
    def _detailed(self) -> MomentFilter:
        return MomentFilter(self.filter.plan, detailed=True, by_blocks=self.by_blocks)

    def logliks(self, thetas: Floats, rows: int | None = None) -> Floats:
        """Return the sum of the filter's terms for each vector."""
        return self.filter.run(thetas, rows, only=[TERM])[TERM].sum(axis=0)

    def differentiate(
        self, theta: Floats, steps: Floats, rows: int | None = None
    ) -> tuple[float, Floats, Floats]:
        """Differentiate at theta, by forward differences."""
        value, gradient, information = self.chained(theta, steps, rows)
        return value, gradient, information.dense()

    @np.errstate(invalid="ignore", over="ignore")
    def chained(
        self, theta: Floats, steps: Floats, rows: int | None = None
    ) -> tuple[float, Floats, Chain]:
        """Differentiate a segment at a time."""
        total, gradients, links = 0.0, [], []
        for lanes in nudged_segments(self.filter, theta, steps, rows):
            value, gradient, information = self._derivatives(
                lanes.outputs, lanes.steps, lanes.first_row
            )
            total += value
            gradients.append(gradient)
            links.append(Link(lanes.own, information, lanes.carry))
        chain = Chain(links, len(theta))
        return total, chain.gradient(gradients), chain

    def differentiate_many(
        self, thetas: Floats, steps: Floats, rows: int | None = None
    ) -> tuple[Floats, Floats, Informations]:
        """Differentiate at several vectors, as many in one run of the filter as fill a block."""
        # A search often goes on from its last point under another penalty.
        asked, last = (thetas.tobytes(), steps.tobytes(), rows), self._last
        if last is None or last[0] != asked:
            last = self._last = asked, self._differentiate_many(thetas, steps, rows)
        return last[1]

    def _differentiate_many(
        self, thetas: Floats, steps: Floats, rows: int | None
    ) -> tuple[Floats, Floats, Informations]:
        if self.is_linear:
            return super().differentiate_many(thetas, steps, rows)
        lanes, found = len(steps) + 1, []
        for first in range(0, thetas.shape[1], at_once := max(_LANES // lanes, 1)):
            vectors = np.hstack([nudged(x, steps) for x in thetas.T[first : first + at_once]])
            outputs = self.filter.run(vectors, rows)
            for begin in range(0, vectors.shape[1], lanes):
                own = {name: x[:, begin : begin + lanes] for name, x in outputs.items()}
                found.append(self._derivatives(own, steps))
        values, gradients, informations = map(np.array, zip(*found, strict=True))
        return values, gradients, informations

    @np.errstate(invalid="ignore", over="ignore")  # a start or a nudge can be beyond the possible
    def _derivatives(
        self, outputs: Mapping[Any, Floats], steps: Floats, first_row: int = 0
    ) -> tuple[float, Floats, Floats]:
        """Return the value, gradient and information from the lanes of a forward difference.

        A negative binomial's mean m and dispersion are orthogonal, so a count with variance v
        has the information ∇m ∇m' / v + ∇e ∇e' / (2 v²), where e is v's change at a fixed mean.
        A sample's failures limit it as its successes do, and censoring takes a share of it.
        """
        totals = outputs[TERM].sum(axis=0)

        def slopes(values: Floats) -> Floats:
            change = (values[..., 1:] - values[..., :1]) / steps
            return np.where(np.isfinite(change) & np.isfinite(totals[1:]), change, 0.0)

        information = np.zeros((len(steps), len(steps)))
        for column, stream in enumerate(dynamics_of(self.model).streams):
            seen = ~np.isnan(self.data.values[first_row:, column][: len(outputs[TERM])])
            shifted = ("residual", stream.name) in outputs
            scored = ("residual", "residual variance") if shifted else ("mean", "variance")
            mean, variance = (outputs[x, stream.name][seen] for x in scored)
            m, v = mean[:, :1], variance[:, :1]
            of_mean, of_spread = slopes(mean), slopes(variance)
            visible: Any = 1.0
            if stream.counts:
                failures = outputs.get(("failures", stream.name))
                f = np.inf if failures is None else failures[seen, :1]
                plain = 1 / (1 / m + 1 / f)  # the variance of a Poisson or a binomial
                of_spread = of_spread - np.maximum(2 * v - plain, v) * (1 / m - 1 / f) * of_mean
                # At tiny means a count is 0 or not, and its dispersion can hardly be seen.
                visible = np.minimum(plain * plain / v, 1.0) ** 0.5
            elif stream.logarithmic:
                visible = outputs["learnt", stream.name][seen, :1] ** 0.5
                of_mean = of_mean * visible
            parts = np.vstack([of_mean / np.sqrt(v), of_spread * visible / (np.sqrt(2) * v)])
            information += parts.T @ parts
        return float(totals[0]), slopes(totals), information

    def states(self, thetas: Floats) -> Mapping[Any, Floats]:
        """Return the filtered compartments and for one vector their covariances."""
        if thetas.shape[1] > 1:
            return self._detailed.run(thetas, only=dynamics_of(self.model).compartments)
        # A fit asks for those at its estimate several times.
        if self._states is None or self._states[0] != thetas.tobytes():
            self._states = thetas.tobytes(), self._detailed.with_covariances(thetas)
        return self._states[1]

    def predictions(self, theta: Floats) -> dict[str, Prediction]:
        """Return the one-step predictions, from before any of the row's counts is seen."""
        streams = dynamics_of(self.model).streams
        run, prefix = (self.filter, "") if len(streams) == 1 else (self._detailed, "forecast ")
        outputs = run.run(theta[:, None])
        predictions: dict[str, Prediction] = {}
        for stream in streams:
            mean, variance = (outputs[prefix + x, stream.name][:, 0] for x in ("mean", "variance"))
            predictions[stream.name] = MomentMatched(mean, variance, stream.counts)
            if stream.logarithmic:
                limit = outputs["limit", stream.name][:, 0]
                predictions[stream.name] = LogMatched(mean, variance, limit)
        return predictions

    def explain(self, theta: Floats) -> None:
        """Run the filter so that an impossible rate is an error."""
        plan = make_plan(self.layout.fill(self.model, theta), self.data)
        MomentFilter(plan).run(np.empty((0, 1)), strict=True)


class BlockMomentEngine(MomentEngine):
    """For groups that mix: a covariance within each, and none between them. It is far quicker."""

    by_blocks = True


def in_steps(model: Model) -> Model:
    """Return the model that the moment filter runs: one in steps, if this is in continuous time."""
    return altered(model, dynamics=dynamics_of(model).stepped())


def filter_of_draws(model: Model, data: Data, layout: Layout) -> MomentFilter:
    """Return the filter that runs a fitted model at other vectors of its coefficients."""
    stated = {name: entry.given for name, entry in layout.entries.items()}
    pilot = {name: _ROOM * x for name, x in model.params.items() if isinstance(x, float)}
    dt = model.dt or automatic_step(in_steps(model), data)
    model = in_steps(altered(model, params={**model.params, **stated}, pilot=pilot, dt=dt))
    return MomentFilter(make_plan(model, data, layout))


def moment_loglik(model: Model, data: Any, rng: np.random.Generator) -> Loglik:
    """Run the moment filter once, so that an impossible rate is an error."""
    plan, notes = known_plan(in_steps(model), data, "loglik")
    terms = MomentFilter(plan).run(np.empty((0, 1)), strict=True)[TERM]
    return Loglik(float(terms.sum()), 0.0, plan.data.warnings + warn(notes))
