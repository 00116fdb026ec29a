"""One stream's one-step-ahead predictive distributions, a row each."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._typing import Floats
from ..data.table import Data

_VAST = 1e12  # SciPy's search for a larger quantile may not end, and a gamma's is as good


class Drawn(NamedTuple):
    """Predictions as reports drawn from the filter's particles."""

    draws: Floats  # [row, draw]

    @property
    def mean(self) -> Floats:
        """The predicted means."""
        return self.draws.mean(axis=1)

    def quantile(self, probability: float) -> Floats:
        """Return a quantile of each prediction."""
        return np.quantile(self.draws, probability, axis=1, method="inverted_cdf")

    def around(self, observed: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities of a report below, and of one up to, those observed."""
        places = self.draws.shape[1] + 1  # the observation is ranked among the draws
        below = (self.draws < observed[:, None]).sum(axis=1)
        return below / places, ((self.draws <= observed[:, None]).sum(axis=1) + 1) / places


class MomentMatched(NamedTuple):
    """Predictions as the negative binomial, binomial or normal with a mean and variance."""

    mean: Floats
    variance: Floats
    counts: bool

    def quantile(self, probability: float) -> Floats:
        """Return a quantile of each prediction."""
        from scipy import stats  # slow to import, and a fit needs only `around`

        if not self.counts:
            return stats.norm.ppf(probability, self.mean, np.sqrt(self.variance))
        vast = (self.mean > _VAST) | (self.variance > _VAST**2)
        narrow, binomial, negative = self._replace(mean=np.where(vast, np.nan, self.mean))._laws()
        found = stats.binom.ppf(probability, *binomial), stats.nbinom.ppf(probability, *negative)
        quantiles = np.where(narrow, *found)
        with np.errstate(all="ignore"):
            mean, scale = self.mean[vast], self.variance[vast] / self.mean[vast]
            quantiles[vast] = np.round(special.gammaincinv(mean / scale, probability) * scale)
        return quantiles

    def around(self, observed: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities of a report below, and of one up to, those observed."""
        return self._up_to(observed - self.counts), self._up_to(observed)

    def _laws(self) -> tuple[Any, tuple[Floats, Floats], tuple[Floats, Floats]]:
        """Return where a binomial serves, its arguments, and the negative binomial's."""
        mean, variance = self.mean, self.variance
        chance = np.minimum(mean / variance, 1 - 1e-7)
        trials = np.ceil(mean / np.maximum(1 - variance / mean, 1e-3))
        return (
            variance < 0.99 * mean,
            (trials, mean / trials),
            (mean * chance / (1 - chance), chance),
        )

    def _up_to(self, x: Floats) -> Floats:
        if not self.counts:
            return np.asarray(special.ndtr((x - self.mean) / np.sqrt(self.variance)))
        narrow, (trials, success), (size, chance) = self._laws()
        count = np.floor(x)
        binomial = np.where(
            count >= trials, 1, special.betainc(trials - count, count + 1, 1 - success)
        )
        return np.where(
            count < 0, 0, np.where(narrow, binomial, special.betainc(size, count + 1, chance))
        )


class LogMatched(NamedTuple):
    """Log-normal predictions, in which whatever is under a limit is reported as that."""

    centre: Floats  # the mean of the log
    variance: Floats  # of the log
    limit: Floats

    @property
    def mean(self) -> Floats:
        """The predicted means."""
        sd, under = np.sqrt(self.variance), self._score(self.limit)
        above = np.exp(np.minimum(self.centre + self.variance / 2, 700)) * special.ndtr(sd - under)
        return np.asarray(above + self.limit * special.ndtr(under))

    def quantile(self, probability: float) -> Floats:
        """Return a quantile of each prediction."""
        logged = self.centre + special.ndtri(probability) * np.sqrt(self.variance)
        return np.maximum(np.exp(np.minimum(logged, 700)), self.limit)

    def around(self, observed: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities of a report below, and of one up to, those observed."""
        up_to = special.ndtr(self._score(np.maximum(observed, self.limit)))
        return np.where(observed > self.limit, up_to, 0.0), up_to

    def _score(self, values: Floats) -> Floats:
        return (np.log(np.maximum(values, 1e-300)) - self.centre) / np.sqrt(self.variance)


Prediction = Drawn | MomentMatched | LogMatched


def quantile_residuals(prediction: Prediction, observed: Floats) -> Floats:
    """Return randomised quantile residuals (Dunn and Smyth 1996); NaN at blanks.

    They are standard normal if the model is right. Their jitter is always the same.
    """
    below, up_to = prediction.around(observed)
    share = below + np.random.default_rng(0).random(len(observed)) * (up_to - below)
    return np.where(np.isnan(observed), np.nan, special.ndtri(np.clip(share, 1e-15, 1 - 1e-15)))


def predicted_rows(data: Data, predictions: Mapping[str, Prediction]) -> Any:
    """Return `informative_rows` for the streams that are predicted."""
    observed = data.values[:, [data.columns.index(name) for name in predictions]]
    return informative_rows(observed, np.column_stack([x.mean for x in predictions.values()]))


def informative_rows(observed: Floats, expected: Floats) -> Any:
    """Mark the rows that say something about transmission, given both as [row, stream].

    Blank rows do not, nor those before the first case, nor those around which less than half a
    case a row is seen or expected.
    """
    seen = np.nansum(np.abs(observed), axis=1)
    activity = np.pad(np.maximum(seen, np.abs(expected).sum(axis=1)), 2, "edge")
    nearby = np.convolve(activity, np.ones(5) / 5, "valid")
    return ~np.isnan(observed).all(axis=1) & (np.cumsum(seen) > 0) & (nearby >= 0.5)


class StateSizes(MomentMatched):
    """Normal predictions of a compartment, in which whatever falls below zero is empty."""

    __slots__ = ()

    def quantile(self, probability: float) -> Floats:
        """Return a quantile of each prediction."""
        return np.maximum(super().quantile(probability), 0)
