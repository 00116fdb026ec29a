"""The reference workloads, read from the shared folder beside the repository."""

import json
import os
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import ssm_epi as se

SHARED = Path(os.environ.get("SSM_EPI_SHARED", Path(__file__).resolve().parents[2] / "shared"))


class Workload(NamedTuple):
    params: dict
    observe: str
    dt: float
    cases: np.ndarray
    beta: np.ndarray  # at the start of each step; for the renewal model, the weights of the lags
    loglik: float  # pomp's
    model: object
    data: object


def shared(name):
    if not (SHARED / name).exists():
        sys.exit(
            f"{SHARED / name} is missing. Set SSM_EPI_SHARED to the folder of reference files."
        )
    return SHARED / name


def seasonal_beta(times):
    return 500 / 26 * (1 + 0.15 * np.cos(2 * np.pi * np.asarray(times) / 26))


def seasonal_series(replicate):
    table = pd.read_csv(shared("reference/seasonal.csv"))
    return se.read(table, value="cases", where={"replicate": replicate})


def workload(name):
    everything = json.loads(shared("reference/likelihoods.json").read_text())
    stated = everything[name]
    params, dt = dict(stated["params"]), stated["dt"]
    if name == "renewal":
        outbreak, lags = workload("outbreak"), dt * np.arange(1, 121)
        weights = np.exp(-lags) / np.exp(-lags).sum()
        generation = dict(zip(lags, weights, strict=True))
        model = se.renewal(
            generation=generation, **params, seeding="pulse", dt=dt, dt_correction=False
        )
        return Workload(
            params, "renewal", dt, outbreak.cases, weights, stated["loglik"], model, outbreak.data
        )
    if name == "seasonal":
        data = seasonal_series(1)
    else:
        data = se.read(pd.Series(stated["cases"], range(1, len(stated["cases"]) + 1)))
    times = np.arange(round(len(data) / dt) + 1) * dt
    beta = seasonal_beta(times) if name == "seasonal" else np.full(len(times), params["beta"])
    if name == "seasonal":
        params["beta"] = pd.Series(beta, times)
    model = se.sir(**params, observe=stated["observe"], dt=dt, dt_correction=False)
    cases = data.to_frame()["cases"].to_numpy(dtype=int)
    return Workload(params, stated["observe"], dt, cases, beta, stated["loglik"], model, data)


def race(contestants, work, count, rounds):
    """Return each one's nanoseconds per particle and step, and its mean log-likelihood."""
    seconds, logliks = {name: [] for name in contestants}, {name: [] for name in contestants}
    for seed in range(rounds):  # the first round may compile, and is then not the best
        for name, run in contestants.items():
            began = time.perf_counter()
            logliks[name].append(run(work, count, seed))
            seconds[name].append(time.perf_counter() - began)
    steps = count * len(work.cases) / work.dt
    return {name: (1e9 * min(seconds[name]) / steps, np.mean(logliks[name])) for name in seconds}
