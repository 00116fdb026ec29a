"""Draws of a whole panel: of its common part, and then of each group given that."""

import numpy as np

from ..._typing import Floats
from ...optimise.objective import Optimum
from ..intervals import DRAWS, draws_about
from ..problem import problem_of
from ..walks.draws import mixed_draws
from .linking import Part, indices
from .marginals import Given, Marginals
from .objective import common_optimum, panel_of


def common_steps(optimum: Optimum, marginals: Marginals) -> Floats:
    """Return steps [coefficient, draw] from the estimate of c, the same in any fit."""
    linking, size = panel_of(optimum).linking, len(marginals.information)
    follows = np.eye(linking.size, size)
    for group, part in linking.parts.items():
        follows[part.place] = (marginals.given[group].follows - part.design(size)[:, :size])[
            part.own
        ]

    def height(steps: Floats) -> Floats:
        return optimum.objective.values(optimum.theta[:, None] + follows @ steps)

    z = np.random.default_rng(0).standard_normal((size, DRAWS // 2))
    steps = draws_about(np.zeros((size, 1)), marginals.root, z, height)
    panel, theta = panel_of(optimum), optimum.theta[:size, None]
    first = panel.problem(next(iter(panel.groups)))
    shared = linking.common.entries.keys() - linking.pooled
    if not any(walk.sd in shared for walk in first.dynamics.walks):
        return steps
    common = common_optimum(optimum, first)
    return mixed_draws(common, theta + steps, lambda x: height(x - theta)) - theta


def group_draws(
    optimum: Optimum, theta: Floats, given: Given, steps: Floats, rng: np.random.Generator
) -> Floats:
    """Return a group's vector for each step of c, about its estimate theta."""
    z = rng.standard_normal((given.root.shape[1], DRAWS // 2))
    centres = theta[:, None] + given.follows @ steps
    return draws_about(centres, given.root, z, optimum.objective.values)


def with_walks_mixed(
    optimum: Optimum, draws: Floats, part: Part, rng: np.random.Generator
) -> Floats:
    """Give a group's own constants the skew that a random walk's have, as a plain fit does.

    Each of its chains' draws takes the linked elements of one of the panel's, and its others follow
    by their regression on those. A pooled sd is left to the chains, since it may be near 0.
    """
    problem = problem_of(optimum)
    sizes = [x.sd for x in problem.dynamics.walks if x.sd in problem.layout.entries]
    linked = np.union1d(part.shared, np.setdiff1d(part.linked, indices(problem.layout, sizes)))
    if len(linked) == len(draws):
        return draws
    mixed = mixed_draws(optimum, draws)[:, rng.permutation(draws.shape[1])]
    away = mixed.T - mixed.mean(axis=1)
    mixed += np.linalg.lstsq(away[:, linked], away, rcond=None)[0].T @ (draws - mixed)[linked]
    mixed[linked] = draws[linked]  # without the rounding
    return mixed
