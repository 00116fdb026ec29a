"""The iterated block particle filter (Ionides, Ning and Wheeler 2022), with a penalty.

Each group carries its own copy of the shared coefficients, which its own reports select. After
every row, each copy is moved a little towards the mean of all.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._typing import Floats
from ...compiler.runner import require_room
from ...data.groups import in_group
from ...fitting.problem import Context, Problem
from ...likelihoods.particle.filter import BLOCKS, FilterStep, Proposal, run_filter
from ...models.dynamics import group_of
from ...models.groups.grouped import members_of, shared_names, with_groups
from ...models.groups.joint import by_groups, joint_model
from ...optimise.penalty import Penalty, Prior, Roughness
from ...simulation.inputs import Plan, make_plan
from .iterated_filtering import Perturbations, iterate, open_pass, settled
from .replicated_filter import ReplicatedFilter

_PULL = 0.1  # the share of the way to the mean that a copy goes after a row; the authors' choice


def iteration_for(proposal: Proposal) -> Callable[..., tuple[Floats, pd.DataFrame]]:
    """Return the iterated filtering that goes with a fit's filters."""
    return _iterate_by_blocks if proposal.by_blocks else iterate


def _iterate_by_blocks(
    problem: Problem,
    penalty: Penalty,
    theta: Floats,
    perturbations: Perturbations,
    schedule: Floats,
    particles: int,
    context: Context,
) -> tuple[Floats, pd.DataFrame]:
    """Do what `iterate` does, with the block filter."""
    rng, workers, progress = context[:3]
    progress.stage("Iterated block filtering", len(schedule))
    plan, origins = _with_copies(problem)
    copies = np.bincount(flat := np.concatenate(origins))
    require_room(particles, len(flat))
    swarm, means, logliks = np.repeat(theta[flat, None], particles, axis=1), [theta], [np.nan]
    shared = np.array([np.flatnonzero(flat == x) for x in np.flatnonzero(copies > 1)], int)
    watch = functools.partial(_pull_together, shared - len(flat)) if len(shared) else None
    cuts = np.cumsum([len(each) for each in origins])[:-1]
    roots = [
        np.transpose(np.linalg.qr(perturbations.opening[each].T, mode="r")) for each in origins
    ]
    for size in schedule:
        for block, own, root in zip(np.split(swarm, cuts), origins, roots, strict=True):
            share = _share_of(penalty, own, copies[own], means[-1])
            block[:] = open_pass(block, size * root, share, rng)
        cooled = replace(plan, perturbations=size * perturbations.running[:, flat])
        options = {"threads": workers, "coefficients": swarm, "watch": watch}
        result = run_filter(cooled, particles, rng, proposal=BLOCKS, **options)  # type: ignore[arg-type]
        swarm = result.coefficients
        means.append(np.bincount(flat, swarm.mean(axis=1)) / copies)
        logliks.append(result.loglik)
        progress.tick()
    return settled(problem, means, logliks)


def better_by_group(begin: Floats, end: Floats, filters: ReplicatedFilter) -> Floats:
    """Return the end, but with each group that it has made worse put back to its beginning.

    The errors of a swarm's mean add up over the groups, and would hide what a few have gained.
    """
    problem, theta = filters.problem, end.copy()
    if any(map(group_of, problem.layout.entries)):
        filters.context.progress.stage("Comparing each group's ends", 2 * filters.replicates)
        falls = filters.by_block(begin) > filters.by_block(end)
        worse = set(itertools.compress(problem.dynamics.groups, falls))
        for entry in problem.layout.entries.values():
            if group_of(entry.name) in worse:
                theta[entry.place] = begin[entry.place]
    return theta


def _with_copies(problem: Problem) -> tuple[Plan, list[NDArray[np.intp]]]:
    """Return a plan in which nothing estimated is shared, and where each group's come from."""
    model, entries, origins = by_groups(problem.model), [], []
    shared = shared_names(model).difference(problem.layout.entries)
    for group in model.groups:
        own = [x for x in problem.layout.entries.values() if group_of(x.name) in (None, group)]
        origins.append(np.concatenate([np.arange(x.first, x.place.stop) for x in own]))
        entries += [
            x if group_of(x.name) else x._replace(name=in_group(x.name, group)) for x in own
        ]
    apart = joint_model(with_groups(model, members_of(model), shared=shared))
    return make_plan(apart, problem.data, problem.layout.with_entries(entries)), origins


def _share_of(
    penalty: Penalty, own: NDArray[np.intp], copies: NDArray[np.intp], mean: Floats
) -> Penalty:
    """Return the penalty on one group's coefficients, with all others at their means.

    That on a shared coefficient is divided among its copies.
    """
    precision = penalty.precision[np.ix_(own, own)]
    pull = penalty.precision[own] @ (penalty.centre - mean)
    centre = mean[own] + np.linalg.solve(precision, pull)
    term = Roughness(slice(None), precision / np.sqrt(np.outer(copies, copies)), 1.0)
    priors = tuple(
        Prior(place, lambda x, density=density, count=copies[place]: density(x) / count)  # type: ignore[misc]
        for index, density in penalty.priors
        for place in np.flatnonzero(own == index).tolist()
    )
    return Penalty(centre, penalty.scale[own], np.full(len(own), np.inf), (term,), (1.0,), priors)


def _pull_together(rows: NDArray[np.intp], now: FilterStep) -> None:
    """Move each copy [coefficient, group] by the same step in all particles."""
    chosen = np.take_along_axis(now.state[rows], now.parents[None], axis=2).mean(axis=2)
    now.state[rows] += _PULL * (chosen.mean(axis=1, keepdims=True) - chosen)[..., None]
