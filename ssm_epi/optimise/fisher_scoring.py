"""The one optimiser: damped Fisher scoring, and the choice of smoothness around it."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._typing import Floats
from .curvature import covariance_root as covariance_root
from .curvature import damped_solutions, dense, inverse_of, log_determinant
from .objective import Derivatives, Objective, Optimum

# Sixteen vectors cost a likelihood no more than one, so each iteration tries all of these.
_SHARES = np.array([2.5, 1.5, 1.0, 0.7, 0.45, 0.25, 0.1, 0.02])  # of the full step
_DAMPINGS = np.logspace(-1, 6, 8)
_LONGEST_STEP = 3.0  # in scales: a factor of 20 on a log scale
NEAR_ENOUGH = 0.05  # a gain that may still be on offer when no step helps: a third of an error
_PATIENCE = 10  # iterations; a maximum that takes more is on a bent ridge
_LONGEST_STRIDE = 0.5  # along one, in scales
_CLEARANCE = 1e-6  # from a bound, where the likelihood may be undefined

# Each choice of smoothness needs only a rough maximum, since the next will move it.
_MOST_SMOOTHINGS, _ROUGH_ITERATIONS, _ROUGH_GAIN = 40, 10, 1e-3
_STILL = 0.01  # the squared shift of the estimates, in standard errors, that ends the choice


def maximise(
    objective: Objective,
    theta: Floats,
    *,
    iterations: int = 200,
    tolerance: float = 1e-4,
    held: int | None = None,
    bounds: Floats | None = None,
) -> Optimum:
    """Take scoring steps until the gain on offer, g'H⁻¹g / 2, is under `tolerance`.

    The coefficient `held` stays as it is. With a matrix A as `bounds`, Aθ stays above 0.

    Straight steps only creep along a bent ridge, as where β and γ grow together and β − γ stays.
    So a slow search strides along the ridge's tangent, holds the coefficient that leads, and lets
    the others come back on to it.
    """
    moving, scale = np.arange(len(theta)) != held, objective.penalty.scale
    here, offered, stride = objective.derivatives(theta), 0.0, _LONGEST_STRIDE / 2
    for iteration in range(iterations if moving.any() else 0):
        if not here.is_finite:
            return Optimum(objective, here._replace(value=-np.inf), False)
        if bounds is None:
            steps, offered = _damped_steps(here, scale, moving)
        else:
            shortfall = _CLEARANCE - bounds @ here.theta
            curvature = (dense(here.curvature) * np.outer(scale, scale))[np.ix_(moving, moving)]
            steps, offered = _bounded_steps(
                (here.gradient * scale)[moving], curvature, (bounds * scale)[:, moving], shortfall
            )
        if offered < tolerance:
            break
        least = here.value + tolerance / 100
        if iteration >= _PATIENCE and held is None and bounds is None:
            inverse = inverse_of(here.curvature, scale)
            ahead = inverse @ here.gradient / scale
            lead = int(np.abs(ahead).argmax())
            move = np.clip(ahead[lead], -stride, stride)
            along = inverse @ (1.0 * (np.arange(len(theta)) == lead))
            begin = here.theta + move * scale[lead] * along / along[lead]
            back = maximise(objective, begin, iterations=_PATIENCE, tolerance=tolerance, held=lead)
            if back.value > least:
                here, stride = back.derivatives, min(1.5 * stride, _LONGEST_STRIDE)
                continue
            stride = abs(move) / 3
        trials = np.repeat(here.theta[:, None], steps.shape[1], axis=1)
        trials[moving] += steps * scale[moving, None]
        values = objective.values(trials)
        if not values.max() > least:
            break
        here = objective.derivatives(trials[:, values.argmax()])
    converged = offered < max(NEAR_ENOUGH, tolerance) and np.isfinite(here.value)
    return Optimum(objective, here, bool(converged))


def _damped_steps(at: Derivatives, scale: Floats, moving: Any) -> tuple[Floats, float]:
    """Return shares of H⁻¹g and the steps (H + μI)⁻¹g of Levenberg (1944); and g'H⁻¹g / 2."""
    steps = damped_solutions(at.curvature, at.gradient, scale, moving, np.append(0, _DAMPINGS))
    gain = abs(float((at.gradient * scale)[moving] @ steps[:, 0])) / 2
    steps /= np.maximum(1, np.abs(steps).max(axis=0) / _LONGEST_STEP)
    return np.hstack([np.outer(steps[:, 0], _SHARES), steps[:, 1:]]), gain


def _bounded_steps(
    gradient: Floats, curvature: Floats, bounds: Floats, shortfall: Floats
) -> tuple[Floats, float]:
    """Return shares of the step d that maximises g'd − d'Hd / 2 under Ad ≥ b, and that maximum.

    With H⁻¹ = RR' and d = H⁻¹g + Rx, x is the shortest vector with ARx ≥ b − AH⁻¹g. That is
    found by non-negative least squares (Lawson and Hanson 1974, chapter 23).
    """
    from scipy.optimize import nnls  # slow to import

    root = np.linalg.inv(np.linalg.cholesky(curvature)).T
    free = root @ (root.T @ gradient)
    system = np.vstack([(bounds @ root).T, shortfall - bounds @ free])
    system = system / np.maximum(np.linalg.norm(system, axis=0), np.finfo(float).tiny)
    last = np.eye(len(system))[-1]
    residual = system @ nnls(system, last, maxiter=50 * len(bounds))[0] - last
    step = free - root @ residual[:-1] / residual[-1]
    shares = np.geomspace(1, 1e-3, len(_SHARES) + len(_DAMPINGS))  # a longer step would cross
    return np.outer(step, shares), float(step @ gradient - step @ curvature @ step / 2)


def maximise_and_smooth(objective: Objective, theta: Floats, tolerance: float = 1e-4) -> Optimum:
    """Maximise, and update the penalty's weights, in turn until neither moves the estimates."""
    if objective.penalty.is_settled:
        return maximise(objective, theta, tolerance=tolerance)
    first, later = max(_STILL, tolerance), max(_ROUGH_GAIN, tolerance)
    optimum = maximise(objective, theta, iterations=3 * _ROUGH_ITERATIONS, tolerance=first)
    for _ in range(_MOST_SMOOTHINGS):
        theta, value, gradient, curvature = optimum.derivatives
        if not np.isfinite(value):
            break
        penalty = objective.penalty.smoothed(theta, gradient, curvature)
        objective = replace(objective, penalty=penalty)
        optimum = maximise(objective, theta, iterations=_ROUGH_ITERATIONS, tolerance=later)
        shift = optimum.theta - theta
        if shift @ (curvature @ shift) < first:
            break
    return maximise(objective, optimum.theta, tolerance=tolerance)


def evidence(optimum: Optimum) -> float:
    """Return the objective + (log |Q| − log |H|) / 2, which compares fits of any smoothness.

    That is Laplace's marginal likelihood, with Q the penalty's precision and H the curvature.
    """
    if not np.isfinite(optimum.value):
        return -np.inf
    if optimum.penalty.is_settled:
        return optimum.value
    prior, posterior = optimum.penalty.alone(), optimum.derivatives.curvature
    return optimum.value + (log_determinant(prior) - log_determinant(posterior)) / 2


def spread_factor(optimum: Optimum) -> Floats:
    """Return L such that LL' is the estimate's covariance, with no axis longer than 1 on a link."""
    return covariance_root(optimum.curvature, optimum.penalty.scale, 1.0)
