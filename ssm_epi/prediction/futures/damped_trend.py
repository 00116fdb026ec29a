"""A level whose trend fades, as a linear state-space model (Gardner and McKenzie 1985).

In a step, the trend g, the departure x and the usual level u move as

    g ← φ g − κ x + σ ε,    x ← x + g + η,    u ← u + ζ,

and the level is u + x + s(t), where s repeats each year. The constants have normal priors on their
logs. Their posterior is sampled, so a path is drawn from an average over such processes.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats

# The priors: a median, with time in the process's own unit, and the sd of the log.
_PRIORS = {
    "persistence": (4.0, 0.8),  # the time in which a trend falls to 1 / e of itself
    "trend": (0.1, 0.8),  # the sd of g
    "jitter": (0.03, 1.0),  # the sd of η
    "return": (8.0, 1.0),  # 1 / √κ
    "drift": (0.03, 1.0),  # the sd of ζ
    "noise": (1.0, 0.5),  # a factor on the variances that are given
    "season": (0.7, 0.7),  # the sd of the yearly wave; that of harmonic j is j ** −decay times it
    "decay": (1.6, 0.2),
}
_HARMONICS = 26  # enough for a holiday week
_FREEDOM = 8.0  # of Student's t, for surprises
_POWER = 0.5  # of the likelihood, since no such process is the truth (Bissiri et al. 2016)
_CANDIDATES, _ROUNDS, _LEAST_ESS = 96, 4, 20  # of the importance sampler
_VAGUE = 25.0  # the variance of u at the start


class Past(NamedTuple):
    """Series on one even grid of times, which follow one process."""

    values: Floats  # [series, step]; NaN is unobserved
    variances: Floats  # of their errors
    times: Floats  # [step]
    step: float


class Form(NamedTuple):
    """Which parts a process has."""

    unit: float  # of time, in which the priors are stated
    turns: bool = False  # whether the pull of κ may turn a trend round, or only slow today's
    year: float | None = None  # its length, if there is an s


class _Constants(NamedTuple):
    """Candidates for the constants of one step, each as [candidate, 1]."""

    phi: Floats
    kappa: Floats
    trend: Floats
    shock: Floats
    jitter: Floats
    drift: Floats
    noise: Floats
    waves: Floats  # [harmonic, candidate, 1]


class DampedTrend:
    """The process given its past, with a draw of its constants for each of `paths`."""

    def __init__(self, past: Past, form: Form, paths: int, rng: np.random.Generator) -> None:
        """Sample the constants by adaptive importance sampling (Cappé et al. 2004)."""
        self._past, self._form = past, form
        self._harmonics = min(_HARMONICS, int(form.year / past.step / 2)) if form.year else 0
        centre: Floats = np.zeros(len(_PRIORS))
        root: Any = np.eye(len(_PRIORS))
        for _ in range(_ROUNDS):
            normal = rng.standard_normal((_CANDIDATES, len(centre)))
            scores = centre + normal @ root.T
            self._constants = self._at(scores)
            logliks, self._means, self._covariances = self._filtered(self._constants)
            weights = _flattened(_POWER * logliks + (normal**2 - scores**2).sum(axis=1) / 2)
            centre = weights @ scores
            spread = ((scores - centre).T * weights) @ (scores - centre)
            root = np.linalg.cholesky(0.75 * spread + 0.25 * root @ root.T)
        self._chosen = _in_pairs(rng.choice(_CANDIDATES, -(-paths // 2), p=weights), 1)[:paths]

    def paths(self, series: int, steps: int, rng: np.random.Generator) -> Floats:
        """Draw a series' level at its last time and at each later step, as [step, path]."""
        count, size = len(self._chosen), len(self._means)

        def normals(rows: int) -> Floats:
            return _in_pairs(rng.standard_normal((rows, -(-count // 2))), -1)[:, :count]

        state = normals(size)
        for each in np.unique(self._chosen):
            variances, axes = np.linalg.eigh(self._covariances[:, :, each, series])
            own, root = self._chosen == each, axes * np.sqrt(np.maximum(variances, 0))
            state[:, own] = self._means[:, each, series, None] + root @ state[:, own]
        phi, kappa, _, *sds, _ = (x[self._chosen, 0] for x in self._constants[:-1])
        sizes = np.array(sds) * np.sqrt((_FREEDOM - 2) / rng.chisquare(_FREEDOM, count))
        (departure, trend, usual), times = state[:3], np.arange(steps + 1) * self._past.step
        levels = self._waves(self._past.times[-1] + times) @ state[3:]
        later_trend, later = np.zeros((2, count))  # what the shocks to come add
        for level in levels:
            level += usual + departure + later
            shock, jitter, drift = sizes * normals(3)
            faded, pull = phi * trend, kappa * departure
            if self._form.turns:
                later_trend = phi * later_trend - kappa * later + shock
            else:
                pull = np.clip(pull, np.minimum(faded, 0), np.maximum(faded, 0))
                later_trend = phi * later_trend + shock
            trend, later = faded - pull, later + later_trend + jitter
            departure, usual = departure + trend, usual + drift
        return np.asarray(levels)

    def _at(self, scores: Floats) -> _Constants:
        """Return the constants at normal scores of their priors."""
        pairs = zip(_PRIORS.items(), scores.T[..., None], strict=True)
        drawn = {name: median * np.exp(sd * z) for (name, (median, sd)), z in pairs}
        units = self._past.step / self._form.unit
        phi, trend = np.exp(-units / drawn["persistence"]), drawn["trend"] * units
        orders = np.repeat(np.arange(1.0, self._harmonics + 1), 2)[:, None, None]
        return _Constants(
            phi,
            np.minimum((units / drawn["return"]) ** 2, 0.5),
            trend,
            trend * np.sqrt(1 - phi**2),
            drawn["jitter"] * units**0.5,
            drawn["drift"] * units**0.5,
            drawn["noise"],
            drawn["season"] * orders ** -drawn["decay"],
        )

    def _waves(self, times: Floats) -> Floats:
        """Return the sines and cosines of s, as [time, harmonic]."""
        angles = np.outer(times, np.arange(1, self._harmonics + 1)) / (self._form.year or 1)
        return np.exp(2j * np.pi * angles).view(float)

    def _filtered(self, at: _Constants) -> tuple[Floats, Floats, Floats]:
        """Run Kalman's filter for each candidate and series, with the state (x, g, u, s).

        Return each candidate's log-likelihood, and the last means [state, candidate, series] and
        covariances [state, state, candidate, series].
        """
        values, variances, times, _ = self._past
        design = np.column_stack([np.tile([1.0, 0, 1], (len(times), 1)), self._waves(times)])
        size, lanes = design.shape[1], (len(at.phi), len(values))
        mean, covariance = np.zeros((size, *lanes)), np.zeros((size, size, *lanes))
        at_first: list[Any] = [1.0, at.trend**2, _VAGUE, *at.waves**2]
        for place, variance in enumerate(at_first):
            covariance[place, place] = variance
        mean[2], logliks = np.nanmean(values, axis=1), np.zeros(lanes)
        for reads, value, variance in zip(design, values.T, variances.T, strict=True):
            for moved in (mean, covariance, covariance.swapaxes(0, 1)):
                moved[1] = at.phi * moved[1] - at.kappa * moved[0]
                moved[0] += moved[1]
            covariance[:2, :2] += at.shock**2
            covariance[0, 0] += at.jitter**2
            covariance[2, 2] += at.drift**2
            seen, across = ~np.isnan(value), np.tensordot(reads, covariance, 1)
            spread = np.tensordot(reads, across, 1) + at.noise * np.where(seen, variance, 1)
            error = np.where(seen, value - np.tensordot(reads, mean, 1), 0)
            surprise = np.log1p(error**2 / spread / (_FREEDOM - 2))
            logliks -= seen * (np.log(spread) + (_FREEDOM + 1) * surprise) / 2
            gain = across * (seen / spread)
            mean += gain * error
            covariance -= gain[:, None] * across
        return logliks.sum(axis=1), mean, covariance


def _in_pairs(values: Any, sign: int) -> Any:
    """Follow each value by itself times a sign. Opposite paths keep a median steady."""
    return np.stack([values, sign * values], axis=-1).reshape(*values.shape[:-1], -1)


def _flattened(log_weights: Floats) -> Floats:
    """Return weights raised to a power that leaves enough of them in play."""
    log_weights = np.nan_to_num(log_weights, nan=-1e300)
    log_weights = log_weights - log_weights.max()
    for power in 0.8 ** np.arange(200):
        weights = np.exp(power * log_weights)
        weights /= weights.sum()
        if 1 / (weights @ weights) > _LEAST_ESS:
            break
    return np.asarray(weights)
