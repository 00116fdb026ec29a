"""Direct likelihoods: Eyam, the bias of one step, and guided against forward paths."""

import argparse
import time
import warnings

import numpy as np

import ssm_epi as se

EARLY = 10  # days; the epidemic grows freely until about then


def report(what, measured, target):
    print(f"{what:66} {measured:>18}   target {target}")


def eyam(seeds):
    data = se.datasets.eyam_1666()
    model = se.sir(N=261, beta=se.Free(), gamma=se.Free(), observe="state")
    exact, leap = (se.fit(model, data, method=method) for method in ("exact", "tau_leap"))
    there = se.loglik(model.with_params(beta=5, gamma=3), data, method="exact").value
    for what, fit, target in (
        ("exact", exact, "5.1161, 3.2038"),
        ("one step", leap, "4.753, 3.069"),
    ):
        report(f"Eyam, {what}: β, γ", "{beta:.4f}, {gamma:.4f}".format(**fit.params), target)
    report("Eyam, exact: maximum", f"{exact.loglik:.5f}", "-40.51799")
    report("Eyam, exact: at β = 5, γ = 3", f"{there:.5f}", "-40.78311")
    fits = [se.fit(model, data, method="tau_leap", steps=100, seed=seed) for seed in range(seeds)]
    worst = max((fit.params / exact.params - 1).abs().max() for fit in fits)
    report(f"Eyam, 100 steps: worst gap to exact in {seeds} seeds", f"{worst:.2%}", "under 2%")


def simulation_one(count):
    """Return the model of Luu's first simulation, and epidemics from it."""
    model = se.sir(N=10_000, I0=100, beta=0.3, gamma=0.1, observe="state", process="gillespie")
    table = se.simulate(model, range(71), n=count, seed=1)
    return model, [each[["time", "S", "I"]] for _, each in table.groupby("replicate")]


def bias(count):
    truth, epidemics = simulation_one(count)
    model = truth.with_params(beta=se.Free(), gamma=se.Free())
    estimates = {}
    for steps in (1, "auto"):
        fits = (
            se.fit(model, data[data["time"] <= EARLY], method="tau_leap", steps=steps, seed=seed)
            for seed, data in enumerate(epidemics)
        )
        estimates[steps] = np.array([fit.params["beta"] / 0.3 - 1 for fit in fits])
    for steps, target in ((1, "about 8%"), ("auto", "under 1%")):
        errors = estimates[steps]
        measured = f"{errors.mean():+.2%} ± {errors.std(ddof=1) / np.sqrt(count):.2%}"
        report(f"Simulation 1, first {EARLY} days, steps={steps!r}: bias of β", measured, target)
    ratio = estimates["auto"].std() / estimates[1].std()
    report("Simulation 1: sd of β with 'auto' over that with 1", f"{ratio:.2f}", "at most 1.2")


def variance(name, model, data, method, repeats):
    """Compare variance × time, with forward paths given about the time that guided ones took."""

    def run(**options):
        began = time.process_time()
        values = [
            se.loglik(model, data, method=method, steps=20, seed=seed, **options).value
            for seed in range(repeats)
        ]
        # A forward estimate of zero has no log; leaving it out flatters that estimator.
        return np.var([x for x in values if np.isfinite(x)], ddof=1), time.process_time() - began

    se.loglik(model, data, method=method, steps=2)  # compile
    guided, seconds = run(paths=500)
    paths = int(500 * seconds / run(paths=500, guided=False)[1])
    forward, taken = run(paths=paths, guided=False)
    ratio = guided * seconds / (forward * taken)
    what = f"{name}, {method}, 20 steps: guided over forward variance"
    report(what, f"{ratio:.2g}", "at most 0.1")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    warnings.simplefilter("ignore", se.EpiWarning)  # forward paths are few and heavy
    eyam(2 if quick else 10)
    bias(30 if quick else 300)
    truth, (epidemic,) = simulation_one(1)
    village = se.sir(N=261, beta=5, gamma=3, observe="state")
    for method in ("tau_leap", "diffusion"):
        variance("Simulation 1", truth, epidemic, method, 6 if quick else 30)
        variance("Eyam", village, se.datasets.eyam_1666(), method, 20 if quick else 100)
