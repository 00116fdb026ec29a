"""What replicated filters tell: their pooled likelihood, and how many particles are needed."""

import math

import numpy as np

from ..._typing import Floats

FEWEST_PARTICLES = 256  # fewer would save little
FAILED = 10.0  # a filter that fails counts as one this far below the best


def logmeanexp(logliks: Floats) -> tuple[float, float]:
    """Return the log of the mean of replicate likelihoods, and its standard error."""
    peak = float(np.max(logliks))
    if peak == -math.inf:
        return peak, math.inf
    ratios = np.exp(logliks - peak)
    if len(ratios) == 1:
        return peak, math.nan
    # The delta method never exceeds 1, however wild the replicates; the jackknife does.
    others = np.array([np.logaddexp.reduce(np.delete(logliks, i)) for i in range(len(logliks))])
    error = math.sqrt((len(others) - 1) * np.var(others)) if np.isfinite(others).all() else math.inf
    return peak + math.log(ratios.mean()), error


def pooled_loglik(logliks: Floats) -> tuple[float, float]:
    """Return the same for replicates [filter, block]: averaged in each block, and then summed."""
    values, errors = zip(*map(logmeanexp, logliks.T), strict=True)
    return math.fsum(values), math.hypot(*errors)


def loglik_variance(logliks: Floats) -> float:
    """Return the variance of one filter's log-likelihood, from replicates [point, filter]."""
    logliks = np.maximum(logliks, logliks.max(axis=-1, keepdims=True) - FAILED)
    return float(logliks.var(axis=-1, ddof=1).mean()) if np.isfinite(logliks).all() else math.inf


def particles_for(
    target: float, variance: float, particles: int, fewest: float, most: float
) -> int:
    """Return N v / target, within limits: the variance v of N particles falls as 1 / N."""
    wanted = min(max(particles * variance / target, fewest), most)
    return FEWEST_PARTICLES * max(round(wanted / FEWEST_PARTICLES), 1)
