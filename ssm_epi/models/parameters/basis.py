"""B-spline bases, cyclic or not, and their penalties (Eilers and Marx 1996; Wood 2017)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._typing import Floats


@dataclass(frozen=True, eq=False)
class Basis:
    """Piecewise polynomials between `breaks`. Outside them a curve repeats, or holds its end."""

    breaks: Floats
    degree: int
    cyclic: bool = False

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return len(self.breaks) - 1 + (0 if self.cyclic else self.degree)

    @property
    def terms(self) -> int:
        """How many functions `rows` returns for each time."""
        return self.degree + 1

    @property
    def nudge(self) -> float:
        """What to add to a time on a break, to read the piece that begins there."""
        return 1e-10 * float(np.diff(self.breaks).min())

    def _knots(self) -> Floats:
        gaps = np.pad(np.diff(self.breaks), self.degree, "wrap" if self.cyclic else "edge")
        before = self.breaks[0] - np.cumsum(gaps[: self.degree][::-1])[::-1]
        after = self.breaks[-1] + np.cumsum(gaps[len(gaps) - self.degree :])
        return np.concatenate([before, self.breaks, after])

    def rows(self, times: Floats) -> tuple[NDArray[np.int64], Floats]:
        """Return the indices and values of the degree + 1 functions active at each time."""
        first, last = self.breaks[[0, -1]]
        if self.cyclic:
            times = first + (times - first) % (last - first)
        times = np.clip(times, first, last)
        if self.degree == 1:  # the commonest, for which SciPy takes ten times as long
            piece = np.searchsorted(self.breaks[1:-1], times, side="right")
            share = (times - self.breaks[piece]) / np.diff(self.breaks)[piece]
            return (piece[:, None] + np.arange(2)) % self.size, np.column_stack([1 - share, share])
        from scipy.interpolate import BSpline  # slow to import, and many models have no curve

        design = BSpline.design_matrix(times, self._knots(), self.degree)
        shape = (len(times), self.degree + 1)
        return design.indices.reshape(shape) % self.size, design.data.reshape(shape)

    def matrix(self, times: Floats) -> Floats:
        """Return every function's value at each time."""
        indices, weights = self.rows(times)
        matrix = np.zeros((len(times), self.size))
        np.add.at(matrix, (np.arange(len(times))[:, None], indices), weights)
        return matrix

    def values(self, times: Floats, coefficients: Floats) -> Floats:
        """Return `matrix(times) @ coefficients`, at a cost that is linear in the times."""
        from scipy import sparse

        indices, weights = self.rows(times)
        starts = np.arange(0, indices.size + 1, indices.shape[1])
        design = sparse.csr_array(
            (weights.ravel(), indices.ravel(), starts), (len(times), self.size)
        )
        return np.asarray(design @ coefficients)

    def breaks_between(self, start: float, end: float) -> Any:
        """Return the times at which the polynomial changes."""
        breaks = self.breaks
        if self.cyclic:
            period = breaks[-1] - breaks[0]
            turns = np.arange((start - breaks[0]) // period, (end - breaks[0]) // period + 1)
            breaks = (breaks[:-1] + period * turns[:, None]).ravel()
        return breaks[(breaks > start) & (breaks < end)]

    def roughness(self, order: int) -> Floats:
        """Return P such that c'Pc sums the squared first or second differences of coefficients.

        Where knots are uneven these are divided differences, weighted by the span they cover.
        """
        knots = self._knots()
        centres = np.convolve(knots, np.ones(self.degree + 2) / (self.degree + 2), "valid")
        differences = np.eye(self.size)
        if self.cyclic:
            cycle, place = np.divmod(np.arange(self.size + order), self.size)
            centres = centres[place] + cycle * (self.breaks[-1] - self.breaks[0])
            differences = differences[place]
        centres = centres / np.diff(self.breaks).mean()
        for _ in range(order):
            spans = np.diff(centres)[:, None]
            differences = np.diff(differences, axis=0) / spans
            centres = (centres[1:] + centres[:-1]) / 2
        return differences.T @ (spans * differences)

    def bending(self, order: int) -> Floats:
        """Return P such that c'Pc integrates a squared derivative, with time in mean pieces."""
        places, weights = np.polynomial.legendre.leggauss(self.degree + 1)
        gaps = np.diff(self.breaks)[:, None]
        times = (self.breaks[:-1, None] + gaps * (places + 1) / 2).ravel()
        slopes = self.derivatives(times, order) * gaps.mean() ** order
        return slopes.T @ ((gaps * weights / 2).reshape(-1, 1) / gaps.mean() * slopes)

    def derivatives(self, times: Floats, order: int) -> Floats:
        """Return a derivative of every B-spline, at times between the first and last break."""
        from scipy.interpolate import BSpline

        knots = self._knots()
        wrapped = np.arange(len(knots) - self.degree - 1) % self.size
        return BSpline(knots, np.eye(self.size)[wrapped], self.degree)(times, order)

    def samples(self) -> Floats:
        """Return times whose values determine a cubic: the breaks, and one more near each end."""
        breaks = self.breaks
        if self.cyclic:
            return breaks[:-1]
        near_ends = (2 * breaks[0] + breaks[1]) / 3, (breaks[-2] + 2 * breaks[-1]) / 3
        return np.append(breaks, near_ends)


class Periods(Basis):
    """Constant pieces, each of which includes its end and not its beginning, as a row does."""

    @property
    def nudge(self) -> float:
        """Twice the distance within which a time is taken to be on a break."""
        return 2e-6 * float(np.diff(self.breaks).min())

    def rows(self, times: Floats) -> tuple[NDArray[np.int64], Floats]:
        """Return the piece that each time lies in or ends, with the weight 1."""
        pieces = np.searchsorted(self.breaks[1:-1], times - self.nudge / 2)
        return pieces[:, None].astype(np.int64), np.ones((len(times), 1))
