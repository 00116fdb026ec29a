"""The dynamics of the renewal model, Park (18)."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats
from ...compiler import graph
from ...compiler.calculus import jacobian
from ...compiler.folding import run_constants
from ...compiler.graph import Node
from ...compiler.statements import Recall, Statement
from ...errors import ModelError
from ..dynamics import Change, Commit, Dynamics, Pace, bound, names_in
from ..observation.lag_spec import MOST_LAGS
from ..observation.lag_weights import Lags, Span, discounted
from ..parameters.binding import Symbols
from .compartmental import Compartmental, scheme_step
from .next_generation import by_chunks, matrices, spectral_radius

_MOST_LAGS_FOR_MOMENTS = 40  # the moment filter's cost grows with their square


def pressure_on(tag: str) -> Node:
    """Return a population's past infections per unit of time, weighted by their generation."""
    return graph.variable(("pressure" + tag,))


PRESSURE = pressure_on("")  # flows read it


class Population(NamedTuple):
    """Those who have one history of infections: everyone, or a group."""

    tag: str  # that its names end with: "" or "[north]"
    seeds: Node
    imports: Node
    transmission: Node  # R, were everyone susceptible
    number: Node  # R(t); with mixing, as if all groups had as many infectious as this one


@functools.lru_cache(maxsize=32)  # a fit asks for it many times
def _lotka_factor(weights: tuple[Node, ...], number: Node) -> Node:
    target = -graph.log(graph.minimum(graph.maximum(number, 0.3), 100))
    timed = [weight * lag for lag, weight in enumerate(weights, 1)]
    factor = graph.ONE
    for _ in range(6):  # Newton's method on the logs, where the function is nearly straight
        mass = discounted(weights, factor)
        factor *= graph.exp((target - graph.log(mass)) * mass / discounted(timed, factor))
    return factor


