"""Panels: measles in 20 towns, what pooling earns in 52 regions, and the cost of many groups.

Run it on one core. The fit of all the towns takes from half an hour to two hours.
"""

import argparse
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from published_models import measles_towns, towns
from scipy import stats

import ssm_epi as se

SHARED = ("sigma", "gamma", "amplitude")
GENERATION, DAYS = se.Gamma(mean=4.5, sd=2.2), np.arange(1, 121)
TRUTHS = {
    "smooth": 0.22 * np.sin(DAYS / 13),
    "sharp fall": np.where(DAYS <= 45, 0.25, -0.25) + 0.004 * np.maximum(DAYS - 45, 0),
}


def scored(model, data):
    """Score by fresh filters, which the fit never saw."""
    found = se.loglik(model, data, particles=options.particles, replicates=3, seed=99)
    return found.value, found.se


def published():
    model, data, values = measles_towns(options.towns)
    value, error = scored(model.with_params(**values), data)
    theirs = towns().loc[list(data.groups), "loglik"].sum()
    print(f"At the published values: {value:,.1f} ± {error:.1f} (target: {theirs:,.1f} ± 15)")


def fitted_towns():
    each = towns().loc[options.towns or towns().index, "loglik"]
    theirs, count = each.sum(), 13 * len(each)
    print(
        f"Separate, published: {theirs:,.1f}, {count} parameters, AIC {2 * (count - theirs):,.1f}"
    )
    for shared in [SHARED, ()] if options.separate else [SHARED]:
        model, data, _ = measles_towns(options.towns, shared)
        began = time.process_time()
        fit = se.fit(model, data, seed=1, workers=options.workers)
        seconds, count = time.process_time() - began, len(fit.params)
        print(f"{fit}, ± {fit.loglik_se:.1f}, {seconds:,.0f} s in this process", flush=True)
        print(fit.intervals().loc[list(shared)].to_string(), *fit.warnings, sep="\n", flush=True)
        value, error = scored(fit.model, data)
        print(
            f"{'Shared' if shared else 'Separate'}, here: {value:,.1f} ± {error:.1f}, {count} "
            f"parameters, AIC {2 * (count - value):,.1f}",
            flush=True,
        )


def regions(count, truth, seed):
    """Return counts and true R(t) by region, drawn by a plain NumPy loop.

    Log R departs from the common curve by a level and a slow wave, of about 0.04 together.
    """
    rng, lags, tables = np.random.default_rng([seed, count]), np.arange(1, 21), []

    ages = stats.gamma((4.5 / 2.2) ** 2, scale=2.2**2 / 4.5)
    weights = np.diff(ages.cdf(np.append(0, lags + 0.5)))
    for place, size in enumerate(np.geomspace(8, 4000, count)):
        wave = np.sin(DAYS / rng.uniform(10, 25) + rng.uniform(0, 2 * np.pi))
        r = np.exp(TRUTHS[truth] + rng.normal(0, 0.025) + rng.normal(0, 0.045) * wave)
        past = [size] * len(lags)
        for each in r:
            past.append(rng.poisson(each * weights @ past[: -len(lags) - 1 : -1]))
        mean = 0.5 * np.array(past[len(lags) :]) * rng.gamma(15, 1 / 15, len(DAYS))
        table = {"region": f"r{place:03}", "time": DAYS, "cases": rng.poisson(mean), "true": r}
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)


def read(table):
    return se.read(table[["region", "time", "cases"]], by="region", cumulative=False)


def judged(fit, table):
    """Return the error and the coverage of R(t), after the first week."""
    true = table.rename(columns={"region": "group"})
    both = fit.rt().merge(true, on=["group", "time"]).query("time > 7")
    both["error"] = (both["estimate"] - both["true"]).abs()
    both["covered"] = both["true"].between(both["lower"], both["upper"])
    return both


def pooling():
    model = se.renewal(generation=GENERATION)
    apart = se.renewal(
        generation=GENERATION, R=se.Each(se.Spline()), I0=se.Each(se.Free()), k=se.Each(se.Free())
    )
    for truth in TRUTHS:
        pooled, alone = [], []
        for seed in range(options.replicates):
            table = regions(52, truth, seed)
            third = table.groupby("region")["cases"].sum().rank(method="first") * 3 // 53
            fit = se.fit(model, read(table), seed=seed, workers=options.workers)
            pooled.append(
                judged(fit, table).assign(third=lambda x, third=third: x["group"].map(third))
            )
            small = table[table["region"].map(third) == 0]
            alone.append(
                judged(se.fit(apart, read(small), seed=seed, workers=options.workers), small)
            )
            print(f"{truth}, seed {seed}: {fit}", flush=True)
        by_third = pd.concat(pooled).groupby("third")[["error", "covered"]].mean()
        separate = pd.concat(alone)[["error", "covered"]].mean()
        print(by_third.set_axis(["smallest", "middle", "largest"]).round(3).to_string())
        print(
            f"{truth}: in the smallest third, separate fits err by {separate['error']:.3f} and "
            f"cover {separate['covered']:.1%}; pooling cuts that by "
            f"{1 - by_third['error'][0] / separate['error']:.0%} (target: 30%) and covers "
            f"{by_third['covered'][0]:.1%} (target: 90%)",
            flush=True,
        )


def cost():
    model, found = se.renewal(generation=GENERATION), {}
    se.fit(model, read(regions(3, "smooth", 0)), seed=1)  # so that nothing is left to compile
    for count in (20, 200):
        data, began = read(regions(count, "smooth", 0)), time.process_time()
        fit = se.fit(model, data, seed=1)
        seconds = time.process_time() - began
        tracemalloc.start()  # which slows a fit, so it has one of its own
        se.fit(model, data, seed=1)
        found[count] = np.array([seconds, tracemalloc.get_traced_memory()[1] / 1e6])
        tracemalloc.stop()
        print(
            f"{count} groups: {seconds:.1f} s, at most {found[count][1]:.0f} MB, {fit}", flush=True
        )
    times, memory = found[200] / found[20]
    print(
        f"200 groups take {times:.1f} times as long, and {memory:.1f} times the memory (target: 12)"
    )


PARTS = {"published": published, "pooling": pooling, "cost": cost, "towns": fitted_towns}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the published values")
    parser.add_argument("--only", nargs="+", choices=PARTS, help="only these parts")
    parser.add_argument("--towns", nargs="+", metavar="NAME", help="only these towns")
    parser.add_argument("--separate", action="store_true", help="also fit each town by itself")
    parser.add_argument("--particles", type=int, default=10_000, help="in each fresh filter")
    parser.add_argument("--replicates", type=int, default=3, help="of each set of 52 regions")
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    warnings.simplefilter("ignore", se.EpiWarning)
    for part in options.only or (["published"] if options.quick else PARTS):
        PARTS[part]()
