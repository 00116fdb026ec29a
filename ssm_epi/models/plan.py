"""The numbers behind a program's inputs: parameters, times and counts."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..data.table import Data
from ..kernels.opcodes import Op
from ..kernels.registers import Floats
from ..programs.graph import in_order
from ..programs.statements import Column
from .basis import Basis
from .layout import Layout
from .model import Model
from .parameters import Curve
from .symbols import Slot, Symbols
from .timeline import Timeline, automatic_step, cut_periods, origin_of


@dataclass(frozen=True)
class Plan:
    """A model set against data, whose columns are in the order of the model's streams.

    With a layout, each particle carries its own coefficients.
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

    def opening(self) -> Plan:
        """Return the plan for setting the initial state."""
        return replace(self, timeline=self.timeline.opening())

    def symbols(self) -> Symbols:
        """Return how a program reads each parameter."""
        slots = []
        for name, value in self.model.params.items():
            if isinstance(value, Curve):
                slots.append(Slot(name, "curve", value.link, degree=value.basis.degree))
            elif isinstance(value, float):
                slots.append(Slot(name, "fixed"))
            else:
                assert self.layout is not None
                entry = self.layout.entries[name]
                if entry.basis is None:
                    slots.append(Slot(name, "free", entry.link, entry.first))
                else:
                    basis = entry.basis
                    slots.append(Slot(name, "spline", entry.link, 0, basis.degree, basis.terms))
        return Symbols(tuple(slots), self.layout.size if self.layout else 0)

    def column(self, column: Column) -> Any:
        """Return the values of one input."""
        data, edges = self.data, self.timeline.edges
        key: Any = column.key
        match key:
            case ("fixed", name):
                return self.model.params[name]
            case ("time",):
                return self.read_times(column.scope) - origin_of(data)
            case ("begin",):
                return edges[:-1] - origin_of(data)
            case ("length",):
                return np.diff(edges)
            case ("dt",):
                return np.diff(edges[self.first_step]) / np.diff(self.first_step)
            case ("count", stream):
                return np.nan_to_num(data.values[:, data.columns.index(stream)])
            case ("observed", stream):
                return ~np.isnan(data.values[:, data.columns.index(stream)])
            case ("carried", stream):  # whether this period adds to the one before
                return np.append(False, data.carried[:-1, data.columns.index(stream)])
            case ("perturbations",):
                return self.perturbations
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
        return (edges[:-1] + edges[1:]) / 2 if self.model._dynamics.dt_correction else edges[:-1]

    def _rows(self, basis: Basis, scope: str, control: int | None) -> tuple[Any, Floats]:
        if control is None:
            # The nudge keeps a step that starts on a knot from rounding into the piece before.
            return basis.rows(self.read_times(scope) + 1e-10 * np.diff(basis.breaks).min())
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
    dt = model.dt or automatic_step(model, data)
    breaks: list[float] = []
    if model._dynamics.continuous:
        bases = [value.basis for value in model.params.values() if isinstance(value, Curve)]
        bases += [entry.basis for entry in layout.curves if entry.basis] if layout else []
        breaks = [x for basis in bases for x in basis.breaks_between(data.start, data.times[-1])]
        shaken = any(x.op == Op.GAMMA for x in in_order(model._dynamics.step().state.values()))
        if not (bases or shaken or "t" in model._dynamics.running_names()):
            dt = math.inf
    return Plan(model, data, cut_periods(data, dt, breaks), layout)
