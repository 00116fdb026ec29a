"""The total rate of each flow at arrays of states, and the parameters that it reads."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._typing import Floats
from ...compiler import graph
from ...compiler.calculus import gradients
from ...compiler.graph import Node
from ...compiler.guards import NOT_NEGATIVE
from ...data.table import Data, origin_of
from ...data.times import label
from ...errors import ModelError
from ...kernels.opcodes import Op
from ...models.dynamics import names_in
from ...models.layout import Layout
from ...models.model import Model, known_values
from ...models.processes.flows import Flow
from ...models.processes.thresholds import jumps_in
from ...simulation.timeline import typical_period
from .rate_jumps import Pieces

Values = Mapping[str, Floats]  # `t` and each parameter


class Readings:
    """A model's parameters at fixed times. Calling it gives each as [vector, time]."""

    def __init__(
        self, model: Model, data: Data, times: Floats, layout: Layout | None = None
    ) -> None:
        # The nudge keeps a time on a knot from rounding into the piece before.
        nudged = times.ravel() + 1e-10 * typical_period(data)
        self._known = known_values(model, times.ravel(), data, after=True)
        self._entries = layout.entries if layout else {}
        self.designs = {
            name: entry.basis.matrix(nudged) for name, entry in self._entries.items() if entry.basis
        }

    def __call__(self, thetas: Floats | None = None) -> dict[str, Floats]:
        """Read vectors [coefficient, vector], or the one of a model without unknowns."""
        values = dict(self._known)
        for name, entry in self._entries.items():
            assert thetas is not None
            own = thetas[entry.place].T
            values[name] = entry.link.natural(own @ self.designs[name].T if entry.basis else own)
        shape = (1 if thetas is None else thetas.shape[1], len(self._known["t"]))
        return {name: np.broadcast_to(value, shape) for name, value in values.items()}


def reshaped(values: Values, *shape: int) -> dict[str, Floats]:
    """Give every value another shape."""
    return {name: value.reshape(shape) for name, value in values.items()}


def picked(values: Values, index: Any) -> dict[str, Floats]:
    """Index every value."""
    return {name: value[index] for name, value in values.items()}


def joined(values: Values, more: Values) -> dict[str, Floats]:
    """Add values [time] that all vectors share."""
    return {**values, **{name: np.broadcast_to(x, values["t"].shape) for name, x in more.items()}}


def is_valid(rates: Floats) -> Any:
    """Tell which rates are finite and not negative."""
    return (rates >= 0) & (rates < np.inf)


