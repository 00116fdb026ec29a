"""A likelihood that is a product over transitions, as a search sees it."""

import functools
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from ..._typing import Floats
from ...compiler import graph
from ...data.table import Data
from ...errors import DataError
from ...models.layout import Layout
from ...models.model import Model, dynamics_of, known_values
from ..engine import Engine, EngineMaker
from ..predictions import MomentMatched, StateSizes
from .euler import EulerLikelihood, Scheme
from .laws import POISSON, Law
from .loglik import backward_notes, check_rates
from .master_equation import MasterEquation, refined_parts
from .midpoint_rates import MidpointRates
from .rates import Readings, Values, joined, picked, reshaped
from .transitions import Integers, Transitions, find_transitions

_CELLS_AT_ONCE = 500_000  # times × vectors
_LEAST_MEAN = 1e-10
_FORECAST_STEPS = 64
MIDPOINT_NODES = 8


class Factorised(Protocol):
    """A term for each interval, which reads the parameters at the times that it owns."""

    transitions: Transitions
    times: Floats
    owners: Integers

    def terms(self, values: Values) -> Floats:
        """Return the log-likelihood [vector, interval], given values [vector, time]."""


class TransitionEngine(Engine):
    """An `Engine`. Its information is Σ i(m) ∇m ∇m', with m by `midpoints` and i the law's."""

    uses_step = False

    def __init__(
        self,
        model: Model,
        data: Data,
        layout: Layout,
        *,
        likelihood: Factorised,
        midpoints: MidpointRates,
        law: Law,
    ) -> None:
        self.model, self.data, self.layout = model, data, layout
        self.likelihood, self.transitions = likelihood, likelihood.transitions
        self._midpoints, self._law = midpoints, law
        self.read = Readings(model, data, likelihood.times, layout)
        self._read_midpoints = Readings(model, data, midpoints.times, layout)

    def terms(self, thetas: Floats) -> Floats:
        """Return the log-likelihood [vector, interval]."""
        at_once = max(_CELLS_AT_ONCE // len(self.likelihood.times), 1)
        pieces = np.split(thetas, range(at_once, thetas.shape[1], at_once), axis=1)
        with np.errstate(over="ignore", invalid="ignore"):  # wild trials are simply lost
            terms = np.vstack([self.likelihood.terms(self.read(each)) for each in pieces])
        return np.where(np.isfinite(terms), terms, -np.inf)

    def logliks(self, thetas: Floats, rows: int | None = None) -> Floats:
        """Return the sum of the terms for each vector."""
        return self.terms(thetas)[:, self._intervals(rows)].sum(axis=1)

    def differentiate(
        self, theta: Floats, steps: Floats, rows: int | None = None
    ) -> tuple[float, Floats, Floats]:
        """Differentiate at theta. Coefficients that share no interval are nudged together."""
        support, colours = self._colouring
        kept = self._intervals(rows)
        thetas = np.column_stack([theta, theta[:, None] + self._nudges(steps)])
        terms = self.terms(thetas)[:, kept]
        if not np.isfinite(terms[0]).all():
            return -np.inf, np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
        means = self._midpoints.expected(self._read_midpoints(thetas))[..., kept]
        scales = support[:, kept] / steps[:, None]
        changes = np.where(np.isfinite(terms[1:]), terms[1:] - terms[0], 0.0)
        weights = np.sqrt(self._law.information(means[:, :1] + _LEAST_MEAN))
        shifts = np.nan_to_num((means[:, 1:] - means[:, :1]) * weights)[:, colours] * scales
        information = sum(each @ each.T for each in shifts)
        score = (changes[colours] * scales).sum(axis=1)
        return float(terms[0].sum()), score, np.asarray(information)

    def observed_information(self, theta: Floats, steps: Floats) -> Floats:
        """Return minus the Hessian, by central differences. It is not finite on a boundary."""
        support, colours = self._colouring
        nudges = self._nudges(steps)
        first, second = np.triu_indices(nudges.shape[1])
        together, apart = nudges[:, first] + nudges[:, second], nudges[:, first] - nudges[:, second]
        moves = np.hstack([together, -together, apart, -apart]) / 2
        terms = self.terms(theta[:, None] + moves).reshape(4, len(first), -1)
        scales, information = support / steps[:, None], np.zeros((len(theta), len(theta)))
        with np.errstate(invalid="ignore"):
            curvatures = terms[2] + terms[3] - terms[0] - terms[1]
            for a, b, curvature in zip(first, second, curvatures, strict=True):
                block = scales[colours == a] * curvature @ scales[colours == b].T
                information[np.ix_(colours == a, colours == b)] = block
                information[np.ix_(colours == b, colours == a)] = block.T
        return information

    def states(self, thetas: Floats) -> Mapping[Any, Floats]:
        """Return the states as observed, with straight lines across blank rows."""
        shape = (len(self.data), thetas.shape[1])
        return {name: np.broadcast_to(x[:, None], shape) for name, x in self._states.items()}

    def predictions(self, theta: Floats) -> dict[str, MomentMatched]:
        """Return each row's normal prediction from the row before."""
        steps = 1 if len(self._midpoints.times) == len(self.transitions) else _FORECAST_STEPS
        model = self.layout.fill(self.model, theta)
        means, variances = _row_moments(self.transitions, model, steps)
        # A count of a few events has a longer tail than the normal of the same variance.
        variances = variances + np.clip(5 * variances, 1e-12, 0.5)
        triples = zip(self.data.columns, means, variances, strict=True)
        return {name: StateSizes(mean, variance, False) for name, mean, variance in triples}

    def explain(self, theta: Floats) -> None:
        """Raise the error of an impossible rate."""
        check_rates(self.transitions, self.layout.fill(self.model, theta))

    def _intervals(self, rows: int | None) -> slice:
        return slice(None if rows is None else int((self.transitions.rows[1:] < rows).sum()))

    def _nudges(self, steps: Floats) -> Floats:
        colours = self._colouring[1]
        return steps[:, None] * (colours[:, None] == np.arange(colours.max() + 1))

    @functools.cached_property
    def _colouring(self) -> tuple[Floats, Integers]:
        """Which intervals each coefficient enters, and colours: those of one colour share none."""
        support = np.ones((self.layout.size, len(self.transitions)))
        for entry in self.layout.curves:
            support[entry.place] = 0
            sources = (self.read, self.likelihood), (self._read_midpoints, self._midpoints)
            for read, source in sources:
                times, functions = np.nonzero(read.designs[entry.name])
                support[entry.first + functions, source.owners[times]] = 1
        colours = np.zeros(len(support), dtype=np.int64)
        for index, overlaps in enumerate(support @ support.T > 0):
            taken = set(colours[:index][overlaps[:index]].tolist())
            colours[index] = min(set(range(len(taken) + 1)) - taken)
        return support, colours

    @functools.cached_property
    def _states(self) -> dict[str, Floats]:
        data, transitions = self.data, self.transitions
        seen = dict(zip(data.columns, data.values[transitions.rows].T, strict=True))
        totals = np.pad(transitions.counts.cumsum(axis=1), ((0, 0), (1, 0)))
        known = dict.fromkeys(self.layout.entries, np.nan)
        known |= known_values(self.model, data.times[:1], data)
        for node, size in dynamics_of(self.model).start(whole=False).state.items():
            signs = [flow.target == node.detail for flow in transitions.rates.flows]
            seen.setdefault(node.detail, graph.evaluate(size, known) + np.dot(signs, totals))
        times = data.times[transitions.rows]
        return {name: np.interp(data.times, times, sizes) for name, sizes in seen.items()}


def _row_moments(transitions: Transitions, model: Model, steps: int) -> tuple[Floats, Floats]:
    """Return each row's mean and variance [compartment, row], given the last that is not blank.

    By the linear noise approximation: in each step, with E the effects, m the expected counts and
    G = I + E ∂m/∂x, the state x gains E m and its covariance V becomes G V G' + E diag(m) E'.
    """
    data, rates, effects = transitions.data, transitions.step_rates, transitions.effects
    previous = np.searchsorted(transitions.rows, np.arange(len(data))) - 1
    sources = transitions.rows[previous.clip(0)]
    lengths = (data.times - data.times[sources]) / steps
    times = data.times[sources, None] + lengths[:, None] * np.arange(steps)
    in_steps = rates.in_steps(times, np.repeat(lengths, steps))
    values = reshaped(joined(Readings(model, data, times)(), in_steps), -1, steps)
    states, identity = data.values[sources].T, np.eye(len(effects))
    covariance = np.zeros((len(data), *identity.shape))
    for step in range(steps):
        now = picked(values, np.s_[:, step])
        if step:
            growth = identity + effects @ rates.slopes(states, now) * lengths[:, None, None]
            covariance = (growth @ covariance @ growth.swapaxes(1, 2)).clip(-1e100, 1e100)
        means = np.nan_to_num(rates(states, now), posinf=0).clip(0) * lengths
        covariance += effects * means.T[:, None] @ effects.T
        states = (states + transitions.moved(means)).clip(0)
    return states, np.einsum("rcc->cr", covariance)


def fit_transitions(
    model: Model, data: Data, method: str, *, whole: bool
) -> tuple[Transitions, list[str]]:
    """Return the transitions and any warnings; refuse counts that no parameters can explain."""
    transitions = find_transitions(model, data, method, whole=whole)
    notes = backward_notes(model, transitions, whole=whole)
    if notes and whole:
        raise DataError(notes[0])
    return transitions, notes


def engine_maker(likelihood: Factorised, law: Law, nodes: int = MIDPOINT_NODES) -> EngineMaker:
    """Return what makes the engine of a likelihood, for the data that it already holds."""
    midpoints = MidpointRates(likelihood.transitions, nodes)
    return functools.partial(TransitionEngine, likelihood=likelihood, midpoints=midpoints, law=law)


def exact_engine(
    transitions: Transitions, parts: Integers, model: Model, data: Data, layout: Layout
) -> Engine:
    """Return the engine of the master equation, whose substeps end at the layout's knots."""
    equation = MasterEquation(transitions, model, layout, parts)
    return engine_maker(equation, POISSON)(model, data, layout)


def exact_engine_near(fitted: Any, model: Model, data: Data, layout: Layout) -> Engine:
    """Return the master equation's engine, on substeps that suit a fitted model."""
    transitions, _ = fit_transitions(model, data, "exact", whole=True)
    return exact_engine(transitions, refined_parts(transitions, fitted)[0], model, data, layout)


def euler_engine_near(
    fitted: Any, scheme: Scheme, model: Model, data: Data, layout: Layout
) -> Engine:
    """Return the engine of an Euler scheme, with any paths drawn from a fitted model."""
    transitions, _ = fit_transitions(model, data, scheme.law.method, whole=scheme.law.whole)
    likelihood = EulerLikelihood(transitions, scheme, fitted)
    nodes = MIDPOINT_NODES * (scheme.steps != 1)
    return engine_maker(likelihood, scheme.law, nodes)(model, data, layout)
