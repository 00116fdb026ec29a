"""Periods, and the steps that they are cut into."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._typing import Floats
from ..compiler.parser import ORIGIN
from ..data.table import Data, process_start, with_lead_in_rows
from ..data.times import label
from ..errors import ModelError, option_name, phrase
from ..models.dynamics import Pace
from ..models.layout import Layout
from ..models.model import Model, dynamics_of, known_values
from ..models.observation.weekdays import is_daily, is_weekly
from ..models.parameters.values import Curve
from ..models.processes.thresholds import change_times
from .discontinuities import (
    distance_to,
    follows_jumps,
    knot_times,
    rate_switches,
    textbook_warnings,
)
from .known_series import event_warnings, interpolation_warnings

MOST_STEPS = 20_000_000
_STEPS_IN_A_LONG_ROW = 5  # of a renewal model

# The scheme grows by 1 + r dt in a step, so its growth rate is off by the share r dt / 2.
_GROWTH_PER_STEP = 0.025
_TURNOVER_PER_STEP = 0.1
_MOST_AUTOMATIC_STEPS = 1000  # in a period
_SAME_TIME = 1e-9  # of a period


class Timeline(NamedTuple):
    """The edges of all steps, and which steps make each period."""

    edges: Floats
    first_step: NDArray[np.int64]  # [period + 1]
    uneven: bool = False  # whether equal steps have been cut again

    @property
    def ends(self) -> Floats:
        """The end of each period."""
        return self.edges[self.first_step[1:]]

    def opening(self) -> Timeline:
        """Return one period of no length at the start, in which the initial state is set."""
        return Timeline(self.edges[:1], np.zeros(2, dtype=np.int64))

    def cut(self, times: Iterable[Floats], slack: float = 0.0) -> Timeline:
        """Return it with more edges, except where there is one within `slack`.

        No edge is dropped. The machine runs a step in every period, so a period of no length must
        keep its step of no length, in which nothing happens.
        """
        new = np.unique(np.concatenate([[], *times]))
        new = new[(np.diff(new, prepend=-np.inf) > slack) & (distance_to(self.edges, new) > slack)]
        if not len(new):
            return self
        first_step = self.first_step + np.searchsorted(new, self.edges[self.first_step])
        return Timeline(np.sort(np.concatenate([self.edges, new])), first_step, uneven=True)


class _Stretches(NamedTuple):
    """The times between the changes of the conditions on `t`."""

    begins: Floats
    lengths: Floats
    scales: Floats  # of the step; a pulse gets its share of a period's steps, however short it is


def typical_period(data: Data) -> float:
    """Return the median length of the periods that have one."""
    lengths = np.diff(data.times, prepend=data.start)
    return float(np.median(lengths[lengths > 0])) if lengths.any() else 1.0


def counted_steps(lengths: Floats, dt: float, *, nearest: bool = False) -> Floats:
    """Return the steps in periods of these lengths, unless they are too many."""
    with np.errstate(all="ignore"):
        steps = np.maximum(np.ceil(lengths / dt - (0.5 if nearest else 1e-6)), 1)
        total = steps.sum()
    if not total <= MOST_STEPS:
        raise ModelError(
            f"{phrase('dt=', '--dt ')}{dt:g} makes {total:,.15g} steps, and the limit is "
            f"{MOST_STEPS:,}. Use a longer step."
        )
    return steps


def cut_periods(data: Data, dt: float, *, nearest: bool = False) -> Timeline:
    """Cut each period into equal steps of at most dt, or `nearest` to it."""
    periods = np.concatenate([[data.start], data.times])
    steps = counted_steps(np.diff(periods), dt, nearest=nearest)
    first_step = np.concatenate([[0], np.cumsum(steps)]).astype(np.int64)
    return Timeline(np.interp(np.arange(first_step[-1] + 1), first_step, periods), first_step)


def cut_at_jumps(
    timeline: Timeline, model: Model, data: Data, dt: float, layout: Layout | None
) -> Timeline:
    """Cut the steps wherever a rate jumps at a known time."""
    cuts = list(knot_times(model, data, layout).values())
    if stretches := _stretches(model, data):
        begins, lengths, scales = stretches
        steps = np.where(scales < 1, np.ceil(lengths / (scales * dt) - 1e-6), 1).clip(1).astype(int)
        places = np.arange(steps.sum()) - np.repeat(steps.cumsum() - steps, steps)
        cuts.append(np.repeat(begins, steps) + places * np.repeat(lengths / steps, steps))
    return timeline.cut(cuts, slack_of(data)) if cuts else timeline


def _stretches(model: Model, data: Data) -> _Stretches | None:
    if not (known := rate_switches(model).known):
        return None
    span = Timeline(np.array([data.start, data.times[-1]]), np.arange(2))
    edges = span.cut([change_times(model, known, data)], slack_of(data)).edges
    if len(edges) == 2:
        return None
    most_in_a_period = np.bincount(np.searchsorted(data.times + slack_of(data), edges[1:-1])).max()
    scales = np.diff(edges) * most_in_a_period / typical_period(data)
    return _Stretches(edges[:-1], np.diff(edges), np.minimum(scales, 1))


def slack_of(data: Data) -> float:
    """Return the distance within which two times are the same but for rounding."""
    rounding = np.spacing(max(abs(data.start), abs(data.times[-1])))
    return float(max(_SAME_TIME * typical_period(data), 64 * rounding))


def values_along(
    model: Model, data: Data, states: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Return parameters and states at each row. Without `states`, the initial state stands in."""
    values = known_values(model, data.times, data)
    if states is None:
        opening = known_values(model, np.array([process_start(data)]), data)
        states = dynamics_of(model).initial_sizes(opening)
    return {**values, **states}


