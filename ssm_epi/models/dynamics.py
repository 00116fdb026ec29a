"""What the simulators and filters need to know of any model's hidden process."""

from __future__ import annotations

import dataclasses
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats
from ..compiler import graph
from ..compiler.calculus import gradients
from ..compiler.draws import at_means
from ..compiler.graph import Node
from ..compiler.statements import Assign, Statement
from ..data.groups import split_name
from ..kernels.opcodes import Op
from .events import Transfer, transferred
from .observation.families import Exact
from .observation.lag_weights import Lags, Span
from .observation.streams import Roles, Stream
from .parameters.binding import DT as DT
from .parameters.binding import Symbols
from .parameters.walk import Walk


class Change(NamedTuple):
    """New values of the state variables, and how many moved along each flow."""

    state: dict[Node, Node]
    flows: dict[str, Node]
    checks: Sequence[Node] = ()


Named = tuple[tuple[str, Node], ...]
Commit = Callable[[Change], Statement]
Readers = Callable[[Stream], Callable[[Node], Node]]


class Reports(NamedTuple):
    """The end of a period: statements to run, and then the formulas to record."""

    statements: list[Statement]
    log_weight: Node
    draws: dict[str, Node]


class Pace(NamedTuple):
    """The fastest rates of a process, which decide its step."""

    turnover: float
    growth: float


