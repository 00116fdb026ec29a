"""The information of a long series, in a form whose algebra is linear in its length.

The coefficients θ are split among links, in the order of time. A link sees u = (s, x): a few
numbers s that carry the whole effect of the earlier coefficients, and its own coefficients x. It
adds u'Iu to θ'Jθ, and hands s = Tu to the next. So J is dense, but is never formed. The recursions
are those of a Kalman smoother.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from .._typing import Floats

_IDLE = 48  # the length of a link of coefficients that have no information
_ROUNDING = 1e-14  # added to a diagonal, relatively, so that a vast information is not singular


class Link(NamedTuple):
    """One stretch of the series."""

    own: NDArray[np.intp]  # the coefficients x
    information: Floats  # I
    carry: Floats  # T
    held: NDArray[np.intp] = np.empty(0, np.intp)  # earlier coefficients that s ends with

    @property
    def carried(self) -> int:
        """The length of s."""
        return len(self.information) - len(self.own)


@dataclass(frozen=True)
class Chain:
    """A symmetric matrix J. Its rows are zero for any coefficient that is in no link."""

    links: Sequence[Link]
    size: int

    @classmethod
    def of(cls, matrix: Floats) -> Chain:
        """Return a plain matrix as a chain of one link."""
        size = len(matrix)
        return cls([Link(np.arange(size), matrix, np.empty((0, size)))], size)

    def is_finite(self) -> bool:
        """Tell whether every entry is."""
        return all(np.isfinite(x.information.sum() + x.carry.sum()) for x in self.links)

    def gradient(self, by_link: Sequence[Floats]) -> Floats:
        """Return the gradient in θ of a sum over the links, given each term's gradient in its u."""
        columns = by_link[0].shape[1:]
        found, later = np.zeros((self.size, *columns)), np.zeros((0, *columns))
        for link, own in zip(self.links[::-1], by_link[::-1], strict=True):
            later, found[link.own] = np.split(own + link.carry.T @ later, [link.carried])
        return found

    def __matmul__(self, vectors: Floats) -> Floats:
        """Return J times a vector, or times each column."""
        carried, by_link = vectors[:0], []
        for link in self.links:
            seen = np.concatenate([carried, vectors[link.own]])
            by_link.append(link.information @ seen)
            carried = link.carry @ seen
        return self.gradient(by_link)

    def dense(self) -> Floats:
        """Return J. With G = I + T'G₊T from the last link back, x has the rows of G."""
        totals, later = [], np.zeros((0, 0))
        for link in self.links[::-1]:
            totals.append(link.information + link.carry.T @ later @ link.carry)
            later = totals[-1][: link.carried, : link.carried]
        matrix, reach = np.zeros((self.size, self.size)), np.zeros((0, self.size))  # s = reach θ
        for link, total in zip(self.links, totals[::-1], strict=True):
            s, x = slice(link.carried), slice(link.carried, None)
            rows = total[x, s] @ reach
            rows[:, link.own] = total[x, x] / 2
            matrix[link.own] = rows
            reach = link.carry[:, s] @ reach
            reach[:, link.own] = link.carry[:, x]
        return matrix + matrix.T

    def plus(self, precision: Any) -> Chain:
        """Return J + Q, for a sparse Q."""
        return self.restated(sparse.eye_array(self.size, format="csr"), precision)

    def restated(self, design: Any, precision: Any) -> Chain:
        """Return E'JE + Q, for sparse E and Q: the curvature in z, if θ = Ez and z has a prior.

        A variable of z belongs to the first link that reads it. It is then carried to the last
        that reads it, or that owns one of its neighbours in Q.
        """
        design, precision, whole = (
            sparse.csr_array(design),
            sparse.csr_array(precision),
            self._whole(),
        )
        link_of, read, tied = _link_of(whole, self.size), design.tocoo(), precision.tocoo()
        first = np.full(design.shape[1], len(whole) - 1)
        np.minimum.at(first, read.col, link_of[read.row])
        last = first.copy()
        np.maximum.at(last, read.col, link_of[read.row])
        np.maximum.at(last, tied.col, first[tied.row])
        owned = np.split(
            first.argsort(kind="stable"), np.bincount(first, minlength=len(whole)).cumsum()
        )

        links, held = [], np.empty(0, np.intp)
        for place, (link, own) in enumerate(zip(whole, owned[:-1], strict=True)):
            known, carried = np.concatenate([held, own]), link.carried
            identity = np.eye(carried + len(known))
            change = np.zeros((len(link.information), len(identity)))
            change[:carried] = identity[:carried]
            change[carried:, carried:] = _block(design, link.own, known)
            information = change.T @ link.information @ change
            information[carried:, carried:] += _new_cells(precision, held, own)
            stays = last[known] > place
            carry = np.vstack([link.carry @ change, identity[carried:][stays]])
            links.append(Link(own, information, carry, held))
            held = known[stays]
        return Chain(links, len(first))

    def _whole(self) -> list[Link]:
        """Return the links, and more for any coefficients that are in none."""
        idle = np.flatnonzero(_link_of(self.links, self.size) < 0)
        parts = (idle[begin : begin + _IDLE] for begin in range(0, len(idle), _IDLE))
        return [
            *self.links,
            *(Link(x, np.zeros((len(x),) * 2), np.empty((0, len(x)))) for x in parts),
        ]

    def solve(self, right: Floats, shifts: Floats | None = None) -> Floats:
        """Return J⁻¹ times a vector, or times each column.

        With `shifts` [case, coefficient], each case adds its own to J's diagonal, and comes first.
        """
        columns, cases = right.reshape(self.size, -1), () if shifts is None else shifts.shape[:1]
        found = np.zeros((*cases, *columns.shape))
        carried = found[..., :0, :]
        for link, step in zip(self.links, self._backward(columns, shifts), strict=True):
            found[..., link.own, :] = own = step.mode - step.gain @ carried
            carried = link.carry @ np.concatenate([carried, own], axis=-2)
        return found.reshape(*cases, *right.shape)

    def log_determinant(self) -> float:
        """Return log |J|."""
        steps = self._backward(np.empty((self.size, 0)))
        return float(sum(np.linalg.slogdet(step.pivot)[1] for step in steps))

    def traces(self, matrices: Sequence[Any]) -> Floats:
        """Return tr(J⁻¹S) for each sparse S, whose cells are among those of the last Q added.

        They need the covariance of each link's u only, which follows from that of its s.
        """
        blocks, spread = [], np.zeros((0, 0))
        for link, step in zip(self.links, self._backward(np.empty((self.size, 0))), strict=True):
            follows, carried = np.vstack([np.eye(len(spread)), -step.gain]), len(spread)
            spread = follows @ spread @ follows.T
            spread[carried:, carried:] += np.linalg.inv(step.pivot)
            blocks.append(spread[carried - len(link.held) :, carried - len(link.held) :].ravel())
            spread = link.carry @ spread @ link.carry.T
        known = [np.concatenate([link.held, link.own]) for link in self.links]
        widths, cells = np.array(list(map(len, known))), np.concatenate(blocks)
        firsts, link_of = np.cumsum(widths**2) - widths**2, _link_of(self.links, self.size)
        places = np.zeros((len(known), self.size), np.int32)
        for own, each in zip(places, known, strict=True):
            own[each] = np.arange(len(each))
        found = []
        for matrix in map(sparse.coo_array, matrices):  # a cell is in the later of its two links
            at = np.maximum(link_of[matrix.row], link_of[matrix.col])
            within = places[at, matrix.row] * widths[at] + places[at, matrix.col]
            found.append(cells[firsts[at] + within] @ matrix.data)
        return np.array(found)

    def marginals(
        self, gradient: Floats, groups: Sequence[NDArray[np.intp]]
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield each group's g and J, once the rest are integrated out of exp(g'θ − θ'Jθ / 2).

        The groups come in the order of time. The links before a group leave s normal, the links
        after it leave a quadratic, and those that it touches are joined into one dense block.
        """
        link_of, steps = _link_of(self.links, self.size), self._backward(gradient[:, None])
        past, done = np.zeros((0, 1)), 0
        for group in groups:
            begin, end = link_of[group].min(), link_of[group].max() + 1
            for link in self.links[done:begin]:
                past = _moved_on(*_joined([link], past, gradient))
            done, links = begin, self.links[begin:end]
            pull, block, onward = _joined(links, past, gradient)
            if end < len(self.links):
                mean, slopes, later = onward[:, 0], onward[:, 1:], steps[end]
                pull += slopes.T @ (later.pull[:, 0] - later.information @ mean)
                block += slopes.T @ later.information @ slopes
            own = np.concatenate([link.own for link in links])
            order = own.argsort()
            kept = past.shape[1] - 1 + order[np.searchsorted(own, group, sorter=order)]
            yield integrated(pull, block, kept)

    def _backward(self, gradients: Floats, shifts: Floats | None = None) -> list[_Step]:
        """Integrate out each link's x, from the last to the first."""
        steps, information, pull = [], np.zeros((0, 0)), gradients[:0]
        if shifts is not None:
            information, pull = (np.stack([x] * len(shifts)) for x in (information, pull))
        for link in self.links[::-1]:
            s, x = slice(link.carried), slice(link.carried, None)
            total = link.information + link.carry.T @ information @ link.carry
            pull, pivot, across = link.carry.T @ pull, total[..., x, x], total[..., s, x]
            raised = _ROUNDING * pivot + (0 if shifts is None else shifts[:, link.own, None])
            pivot = pivot + raised * np.eye(len(link.own))
            both = np.concatenate([total[..., x, s], pull[..., x, :] + gradients[link.own]], -1)
            both = np.linalg.solve(pivot, both)
            gain, mode = both[..., s], both[..., x]
            information, pull = total[..., s, s] - across @ gain, pull[..., s, :] - across @ mode
            information = (information + information.swapaxes(-1, -2)) / 2
            steps.append(_Step(mode, gain, pivot, pull, information))
        return steps[::-1]


class _Step(NamedTuple):
    """Given s, a link's x is best at mode − gain s. That leaves s a gradient and an information."""

    mode: Floats
    gain: Floats
    pivot: Floats  # the information of x
    pull: Floats
    information: Floats


def integrated(gradient: Floats, matrix: Floats, kept: NDArray[np.intp]) -> tuple[Floats, Floats]:
    """Integrate out the rest r: k keeps g_k − J_kr J_rr⁻¹ g_r and J_kk − J_kr J_rr⁻¹ J_rk."""
    rest = np.delete(np.arange(len(gradient)), kept)
    rows = matrix[rest]
    root = np.linalg.cholesky(rows[:, rest])
    across = np.column_stack([gradient[rest], rows[:, kept]])
    across = linalg.solve_triangular(root, across, lower=True, check_finite=False)
    taken = across.T @ across
    return gradient[kept] - taken[1:, 0], matrix[np.ix_(kept, kept)] - taken[1:, 1:]


def _joined(links: Sequence[Link], past: Floats, gradient: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the gradient and information of v = (e, each link's x), and the map from (1, v) to s.

    The first link's s is `past` times (1, e), with e standard normal.
    """
    known = past.shape[1]
    pull = np.concatenate([np.zeros(known), *(gradient[link.own] for link in links)])
    block = np.diag(1.0 * (np.arange(len(pull)) < known))
    for link in links:
        end = known + len(link.own)
        seen = np.zeros((len(link.information), end))
        seen[: link.carried, :known], seen[link.carried :, known:] = past, np.eye(len(link.own))
        block[:end, :end] += seen.T @ link.information @ seen
        past, known = link.carry @ seen, end
    return (pull - block[0])[1:], block[1:, 1:], past


def _moved_on(pull: Floats, block: Floats, onward: Floats) -> Floats:
    """Return the mean of the next s, beside a root of its covariance."""
    root = np.linalg.cholesky(block)
    both = np.column_stack([pull, onward[:, 1:].T])
    both = linalg.solve_triangular(root, both, lower=True, check_finite=False)
    mean = onward[:, 0] + both[:, 0] @ both[:, 1:]
    return np.column_stack([mean, np.transpose(np.linalg.qr(both[:, 1:], mode="r"))])


def _link_of(links: Sequence[Link], size: int) -> NDArray[np.intp]:
    """Return the link that owns each coefficient, or -1."""
    found = np.full(size, -1)
    for place, link in enumerate(links):
        found[link.own] = place
    return found


def _new_cells(matrix: Any, held: NDArray[np.intp], own: NDArray[np.intp]) -> Floats:
    """Return a link's block of a sparse matrix, less what an earlier link has."""
    known = np.concatenate([held, own])
    block = _block(matrix, known, known)
    block[: len(held), : len(held)] = 0
    return block


def _block(matrix: Any, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Floats:
    """Return part of a CSR matrix. SciPy's indexing would take longer than a link's algebra."""
    begins, counts = matrix.indptr[rows], matrix.indptr[rows + 1] - matrix.indptr[rows]
    cells = np.repeat(begins - counts.cumsum() + counts, counts) + np.arange(counts.sum())
    place = np.full(matrix.shape[1], len(columns), np.int32)  # the others go to a spare column
    place[columns] = np.arange(len(columns))
    block = np.zeros((len(rows), len(columns) + 1))
    block[np.repeat(np.arange(len(rows)), counts), place[matrix.indices[cells]]] = matrix.data[
        cells
    ]
    return block[:, :-1]
