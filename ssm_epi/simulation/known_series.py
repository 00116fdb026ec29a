"""A model's events and known series, set against the times of some data."""

import re

import numpy as np

from .._typing import Floats
from ..data.table import Data, process_start
from ..data.times import label
from ..errors import ModelError, phrase
from ..models.dynamics import Dynamics, names_in
from ..models.model import Model, dynamics_of, role_of
from ..models.parameters.values import Curve

_PER_PERIOD = re.compile(r"dose|vacc|jab|test|sample|swab|trials", re.IGNORECASE)
# Six or more whole numbers that reach 10 are suspect if they include a zero, or if a third of their
# neighbours differ by a factor of 1.5. Populations and births do neither.
_FEWEST, _MANY, _JAGGED, _OFTEN = 6, 10, 1.5, 1 / 3


def event_times(dynamics: Dynamics, data: Data) -> list[Floats]:
    """Return the times of each event within the span of some data."""
    return [x.schedule.between(data.start, data.times[-1])[0] for x in dynamics.events]


def event_factors(dynamics: Dynamics, name: str, edges: Floats, slack: float) -> Floats:
    """Return for each step the factor on an event that falls in it or ends it; else 0."""
    event = next(each for each in dynamics.events if each.name == name)
    times, factors = event.schedule.between(edges[0] + slack, edges[-1] + slack)
    steps = np.searchsorted(edges[1:], times - slack)
    if event.kind == "share" and len(twice := times[1:][np.diff(steps) == 0]):
        raise ModelError(
            f"The event {name!r} falls twice in the step around "
            f"{label(twice[0], event.schedule.dated)}, which this model cannot cut. Use a shorter "
            "dt, or give the two as one share."
        )
    return np.bincount(steps, factors, len(edges) - 1).astype(float)


def event_warnings(model: Model, data: Data) -> list[str]:
    """Refuse events on another kind of time, and name those that come before the process."""
    notes, start = [], process_start(data)
    for event in dynamics_of(model).events:
        times, factors, every, dated = event.schedule
        if dated != data.dated:
            kinds = ("numbers", "dates")
            raise ModelError(
                f"The times of the event {event.name!r} are {kinds[dated]}, but those of the rows "
                f"are {kinds[data.dated]}. Use the same for both."
            )
        early = [x for x, factor in zip(times, factors, strict=True) if x <= start and factor]
        if early and every is None:
            notes.append(
                f"The event {event.name!r} at {label(early[-1], dated)} is not after the start of "
                f"the process, {label(start, dated)}, so it does not happen. Count those people in "
                f"the initial state, or give an earlier {phrase('start=', '--start')}."
            )
    return notes


def interpolation_warnings(model: Model, data: Data) -> list[str]:
    """Name each series that looks like amounts per period, and is read between its times."""
    dynamics, notes = dynamics_of(model), []
    for name, curve in model.params.items():
        if not isinstance(curve, Curve) or curve.fitted or curve.basis.degree != 1:
            continue
        if not _looks_per_period(name, role_of(model, name), curve.coefficients):
            continue
        times = curve.basis.breaks
        after = np.searchsorted(times, data.times - curve.basis.nudge).clip(0, len(times) - 1)
        off = (times[after] - data.times > curve.basis.nudge) & ~np.isnan(data.values).all(axis=1)
        in_reports = off.any() and name in names_in(*dynamics.report_formulas())
        if in_reports or name in names_in(*dynamics.flow().state.values()):
            remedy = phrase("se.Steps(series)", "steps:FILE")
            notes.append(
                f"The series {name} looks like doses or sample sizes, but it is interpolated "
                f"between its times. If each value holds for the period that ends at its time, "
                f"give it as {remedy}."
            )
    return notes


def _looks_per_period(name: str, role: str, values: Floats) -> bool:
    if role == "imports" or values.min() < 0 or not np.ptp(values):  # imports have their own rule
        return False
    if _PER_PERIOD.search(name) or role == "trials":
        return True
    low, high = np.sort([values[:-1], values[1:]], axis=0)
    jagged = values.min() == 0 or (high > _JAGGED * low).mean() > _OFTEN
    return bool(
        len(values) >= _FEWEST and jagged and values.max() >= _MANY and not (values % 1).any()
    )
