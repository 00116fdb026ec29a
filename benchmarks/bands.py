"""The error and coverage of R(t) from day 21 on, beside the peers'."""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import ssm_epi as se

from scenarios import DAYS, own_series, reference_generation, reference_series
from workloads import shared

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="two replicates, not five")
parser.add_argument("--method", default="auto")
parser.add_argument("--only", choices=["reference", "own"])
options = parser.parse_args()
warnings.simplefilter("ignore", se.EpiWarning)
generation, replicates = reference_generation(), 2 if options.quick else 5
model = se.renewal(generation=generation, rho=0.5)


def scores(table, truth):
    table, truth = table[20:], truth[20:]
    error = np.sqrt(np.mean(np.log(np.maximum(table["estimate"], 1e-3) / truth) ** 2))
    return error, np.mean((table["lower"] <= truth) & (truth <= table["upper"]))


def trend_filters(data, truth):
    """Our own Poisson trend filter stands in for rtestim on series that it has not been run on."""
    fits = (se.trend_filter(data, generation=generation, degree=degree) for degree in (0, 1, 3))
    return [scores(fit.rt(), truth)[0] for fit in fits]


def study(series, rivals=None):
    rows = []
    for seed, (cell, truth, cases) in enumerate(series):
        data, began = pd.Series(cases, DAYS), time.perf_counter()
        fit = se.fit(model, data, method=options.method, seed=seed)
        seconds = time.perf_counter() - began
        others = rivals(data, truth) if rivals else []
        rows.append([*cell, *scores(fit.rt(), truth), seconds, len(fit.warnings), *others])
    table = pd.DataFrame(rows).groupby([0, 1]).mean().rename_axis(["scenario", "noise"])
    ours = table.iloc[:, :4].set_axis(["rmse", "coverage", "seconds", "warnings"], axis=1)
    return ours.assign(best=table.iloc[:, 4:].min(axis=1))


def show(title, table):
    table["ratio"] = table["rmse"] / table["best"]
    print(f"\n{title}\n{table.round(3).to_string()}")
    shown.append(table)
    summarise(table)


def summarise(table):
    print(f"RMSE over the best peer's: {np.exp(np.log(table['ratio']).mean()):.2f} (target 0.8)")
    print(f"coverage: mean {table['coverage'].mean():.3f} (0.92 to 0.98), ", end="")
    print(f"least {table['coverage'].min():.3f} (0.85); {table['seconds'].mean():.1f} s a fit (5)")


shown = []
if options.only != "own":
    peers = pd.read_csv(shared("reference/rt_peers.csv"))
    errors = peers.pivot_table("rmse", ["scenario", "noise"], "method")
    table = study(reference_series(replicates)).assign(best=errors.min(axis=1))
    show("Reference scenarios; the peers' RMSE is on the right", table.join(errors))
if options.only != "reference":
    rivals = trend_filters if hasattr(se, "trend_filter") else None
    show("Further scenarios", study(own_series(replicates, generation), rivals))
if options.only is None:
    print("\nAll scenarios")
    summarise(pd.concat(shown))
