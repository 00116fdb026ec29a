"""From log weights to a likelihood term, weighted means and the next generation's parents."""

import math

import numpy as np

from .._typing import Floats, Indices
from .elementary import exp
from .jit import kernel
from .lanes import WIDTH, broadcast, largest, load, maximum, store, total


@kernel
def resample(
    weights: Floats, count: int, offset: float, state: Floats, means: Floats, parents: Indices
) -> tuple[float, float]:
    """Resample systematically (Kitagawa 1996); return log mean weight and effective sample size.

    Child j descends from the particle whose share of the cumulative weight holds
    (j + 1 - offset) / count. `weights` arrives as logs and is overwritten. `means` receives the
    weighted means of the first rows of `state`. If every weight is zero, all count equally and
    the result is (-inf, 0). `parents` needs one more entry than `weights`.
    """
    width = len(weights)
    for lane in range(count, width):
        weights[lane] = -math.inf
    highest = broadcast(-math.inf)
    for lane in range(0, width, WIDTH):
        highest = maximum(highest, load(weights, lane))
    peak = largest(highest)
    failed = peak == -math.inf
    if failed:
        peak = 0.0
        for lane in range(count):
            weights[lane] = 0.0

    sums, squares = broadcast(0.0), broadcast(0.0)
    for lane in range(0, width, WIDTH):
        weight = exp(load(weights, lane) - peak)
        store(weights, lane, weight)
        sums, squares = sums + weight, squares + weight * weight
    mass = total(sums)
    for row in range(len(means)):
        sums = broadcast(0.0)
        for lane in range(0, width, WIDTH):
            sums = sums + load(weights, lane) * load(state, row * width + lane)
        means[row] = total(sums) / mass

    # Without branches: each particle signs the place of its first child, where the next one
    # overwrites it if it has none, and a running maximum fills the gaps.
    last = count - 1
    while last > 0 and weights[last] == 0.0:
        last -= 1
    for child in range(width + 1):
        parents[child] = 0
    scale, reached = count / mass, offset
    for particle in range(last + 1):
        parents[np.uint64(int(reached) if reached < count else count)] = particle  # even for NaN
        reached += weights[np.uint64(particle)] * scale
    parent = parents[0]
    for child in range(count):
        parent = max(parent, parents[np.uint64(child)])
        parents[np.uint64(child)] = parent
    for child in range(count, width):
        parents[child] = parent
    if failed:
        return -math.inf, 0.0
    return peak + math.log(mass / count), mass * mass / total(squares)