class Dynamics(ABC):
    """A hidden process and its reports, as formulas in the names of states, parameters and `t`.

    Subclasses are frozen and hashable, so that programs built from them can be cached.
    """

    compartments: tuple[str, ...]  # the state variables that users see
    streams: tuple[Stream, ...]
    dt_correction: bool
    stated_reproduction: Node | None
    roles: Roles  # as declared when the model was stated
    events: tuple[Transfer, ...]
    derived: Named  # already written out wherever they are read
    walks: tuple[Walk, ...] = ()  # the parameters that are part of the state

    groups: tuple[str, ...] = ()  # that it joins; their names are then as in `S[north]`
    equal_steps = False  # whether all steps must have one length
    is_map = False  # whether it is stated step by step, and has no rates from which to choose `dt`

    @abstractmethod
    def initial_state(self, *, whole: bool) -> Change:
        """Return the state at the start, rounded to whole people or not, without the walks."""

    @abstractmethod
    def flow(self) -> Change:
        """Return one step of length `DT`, with its draws and without the events."""

    def start(self, *, whole: bool) -> Change:
        """Return the initial state, with the walks."""
        change = self.initial_state(whole=whole)
        if not self.walks:
            return change
        change = bound(change, self.at_start())
        levels = {node: x for walk in self.walks for node, x in walk.initial().items()}
        return change._replace(state=change.state | levels)

    def step(self) -> Change:
        """Return one step, in which the walks move too, and then the events at its end."""
        return self.with_walks(self.with_events(self.flow()))

    def at_start(self) -> Callable[[Node], Node]:
        """Return a function that puts each walk at its start. It rewrites shared parts once."""
        starts = {graph.variable(x.name): graph.variable(x.start) for x in self.walks}
        return graph.substitution(starts) if starts else lambda formula: formula

    def with_walks(self, change: Change) -> Change:
        """Return a change during which the walks move. It reads them where it reads a curve."""
        if not self.walks:
            return change
        read = {x: y for walk in self.walks for x, y in walk.readings(self.walk_share).items()}
        change = bound(change, graph.substitution(read))
        moved = {node: x for walk in self.walks for node, x in walk.moved().items()}
        return change._replace(state=change.state | moved)

    def walk_ahead(self, symbols: Symbols) -> tuple[list[Statement], Callable[[Node], Node]]:
        """Move the walks before a step that is no formula. Also return how that step reads them."""
        names = {
            graph.variable(x.name): graph.variable(("walk", x.name, "held")) for x in self.walks
        }
        held = self.with_walks(Change({kept: name for name, kept in names.items()}, {}))
        statements: list[Statement] = [Assign(bound(held, symbols.binding("step")).state)]
        return statements if names else [], graph.substitution(names)

    @property
    def walk_share(self) -> float:
        """How far into a step the walks are read."""
        return 0.5 if self.dt_correction else 0.0

    @property
    def walk_names(self) -> tuple[str, ...]:
        """The parameters that are random walks."""
        return tuple(walk.name for walk in self.walks)

    @property
    def visible(self) -> tuple[str, ...]:
        """What a filter reports of the state: the compartments, and then the walks."""
        return (*self.compartments, *self.walk_names)

    @property
    def has_moments(self) -> bool:
        """Whether a moment filter can be derived from its step, and can follow all of its state."""
        return not self.walks_in_noise

    @functools.cached_property
    def walks_in_noise(self) -> tuple[str, ...]:
        """The walks that move no mean. A filter of means and covariances learns nothing of them."""
        if not self.walks:
            return ()
        formulas = [*self.mean_formulas(), *(event.amount for event in self.events)]
        formulas += [stream.mean for stream in self.streams]
        slopes = gradients(formulas, [graph.variable(name) for name in self.walk_names])
        moving = {node.detail for each in slopes for node in each}
        return tuple(name for name in self.walk_names if name not in moving)

    def mean_formulas(self) -> list[Node]:
        """List the formulas that set the mean of a step."""
        change = self.flow()
        roots = [*change.state.values(), *change.flows.values()]
        return list(map(at_means(roots, None).__getitem__, roots))

    def with_events(self, change: Change) -> Change:
        """Return a change that is followed by the events."""
        state, counts = transferred(self.events, change.state, self.is_whole)
        return Change(state, change.flows | counts, change.checks)

    def quantity(self, name: str) -> Node:
        """Return the formula of a derived quantity, or else the variable of that name."""
        return dict(self.derived).get(name, graph.variable(name))

    @functools.cached_property
    def inputs(self) -> frozenset[Node]:
        """What the user's formulas read beside names: `DT` for `dt`, and `ORIGIN` for dates."""
        return frozenset(node for node in self._stated_nodes if node.op == Op.INPUT)

    @property
    def mixes(self) -> bool:
        """Whether any of its formulas has `mix()`."""
        return any(node.op == Op.COPY for node in self._stated_nodes)

    @property
    def _stated_nodes(self) -> list[Node]:
        stated = filter(None, [self.stated_reproduction, *(x for _, x in self.derived)])
        roots = [*self.stated_formulas(), *self.report_formulas(), *stated]
        return graph.in_order([*roots, *(event.amount for event in self.events)])

    @property
    def has_blocks(self) -> bool:
        """Whether it joins groups, and every part of its state belongs to one of them."""
        return bool(self.groups) and all(map(group_of, self.walk_names))

    def stated_formulas(self) -> list[Node]:
        """List the user's own formulas for the start and the step."""
        return []

    def reproduction(self, values: Mapping[str, Any]) -> Floats | None:
        """Return the effective reproduction number at states and parameters, if it has one."""
        stated = self.stated_reproduction
        return None if stated is None else np.asarray(graph.evaluate(stated, values))

    def pace(self, values: Mapping[str, Any]) -> Pace:
        """Return the fastest rates among arrays of states and parameters; 0 if none are known."""
        return Pace(0.0, 0.0)

    def transmission_names(self) -> list[str]:
        """List the names in the rate of infection."""
        return []

    def count_names(self) -> dict[str, bool]:
        """Map the parameters that are initial counts of people to whether they are infected."""
        return {}

    @property
    def infected(self) -> tuple[str, ...]:
        """The compartments of the infected, if they are known."""
        return ()

    @property
    def flow_names(self) -> tuple[str, ...]:
        """The flows, whose counts over a period a stream can observe."""
        return ()

    @property
    def continuous(self) -> bool:
        """Whether events happen in continuous time, so that steps only bound the curves."""
        return False

    @property
    def whole(self) -> bool:
        """Whether states and flows are whole numbers."""
        return True

    @property
    def takes_any_step(self) -> bool:
        """Whether a step can be cut in two without changing what the process is."""
        return not self.equal_steps

    def is_whole(self, name: str) -> bool:
        """Tell whether one state or flow is a whole number."""
        return self.whole

    def is_signed(self, name: str) -> bool:
        """Tell whether a state, or a flow's total over a period, can be negative."""
        return False

    @property
    def observes_state(self) -> bool:
        """Whether the data are exact states, of which the first row is the initial one."""
        return any(stream.family is Exact for stream in self.streams)

    def starting_at(self, sizes: Mapping[str, float]) -> Dynamics:
        """Return the same process with known initial sizes, if it observes its state."""
        raise NotImplementedError

    @property
    def draws_reports(self) -> bool:
        """Whether reports can be simulated."""
        return True

    def with_streams(self, streams: Iterable[Stream]) -> Dynamics:
        """Return the same process with other reports."""
        return dataclasses.replace(self, streams=tuple(streams))  # type: ignore[type-var]

    def intervals(self) -> list[Lags]:
        """List its generation interval, if it has one, and its delays."""
        return [stream.delay.lags for stream in self.streams if stream.delay]

    def usable_step(self, dt: float, spans: Mapping[Lags, Span]) -> float:
        """Return the step to take when the model's is `dt`."""
        return dt

    def against(self, lengths: Floats, step: float, spans: Mapping[Lags, Span]) -> Dynamics:
        """Return the process with its intervals laid out for periods of these lengths."""
        return self.with_streams(
            x._replace(delay=x.delay.against(lengths, spans[x.delay.lags])) if x.delay else x
            for x in self.streams
        )

    def past(self, flow: str) -> tuple[Node, Node]:
        """Return a flow's total rate at the start, and its growth rate before that."""
        return graph.ZERO, graph.ZERO

    def growth_rates(self, values: Mapping[str, Any], numbers: Floats) -> Floats | None:
        """Return the growth rates at one state, were transmission scaled to give these R."""
        return None

    def read_share(self, step: float) -> float:
        """Return how far into a step its parameters are read."""
        return 0.5 if self.dt_correction else 0.0

    def stepped(self) -> Dynamics:
        """Return the process in steps that stands in for this one in the moment filter."""
        return self

    def advance(self, symbols: Symbols, commit: Commit) -> list[Statement]:
        """Return the statements of one step. `commit` makes the assignment for a change."""
        return [commit(bound(self.step(), symbols.binding("step")))]

    def begin(self, bind: Callable[[Node], Node]) -> tuple[list[Statement], Change]:
        """Return the particles' initial state, after any statements that it needs."""
        return [], bound(self.start(whole=True), bind)

    def observe(self, readers: Readers, bind: Callable[[Node], Node], draws: bool) -> Reports:
        """Return the weight of a period's counts, and a draw of each if those are wanted."""
        log_weight, reports, checks = graph.ZERO, {}, []
        for stream in self.streams:
            counted, whole = readers(stream), stream.with_whole_trials()
            log_weight += graph.where(stream.observed, counted(whole.log_density(stream.datum)), 0)
            # A sample's trials are checked beforehand, on the rows where they matter.
            guards = stream.checks(whole_trials=not self.is_sample(stream))
            checks += [bind(counted(guard)) for guard in guards]
            reports[stream.name] = bind(counted(whole.draw()))
        return Reports([Assign({}, checks)], bind(log_weight), reports if draws else {})

    def resets(self) -> dict[Node, Node]:
        """Return the state variables that start anew with each period."""
        return {}

    def is_sample(self, stream: Stream) -> bool:
        """Tell whether a stream counts successes in trials whose number is not hidden."""
        trials, hidden = stream.named.get("trials"), {*self.compartments, *self.flow_names}
        return trials is not None and hidden.isdisjoint(names_in(trials))

    def has_hidden_trials(self, stream: Stream) -> bool:
        """Tell whether a stream counts successes in trials that are part of the state."""
        return "trials" in stream.named and not self.is_sample(stream)

    def observes_level(self, stream: Stream) -> bool:
        """Tell whether a stream reads a compartment or a share, so that it does not add up."""
        counted = set(names_in(*stream.arguments[:1]))
        return self.is_sample(stream) or bool(counted & set(self.compartments))

    def report_formulas(self) -> list[Node]:
        """List the arguments of every stream."""
        return [argument for stream in self.streams for argument in stream.arguments]

    def initial_sizes(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return the compartments at the start, given arrays of the parameters."""
        start = self.start(whole=False).state
        return {x: graph.evaluate(start[graph.variable(x)], values) for x in self.compartments}

    def start_names(self) -> list[str]:
        """List the names that the initial state reads."""
        return names_in(*self.start(whole=False).state.values())

    def step_names(self) -> list[str]:
        """List the names that the steps read."""
        change, amounts = self.flow(), (event.amount for event in self.events)
        read = names_in(*change.state.values(), *change.flows.values(), *amounts)
        return [*read, *(walk.sd for walk in self.walks)]

    def running_names(self) -> list[str]:
        """List the names that the steps and the reports read."""
        lags = [name for each in self.intervals() for name in each.names]
        return list(dict.fromkeys([*self.step_names(), *names_in(*self.report_formulas()), *lags]))


def group_of(name: Hashable) -> str | None:
    """Return the group that a name, or the key of a variable, belongs to in a joint model."""
    parts = name if isinstance(name, tuple) else (name,)
    groups = (split_name(part)[1] for part in parts if isinstance(part, str))
    return next((group for group in groups if group is not None), None)


def names_in(*formulas: Node) -> list[str]:
    """List the user's names that formulas read."""
    return [node.detail for node in graph.variables_in(*formulas) if isinstance(node.detail, str)]


def bound(change: Change, bind: Callable[[Node], Node]) -> Change:
    """Return a change with its parameters replaced by what a program reads."""
    return Change(
        {target: bind(value) for target, value in change.state.items()},
        {name: bind(count) for name, count in change.flows.items()},
        [bind(check) for check in change.checks],
    )
