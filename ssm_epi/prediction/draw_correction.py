"""Keeping drawn parameters on the data.

Draws come from a Gaussian approximation, in which the log of each predicted count is linear in the
coefficients. What is not linear adds up over a long series, until a draw's epidemic is at the wrong
level, and large counts leave a particle filter no way back.
"""

import numpy as np

from .._typing import Floats
from ..data.table import Data
from ..fitting.intervals import shrunk_to_estimate
from ..likelihoods.batch_runner import TERM
from ..likelihoods.moments.engine import filter_of_draws
from ..models.model import Model, dynamics_of
from ..results.provenance import Draws

_NUDGE = 1e-6
_ROUNDS = 3


def corrected_draws(model: Model, data: Data, draws: Draws) -> Floats:
    """Move each of n draws θ = θ̂ + a towards f(θ) = J a, where f is linear as the draws assume.

    f is the change from θ̂ in log(1 + mean), times (1 + mean) / sd at θ̂, and J is its Jacobian. With
    A all the a and S = J A, a round is θ −= A (S'S + n I / 10)⁻¹ S' (f(θ) − J a); the best is kept.
    """
    layout, theta, thetas = draws
    dynamics = dynamics_of(model)
    if not dynamics.has_moments or dynamics.observes_state or thetas.shape[1] < 2:
        return thetas
    if dynamics.walks:  # those are no normal draws, and a walk finds its own way back to the counts
        return thetas
    moments, seen = filter_of_draws(model, data, layout), ~np.isnan(data.values.T)

    def predicted(vectors: Floats, kind: str = "mean") -> Floats:
        outputs = moments.run(vectors)
        return np.array([outputs[kind, name] for name in data.columns])[seen]

    def logs(vectors: Floats) -> Floats:
        return np.log(np.maximum(predicted(vectors), 0) + 1)

    here, away = logs(theta[:, None]), thetas - theta[:, None]
    weights = np.exp(here) / np.sqrt(predicted(theta[:, None], "variance"))
    # The moves are along the draws' own directions, which are as smooth as the curves.
    slopes = np.nan_to_num(weights * (logs(theta[:, None] + _NUDGE * away) - here) / _NUDGE)
    normal_matrix = slopes.T @ slopes + 0.1 * thetas.shape[1] * np.eye(thetas.shape[1])
    try:
        gain = away @ np.linalg.solve(normal_matrix, slopes.T)
    except np.linalg.LinAlgError:  # such slopes swamp the ridge; the draws can only be drawn in
        gain = np.zeros((len(theta), len(slopes)))

    best, least, trial = thetas.copy(), np.full(thetas.shape[1], np.inf), thetas
    for _ in range(_ROUNDS + 1):
        errors = np.nan_to_num(weights * (logs(trial) - here) - slopes, nan=1e6)
        better = (errors**2).sum(axis=0) < least
        best[:, better], least[better] = trial[:, better], (errors**2).sum(axis=0)[better]
        trial = trial - gain @ errors

    # What still fits far worse than a draw should has left a curved ridge.
    def logliks(vectors: Floats) -> Floats:
        return moments.run(vectors)[TERM].sum(axis=0)

    lowest = logliks(theta[:, None]) - 10 - 1.5 * np.median((slopes**2).sum(axis=0))
    return shrunk_to_estimate(best, theta, logliks, lowest)