class Rates:
    """Rate per head times heads. States come as [compartment, ...]; negative ones count as 0.

    With `pieces` they are means over a step, and the values must include those of `in_steps`.
    """

    def __init__(
        self, model: Model, flows: Sequence[Flow], data: Data, pieces: Pieces | None = None
    ) -> None:
        self.flows, self._data, self._pieces = tuple(flows), data, pieces
        fixed = {name: x for name, x in model.params.items() if isinstance(x, float)}
        fill = graph.substitution({graph.variable(x): graph.as_node(fixed[x]) for x in fixed})
        self._per_head = [fill(pieces.mean(x.rate) if pieces else x.rate) for x in flows]
        self._totals = [x * flow.heads for x, flow in zip(self._per_head, flows, strict=True)]
        self.names = names_in(*self._totals)
        parts = [_split(total, data.columns) for total in self._totals]
        self._factors, self._exposures = zip(*parts, strict=True)
        # Whether each rate is a factor that no state enters, times a function of the state alone.
        self.separable = set(names_in(*self._exposures)) <= set(data.columns)

    def __call__(self, states: Floats, values: Values) -> Floats:
        """Return the rates as [flow, ...]."""
        return self._on_states(self._totals, states, values)

    def in_steps(self, begins: Floats, lengths: Floats) -> dict[str, Floats]:
        """Return what else the rates read in some steps, to be `joined` to the values."""
        return self._pieces.values(begins, lengths) if self._pieces else {}

    def factors(self, values: Values) -> Floats:
        """Return the parts of the rates that no state enters."""
        return _stack([graph.evaluate(x, values) for x in self._factors], values["t"].shape)

    def exposures(self, states: Floats) -> Floats:
        """Return the other parts, if the rates are separable."""
        return self._on_states(self._exposures, states, {})

    def is_linear_in(self, names: Iterable[str]) -> bool:
        """Tell whether each rate is at most one of the names, times things without them."""
        by = [graph.variable(name) for name in names]
        slopes = gradients(self._factors, by)
        inner = [slope for each in slopes for slope in each.values()]
        read = graph.variables_in(*inner, *jumps_in(*self._factors))
        return self.separable and all(len(x) < 2 for x in slopes) and set(by).isdisjoint(read)

    def slopes(self, states: Floats, values: Values) -> Floats:
        """Return the derivatives by the state as [..., flow, compartment]; 0 where undefined."""
        named, shape = self._named(states, values)
        rows = [_stack([graph.evaluate(x, named) for x in row], shape) for row in self._jacobian]
        return np.nan_to_num(np.moveaxis(np.array(rows), (0, 1), (-2, -1)), posinf=0, neginf=0)

    def checked(self, states: Floats, values: Values) -> Floats:
        """Return the rates, or raise an error at one that is impossible."""
        rates = self(states, values)
        valid = is_valid(rates)
        if valid.all():
            return rates
        faults = np.argwhere(~valid & (states >= 0).all(axis=0))
        if not len(faults):
            return np.where(valid, rates, 0.0)
        index, *place = faults[0]
        named, shape = self._named(states, values)
        here = {name: np.broadcast_to(x, shape)[tuple(place)] for name, x in named.items()}
        time = label(here["t"] + origin_of(self._data), self._data.dated)
        state = ", ".join(f"{x} = {here[x]:.10g}" for x in self._data.columns)
        others = [x for x in here if x.isidentifier() and x not in (*self._data.columns, "t")]
        flow, rate = self.flows[index], graph.evaluate(self._per_head[index], here)
        raise ModelError(
            f"The rate of the flow {flow.name!r} is {rate:.6g} at "
            f"{time}; it must be {NOT_NEGATIVE}. State: {state}. Parameters: "
            f"{', '.join(f'{x} = {here[x]:.10g}' for x in others)}. Change the parameters, or "
            "bound the expression with max() or min()."
        )

    @functools.cached_property
    def _jacobian(self) -> list[list[Node]]:
        by = [graph.variable(name) for name in self._data.columns]
        return [[row.get(x, graph.ZERO) for x in by] for row in gradients(self._totals, by)]

    def _named(self, states: Floats, values: Values) -> tuple[dict[str, Floats], tuple[int, ...]]:
        named = {**values, **dict(zip(self._data.columns, np.maximum(states, 0), strict=True))}
        return named, np.broadcast_shapes(*(each.shape for each in named.values()))

    def _on_states(self, formulas: Sequence[Node], states: Floats, values: Values) -> Floats:
        named, shape = self._named(states, values)
        results = _stack([graph.evaluate(each, named) for each in formulas], shape)
        if np.isnan(results).any():  # out of an empty compartment, 0 / 0 does no harm
            for result, flow in zip(results, self.flows, strict=True):
                if flow.source is not None:
                    np.copyto(result, 0.0, where=named[flow.source] == 0)
        return results


def _stack(arrays: Sequence[Any], shape: tuple[int, ...]) -> Floats:
    stacked = np.empty((len(arrays), *shape))
    for index, array in enumerate(arrays):
        stacked[index] = array
    return stacked


def _split(formula: Node, compartments: Sequence[str]) -> tuple[Node, Node]:
    """Write a formula as a factor without compartments, times the rest."""

    def reads_state(node: Node) -> bool:
        return not set(names_in(node)).isdisjoint(compartments)

    def join(node: Node, operands: list[tuple[Node, Node]]) -> tuple[Node, Node]:
        factors, rests = zip(*operands, strict=True)
        return graph.apply(node.op, *factors), graph.apply(node.op, *rests)

    return graph.fold(
        formula,
        lambda x: x.op in (Op.MULTIPLY, Op.DIVIDE) and reads_state(x),
        lambda x: (graph.ONE, x) if reads_state(x) else (x, graph.ONE),
        join,
    )
