"""The trajectory likelihood as a search sees it, with exact gradients from the sensitivities."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._typing import Floats
from ...data.table import Data
from ...errors import ModelError
from ...models.layout import Layout
from ...models.model import Model, dynamics_of
from ...models.observation.densities import TINY
from ...simulation.inputs import make_plan
from ..batch_runner import TERM
from ..engine import Engine
from ..predictions import LogMatched, MomentMatched, Prediction
from .program import SLOPE, about_a_mean
from .solver import Solver, impossible_reports


class TrajectoryEngine(Engine):
    """The `Engine` of a model whose only chance is in its reports."""

    def __init__(self, model: Model, data: Data, layout: Layout) -> None:
        self.model, self.data, self.layout = model, data, layout
        self.plain = Solver(make_plan(model, data, layout))
        self.work = self.plain.work
        self._streams = [about_a_mean(dynamics_of(model), x) for x in dynamics_of(model).streams]

    @functools.cached_property
    def detailed(self) -> Solver:
        """The solver that records the compartments and the streams' arguments."""
        return Solver(self.plain.plan, detailed=True)

    @functools.cached_property
    def _sensitive(self) -> Solver:
        return Solver(self.plain.plan, sensitive=True)

    def logliks(self, thetas: Floats, rows: int | None = None) -> Floats:
        """Return the sum of the reports' log densities for each vector."""
        return self.plain.run(thetas, rows)[TERM].sum(axis=0)

    def sensitivities(self, thetas: Floats, rows: int | None = None) -> dict[Any, Floats]:
        """Return each output as [vector, row, coefficient]. Only slopes differ by coefficient."""
        size, count = thetas.shape
        directions = np.eye(size)[:, np.arange(size * count) % size]
        outputs = self._sensitive.run(np.vstack([thetas.repeat(size, 1), directions]), rows)
        return {key: x.reshape(-1, count, size).swapaxes(0, 1) for key, x in outputs.items()}

    def differentiate(
        self, theta: Floats, steps: Floats, rows: int | None = None
    ) -> tuple[float, Floats, Floats]:
        """Return the value, gradient and information at one vector."""
        values, gradients, informations = self.differentiate_many(theta[:, None], steps, rows)
        return float(values[0]), gradients[0], informations[0]

    def differentiate_many(
        self, thetas: Floats, steps: Floats, rows: int | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Apply the chain rule to each report's distribution (fitsir 2); the vector comes first.

        Over rows and arguments a, the gradient is Σ s ∇a and the information Σ w² ∇a ∇a', where s
        is the log density's slope by a, and w² the information about a.
        """
        outputs, (size, count) = self.sensitivities(thetas, rows), thetas.shape
        gradients, informations = np.zeros((count, size)), np.zeros((count, size, size))
        with np.errstate(all="ignore"):  # where the value is undefined, so are these
            for stream, values in zip(self._streams, self.data.values[:rows].T, strict=True):
                seen, name = ~np.isnan(values), stream.name
                arguments = {x: outputs[x, name][:, seen, 0] for x in ("mean", *stream.named)}
                for by, (score, weight) in stream.scores(values[seen], arguments).items():
                    slopes = np.ascontiguousarray(outputs[SLOPE, (by, name)][:, seen])
                    gradients += (score[:, None] @ slopes)[:, 0]
                    slopes *= weight[..., None]
                    informations += slopes.swapaxes(1, 2) @ slopes
        return outputs[TERM][..., 0].sum(axis=1), gradients, informations

    def states(self, thetas: Floats) -> Mapping[Any, Floats]:
        """Return the compartments along each path."""
        return self.detailed.run(thetas)

    def predictions(self, theta: Floats) -> dict[str, Prediction]:
        """Return the reports' distributions about the path, which earlier counts do not move."""
        outputs = {key: x[:, 0] for key, x in self.detailed.run(theta[:, None]).items()}
        predictions: dict[str, Prediction] = {}
        for stream in self._streams:
            values = {x: outputs[x, stream.name] for x in ("mean", *stream.named)}
            mean = np.maximum(values["mean"], TINY) if stream.counts else values["mean"]
            variance = stream.variance(values | {"mean": mean})
            predictions[stream.name] = MomentMatched(mean, variance, stream.counts)
            if stream.logarithmic:
                centre = np.log(np.maximum(values["median"], TINY))
                predictions[stream.name] = LogMatched(centre, values["sd"] ** 2, values["limit"])
        return predictions

    def explain(self, theta: Floats) -> None:
        """Solve so that an impossible rate or report is an error."""
        plan = make_plan(self.layout.fill(self.model, theta), self.data)
        outputs = Solver(plan, detailed=True).run(np.empty((0, 1)), strict=True)
        for message in impossible_reports(self.data, outputs):
            raise ModelError(message)
