"""Draws of a whole panel: of its common part, and then of each group given that."""

import numpy as np

from ..._typing import Floats
from ...optimise.objective import Optimum
from ..intervals import DRAWS, draws_about
from .marginals import Given, Marginals
from .objective import panel_of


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
    return draws_about(np.zeros((size, 1)), marginals.root, z, height)


def group_draws(
    optimum: Optimum, theta: Floats, given: Given, steps: Floats, rng: np.random.Generator
) -> Floats:
    """Return a group's vector for each step of c, about its estimate theta."""
    z = rng.standard_normal((given.root.shape[1], DRAWS // 2))
    centres = theta[:, None] + given.follows @ steps
    return draws_about(centres, given.root, z, optimum.objective.values)
