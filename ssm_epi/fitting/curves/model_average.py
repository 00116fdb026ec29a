"""From a penalised spline to an average over shapes, with a coefficient for every row.

The likelihood is approximated by a Gaussian at the present estimate, shapes are sampled under it,
and the approximation is made again at their mean.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._typing import Floats
from ...models.dynamics import group_of
from ...models.layout import Entry
from ...models.observation.weekdays import Weekly
from ...models.parameters.basis import Basis
from ...models.parameters.spline import is_open
from ...optimise.curvature import covariance_root
from ...optimise.objective import Optimum
from ...parallel.progress import Progress
from ...simulation.timeline import typical_period
from ..problem import Problem, problem_of
from .quadratic import Quadratic, bells
from .windows import Windows

_ROUNDS = ((60, 1), (60, 1), (250, 4))  # sweeps, and draws from each: only the last are kept
_MOST_PIECES = 1500  # for an engine whose information is dense: its cost grows as their cube
_CYCLE_PIECES = (24, 120)  # a curve that repeats is one window, and may be finer than its rows
_NUDGE = 1e-6  # of a forward difference, as a share of the scale
_RIPPLE_SD, _RIPPLE_DAYS = 0.04, 28.0  # a weekly wave's size, and how long it lasts; conventions
_MOST_LOSS = 10  # of log-likelihood from the spline's, beyond the half that a coefficient buys


class CurveAverage(NamedTuple):
    """The average. Its vectors belong to `problem`, whose layout has the fine curve."""

    problem: Problem
    theta: Floats
    pointwise: Floats  # [coefficient, draw], for bands
    joined: Floats  # the same, for paths
    df: dict[str, float]  # the effective number of parameters in each


def open_curve(problem: Problem) -> Entry | None:
    """Return the curve whose shape is left to the data; of several, the transmission rate."""
    dynamics = problem.dynamics
    # Groups that mix have their own curves as splines, whose departures can be pooled.
    entries = [x for x in problem.layout.curves if is_open(x.given) and not group_of(x.name)]
    entries.sort(key=lambda entry: entry.name not in dynamics.transmission_names())
    return entries[0] if entries and dynamics.has_moments else None


def average_curve(optimum: Optimum, theta: Floats, progress: Progress) -> CurveAverage | None:
    """Average the open curve, starting from theta. None if there is none, or this fails.

    The draws are the same in every fit, so that a method without chance stays so.
    """
    entry = open_curve(problem_of(optimum))
    if entry is None:
        return None
    fine, rng = _FineCurve(optimum, entry, theta), np.random.default_rng(0)
    windows, theta = Windows(fine.places, fine.period, rng), fine.start
    # A mean of shapes may fit worse than the spline, but only by what its freedom is worth.
    lowest = fine.problem.loglik(theta) - _MOST_LOSS - len(optimum.theta) / 2

    progress.stage("Averaging over shapes", len(_ROUNDS))
    for sweeps, each in _ROUNDS:
        likelihood = fine.quadratic(theta)
        if not (np.isfinite(likelihood.gradient.sum()) and likelihood.information.is_finite()):
            return None
        try:
            step, away = _sample(fine, windows, theta, likelihood, (sweeps, each), rng)
        except np.linalg.LinAlgError:  # an information so large that rounding swamps the priors
            return None
        theta = theta + step
        if not fine.problem.loglik(theta) > lowest:  # the quadratic does not reach that far
            return None
        progress.tick()
    # diag(VJ), with V the draws' covariance
    df = (away[1] * (likelihood.information @ away[1])).mean(axis=1)
    by_name = {name: float(df[x.place].sum()) for name, x in fine.problem.layout.entries.items()}
    return CurveAverage(
        fine.problem, theta, theta[:, None] + away[0], theta[:, None] + away[1], by_name
    )


def _sample(
    fine: _FineCurve,
    windows: Windows,
    theta: Floats,
    likelihood: Quadratic,
    effort: tuple[int, int],
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Return the step to the mean, and the pointwise and the joined draws less that mean.

    With the gradient g and curvature H split between the curve f and the others o, a step of the
    curve moves the others by N(H_oo⁻¹(g_o − H_of Δf), H_oo⁻¹).
    """
    curve, others, unit, gradient = fine.curve, fine.others, fine.unit, likelihood.gradient
    across = likelihood.information @ fine.of_others.toarray()
    root = covariance_root(across[others] + fine.held(theta)[1], fine.scale)
    spread = root @ root.T
    follow = -spread @ across[curve].T
    mean, *draws = windows.average(theta[curve] / unit, likelihood, *effort)

    step = np.empty(len(theta))
    step[curve] = mean * unit - theta[curve]
    step[others] = spread @ gradient[others] + follow @ step[curve]
    away = np.empty((2, len(theta), draws[0].shape[1]))
    away[:, curve] = (np.array(draws) - mean[:, None]) * unit
    noise = rng.standard_normal((len(others), away.shape[2]))
    away[:, others] = follow @ away[1, curve] + root @ noise
    return step, away


