"""R0(t) of COVID-19 in Ontario (Luu 7): knots by BIC in twelve settings, and the cost of refits."""

import argparse
import itertools
import time
import warnings

import matplotlib.pyplot as plt
import pandas as pd

import ssm_epi as se

from workloads import shared

POPULATION = 14_223_942


def ontario():
    table = pd.read_csv(shared("data/clean/ontario_covid.csv"), parse_dates=["date"])
    cases, active = table["cumulative_cases"], table["active_cases"]
    states = pd.DataFrame({"S": POPULATION - cases, "I": active})
    removed = cases - active
    # For some days of April 2020, people who had recovered were counted as active again.
    return states.mask(removed < removed.cummax(), axis=0).assign(time=table["date"])


def model_with(beta):
    return se.sir(N=POPULATION, beta=beta, gamma=se.Free(), observe="state", process="tau_leap")


def select(data, windows, figure):
    _, panels = plt.subplots(2, figsize=(10, 7), sharex=True, layout="constrained")
    print("method     degree window knots        BIC  gamma   R0: least, most  seconds")
    print("(the target is a few seconds for each)")
    for method, degree, window in itertools.product(("tau_leap", "diffusion"), (0, 3), windows):
        began = time.perf_counter()
        spline = se.Spline(knots="bic", degree=degree, window=window)
        fit = se.fit(model_with(spline), data, method=method)
        seconds = time.perf_counter() - began
        best, gamma = fit.tables["knots"].query("chosen").iloc[0], fit.params["gamma"]
        r0 = fit.curve("beta").set_index("time")["estimate"] / gamma
        print(
            f"{method:10} {degree:6} {window:6} {best['knots']:5} {best['bic']:10.0f} {gamma:6.4f} "
            f"{r0.min():10.2f} {r0.max():6.2f} {seconds:8.1f}"
            + ("" if fit.converged else "  NOT converged")
        )
        panel = panels[int(degree > 0)]
        panel.plot(r0, "-" if method == "tau_leap" else "--", label=f"{method}, window {window}")
        panel.set(title=f"R0(t), degree {degree}", ylim=(0, 4))
        panel.legend(ncols=2, frameon=False)
    if figure:
        plt.savefig(figure)


def refit(data, count):
    """Time whole calls of se.fit, with their profiles and bands, on simulated epidemics."""
    fit = se.fit(model_with(se.Spline(knots="bic", window=4)), data, method="tau_leap")
    model = model_with(se.Spline(basis="ps", knots=fit.settings["knots"]["beta"], penalty=0))
    times, epidemics, seeds = data["time"], [], itertools.count()
    began = time.perf_counter()
    while len(epidemics) < count:
        table = se.simulate(fit.model, times, n=count, seed=next(seeds))
        groups = (each[["time", "S", "I"]] for _, each in table.groupby("replicate"))
        epidemics += [each for each in groups if each["I"].iloc[-1] > 0]
    drawn = time.perf_counter()
    failed = sum(not se.fit(model, x, method="tau_leap").converged for x in epidemics[:count])
    scale = 500 / count
    print(
        f"500 refits, scaled from {count}: {scale * (time.perf_counter() - drawn):.0f} s, and "
        f"{scale * (drawn - began):.0f} s to draw surviving epidemics; {failed} failed "
        "(target: under 60 s)"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--figure", help="a file to draw the curves in")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", se.EpiWarning)  # reports are far noisier than any SIR model
    select(ontario(), (4,) if arguments.quick else (2, 4, 8), arguments.figure)
    refit(ontario(), 25 if arguments.quick else 500)