def automatic_step(model: Model, data: Data, states: Mapping[str, Any] | None = None) -> float:
    """Return a step that is short beside the model's fastest rates and its curves."""
    dynamics, period = dynamics_of(model), typical_period(data)
    if dynamics.is_map:
        return float(np.diff(data.times, prepend=data.start).max())
    values, read = values_along(model, data, states), dynamics.step_names()
    if dynamics.equal_steps:
        lags = dynamics.intervals()[0]
        step = lags.span(values).step
        if not lags.weights:  # long rows show nothing finer, and cost falls with the step's cube
            step = np.clip(period / _STEPS_IN_A_LONG_ROW, step, 2 * step)
        return float(min(step, period))
    steps = 10.0 if "t" in read else 1.0
    if set(read).intersection(dynamics.walk_names):
        steps = max(steps, 4)
    for name, value in model.params.items():
        if isinstance(value, Curve) and name in read:
            steps = max(steps, 4, period / np.median(np.diff(value.basis.breaks)))
    for pace in () if dynamics.continuous else _paces(model, data, values):
        steps = max(steps, period * pace.turnover / _TURNOVER_PER_STEP)
        steps = max(steps, period * pace.growth / _GROWTH_PER_STEP)
    return period / math.ceil(min(steps, _MOST_AUTOMATIC_STEPS) - 1e-6)


def _paces(model: Model, data: Data, values: Mapping[str, Any]) -> Iterator[Pace]:
    """Yield the fastest rates at the rows, and in stretches that may lie between two rows."""
    dynamics = dynamics_of(model)
    yield dynamics.pace(values)
    if not (stretches := follows_jumps(model) and _stretches(model, data)):
        return
    middles, kinds = stretches.begins + stretches.lengths / 2, np.log2(stretches.scales).round()
    for kind in np.unique(kinds):
        times, scale = middles[kinds == kind], float(stretches.scales[kinds == kind].max())
        rows = (np.searchsorted(data.times, times) - 1).clip(0)
        states = {x: np.broadcast_to(values[x], len(data))[rows] for x in dynamics.visible}
        pace = dynamics.pace(known_values(model, times, data) | states)
        yield Pace(scale * pace.turnover, scale * pace.growth)


def step_warnings(model: Model, data: Data) -> list[str]:
    """Say so if the steps misplace a jump, or are too long to keep mean durations."""
    dynamics = dynamics_of(model)
    if not follows_jumps(model) and (rate_switches(model).known or knot_times(model, data)):
        dt, rows = model.dt or automatic_step(model, data), with_lead_in_rows(data)
        return misplaced_jumps(model, rows, cut_periods(rows, dt).edges)
    if model.dt is None or dynamics.continuous or dynamics.is_map or not dynamics.dt_correction:
        return []
    step = min(model.dt, np.diff(data.times, prepend=data.start).max())
    values = values_along(model, data)
    if dynamics.equal_steps and (lags := dynamics.intervals()[0]):
        shortest = lags.weights[0][0] if lags.weights else np.min(values[lags.mean]) / 2
        message = (
            f"A step of {step:g} is too long for the generation interval: no one infects others "
            "in less than a step. Use a smaller dt, or None."
        )
        return [message] if step > 1.01 * shortest else []
    turnover = max(pace.turnover for pace in _paces(model, data, values))
    if turnover * step <= 1.05:
        return []
    return [
        f"A step of {step:g} is longer than the shortest mean stay in a compartment, "
        f"{1 / turnover:.3g}, and no one can stay for less than a step. Use a smaller dt, or None."
    ]


def misplaced_jumps(model: Model, data: Data, edges: Floats) -> list[str]:
    """Name the jumps that the textbook scheme misplaces, in steps with these edges."""
    return textbook_warnings(model, data, edges, slack_of(data))


def check_curves(model: Model, data: Data) -> list[str]:
    """Refuse curves, events and dates that do not suit the data, and warn of doubtful ones."""
    notes = [*event_warnings(model, data), *interpolation_warnings(model, data)]
    if ORIGIN in dynamics_of(model).inputs and not data.dated:
        raise ModelError("The model reads a date, but the times are numbers. Compare t with those.")
    for name, curve in model.params.items():
        if is_weekly(curve) and not is_daily(data):
            raise ModelError(
                f"{option_name(name)} needs daily rows with dates. Give those, or "
                f"{phrase('weekday=False', '--weekday no')}."
            )
        if not isinstance(curve, Curve):
            continue
        if curve.dated != data.dated:
            kinds = ("numbers", "dates")
            raise ModelError(
                f"The curve {name} is indexed by {kinds[curve.dated]}, but the times are "
                f"{kinds[data.dated]}. Use the same for both."
            )
        first, last = curve.basis.breaks[[0, -1]]
        slack = 1e-6 * typical_period(data)
        # A known curve may begin with the first period's end, as a column of the data does.
        needed = data.times[0] - (0 if curve.fitted else data.lead_in)
        covers = first <= needed + slack and data.times[-1] <= last + slack
        if curve.basis.cyclic or covers:
            continue
        spans = (
            f"The curve {name} runs from {label(first, data.dated)} to {label(last, data.dated)}, "
            f"but the times run from {label(needed, data.dated)} to {data.label(-1)}."
        )
        if not curve.fitted:
            raise ModelError(f"{spans} Extend the curve.")
        notes.append(f"{spans} It is held at its end values beyond that.")
    return notes
