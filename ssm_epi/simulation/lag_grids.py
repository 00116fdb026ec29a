"""Setting a model's generation interval and delays against the periods of some data."""

import math

import numpy as np

from .._typing import Floats
from ..data.table import Data
from ..errors import ModelError
from ..models.model import Model, altered, dynamics_of, known_values, pilot_of
from ..models.observation.lag_weights import Lags, Span
from .timeline import Timeline, counted_steps, cut_periods

_MISFIT = 0.02  # by how much the length of an "equal" step may differ; decimal years are rounded


def _spans(model: Model, data: Data) -> dict[Lags, Span]:
    """Return the grid that each interval needs. Estimated ones use the search's pilot values."""
    intervals = dynamics_of(model).intervals()
    values = {**pilot_of(model), **known_values(model, data.times, data)}
    for name in (name for lags in intervals for name in lags.names):
        if not np.all(values[name] > 0):
            raise ModelError(f"{name} must be positive.")
    return {lags: lags.span(values) for lags in intervals}


def on_grid(model: Model, data: Data, dt: float) -> tuple[Model, Timeline]:
    """Cut the periods into steps, and return the model with its lags counted in those."""
    dynamics = dynamics_of(model)
    if not dynamics.intervals():
        return model, cut_periods(data, dt)
    spans, lengths = _spans(model, data), np.diff(data.times, prepend=data.start)
    dt = dynamics.usable_step(dt, spans)
    if dynamics.equal_steps:
        counted_steps(lengths, dt, nearest=True)
        dt = _equal_step(lengths, dt)
    dynamics = dynamics.against(lengths, dt, spans)
    if dynamics.continuous:  # events are put in their bins a step at a time
        bins = math.lcm(*(each.delay.bins for each in dynamics.streams if each.delay))
        dt = min(dt, float(np.median(lengths)) / bins)
    timeline = cut_periods(data, dt, nearest=dynamics.equal_steps)
    return altered(model, dynamics=dynamics), timeline


def _equal_step(lengths: Floats, dt: float) -> float:
    """Return the longest step, up to dt, of which every period is nearly a multiple."""
    shortest = float(np.median(lengths[lengths < lengths.min() * (1 + _MISFIT)]))
    parts = max(math.ceil(shortest / dt * (1 - 1e-3)), 1)
    while True:
        steps = lengths / shortest * parts
        if np.abs(steps / np.round(steps) - 1).max() <= _MISFIT:
            return round(shortest / parts, 12)
        parts += 1
