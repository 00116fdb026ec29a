"""Trend filtering: optimality, speed, Liu's figure 1, and accuracy beside rtestim.

python benchmarks/trend_filter.py [--quick] [--figure FILE]
"""

import argparse
import time
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ssm_epi as se

from workloads import shared

SERIAL_INTERVAL = se.Gamma(mean=2.5 * 2.5, sd=2.5**1.5)  # Liu's shape and scale of 2.5
RTESTIM_SECONDS = (0.03, 0.43, 0.51, 0.46)


def path_of(data, degree):
    return se.trend_filter(data, generation=SERIAL_INTERVAL, degree=degree, folds=0)


def worst_violation(fit):
    """The optimality conditions of Liu (1), from the published curves alone."""
    rows, degree = fit.tables["infectiousness"], fit.settings["degree"]
    used = rows["used"].to_numpy()
    counts, weights = fit.data.to_frame()["cases"][used], rows["infectiousness"][used]
    days, worst = np.flatnonzero(used), 0.0
    for penalty, curve in fit.tables["path_rt"].groupby("penalty"):
        rate = curve["estimate"].to_numpy()[used].astype(np.longdouble)
        signs = np.cumsum(weights.to_numpy() * rate - counts.to_numpy()) / (len(days) * penalty)
        differences = np.diff(np.log(rate))
        for j in range(1, degree + 1):
            spans = (days[j:] - days[:-j]) / j
            signs, differences = -np.cumsum(signs[:-1] * spans), np.diff(differences / spans)
        knots = np.abs(differences) > max(1e-4 * np.abs(differences).max(), 1e-12)
        mismatch = np.abs(signs[:-1] - np.sign(differences))[knots].max(initial=0)
        worst = max(worst, np.abs(signs).max() - 1, abs(signs[-1]), mismatch)
    return worst


def timed(data, degree, repeats):
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        fit = path_of(data, degree)
        seconds.append(time.perf_counter() - began)
    return fit, min(seconds)


def speed(data, repeats):
    cases = np.tile(data.to_frame()["cases"], 10)
    longer = se.read(pd.DataFrame({"time": np.arange(len(cases)), "cases": cases}))
    path_of(data, 0)  # compile
    print("Paths of 50 on British Columbia")
    print("degree  optimality (<1e-4)  largest gap  seconds (<1)  rtestim  10x days (<15x)  work")
    for degree in range(4):
        (fit, short), (big, long) = timed(data, degree, repeats), timed(longer, degree, repeats)
        path = fit.tables["path"]
        work = 10 * big.tables["path"]["steps"].sum() / path["steps"].sum()
        print(
            f"{degree:6} {worst_violation(fit):19.1e} {path['duality_gap'].max():12.1e} "
            f"{short:13.2f} {RTESTIM_SECONDS[degree]:8.2f} {long / short:15.1f}x {work:4.1f}x"
        )


def figure_1(data, file):
    print("\nLiu's figure 1, from April 2020: R(t) is under 2.5, peaks at the end of 2021,")
    print("is below 1 in April to June 2021 and January to March 2022, and then stays near 1")
    print("degree  highest  on          Apr-Jun 2021  Jan-Mar 2022  from April 2022")
    figure, panels = plt.subplots(2, 2, figsize=(12, 7), sharex=True, layout="constrained")
    panels[0, 0].plot("time", "cases", data=data.to_frame(), color="black", lw=0.6)
    panels[0, 0].set_title("Daily cases")
    for degree, axes in zip((1, 2, 3), panels.flat[1:], strict=True):
        fit = se.trend_filter(data, generation=SERIAL_INTERVAL, degree=degree)
        rt = fit.rt().set_index("time")["estimate"]["2020-04":]
        print(
            f"{degree:6} {rt.max():8.2f}  {rt.idxmax():%Y-%m-%d}"
            f" {rt['2021-04':'2021-06'].mean():13.2f}"
            f" {rt['2022-01':'2022-03'].mean():13.2f} {rt['2022-04':].mean():16.2f}"
        )
        curves = fit.tables["path_rt"].pivot(index="time", columns="penalty", values="estimate")
        axes.set_prop_cycle(color=plt.cm.viridis(np.linspace(0, 1, 50)[::3]))
        axes.plot(curves.iloc[:, ::3], lw=0.6)
        axes.plot(rt, color="black")
        axes.set(title=f"R(t), degree {degree}; black is cross-validated", ylim=(0, 3))
    figure.autofmt_xdate()
    if file:
        figure.savefig(file)


def accuracy(replicates):
    scenarios = pd.read_csv(shared("reference/rt_scenarios.csv"))
    scenarios = scenarios[scenarios["replicate"] < replicates]
    generation = pd.read_csv(shared("reference/rt_generation.csv")).set_index("lag")["weight"]
    scores = []
    for (_, noise, _), own in scenarios.groupby(["scenario", "noise", "replicate"]):
        truth = own["true_r"].to_numpy()[20:]
        for degree in range(4):
            rt = se.trend_filter(own[["day", "cases"]], generation=generation, degree=degree).rt()[
                20:
            ]
            rmse = np.sqrt(np.mean(np.log(rt["estimate"] / truth) ** 2))
            coverage = np.mean((rt["lower"] <= truth) & (truth <= rt["upper"]))
            scores.append((noise, f"ssm_epi degree {degree}", rmse, coverage))
    ours = pd.DataFrame(scores, columns=["noise", "method", "rmse", "coverage"])
    both = pd.concat([ours, pd.read_csv(shared("reference/rt_peers.csv"))])
    print("\nRMSE of log R, and coverage of the 95% band")
    print(both.pivot_table(["rmse", "coverage"], "method", "noise").round(3))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--figure")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", se.EpiWarning)  # the first cases of each series are imports
    british_columbia = se.read(shared("data/clean/bc_covid.csv"))
    speed(british_columbia, 1 if arguments.quick else 5)
    figure_1(british_columbia, arguments.figure)
    accuracy(1 if arguments.quick else 5)
