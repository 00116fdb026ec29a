"""Groups that mix: 16 ages, ten patches of which one is seeded, and 20 towns under gravity.

The contact matrix and the towns are read from `published/` in the folder that SSM_EPI_SHARED names.
Run it on one core. Times are the processor's.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from published_models import measles_towns

import ssm_epi as se

from workloads import shared

BEST_SEARCH = -40_503.8  # of Ionides, Ning and Wheeler (2022), model B


def timed(function, *arguments, **keywords):
    began = time.process_time()
    return function(*arguments, **keywords), time.process_time() - began


def holds(band, truth):
    return (band["lower"] <= truth) & (truth <= band["upper"])


def ages():
    contacts = pd.read_csv(shared("published/polymod_uk_contacts.csv"), index_col=0)
    contacts = contacts.drop(columns="participants")
    sizes, days = pd.Series(np.linspace(70e3, 40e3, 16), contacts.index).round(), np.arange(121)
    model, stated = timed(
        se.seir, N=se.Each(sizes), mixing=contacts, sigma=1 / 3, gamma=0.25, rho=0.4
    )
    beta = 0.045 - 0.02 / (1 + np.exp((55 - days) / 4)) + 0.008 / (1 + np.exp((95 - days) / 5))
    truth, rows = model.with_params(beta=pd.Series(beta, days), I0=5, k=20), []
    se.fit(se.sir(N=763, gamma=0.5), se.datasets.boarding_school_1978())  # loads the kernels
    counts = se.simulate(truth, days[1:], seed=0)
    _, first = timed(se.loglik, truth, counts, method="moments")
    print(f"stated in {stated:.3f} s; the first moment likelihood takes {first:.2f} s", flush=True)
    for seed in seeds(30):
        fit, seconds = timed(se.fit, model, se.simulate(truth, days[1:], seed=seed), seed=seed)
        curve = fit.curve("beta")
        error = np.sqrt(np.mean(np.log(curve["estimate"] / beta[1:]) ** 2))
        rows.append([seconds, holds(curve, beta[1:]).mean(), error, fit.converged])
        print(seed, fit.settings["proposal"], np.round(rows[-1], 3).tolist(), flush=True)
    print(
        pd.DataFrame(rows, columns=["seconds", "coverage", "error", "converged"])
        .astype(float)
        .describe()
    )


def patches():
    names, values = [f"patch {i}" for i in range(10)], {"beta": 0.5, "rho": 0.5, "k": 20}
    ring = np.roll(np.eye(10), 1, axis=0)
    mixing = pd.DataFrame(np.eye(10) + 0.001 * (ring + ring.T), names, names)
    seeded = se.Each({name: 10 * (name == names[0]) for name in names})
    truth = se.sir(N=20_000, gamma=0.25, I0=seeded, mixing=mixing, **values)
    model, rows = truth.with_params(**dict.fromkeys(values, se.Free())), []
    for seed in seeds(30):
        counts = se.simulate(truth, range(1, 201), seed=seed)
        found = {
            "moments": se.loglik(truth, counts, method="moments").value,
            "joint": se.pfilter(truth, counts, seed=seed).loglik,
            "blocks": se.pfilter(truth, counts, seed=seed, blocks=True).loglik,
        }
        fit, seconds = timed(se.fit, model, counts, seed=seed)
        covered = holds(fit.intervals(), pd.Series(values)[fit.params.index])
        rows.append({**{x: np.isfinite(y) for x, y in found.items()}, **covered})
        rows[-1] |= {"converged": fit.converged, "seconds": seconds}
        shown = np.round(list(found.values()), 1), fit.params.round(3).tolist(), covered.tolist()
        print(seed, fit.settings["proposal"], *shown, f"{seconds:.0f} s", flush=True)
    print("The share that is finite at the truth, and that is covered:")
    print(pd.DataFrame(rows).mean().round(3).to_string())


def gravity():
    model, data, _ = measles_towns(shared=["g"], coupled=True)
    fit, seconds = timed(se.fit, model, data, seed=1)
    print(f"{fit} in {seconds:.0f} s; g = {fit.params['g']:.0f}; {fit.settings}", flush=True)
    print(*fit.warnings, sep="\n")
    fresh = se.loglik(fit.model, data, blocks=True, replicates=3, seed=99)
    print(f"fresh block filters: {fresh.value:.1f} ± {fresh.se:.1f}; the authors' {BEST_SEARCH}")


def seeds(usual):
    return range(options.first, options.first + (options.epidemics or usual))


PARTS = {each.__name__: each for each in (ages, patches, gravity)}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
parser.add_argument("--epidemics", type=int, help="how many are simulated")
parser.add_argument("--first", type=int, default=1, help="the seed of the first")
options = parser.parse_args()
warnings.simplefilter("ignore", se.EpiWarning)
for part in options.only:
    PARTS[part]()
