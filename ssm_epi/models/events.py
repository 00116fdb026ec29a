"""`Event`: people who move at an instant, as at a campaign or the start of a school year."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Floats
from ..compiler import graph
from ..compiler.graph import Node
from ..compiler.guards import NOT_NEGATIVE, Subject
from ..compiler.statements import read_input
from ..data.times import label, to_axis
from ..errors import ModelError, phrase
from ..options import checked_fields, is_number, positive_number
from .observation.streams import SHARE
from .parameters.binding import step_ends

MOST_REPEATS = 1_000_000


@checked_fields
@dataclass(frozen=True, eq=False)
class Event:
    """People who move at an instant, as in a vaccination campaign or at the start of a school year.

    Give events to a model by name, as in
    `events={"campaign": se.Event("S", "R", share=0.2, at=30)}`. That name can be observed as a
    flow's can. An event at a row's time belongs to that row. No more people leave than the source
    holds. Where the process counts whole people, a fractional count is rounded up or down at
    random, so that it keeps its mean.

    Args:
        source: The compartment that they come from, or None if they come from outside.
        target: The compartment that they go to, or None if they leave the population.
        count: How many move, as a number, an expression, or a Series whose index gives the times.
        share: The probability that each person in the source moves, in any form that `count` takes.
            Give either this or `count`.
        at: The time or date of the event, or a list of them. Leave it out if a Series gives the
            times.
        every: The time after which the event happens again, from `at` on. By default it does not
            repeat.
    """

    source: str | None
    target: str | None
    _: KW_ONLY
    count: Any = None
    share: Any = None
    at: Any = None
    every: float | None = None

    def __post_init__(self) -> None:
        ends = (self.source, self.target)
        if self.source == self.target or not all(isinstance(x, str | None) for x in ends):
            raise ModelError("An Event must join two compartments, or one and None.")
        if (self.count is None) == (self.share is None):
            raise ModelError("An Event needs either a count or a share, and not both.")
        if self.source is None and self.share is not None:
            raise ModelError("An Event from outside has no one to take a share of. Give a count.")
        for name in ("count", "share"):  # the caller may change them later
            if isinstance(given := getattr(self, name), pd.Series):
                object.__setattr__(self, name, given.copy())
        if np.iterable(self.at) and not isinstance(self.at, str):
            object.__setattr__(self, "at", list(self.at))
        schedule_of(self)


class Schedule(NamedTuple):
    """When an event happens, and the factor on its amount each time."""

    times: tuple[float, ...]
    factors: tuple[float, ...]
    every: float | None
    dated: bool

    def between(self, start: float, end: float) -> tuple[Floats, Floats]:
        """Return the times after `start` and up to `end`, and their factors."""
        times, factors = np.array(self.times), np.array(self.factors)
        if self.every is not None:
            with np.errstate(all="ignore"):
                first = max(np.floor((start - times[-1]) / self.every), 0)
                repeats = np.floor((end - times[0]) / self.every) - first
            if not repeats * len(times) <= MOST_REPEATS:
                raise ModelError(
                    f"An event every {self.every:g} happens more than {MOST_REPEATS:,} times. "
                    "Check the unit, or state it as a flow."
                )
            turns = first + np.arange(max(repeats + 1, 0))[:, None]
            times, factors = (times + self.every * turns).ravel(), np.tile(factors, len(turns))
        kept = (times > start) & (times <= end) & (factors > 0)
        return times[kept], factors[kept]


def schedule_of(event: Event) -> Schedule:
    """Check an event's times and any numbers among its amounts."""
    kind, amount = amount_of(event)
    every = None if event.every is None else positive_number("every", event.every)
    listed = isinstance(amount, pd.Series)
    if listed == (event.at is not None):
        raise ModelError(
            f"The {kind} of an Event is a Series, whose index gives the times. Leave out 'at'."
            if listed
            else "An Event needs its time: give 'at', and 'every' if it repeats from then on."
        )
    given = amount.index if listed else event.at
    given = given if listed or isinstance(given, list) else [given]
    times, dated = to_axis(given, "An Event's list of times")
    if not len(times) or len(set(times)) < len(times):
        raise ModelError("An Event needs one time or more, with none repeated.")
    if every is not None and np.ptp(times) >= every:
        raise ModelError(f"An Event that repeats every {every:g} must have its times within that.")
    values = np.full(len(times), amount if is_number(amount) else 1.0)
    if listed:
        values = pd.to_numeric(amount, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    most, rule = (1, "from 0 to 1") if kind == "share" else (np.finfo(float).max, "0 or more")
    for i in np.flatnonzero(~((values >= 0) & (values <= most)))[:1]:
        raise ModelError(
            f"The {kind} of an Event is {values[i]:g} at {label(times[i], dated)}. It must be a "
            f"number, {rule}."
        )
    order = np.argsort(times)
    return Schedule(tuple(times[order].tolist()), tuple(values[order].tolist()), every, dated)


def amount_of(event: Event) -> tuple[str, Any]:
    """Return "count" or "share", and what was given for it."""
    return ("count", event.count) if event.share is None else ("share", event.share)


class Transfer(NamedTuple):
    """An event, parsed. What moves is `amount` times the schedule's factor."""

    name: str
    source: str | None
    target: str | None
    kind: str  # "count" or "share"
    amount: Node
    schedule: Schedule


def parse_event(name: str, event: Any, parse: Callable[[Any, str], Node]) -> Transfer:
    """Read an event as the user declared it."""
    if not isinstance(event, Event):
        raise ModelError(
            f"The event {name!r} must be {phrase('an se.Event', 'a table')}, not {event!r}."
        )
    kind, amount = amount_of(event)
    known = is_number(amount) or isinstance(amount, pd.Series)
    formula = graph.ONE if known else parse(amount, f"The {kind} of the event {name!r}")
    return Transfer(name, event.source, event.target, kind, formula, schedule_of(event))


def transferred(
    events: Sequence[Transfer], state: dict[Node, Node], is_whole: Callable[[str], bool]
) -> tuple[dict[Node, Node], dict[str, Node]]:
    """Return the state after the events that end a step, in their order, and how many moved."""
    state, counts = dict(state), {}
    for event in events:
        read = (x for x in graph.variables_in(event.amount) if x not in state)
        at_end = {x: step_ends(x.detail)[1] for x in read if isinstance(x.detail, str)}
        factor = read_input("step", ("event", event.name))
        amount = graph.where(factor, factor * graph.substitution(at_end | state)(event.amount), 0)
        held = None if event.source is None else state[graph.variable(event.source)]
        counts[event.name] = count = _moving(event, amount, held, is_whole(event.name))
        for end, change in ((event.source, -count), (event.target, count)):
            if end is not None:
                state[graph.variable(end)] += change
    return state, counts


def _moving(event: Transfer, amount: Node, held: Node | None, whole: bool) -> Node:
    what = f"The {event.kind} of the event {event.name!r}"
    if event.kind == "share":
        assert held is not None
        if event.amount is not graph.ONE:
            subject = Subject(what, SHARE, event.amount, "event")
            amount = graph.guard_share(amount, subject)
        return graph.binomial(held, amount) if whole else held * amount
    if event.amount is not graph.ONE:
        amount = graph.guard(amount, Subject(what, NOT_NEGATIVE, event.amount, "event"))
    if whole:
        amount = graph.floor(amount) + graph.less(graph.uniform(), amount - graph.floor(amount))
    return amount if held is None else graph.minimum(amount, graph.maximum(held, 0))
