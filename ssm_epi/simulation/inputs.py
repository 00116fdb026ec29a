"""The numbers behind a program's inputs: parameters, times and counts."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._typing import Floats
from ..compiler.statements import Column
from ..data.table import Data, column_of, origin_of, with_lead_in_rows
from ..kernels.solvers.covariance import covariance_routine
from ..models.dynamics import Dynamics
from ..models.layout import Layout
from ..models.model import Model, dynamics_of, known_values
from ..models.observation.weekdays import Weekly
from ..models.parameters.basis import Basis, Periods
from ..models.parameters.binding import ParameterSlot, Symbols
from ..models.parameters.values import Curve
from .discontinuities import curve_bases, follows_jumps, with_mean_rates
from .known_series import event_factors, event_times
from .lag_grids import on_grid
from .timeline import Timeline, automatic_step, cut_at_jumps, slack_of


@dataclass(frozen=True)
class Plan:
    """A model set against data, whose columns are in the order of the model's streams.

    With a layout, each particle carries its own coefficients. The timeline has periods for any
    lead-in before those of the rows.
    """

    model: Model
    data: Data
    timeline: Timeline
    layout: Layout | None = None
    perturbations: Floats | None = None  # [period, coefficient]

    @property
    def first_step(self) -> NDArray[np.int64]:
        """The first step of each period, and then the number of steps."""
        return self.timeline.first_step

    @property
    def dynamics(self) -> Dynamics:
        """The model's formulas."""
        return dynamics_of(self.model)

    @functools.cached_property
    def periods(self) -> Data:
        """The data with a row for each period of the timeline."""
        return with_lead_in_rows(self.data)

    @property
    def lead_in(self) -> int:
        """The number of periods before the first row's."""
        return len(self.periods) - len(self.data)

    def opening(self) -> Plan:
        """Return the plan for setting the initial state."""
        return replace(self, timeline=self.timeline.opening())

    def symbols(self) -> Symbols:
        """Return how a program reads each parameter."""
        walks = (ParameterSlot(x.name, "walk", x.link) for x in self.dynamics.walks)
        slots = (*map(self._slot, self.model.params), *walks)
        return Symbols(slots, self.layout.size if self.layout else 0, self.timeline.uneven)

    def _slot(self, name: str) -> ParameterSlot:
        value = self.model.params[name]
        if isinstance(value, Curve):
            return ParameterSlot(name, "curve", value.link, degree=value.basis.degree)
        if isinstance(value, float):
            return ParameterSlot(name, "fixed")
        assert self.layout is not None
        entry = self.layout.entries[name]
        if entry.basis is None:
            return ParameterSlot(name, "free", entry.link, entry.first)
        if isinstance(value, Weekly):
            return ParameterSlot(name, "weekly", entry.link, entry.first, 0, 1)
        return ParameterSlot(name, "spline", entry.link, 0, entry.basis.degree, entry.basis.terms)

    def column(self, column: Column) -> Any:
        """Return the values of one input."""
        data, edges = self.periods, self.timeline.edges
        key: Any = column.key
        match key:
            case ("fixed", name):
                return self.model.params[name]
            case ("time",):
                return self.read_times(column.scope) - origin_of(data)
            case ("begin",):
                return edges[:-1] - origin_of(data)
            case ("edge", name, side):
                times = edges[1:] if side else edges[:-1]
                return known_values(self.model, times, data, after=not side)[name]
            case ("origin",):
                return origin_of(data)
            case ("event", name):
                return event_factors(self.dynamics, name, edges, slack_of(data))
            case ("length",):
                return np.diff(edges)
            case ("dt",):
                return np.diff(edges[self.first_step]) / np.diff(self.first_step)
            case ("count", stream):
                return np.nan_to_num(column_of(data, stream))
            case ("observed", stream):
                return ~np.isnan(column_of(data, stream))
            case ("carried", stream):  # whether this period adds to the one before
                return np.append(False, data.carried[:-1, data.columns.index(stream)])
            case ("values", values):
                return values
            case ("bin", place, bins):  # the share of each step that lies in one bin of its period
                period = np.repeat(np.arange(len(data)), np.diff(self.first_step))
                begin, end = (edges[self.first_step[period + x]] for x in (0, 1))
                low, high = (begin + (end - begin) * (place + x) / bins for x in (0, 1))
                inside = np.minimum(edges[1:], high) - np.maximum(edges[:-1], low)
                return np.round(np.maximum(inside, 0) / np.diff(edges), 9)
            case ("routine",):
                return self.dynamics.routine()  # type: ignore[attr-defined]
            case ("covariance routine",):
                return covariance_routine().address
            case ("perturbations",):
                assert self.perturbations is not None
                return np.pad(self.perturbations, ((self.lead_in, 0), (0, 0)))
            case ("curve", name, control):
                curve: Any = self.model.params[name]
                indices, weights = self._rows(curve.basis, column.scope, control)
                return (curve.coefficients[indices] * weights).sum(axis=1)
            case ("basis", name, control):
                entry: Any = self.layout and self.layout.entries[name]
                indices, weights = self._rows(entry.basis, column.scope, control)
                return np.stack([indices + entry.first, weights], axis=-1)
        raise KeyError(column)

    def read_times(self, scope: str) -> Floats:
        """Return when curves are read: in each step, or at the end of each period."""
        if scope == "period":
            return self.timeline.ends
        edges = self.timeline.edges
        if len(edges) < 2:
            return edges[:0]
        share = self.dynamics.read_share(edges[1] - edges[0])
        return edges[:-1] + min(share, 1 - 1e-7) * np.diff(edges)  # never on the next step's knot

    def _rows(self, basis: Basis, scope: str, control: int | None) -> tuple[Any, Floats]:
        if control is None:
            times, nudge = self.read_times(scope), basis.nudge
            if isinstance(basis, Periods):  # a piece holds its end, so only a step's start is moved
                return basis.rows(
                    times + nudge * (scope == "step" and times == self.timeline.edges[:-1])
                )
            return basis.rows(times + nudge)
        degree, edges = basis.degree, self.timeline.edges
        shares = (np.arange(degree + 1) + 0.5) / (degree + 1)
        bernstein = [
            [math.comb(degree, j) * x**j * (1 - x) ** (degree - j) for j in range(degree + 1)]
            for x in shares
        ]
        samples = [basis.rows(edges[:-1] + share * np.diff(edges)) for share in shares]
        weights = np.tensordot(np.linalg.inv(bernstein)[control], [w for _, w in samples], 1)
        return samples[0][0], weights


def make_plan(model: Model, data: Data, layout: Layout | None = None) -> Plan:
    """Set a model against data. One with estimated parameters must already have its step."""
    rows = with_lead_in_rows(data)
    dt = model.dt or automatic_step(model, data)
    dynamics, bases = dynamics_of(model), list[Basis]()
    if dynamics.continuous:
        bases = list(curve_bases(model, layout).values())
        if not bases and {"t", *dynamics.walk_names}.isdisjoint(dynamics.step_names()):
            dt = math.inf
    model, timeline = on_grid(model, rows, dt)
    timeline = timeline.cut(x.breaks_between(rows.start, rows.times[-1]) for x in bases)
    if follows_jumps(model):
        timeline = cut_at_jumps(timeline, model, rows, dt, layout)
    if dynamics.events and dynamics.takes_any_step:
        timeline = timeline.cut(event_times(dynamics, rows), slack_of(rows))
    return Plan(with_mean_rates(model), data, timeline, layout)
