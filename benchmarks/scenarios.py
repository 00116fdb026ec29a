"""Renewal epidemics with a known R(t): the reference ones, and others made in the same way."""

import numpy as np
import pandas as pd

from workloads import shared

DAYS = np.arange(1, 151)


def reference_generation():
    table = pd.read_csv(shared("reference/rt_generation.csv"))
    return dict(zip(table["lag"], table["weight"], strict=True))


def reference_series(replicates):
    """Yield the cell, the true R and the counts."""
    table = pd.read_csv(shared("reference/rt_scenarios.csv"))
    for (*cell, replicate), own in table.groupby(["scenario", "noise", "replicate"]):
        if replicate < replicates:
            yield tuple(cell), own["true_r"].to_numpy(), own["cases"].to_numpy()


def _wander(rng):
    """A mean-reverting random walk, which is rough at every scale."""
    values = np.zeros(len(DAYS))
    for day in range(1, len(DAYS)):
        values[day] = 0.96 * values[day - 1] + rng.normal(0, 0.04)
    return np.exp(values - values.mean())


def _steps(rng):
    changes = np.sort(rng.choice(np.arange(25, 140, 6), 4, replace=False)) + rng.integers(4)
    logs = (rng.uniform(0.1, 0.35, 5) * [1, -1, 1, -1, 1])[np.searchsorted(changes, DAYS)]
    return np.exp(logs - logs.mean() + 0.02)


# Each shape comes with its infections per day at the start.
SHAPES = {
    "constant": (40, lambda rng: np.full(len(DAYS), 1.06)),
    "steps": (300, _steps),
    "gradual lockdown": (
        20,
        lambda rng: 0.85 + 0.75 / (1 + np.exp((DAYS - rng.uniform(40, 55)) / 4)),
    ),
    "festival": (
        400,
        lambda rng: 0.95 + 0.7 * np.exp(-0.5 * ((DAYS - rng.uniform(50, 110)) / 5) ** 2),
    ),
    "drift and jump": (60, lambda rng: 1.35 - 0.006 * DAYS + 0.5 * (rng.uniform(80, 110) < DAYS)),
    "quickening waves": (
        500,
        lambda rng: np.exp(0.25 * np.sin((DAYS / 40) ** 2 + rng.uniform(0, 6))),
    ),
    "wander": (300, _wander),
    "large counts": (20_000, lambda rng: np.exp(0.2 * np.sin(DAYS / 14 + rng.uniform(0, 6)))),
    "near fade-out": (12, lambda rng: np.exp(0.2 * np.cos(DAYS / 20) + 0.02)),
}


def own_series(replicates, generation):
    """Yield the same for the shapes above, drawn by a plain NumPy loop."""
    weights = np.array(list(generation.values()))
    for number, (name, (start, shape)) in enumerate(SHAPES.items()):
        for noise in ("negbin", "poisson"):
            rng, made = np.random.default_rng([number, len(noise)]), 0
            while made < replicates:
                truth, past = shape(rng), [start] * len(weights)
                for each in truth:
                    past.append(rng.poisson(each * weights @ past[: -len(weights) - 1 : -1]))
                mean = 0.5 * np.array(past[len(weights) :])
                cases = rng.poisson(
                    mean * (rng.gamma(10, 0.1, len(mean)) if noise == "negbin" else 1)
                )
                if cases[-20:].sum() >= 10:  # the epidemic lasted
                    made += 1
                    yield (name, noise), truth, cases
