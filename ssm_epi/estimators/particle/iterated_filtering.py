"""Iterated filtering, IF2 (Ionides et al. 2015), with a penalty.

Each particle carries its own coefficients, which take small random steps while the filter selects
among them. The swarm at the end of one pass starts the next, and the steps shrink.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...compiler.runner import require_room
from ...fitting.problem import Context, Problem, problem_of
from ...likelihoods.particle.filter import choose_parents, run_filter
from ...models.dynamics import group_of
from ...optimise.fisher_scoring import covariance_root, spread_factor
from ...optimise.objective import Optimum
from ...optimise.penalty import Penalty
from ...simulation.inputs import make_plan
from .if2_starts import labelled

# In standard errors, by convention. The filter selects in all p directions at once, so the opening
# step has a length of 1.6 at most, and 0.8 on one axis. Running steps add up to half of that.
_LONGEST, _LONGEST_ALONE, _RUNNING = 1.6, 0.8, 0.5
_INSIDE = np.linspace(0.01, 0.99, 8)  # where in a period a basis function is looked for
_AVERAGED = 5  # the last fifth of the passes has cooled, and its mean is less noisy than one


class Perturbations(NamedTuple):
    """The random steps of the first pass, on the link scales."""

    opening: Floats  # L: a step of covariance LL' before the initial state is drawn
    running: Floats  # [period, coefficient]: standard deviations of the steps before each period


def active_periods(problem: Problem, initial_values: Sequence[str]) -> Floats:
    """Return [period, coefficient]: 1 where a coefficient affects the period, else 0."""
    data = problem.data
    active = np.ones((len(data), problem.layout.size))
    begins = np.append(data.start, data.times[:-1])
    for name, entry in problem.layout.entries.items():
        if name in initial_values:
            active[:, entry.place] = 0
        elif entry.basis is not None:
            reach = sum(entry.basis.matrix(begins + x * (data.times - begins)) for x in _INSIDE)
            active[:, entry.place] = np.asarray(reach) > 0
    return active


def from_curvature(optimum: Optimum, active: Floats, *, by_blocks: bool = False) -> Perturbations:
    """Return steps that add up, over a pass, to about the uncertainty of the estimates.

    The opening step has the estimates' correlations, so that it can follow a ridge.
    """
    problem, wider = problem_of(optimum), np.ones(len(optimum.theta))
    size = min(_LONGEST_ALONE, _LONGEST / np.sqrt(selected_at_once(problem, by_blocks)))
    for entry in problem.layout.entries.values():
        if by_blocks and group_of(entry.name) is None:  # a copy is told only its group's share
            wider[entry.place] = np.sqrt(len(problem.dynamics.groups))
    alone = np.minimum(wider * np.diag(optimum.curvature) ** -0.5, optimum.penalty.scale)
    running = _RUNNING * size * alone * active / np.sqrt(np.maximum(active.sum(axis=0), 1))
    return Perturbations(size * spread_factor(optimum), running)


def selected_at_once(problem: Problem, by_blocks: bool) -> int:
    """Return the most coefficients among which one resampling selects."""
    sizes: Counter[str | None] = Counter()
    for entry in problem.layout.entries.values():
        sizes[group_of(entry.name) if by_blocks else None] += entry.place.stop - entry.first
    return sizes.pop(None, 0) + max(sizes.values(), default=0)


def cooling_schedule(iterations: int, cooling: float, kind: str) -> Floats:
    """Return the size of each pass's steps, from 1 down to `cooling`."""
    progress = np.linspace(0, 1, iterations)
    return cooling**progress if kind == "geometric" else 1 / (1 + (1 / cooling - 1) * progress)


def iterate(
    problem: Problem,
    penalty: Penalty,
    theta: Floats,
    perturbations: Perturbations,
    schedule: Floats,
    particles: int,
    context: Context,
) -> tuple[Floats, pd.DataFrame]:
    """Run IF2. Return the swarm's mean over the last fifth of the passes, and the traces."""
    rng, workers, progress = context[:3]
    progress.stage("Iterated filtering", len(schedule))
    plan = make_plan(problem.model, problem.data, problem.layout)
    require_room(particles, len(theta))
    swarm = np.repeat(theta[:, None], particles, axis=1)
    means, logliks = [theta], [np.nan]
    for size in schedule:
        swarm = open_pass(swarm, size * perturbations.opening, penalty, rng)
        cooled = replace(plan, perturbations=size * perturbations.running)
        result = run_filter(cooled, particles, rng, threads=workers, coefficients=swarm)
        swarm = result.coefficients
        means.append(swarm.mean(axis=1))
        logliks.append(result.loglik)
        progress.tick()

    return settled(problem, means, logliks)


def settled(
    problem: Problem, means: Sequence[Floats], logliks: Sequence[float]
) -> tuple[Floats, pd.DataFrame]:
    """Return the mean over the last fifth of the passes, and the traces."""
    last = np.column_stack(means)[:, -max((len(means) - 1) // _AVERAGED, 1) :]
    return last.mean(axis=1), traces_of(problem, means, logliks)


def traces_of(problem: Problem, means: Sequence[Floats], logliks: Sequence[float]) -> pd.DataFrame:
    """Return a row for the start, and one for the swarm's mean after each pass."""
    columns = labelled(problem.layout, np.column_stack(means))
    return pd.DataFrame({"iteration": np.arange(len(means)), "loglik": logliks, **columns})


def open_pass(swarm: Floats, factor: Floats, penalty: Penalty, rng: np.random.Generator) -> Floats:
    """Take the opening step θ + Lz, and apply the penalty as if it were an observation.

    A normal step and a quadratic penalty combine exactly: with A = I + L'QL and b = L'Q(θ − c),
    z is drawn from N(−A⁻¹b, A⁻¹), and the particle's weight gains exp(b'A⁻¹b / 2).
    """
    away = swarm - penalty.centre[:, None]
    pull = penalty.precision @ away
    inner = np.eye(factor.shape[1]) + factor.T @ penalty.precision @ factor
    narrowed = factor @ covariance_root(inner, np.ones(len(inner)), 1.0)
    drift = narrowed.T @ pull
    swarm = swarm + narrowed @ (rng.standard_normal(drift.shape) - drift)
    log_weights = ((drift * drift).sum(axis=0) - (away * pull).sum(axis=0)) / 2
    return swarm[:, choose_parents(log_weights + penalty.log_priors(swarm), rng)]
