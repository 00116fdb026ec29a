"""R0(t) of COVID-19 in Ontario (Luu 7): knots by BIC in twelve settings, and the cost of refits."""

import argparse
import itertools
import time
import warnings

import matplotlib.pyplot as plt

import ssm_epi as se

from workloads import shared

POPULATION = 14_223_942


def ontario():
    # For some days of April 2020, people who had recovered were counted as active again.
    return se.states_from_cases(shared("data/clean/ontario_covid.csv"), N=POPULATION)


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


def refit(data, count, workers):
    """Bootstrap the paper's choice: tau-leap with a window of three days."""
    for degree in (0, 3):
        spline = se.Spline(knots="bic", degree=degree, window=4)
        fit = se.fit(model_with(spline), data, method="tau_leap")
        began = time.perf_counter()
        drawn = se.bootstrap(fit, replicates=count, smoothing="min-max", seed=1, workers=workers)
        seconds, band = (time.perf_counter() - began) * 500 / count, drawn.curve("beta")
        width = ((band["upper"] - band["lower"]) / band["estimate"]).median()
        counts = drawn.settings["bootstrap"]
        print(
            f"Degree {degree}: 500 refits, scaled from {count}: {seconds:.0f} s (target: under "
            f"60 s); {counts['failed']} failed, and {counts['died_out']} epidemics died out and "
            f"were drawn again. The band's median width is {width:.0%} of β"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--figure", help="a file to draw the curves in")
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", se.EpiWarning)  # reports are far noisier than any SIR model
    select(ontario(), (4,) if arguments.quick else (2, 4, 8), arguments.figure)
    refit(ontario(), 25 if arguments.quick else 500, arguments.workers)