class _FineCurve:
    """An optimum's problem with one curve drawn straight from row to row."""

    def __init__(self, optimum: Optimum, entry: Entry, theta: Floats) -> None:
        self._penalty, coarse = optimum.penalty, problem_of(optimum)
        assert entry.basis is not None
        basis = _fine_basis(entry.basis, coarse)
        self.problem = replace(coarse, layout=coarse.layout.with_basis(entry.name, basis))
        self.curve = self.problem.layout.entries[entry.name].place
        self.others = np.delete(np.arange(self.problem.layout.size), self.curve)
        self._kept = np.delete(np.arange(coarse.layout.size), entry.place)
        self.unit = float(optimum.penalty.scale[entry.first])
        self.scale = optimum.penalty.scale[self._kept]

        nodes, gap = basis.breaks[: basis.size], np.diff(basis.breaks).mean()
        self.places, self.period = (nodes - nodes[0]) / gap, basis.size if basis.cyclic else None
        weekly = any(isinstance(each.given, Weekly) for each in coarse.layout.curves)
        ripples = _ripples(nodes) if weekly and not basis.cyclic else np.empty((len(nodes), 0))
        identity = sparse.eye_array(self.problem.layout.size, format="csc")
        self._of_curve, self.of_others = (
            self.unit * identity[:, self.curve],
            identity[:, self.others],
        )
        self._of_ripples = self._of_curve @ sparse.csr_array(ripples)
        self.start = np.empty(self.problem.layout.size)
        self.start[self.curve] = entry.basis.values(nodes, theta[entry.place])
        self.start[self.others] = theta[self._kept]

    def held(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the gradient and the curvature of the other coefficients' penalty."""
        coarse = self._penalty.centre.copy()
        coarse[self._kept] = theta[self.others]
        pull, precision = self._penalty.gradient_and_curvature(coarse)
        # A flat likelihood is seldom flat for long, so the others stay within about a unit.
        return pull[self._kept], precision[np.ix_(self._kept, self._kept)] + np.diag(
            self.scale**-2.0
        )

    def quadratic(self, theta: Floats) -> Quadratic:
        """Return the likelihood near theta. Its nuisances are the others, and any ripples."""
        steps = np.full(len(theta), _NUDGE * self.unit)
        steps[self.others] = _NUDGE * self.scale
        _, gradient, information = self.problem.engine.chained(theta, steps)
        pull, held = self.held(theta)
        gradient[self.others] += pull
        nuisances = sparse.hstack([self.of_others, self._of_ripples])
        priors = [sparse.csr_array(held), sparse.eye_array(self._of_ripples.shape[1])]
        return Quadratic(
            gradient, information, self._of_curve, nuisances, sparse.block_diag(priors)
        )


def _ripples(days: Floats) -> Any:
    """Return weekly waves that come and go. Reporting habits drift, and that is not the curve's."""
    turns = 2 * np.pi / 7 * np.outer([1, 2], days)
    waves = _RIPPLE_SD * np.vstack([np.cos(turns), np.sin(turns)])
    centres = np.arange(days[0], days[-1] + _RIPPLE_DAYS, _RIPPLE_DAYS)
    spells = bells(days, centres, _RIPPLE_DAYS / np.sqrt(2))
    return sparse.hstack([sparse.diags_array(wave) @ spells for wave in waves])


def _fine_basis(basis: Basis, problem: Problem) -> Basis:
    data = problem.data
    if basis.cyclic:
        first, last = basis.breaks[[0, -1]]
        pieces = np.clip(round((last - first) / typical_period(data)), *_CYCLE_PIECES)
        return Basis(np.linspace(first, last, pieces + 1), 1, cyclic=True)
    breaks = np.union1d(data.start, data.times)
    if len(breaks) > _MOST_PIECES and not problem.engine.is_linear:
        breaks = np.linspace(breaks[0], breaks[-1], _MOST_PIECES + 1)
    return Basis(breaks, 1)
