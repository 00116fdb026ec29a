"""The dynamics of compartments joined by flows."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._typing import Floats
from ...compiler import graph
from ...compiler.calculus import gradients, jacobian
from ...compiler.graph import Node
from ...compiler.guards import NOT_NEGATIVE, Subject
from ...compiler.statements import Statement
from ..dynamics import Change, Commit, Dynamics, Named, Pace, bound, names_in
from ..events import Transfer
from ..observation.streams import Roles, Stream
from ..parameters.binding import Symbols
from ..parameters.walk import Walk
from .flows import Flow, net_inflow, rates_of
from .gillespie import gillespie_step
from .next_generation import NextGeneration, matrices, next_generation
from .schemes import hazard_step, leap_step, ode_step

PROCESSES = ("hazard", "tau_leap", "diffusion", "gillespie", "ode")


@dataclasses.dataclass(frozen=True)
class Compartmental(Dynamics):
    """Compartments, flows and streams, parsed and checked."""

    compartments: tuple[str, ...]
    flows: tuple[Flow, ...]
    initial: tuple[Node, ...]
    streams: tuple[Stream, ...]
    process: str
    dt_correction: bool
    stated_reproduction: Node | None
    roles: Roles = dataclasses.field(default=(), kw_only=True)
    events: tuple[Transfer, ...] = dataclasses.field(default=(), kw_only=True)
    derived: Named = dataclasses.field(default=(), kw_only=True)
    walks: tuple[Walk, ...] = dataclasses.field(default=(), kw_only=True)
    groups: tuple[str, ...] = dataclasses.field(default=(), kw_only=True)

    @property
    def flow_names(self) -> tuple[str, ...]:
        """The flows and then the events, in the order declared."""
        return (*(flow.name for flow in self.flows), *(event.name for event in self.events))

    @property
    def continuous(self) -> bool:
        """Whether the process is Gillespie's."""
        return self.process == "gillespie"

    @property
    def walk_share(self) -> float:
        """Gillespie's process has no textbook scheme, and always holds a walk at mid-step."""
        return 0.5 if self.continuous else super().walk_share

    @property
    def whole(self) -> bool:
        """Whether people are counted in whole numbers."""
        return self.process not in ("diffusion", "ode")

    @functools.cached_property
    def generation(self) -> NextGeneration | None:
        """The infections and the infected compartments, if the model has any."""
        return next_generation(self.flows)

    @property
    def infected(self) -> tuple[str, ...]:
        """The compartments that lie between infection and infecting others."""
        return self.generation.infected if self.generation else ()

    def stepped(self) -> Dynamics:
        """Return the corrected hazard scheme in place of Gillespie's."""
        if self.continuous:
            return dataclasses.replace(self, process="hazard", dt_correction=True)
        return self

    def starting_at(self, sizes: Mapping[str, float]) -> Dynamics:
        """Return the same process with known initial sizes for some compartments."""
        pairs = zip(self.compartments, self.initial, strict=True)
        initial = tuple(graph.as_node(sizes.get(name, size)) for name, size in pairs)
        return dataclasses.replace(self, initial=initial)

    def initial_state(self, *, whole: bool) -> Change:
        """Return the initial compartments."""
        sizes = [
            # Fractions that add up to 1 may leave a remainder a hair below zero.
            graph.guard(
                graph.where(graph.less(size, -1e-6), size, graph.maximum(size, 0)),
                Subject(f"The initial size of {name}", NOT_NEGATIVE, size, "start"),
            )
            for name, size in zip(self.compartments, self.initial, strict=True)
        ]
        values = whole_people(sizes) if whole and self.whole else sizes
        state = dict(zip(map(graph.variable, self.compartments), values, strict=True))
        return Change(state, {}, sizes)

    def flow(self) -> Change:
        """Return one step; for Gillespie's process, one of the hazard scheme."""
        return scheme_step(self)

    def stated_formulas(self) -> list[Node]:
        """List the initial sizes and the rates."""
        return [*self.initial, *rates_of(*self.flows)]

    def mean_formulas(self) -> list[Node]:
        """List the rates, without any noise on them."""
        return [flow.rate for flow in self.flows]

    def past(self, flow: str) -> tuple[Node, Node]:
        """Return a flow's total rate at the start, and its growth rate then, if it is growing."""
        totals = {each.name: each.rate * each.heads for each in self.flows}
        if flow not in totals:  # an event
            return super().past(flow)
        slopes = gradients([totals[flow]], list(map(graph.variable, self.compartments)))[0]
        rise = graph.total(
            x * net_inflow(by.detail, self.flows, totals) for by, x in slopes.items()
        )
        at_start = graph.substitution(self.initial_state(whole=False).state)
        rate = at_start(totals[flow])
        return rate, graph.maximum(at_start(rise) / (rate + 1e-100), 0)

    def advance(self, symbols: Symbols, commit: Commit) -> list[Statement]:
        """Return the statements of one step of the chosen process."""
        if not self.continuous:
            return super().advance(symbols, commit)
        statements, held = self.walk_ahead(symbols)
        flows = [flow._replace(rate=held(flow.rate)) for flow in self.flows]
        statements += gillespie_step(self.compartments, flows, symbols, commit)
        if self.events:
            still = Change({x: x for x in map(graph.variable, self.compartments)}, {})
            statements.append(commit(bound(self.with_events(still), symbols.binding("step"))))
        return statements

    def reproduction(self, values: Mapping[str, Any]) -> Floats | None:
        """Return the stated reproduction number, or else the next-generation matrix's."""
        if self.stated_reproduction is None and self.generation is not None:
            return self.generation.radius(values)
        return super().reproduction(values)

    def growth_rates(self, values: Mapping[str, Any], numbers: Floats) -> Floats | None:
        """Return the leading eigenvalue of F − V, with F scaled to give each R."""
        if self.generation is None:
            return None
        now = float(np.ravel(self.generation.radius(values))[0])
        if not 0 < now < np.inf:
            return None
        new, moves = (matrices(x, values) for x in (self.generation.new, self.generation.moves))
        return np.linalg.eigvals(numbers[:, None, None] / now * new - moves).real.max(axis=-1)

    def transmission_names(self) -> list[str]:
        """List the names in the rates of infection."""
        infections = self.generation.infections if self.generation else ()
        return names_in(*(flow.rate for flow in infections))

    def count_names(self) -> dict[str, bool]:
        """Map the parameters that are a compartment's initial size to whether it is infected."""
        sizes = zip(self.compartments, self.initial, strict=True)
        return {x.detail: name in self.infected for name, x in sizes if x.op == graph.VARIABLE}

    def pace(self, values: Mapping[str, Any]) -> Pace:
        """Return the greatest exit rate, and the greatest eigenvalue of the mean flow."""
        turnover = 0.0
        for source in self.compartments:
            rate = graph.total(flow.rate for flow in self.flows if flow.source == source)
            rates = np.atleast_1d(graph.evaluate(rate, values))
            turnover = max(turnover, rates[np.isfinite(rates)].max(initial=0.0))
        jacobians = np.nan_to_num(matrices(self._jacobian, values), posinf=0.0, neginf=0.0)
        modes = np.linalg.eigvals(jacobians)
        if self.process == "ode":  # only its modes limit the step, and they can be far slower
            turnover = np.abs(modes).max(initial=0.0)
        return Pace(float(turnover), float(modes.real.max(initial=0.0)))

    @functools.cached_property
    def _jacobian(self) -> list[list[Node]]:
        totals = {flow.name: flow.rate * flow.heads for flow in self.flows}
        drifts = [net_inflow(name, self.flows, totals) for name in self.compartments]
        return jacobian(drifts, list(map(graph.variable, self.compartments)))


def scheme_step(network: Compartmental, hidden: Sequence[Any] = ()) -> Change:
    """Return one step of the network's process. Its rates may read further, `hidden` states."""
    states = (*network.compartments, *hidden)
    if network.process == "ode":
        return ode_step(states, network.flows)
    if network.process in ("tau_leap", "diffusion"):
        return leap_step(states, network.flows, normal=network.process == "diffusion")
    return hazard_step(states, network.flows, network.dt_correction)


_SLACK = 1e-5  # more than the rounding error of a sum near 1e10


def whole_people(sizes: Sequence[Node]) -> list[Node]:
    """Round each size up or down at random, keeping its mean, and a whole total exactly.

    The running totals are rounded with one shared uniform (systematic sampling). Keeping the
    means makes the likelihood continuous in an estimated initial size.
    """
    offset = _SLACK + (1 - 2 * _SLACK) * graph.uniform()
    running, before, counts = graph.ZERO, graph.ZERO, []
    for size in sizes:
        running = running + size
        rounded = graph.floor(running + offset)
        counts.append(rounded - before)
        before = rounded
    return counts
