"""TSIR beside tsiR on London; TSIR and gradient matching on Park's simulations.

python benchmarks/tsir.py [--quick]
"""

import json
import sys
import warnings

import numpy as np
import pandas as pd

import ssm_epi as se

from workloads import shared


def covers(interval, truth):
    return np.mean((interval["lower"] <= truth) & (truth <= interval["upper"]))


def london():
    data = se.read(shared("data/clean/london_measles.csv"), value=["cases", "births", "population"])
    peer = json.loads(shared("reference/tsir_london.json").read_text())
    print(f"London   alpha ({peer['alpha']} ± 0.02)  correlation (>0.95)  rho ({peer['rho']})")
    for regression in ("linear", "gaussian", "loess", "lowess", "spline"):
        fit = se.tsir(data, regression=regression)
        correlation = np.corrcoef(fit.curve("beta")["estimate"][:26], peer["relative_beta"])[0, 1]
        rho = fit.curve("rho")["estimate"].mean()
        print(f"{regression:9} {fit.params['alpha']:20.4f} {correlation:20.4f} {rho:13.4f}")


def single_outbreaks(count):
    model = se.sir(
        N=100_000, beta=2, gamma=1, I0=10, rho=0.7, k=10, noise="betabinomial", process="gillespie"
    )
    runs = se.simulate(model, range(1, 21), count, seed=1).assign(population=100_000)

    # Park 3.3 is one regression on the true incidence of all runs. A blank row parts the runs.
    place = 21 * (runs["replicate"] - 1) + runs["time"]
    pooled = runs.assign(time=place, cases=runs["infection"])[["time", "cases", "population", "S"]]
    estimates = se.tsir(pooled, susceptibles="S", seasonality="none").params
    print(f"\n{count} single outbreaks, pooled")
    for name, target in {"alpha": 0.922, "beta": 3.9, "R0": 2.1}.items():
        print(f"  {name:6}{estimates[name]:7.3f}  (Park: {target})")

    print("Each on its own reports (Park 3.4; the truth is 2)")
    tables = [own[["time", "cases", "population", "S"]] for _, own in runs.groupby("replicate")]
    for estimator, name in ((se.tsir, "R0"), (se.gradient_match, "beta")):
        fits = [estimator(own, susceptibles="S", rho=0.7) for own in tables]
        found = pd.DataFrame([fit.intervals().loc[name] for fit in fits])
        error = np.log(found["estimate"] / 2)
        print(
            f"  {estimator.__name__:15} bias {error.mean():6.3f}  "
            f"RMSE {np.sqrt((error**2).mean()):.3f}  coverage {covers(found, 2):.2f}"
        )


def seasonal(count):
    print("\nPark 3.5: RMSE of log β(t), with the level removed, and coverage of β(t) and rho")
    series = pd.read_csv(shared("reference/seasonal.csv")).assign(births=5e6 / 1300, population=5e6)
    tables = [own.drop(columns="replicate") for _, own in series.groupby("replicate")][:count]
    for estimator, name in ((se.tsir, "R0"), (se.gradient_match, "beta")):
        scores = []
        for own in tables:
            fit = estimator(own, period=26, seasonality="spline")
            truth = 500 / 26 * (1 + 0.15 * np.cos(2 * np.pi * own["time"].to_numpy() / 26))
            error = np.log(fit.curve(name)["estimate"] / truth)
            coverage = covers(fit.curve(name), truth), covers(fit.curve("rho"), 0.7)
            scores.append([np.sqrt((error**2).mean()), error.std(), *coverage])
        print(f"  {estimator.__name__:15}", *(f"{x:6.3f}" for x in np.mean(scores, axis=0)))


if __name__ == "__main__":
    quick = "--quick" in sys.argv
    london()
    warnings.simplefilter("ignore", se.EpiWarning)  # outbreaks end in zeros
    single_outbreaks(20 if quick else 100)
    seasonal(5 if quick else 20)
