"""The likelihood of the reports under an autoregression, which knows nothing of epidemics."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._typing import Floats
from ..compiler import graph
from ..data.table import Data
from ..errors import spell
from ..models.dynamics import Dynamics
from ..models.observation.streams import Stream
from ..optimise.fisher_scoring import maximise
from ..optimise.objective import Objective
from ..optimise.penalty import Penalty

_PARAMETERS = 3  # of each stream's autoregression, which it must lead by
_PER_ROW = 0.25  # and this, beside an open curve, which gives up some of its fit to be smooth
_FEWEST_ROWS = 10
_LARGEST_SIZE = 1e7  # beyond it the negative binomial's terms lose their digits


def naive_warnings(
    dynamics: Dynamics, data: Data, loglik: float, error: float, *, open_curve: bool
) -> list[str]:
    """Say so if autoregressions of the streams have a higher likelihood than the fit."""
    if not dynamics.has_moments or dynamics.observes_state or not np.isfinite(loglik):
        return []
    pairs = zip(dynamics.streams, data.values.T, strict=True)
    naive = sum(naive_loglik(stream, values[~np.isnan(values)]) for stream, values in pairs)
    margin = _PARAMETERS * len(dynamics.streams) + 2 * error + _PER_ROW * len(data) * open_curve
    if not naive > loglik + margin:
        return []
    return [
        f"A naive model, which predicts each report from the one before, beats this fit: its "
        f"log-likelihood is {naive:,.1f}, against {loglik:,.1f}. So the model lacks something that "
        "the data show, or the search missed its maximum. Check the fixed parameters, allow more "
        f"noise, or try more starts ({spell(starts=32)})."
    ]


def naive_loglik(stream: Stream, values: Floats) -> float:
    """Return the maximum of an autoregression of order one; NaN if none is comparable.

    Counts are negative binomial with the mean a + b y, where y is the count before (Wheeler et al.
    2024). Other reports are normal about such a line, on the log scale if that does better.
    """
    censored = stream.logarithmic and stream.named["limit"] is not graph.ZERO
    if len(values) < _FEWEST_ROWS or censored or not np.ptp(values):
        return np.nan
    before = np.append(values[1], values[:-1])  # the first has only its other neighbour
    if stream.counts:
        guess = np.log([0.1 * values.mean(), 0.9, 5])
        weak = Penalty(guess, np.ones(3), np.full(3, 10.0))
        counts = _Counts(values, before)
        end = maximise(Objective(counts, weak), guess, iterations=30, tolerance=0.01)
        return float(counts.logliks(end.theta[:, None])[0])
    plain = _normal_loglik(values, before)
    if values.min() <= 0:
        return plain
    return max(plain, _normal_loglik(np.log(values), np.log(before)) - np.log(values).sum())


def _normal_loglik(values: Floats, before: Floats) -> float:
    design = np.column_stack([np.ones(len(values)), before])
    residuals = values - design @ np.linalg.lstsq(design, values, rcond=None)[0]
    variance = max(np.mean(residuals**2), 1e-300)
    return float(-len(values) / 2 * (np.log(2 * np.pi * variance) + 1))


class _Counts(NamedTuple):
    """The negative binomial autoregression, as a likelihood of log a, log b and log k."""

    values: Floats
    before: Floats

    def terms(self, thetas: Floats) -> Floats:
        a, b, k = np.exp(thetas)
        y, mean, k = self.values[:, None], a + b * self.before[:, None], k.clip(max=_LARGEST_SIZE)
        ways = -special.betaln(k, y + 1) - np.log(k + y)
        return np.asarray(ways + special.xlogy(y, mean / (k + mean)) - k * np.log1p(mean / k))

    def logliks(self, thetas: Floats) -> Floats:
        return self.terms(thetas).sum(axis=0)

    def derivatives(self, thetas: Floats, steps: Floats) -> tuple[Floats, Floats, Floats]:
        """The information is the sum of the outer products of the rows' gradients."""
        terms = self.terms(np.hstack([thetas, thetas + np.diag(100 * steps)]))
        slopes = (terms[:, 1:] - terms[:, :1]) / (100 * steps)
        return terms[:, :1].sum(axis=0), slopes.sum(axis=0)[None], (slopes.T @ slopes)[None]
