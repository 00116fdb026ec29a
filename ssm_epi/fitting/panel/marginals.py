"""What a panel says of its common part, and what all the other groups say of each one.

With M a group's curvature in (c, u) and g its gradient, integrating out u leaves c the information
S = M_cc − M_cu M_uu⁻¹ M_uc and the gradient g_c − M_cu M_uu⁻¹ g_u. These add up over the groups.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._typing import Floats
from ...optimise.curvature import covariance_root, dense
from ...optimise.objective import Objective
from ...optimise.penalty import Penalty, Roughness
from .objective import Quadratics

_HELD = 1e-5  # the sd of what is known, as a share of its scale


class Borrowed(NamedTuple):
    """A normal prior on the shared and pooled elements of a group's ordinary vector."""

    places: np.ndarray
    mean: Floats
    precision: Floats

    def added_to(self, own: Objective) -> Objective:
        """Return a group's objective with this as the last term of its penalty."""
        penalty, size = own.penalty, len(own.penalty.centre)
        centre, matrix = penalty.centre.copy(), np.zeros((size, size))
        weak = np.diag(penalty.weak_sd[self.places] ** -2.0)  # which has had the old centre
        pull = weak @ (centre[self.places] - self.mean)
        centre[self.places] = self.mean + np.linalg.solve(self.precision + weak, pull)
        matrix[np.ix_(self.places, self.places)] = self.precision
        terms = (*penalty.terms, Roughness(slice(0, size), matrix, 1.0))
        return own.with_penalty(centre=centre, terms=terms, weights=np.append(penalty.weights, 1))


def without_borrowed(found: Objective, own: Objective) -> Objective:
    """Return a group's own objective, with the grid, smoothness and correction since found."""
    return replace(found, penalty=replace(own.penalty, weights=found.penalty.weights[:-1]))


class Given(NamedTuple):
    """A step d of c moves a group's ordinary vector by Fd + Lz, with z standard normal."""

    follows: Floats  # F
    root: Floats  # L


class Marginals:
    """A panel near one of its vectors."""

    def __init__(self, near: Quadratics, penalty: Penalty, theta: Floats) -> None:
        self._linking, size = near.linking, near.linking.common.size
        self._common, self._scale = theta[:size], penalty.scale[:size]
        pull, precision = penalty.derivatives(theta)
        precision, c, u = sparse.csr_array(precision), slice(size), slice(size, None)
        self.given, self._said, self._departures = dict[str, Given](), {}, {}
        self._pull, self.information = pull[c].copy(), precision[c, c].toarray()
        for (group, part), at in zip(near.linking.parts.items(), near.moved(theta), strict=True):
            design, own = part.design(size), precision[part.place, part.place].toarray()
            gradient, matrix = at.gradient @ design, design.T @ dense(at.curvature) @ design
            root = covariance_root(matrix[u, u] + own, penalty.scale[part.place])
            across = root.T @ matrix[u, c]
            slope = gradient[c] - across.T @ (root.T @ (gradient[u] + pull[part.place]))
            information = matrix[c, c] - across.T @ across
            self._pull, self.information = self._pull + slope, self.information + information
            follows = design[:, c] - design[:, u] @ root @ across
            self.given[group] = Given(follows, design[:, u] @ root)
            departs = np.isin(part.own, part.linked)
            self._said[group] = slope, information
            self._departures[group] = own[np.ix_(departs, departs)]

    @property
    def root(self) -> Floats:
        """L, such that LL' is the covariance of c."""
        return covariance_root(self.information, self._scale)

    def borrowed(self, group: str, widening: float = 1.0) -> Borrowed:
        """Return what the other groups say of one.

        Its maximum under that prior is its part of the panel's. That stays so if the variance of c
        is multiplied by a `widening`, since the prior's slope is kept, and any that the whole
        panel has left is divided by it.
        """
        part, (slope, information) = self._linking.parts[group], self._said[group]
        root = covariance_root(self.information - information, self._scale) * np.sqrt(widening)
        mean = self._common + root @ (root.T @ (self._pull / widening - slope))
        covariance = root[part.common] @ root[part.common].T
        departs = np.isin(part.linked, part.own)
        covariance[np.ix_(departs, departs)] += np.linalg.inv(self._departures[group])
        precision = np.linalg.inv(covariance)
        return Borrowed(part.linked, mean[part.common], (precision + precision.T) / 2)

    def held(self, group: str) -> Borrowed:
        """Return a group's prior if c is known to be as it is here."""
        part = self._linking.parts[group]
        departs = np.isin(part.linked, part.own)
        precision = np.diag((_HELD * self._scale[part.common]) ** -2.0)
        precision[np.ix_(departs, departs)] = self._departures[group]
        return Borrowed(part.linked, self._common[part.common], precision)