@dataclasses.dataclass(frozen=True)
class RenewalProcess(Compartmental):
    """The flow `infection` is driven by earlier infections, which are kept step by step."""

    generation_lags: Lags
    established: bool
    populations: tuple[Population, ...]
    step_length: float = 1.0
    lag_count: int = 1
    coarse: bool = False  # standing in for the moment filter, with longer steps if need be

    equal_steps = True  # since lags are counted in steps

    @functools.cached_property
    def _weights(self) -> list[Node]:
        lags = self.generation_lags
        return lags.by_step(self.step_length, self.lag_count, corrected=self.dt_correction)

    def _history(self, tag: str) -> list[Node]:
        return [graph.variable(("past" + tag, age)) for age in range(self.lag_count)]

    def intervals(self) -> list[Lags]:
        """List the generation interval and the delays."""
        return [self.generation_lags, *super().intervals()]

    def stepped(self) -> Dynamics:
        """Return the same process, allowed to take longer steps."""
        return dataclasses.replace(self, coarse=True)

    def usable_step(self, dt: float, spans: Mapping[Lags, Span]) -> float:
        """Return `dt`, or for the moment filter a step that keeps the history short."""
        shortest = spans[self.generation_lags].reach / _MOST_LAGS_FOR_MOMENTS
        return dt * float(np.ceil(shortest / dt - 0.2)) if self.coarse and shortest > dt else dt

    def against(self, lengths: Floats, step: float, spans: Mapping[Lags, Span]) -> Dynamics:
        """Return the process with as many lags as the generation interval spans in these steps."""
        reach = spans[self.generation_lags].reach
        if (steps := reach / step - 1e-6) > MOST_LAGS:
            raise ModelError(
                f"The generation interval reaches to {reach:,.6g}, which spans "
                f"{np.ceil(steps):,.12g} steps of {step:g}, and the limit is {MOST_LAGS:,}. Use a "
                "longer dt, and check the interval's unit."
            )
        count = max(math.ceil(steps), 1)
        streams = super().against(lengths, step, spans).streams
        return dataclasses.replace(self, streams=streams, step_length=step, lag_count=count)

    def read_share(self, step: float) -> float:
        """With given weights the process is discrete, and R belongs to the time of an infection."""
        if not (self.dt_correction and self.generation_lags.weights):
            return super().read_share(step)
        return 0.5 + min(self.generation_lags.span({}).step / step, 1) / 2

    @property
    def walk_share(self) -> float:
        """The same as for a curve."""
        return self.read_share(self.step_length)

    def initial_state(self, *, whole: bool) -> Change:
        """Return the compartments and the history: I0 at once, or I0 per unit of time of late."""
        change, history = super().initial_state(whole=whole), {}
        for each in self.populations:
            seeds, older = each.seeds, graph.ZERO
            if self.established:
                seeds, older = seeds * self.step_length, self._older(each)
            for node in self._history(each.tag):
                history[node], seeds = seeds, seeds * older
        return change._replace(state=change.state | history)

    def past(self, flow: str) -> tuple[Node, Node]:
        """Return the rate of infection at the start and its growth rate before that."""
        for each in self.populations if self.established else ():
            if flow == "importation" + each.tag:
                return each.imports, graph.ZERO
            if flow == "infection" + each.tag:
                growth = graph.log(self._older(each)) * (-1 / self.step_length)
                return each.seeds * graph.exp(growth * (self.step_length / 2)), growth
        return graph.ZERO, graph.ZERO

    def _older(self, population: Population) -> Node:
        """Return the x for which R Σ weight x^lag = 1: Euler and Lotka's exp(−growth × step)."""
        sizes = super().initial_state(whole=False).state
        return _lotka_factor(tuple(self._weights), graph.substitution(sizes)(population.number))

    def flow(self) -> Change:
        """Return one step, in which the history moves one place on."""
        histories = [self._history(each.tag) for each in self.populations]
        change = self._driven_by(
            [graph.total(map(Node.__mul__, self._weights, x)) for x in histories]
        )
        aged = {older: newer for each in histories for newer, older in itertools.pairwise(each)}
        return change._replace(state=change.state | aged)

    def advance(self, symbols: Symbols, commit: Commit) -> list[Statement]:
        """Return one step. Weights that all particles share let the history stay in place."""
        bind = symbols.binding("step")
        weights = [bind(weight) for weight in self._weights]
        if self.lag_count < 3 or not run_constants(weights).issuperset(weights):
            return super().advance(symbols, commit)
        recalls = []
        for tag, *_ in self.populations:
            newest, *older = self._history(tag)
            ring = [graph.variable(("past" + tag, "spare")), *older]
            recalls.append(Recall(graph.variable(("weighted past" + tag,)), newest, ring, weights))
        driven = self._driven_by([each.total for each in recalls])
        return [*recalls, commit(bound(self.with_walks(self.with_events(driven)), bind))]

    def _driven_by(self, weighted: list[Node]) -> Change:
        pressures = {
            pressure_on(each.tag): total * (1 / self.step_length)
            for each, total in zip(self.populations, weighted, strict=True)
        }
        change = scheme_step(self, [node.detail for node in pressures])
        change = bound(change, graph.substitution(pressures))
        state = {node: size for node, size in change.state.items() if node not in pressures}
        for tag, *_ in self.populations:
            new = change.flows["infection" + tag] + change.flows.get("importation" + tag, 0)
            state[self._history(tag)[0]] = new if self.whole else graph.maximum(new, 0)
        return change._replace(state=state)

    def reproduction(self, values: Mapping[str, Any]) -> Floats | None:
        """Return R S / N; with mixing, the spectral radius of R S(i) mixing[i, j] / N(j)."""
        if self.stated_reproduction is not None:
            return super().reproduction(values)
        offspring = self._offspring
        return by_chunks(lambda x: spectral_radius(matrices(offspring, x)), offspring, values)

    @functools.cached_property
    def _offspring(self) -> list[list[Node]]:
        totals = {flow.name: flow.rate * flow.heads for flow in self.flows}
        tags = [each.tag for each in self.populations]
        return jacobian([totals["infection" + x] for x in tags], list(map(pressure_on, tags)))

    def growth_rates(self, values: Mapping[str, Any], numbers: Floats) -> Floats:
        """Return the growth rates that the generation interval gives."""
        return self.generation_lags.growth_rates(values, numbers)

    def transmission_names(self) -> list[str]:
        """List the names that set transmission."""
        return names_in(*(each.transmission for each in self.populations))

    def count_names(self) -> dict[str, bool]:
        """Tell that I0 counts the infected."""
        return {x.seeds.detail: True for x in self.populations if x.seeds.op == graph.VARIABLE}

    def pace(self, values: Mapping[str, Any]) -> Pace:
        """Return the death rate. The generation interval sets the step otherwise."""
        deaths = (x.rate for x in self.flows if x.name.startswith("death_S"))
        return Pace(float(max((np.max(graph.evaluate(x, values)) for x in deaths), default=0)), 0.0)
