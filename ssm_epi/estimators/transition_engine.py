"""A likelihood that is a product over transitions, as a search sees it."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from ..data.table import Data
from ..kernels.registers import Floats
from ..likelihoods.direct import check_rates
from ..likelihoods.states.chords import Chords
from ..likelihoods.states.forecasts import forecast_rows
from ..likelihoods.states.laws import Law
from ..likelihoods.states.rates import Readings, Values
from ..likelihoods.states.transitions import Integers, Transitions
from ..models.layout import Layout
from ..models.model import Model, known_values
from ..models.timeline import origin_of
from ..programs import graph
from ..results.predictions import Matched
from ..results.sizes import Sizes

_CELLS_AT_ONCE = 500_000  # times × vectors
_LEAST_MEAN = 1e-10
_FORECAST_STEPS = 64


class Factorised(Protocol):
    """A term for each interval, which reads the parameters at the times that it owns."""

    transitions: Transitions
    times: Floats
    owners: Integers

    def terms(self, values: Values) -> Floats:
        """Return the log-likelihood [vector, interval], given values [vector, time]."""


class TransitionEngine:
    """An `Engine`. Its information is that of counts with the means that `chords` expect."""

    uses_step = False

    def __init__(
        self,
        model: Model,
        data: Data,
        layout: Layout,
        *,
        likelihood: Factorised,
        chords: Chords,
        law: Law,
    ) -> None:
        self.model, self.data, self.layout = model, data, layout
        self.likelihood, self.transitions = likelihood, likelihood.transitions
        self._chords, self._law = chords, law
        self.read = Readings(model, data, likelihood.times, layout)
        self._read_chords = Readings(model, data, chords.times, layout)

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
        support, teams = self._teams
        kept = self._intervals(rows)
        thetas = np.column_stack([theta, theta[:, None] + self._nudges(steps)])
        terms = self.terms(thetas)[:, kept]
        if not np.isfinite(terms[0]).all():
            return -np.inf, np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
        means = self._chords.expected(self._read_chords(thetas))[..., kept]
        scales = support[:, kept] / steps[:, None]
        changes = np.where(np.isfinite(terms[1:]), terms[1:] - terms[0], 0.0)
        weights = np.sqrt(self._law.information(means[:, :1] + _LEAST_MEAN))
        shifts = np.nan_to_num((means[:, 1:] - means[:, :1]) * weights)[:, teams] * scales
        information = sum(each @ each.T for each in shifts)
        return float(terms[0].sum()), (changes[teams] * scales).sum(axis=1), np.asarray(information)

    def observed_information(self, theta: Floats, steps: Floats) -> Floats:
        """Return minus the Hessian, by central differences. It is not finite on a boundary."""
        support, teams = self._teams
        nudges = self._nudges(steps)
        first, second = np.triu_indices(nudges.shape[1])
        together, apart = nudges[:, first] + nudges[:, second], nudges[:, first] - nudges[:, second]
        moves = np.hstack([together, -together, apart, -apart]) / 2
        terms = self.terms(theta[:, None] + moves).reshape(4, len(first), -1)
        scales, information = support / steps[:, None], np.zeros((len(theta), len(theta)))
        with np.errstate(invalid="ignore"):
            bends = terms[2] + terms[3] - terms[0] - terms[1]
            for a, b, bend in zip(first, second, bends, strict=True):
                block = scales[teams == a] * bend @ scales[teams == b].T
                information[np.ix_(teams == a, teams == b)] = block
                information[np.ix_(teams == b, teams == a)] = block.T
        return information

    def states(self, thetas: Floats) -> Mapping[Any, Floats]:
        """Return the states as observed, with straight lines across blank rows."""
        shape = (len(self.data), thetas.shape[1])
        return {name: np.broadcast_to(x[:, None], shape) for name, x in self._states.items()}

    def predictions(self, theta: Floats) -> dict[str, Matched]:
        """Return each row's normal prediction from the row before."""
        one_step = len(self._chords.times) == len(self.transitions)
        model = self.layout.fill(self.model, theta)
        means, variances = forecast_rows(
            self.transitions, model, 1 if one_step else _FORECAST_STEPS
        )
        # A count of a few events has a longer tail than the normal of the same variance.
        variances = variances + np.clip(5 * variances, 1e-12, 0.5)
        triples = zip(self.data.columns, means, variances, strict=True)
        return {name: Sizes(mean, variance, False) for name, mean, variance in triples}

    def explain(self, theta: Floats) -> None:
        """Raise the error of an impossible rate."""
        check_rates(self.transitions, self.layout.fill(self.model, theta))

    def _intervals(self, rows: int | None) -> slice:
        return slice(None if rows is None else int((self.transitions.rows[1:] < rows).sum()))

    def _nudges(self, steps: Floats) -> Floats:
        teams = self._teams[1]
        return steps[:, None] * (teams[:, None] == np.arange(teams.max() + 1))

    @functools.cached_property
    def _teams(self) -> tuple[Floats, Integers]:
        """Which intervals each coefficient enters, and teams whose members share none."""
        support = np.ones((self.layout.size, len(self.transitions)))
        for entry in self.layout.curves:
            support[entry.place] = 0
            for read, source in ((self.read, self.likelihood), (self._read_chords, self._chords)):
                times, functions = np.nonzero(read.designs[entry.name])
                support[entry.first + functions, source.owners[times]] = 1
        teams = np.zeros(len(support), dtype=np.int64)
        for index, overlaps in enumerate(support @ support.T > 0):
            taken = set(teams[:index][overlaps[:index]].tolist())
            teams[index] = min(set(range(len(taken) + 1)) - taken)
        return support, teams

    @functools.cached_property
    def _states(self) -> dict[str, Floats]:
        data, transitions = self.data, self.transitions
        seen = dict(zip(data.columns, data.values[transitions.rows].T, strict=True))
        totals = np.pad(transitions.counts.cumsum(axis=1), ((0, 0), (1, 0)))
        known = dict.fromkeys(self.layout.entries, np.nan)
        known |= known_values(self.model, data.times[:1], origin_of(data))
        for node, size in self.model._dynamics.start(whole=False).state.items():
            signs = [flow.target == node.detail for flow in transitions.rates.flows]
            seen.setdefault(node.detail, graph.evaluate(size, known) + np.dot(signs, totals))
        times = data.times[transitions.rows]
        return {name: np.interp(data.times, times, sizes) for name, sizes in seen.items()}
