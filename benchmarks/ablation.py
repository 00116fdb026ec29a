"""What each stage of the default fit earns: the same series and seeds, with one part turned off.

A part is turned off by patching the package from outside. Each figure is the mean change from the
whole fit, over the series, with its standard error. A measure with % in its name is 100 log x.
"""

import argparse
import functools
import itertools
import warnings
from unittest.mock import Mock, patch

import numpy as np
import pandas as pd
from scipy.interpolate import RectBivariateSpline

import ssm_epi as se
from ssm_epi.estimators import moments, preparation
from ssm_epi.estimators.particle import auto, loglik_correction, select_estimate
from ssm_epi.fitting import assembly, intervals, many_starts, problem, search, starts
from ssm_epi.fitting.curves import gibbs, gp_prior, model_average, windows
from ssm_epi.fitting.quantities import Quantities
from ssm_epi.optimise.fisher_scoring import evidence
from ssm_epi.optimise.objective import Objective
from ssm_epi.optimise.penalty import Penalty
from ssm_epi.parallel.progress import Progress

from real_counts import from_files, from_flusight
from scenarios import DAYS, own_series, reference_generation, reference_series
from workloads import shared

FREE, NEVER, GRADIENT = se.Free(), 1e-300, Objective.derivatives
NO_IF2 = patch.object(auto, "iterate", lambda _, __, theta, *rest: (theta, None))
NO_CORRECTION = patch.object(select_estimate, "corrected_optimum", return_value=None)
NO_AVERAGE = patch.object(model_average, "open_curve", return_value=None)


def study(title, cases, measure, parts, *, same_search=False):
    """Print the measures of the whole fit, and how they change without each part."""
    whole, changes = [], {name: [] for name in parts}
    for case in itertools.islice(cases, 2 if options.quick else None):
        find = first_answer(search.find_optimum) if same_search else search.find_optimum
        with patch.object(auto, "find_optimum", find), patch.object(moments, "find_optimum", find):
            whole.append(pd.Series(measure(*case)))
            for name, off in parts.items():
                with off:
                    changes[name].append(pd.Series(measure(*case)) - whole[-1])
    means = pd.DataFrame(whole).mean()
    means = means.where(~means.index.str.contains("%"), np.exp(means / 100))
    rows = {"the whole fit": means.map("{:.3f}".format)}
    for name, found in changes.items():
        table = pd.DataFrame(found)
        rows[name] = table.mean().map("{:+.3f}".format) + table.sem().map(" ± {:.3f}".format)
        if "evidence" in table:  # a search fails seldom but badly, so a mean says little
            change = table["evidence"]
            rows[name]["evidence"] = f"{(change < -1).sum()} lower, {(change > 1).sum()} higher"
    print(f"\n{title}: {len(whole)} series\n{pd.DataFrame(rows).T.to_string()}", flush=True)


def first_answer(function):
    """Return a function that calls another once, and repeats that answer."""
    answers = []

    def repeat(*arguments):
        answers[:] = answers or [function(*arguments)]
        return answers[0]

    return repeat


def prepared(model, data):
    return preparation.prepare(model, problem.pose(model, data), "auto")


def hard_searches():
    """Real measles; simulated measles, outbreaks of unknown size, two strains, and a high R0."""
    rng, rows = np.random.default_rng(5), np.arange(131)
    measles = {"gamma": 1, "mu": 1 / 1300, "dt": 0.25}
    unknown = {"beta": se.Spline(period=26), "S0": FREE, "rho": FREE}
    for path, size in (("clean/london", 3.3e6), ("more/series/liverpool", 8e5)):
        counts = pd.read_csv(shared(f"data/{path}_measles.csv"))["cases"].to_numpy()
        for first in range(0, 400, 50):
            yield se.sir(N=size, **unknown, **measles), pd.Series(counts[first:][:130], rows[1:])
    for seed in range(20):
        r0, phase, rho = rng.uniform([5, 0, 0.05], [25, 2 * np.pi, 0.8])
        beta = pd.Series(r0 * (1 + 0.15 * np.cos(2 * np.pi * rows / 26 + phase)), rows)
        true = se.sir(N=5e6, beta=beta, S0=round(5.5e6 / r0), I0=1000, rho=rho, k=30, **measles)
        yield true.with_params(**unknown, I0=FREE, k=FREE), drawn(true, 130, seed)
        size, gamma, r0 = rng.uniform([3.5, 0.1, 1.5], [7, 0.5, 4])
        true = se.sir(N=round(10**size), beta=r0 * gamma, gamma=gamma, I0=10, rho=0.3, k=20, dt=0.5)
        yield se.sir(N=FREE, beta=FREE, gamma=FREE, rho=0.3, dt=0.5), drawn(true, 100, seed)
        yield two_strains(rng, seed)
        true = se.seir(N=10**4, beta=r0, gamma=0.2, sigma=0.15, I0=3, rho=0.4, k=20, dt=0.25)
        free = {"beta": FREE, "gamma": FREE, "rho": FREE, "dt": 0.25}
        yield se.seir(N=10**4, sigma=0.15, **free), drawn(true, 50, seed)  # R0 is 7 to 20


def two_strains(rng, seed):
    """Return a model with nine unknowns, and two waves from it."""
    known = {"gamma": 0.25, "omega": 0.01, "I0": 300, "J0": 10, "rho": 0.3, "k": 30}
    force = "beta * {} / 1e5"
    model = se.Compartments(
        flows={
            "first": ("S", "I", force.format("I")),
            "second": ("S", "J", force.format("advantage * J")),
            "escape": ("R", "J", force.format("advantage * evasion * J")),
            "recovery": ("I", "R", "gamma"),
            "second_recovery": ("J", "Q", "gamma"),
            "waning": ("Q", "S", "omega"),
        },
        initial={"S": "1e5 - I0 - J0", "I": "I0", "J": "J0"},
        params=dict.fromkeys(["beta", "advantage", "evasion", *known], FREE),
        observe={"cases": se.NegBin("rho * (first + second + escape)", "k")},
        dt=0.5,
    )
    beta, advantage, evasion = rng.uniform([0.4, 0.8, 0.3], [0.8, 1.3, 0.9])
    true = model.with_params(beta=beta, advantage=advantage, evasion=evasion, **known)
    return model, drawn(true, 150, seed)


def drawn(model, rows, seed):
    return se.simulate(model, range(1, rows + 1), seed=seed)[["time", "cases"]]


def searched(model, data, *_):
    """Work is counted in gradients, which unlike seconds are the same in every run.

    A fit always scatters from one seed. Here each series has its own, or one lucky draw would
    decide for all the series of a design.
    """
    posed = prepared(model, data).problem
    rng = np.random.default_rng(int(np.nansum(posed.data.values)))
    with (
        patch.object(np.random, "default_rng", return_value=rng),
        patch.object(Objective, "derivatives", autospec=True, side_effect=GRADIENT) as spy,
    ):
        found = search.find_optimum(posed, None, Progress(False))
    return {"gradients %": 100 * np.log(spy.call_count), "evidence": evidence(found)}


def small_outbreaks():
    """Yield epidemics of five reports or more, each with its particle profiles from a grid."""
    closed = {"I0": 2, "rho": 0.5, "imports": 0}
    designs = [
        (se.sir(N=200, beta=0.6, gamma=0.3, noise="poisson", dt=0.5, **closed), "beta", "gamma"),
        (se.renewal(generation={1: 0.3, 2: 0.7}, R=1.05, noise="poisson", **closed), "R", "I0"),
        (se.sir(N=3000, beta=1.8, gamma=1, k=10, dt=0.25, **closed), "beta", "I0"),
    ]
    for true, *names in designs:
        series = ((seed, drawn(true, 25, seed)) for seed in itertools.count())
        for seed, data in itertools.islice((x for x in series if x[1]["cases"].sum() >= 5), 12):
            model = true.with_params(**dict.fromkeys(names, FREE))
            table = se.fit(model, data, method="moments").intervals(0.999).loc[names]
            logs = np.log(table.clip(table["estimate"] / 20, table["estimate"] * 20, axis=0))
            axes = np.linspace(logs["lower"], logs["upper"], 19).T
            points = (dict(zip(names, np.exp(x), strict=True)) for x in itertools.product(*axes))
            grid = np.array([loglik(true.with_params(**x), data, 4096) for x in points])
            surface = RectBivariateSpline(*axes, grid.clip(grid.max() - 60).reshape(19, 19))
            axes = np.linspace(logs["lower"], logs["upper"], 150).T
            scores = np.sqrt(2 * (surface(*axes).max() - surface(*axes)))
            profiles = zip(axes, (scores.min(axis=1), scores.min(axis=0)), strict=True)
            yield model, data, seed, dict(zip(names, profiles, strict=True))


def loglik(model, data, particles):
    return se.loglik(model, data, particles=particles // 2, replicates=2, seed=0).value


def against_particles(model, data, seed, profiles):
    """The error of an end is how far the particle profile's normal score there is from 1.96."""
    fit = se.fit(model, data, seed=seed)
    ends = np.log(fit.intervals()[["lower", "upper"]].clip(lower=NEVER))
    scores = [np.interp(ends.loc[x], *profiles[x], left=np.nan, right=np.nan) for x in profiles]
    error = np.nanmean(np.abs(np.array(scores) - 1.96))
    return {"log-likelihood": loglik(fit.model, data, 40_000), "error of the ends": error}


def known_curves(replicates):
    generation = reference_generation()
    for _, truth, cases in (*reference_series(replicates), *own_series(replicates, generation)):
        yield se.renewal(generation=generation, rho=0.5), pd.Series(cases, DAYS), truth


def week_long_falls():
    """Yield renewal epidemics whose R falls over a week, as none of `bands` does."""
    known = {"generation": reference_generation(), "rho": 0.5}
    for seed in range(20):
        truth = pd.Series(np.interp(DAYS, [40 + seed, 47 + seed], [1.4, 0.8]), DAYS)
        data = drawn(se.renewal(R=truth, I0=20, k=100, **known), len(DAYS), seed)
        yield se.renewal(**known), data, truth.to_numpy()


def depleting_epidemics(size, beta, /, **unknown):
    """Yield SIR epidemics, with the R(t) that their own susceptibles give."""
    true = se.sir(N=size, beta=beta, gamma=0.25, I0=10, k=20, rho=0.2, dt=0.5)
    for seed in range(20):
        table = se.simulate(true, DAYS[:80], seed=seed)
        truth = np.broadcast_to(beta, 81)[1:] * table["S"].to_numpy() / size / 0.25
        yield true.with_params(**unknown), table[["time", "cases"]], truth


def against_truth(model, data, truth, method="moments"):
    """Score log R from day 21 on, as `bands` does, and by the 95% band's interval score."""
    table = se.fit(model, data, method=method, seed=1).rt()[["estimate", "lower", "upper"]]
    error, lower, upper = np.log(table.to_numpy().clip(1e-3, 1e3).T / truth)[:, 20:]
    missed = np.maximum(lower, 0) + np.maximum(-upper, 0)
    return {
        "RMSE %": 50 * np.log(np.mean(error**2)),
        "coverage": np.mean(missed == 0),
        "interval score %": 100 * np.log(np.mean(upper - lower + 40 * missed)),
    }


def real_series(wanted, longest):
    """Yield the series of `unaided`, with an eighth of its states, that a stage acts on."""
    for _, (mean, sd), (source, reading) in (*from_files(), *list(from_flusight())[::8]):
        model, data = se.renewal(generation=se.Gamma(mean=mean, sd=sd)), se.read(source, **reading)
        if len(data) <= longest and wanted(prepared(model, data)):
            yield model, data


def described(model, data):
    """The true R(t) is unknown, so describe the estimate, and how well it and its draws fit."""
    with patch.object(assembly, "averaged_bands", Mock(wraps=assembly.averaged_bands)) as spy:
        fit = se.fit(model, data, method="moments")
    log_r, average = np.log(fit.rt()["estimate"]), spy.call_args and spy.call_args[0][0]
    return {
        "highest R %": 100 * log_r.max(),
        "roughness %": 100 * np.log(log_r.diff().abs().mean()),
        "log-likelihood": fit.loglik,
        "of a draw": np.median(average.problem.logliks(average.joined)) if average else np.nan,
    }


def run_checks():
    def has(name):
        return lambda found: any(x.startswith(name) for x in found.problem.model.params)

    off = patch.object(preparation, "set_aside", lambda _, data: (data, None))
    faulty = real_series(lambda found: found.faults is not None, 500)
    study("Real series with outliers", faulty, described, {"outliers": off})
    off = patch.object(preparation, "fade_out", return_value=None)
    study("Real series with lulls", real_series(has("imports"), 220), described, {"imports": off})
    off = patch.object(preparation, "level_jumps", return_value={})
    study("Real series with jumps", real_series(has("jump"), 1200), described, {"jumps": off})
    parts = {
        "weekday effects": patch.object(problem, "shows_weekdays", return_value=False),
        "weekly ripples": patch.object(model_average, "_RIPPLE_SD", 0.0),
        "noise factors": patch.object(gibbs, "NOISES", np.ones_like(gibbs.NOISES)),
        "all rounds but one": patch.object(model_average, "_ROUNDS", model_average._ROUNDS[-1:]),
        "mending the seams": patch.object(windows, "_SEAM_SD", 1e-9),
    }
    study("Real series with weekday effects", real_series(has("weekday"), 710), described, parts)


def _from_the_guess(objective, *_):
    return [search.maximise(objective, objective.penalty.centre, **search.ROUGH)], []


def run_search():
    parts = {
        "all starts but one": patch.object(search, "from_scattered", _from_the_guess),
        "screening": patch.multiple(many_starts, _SCREENED_PER_START=1, _SCREENED_LATER=1),
        "the narrow prior at first": patch.dict(many_starts._FIRST, {"iterations": 0}),
        "further starts until they agree": patch.object(many_starts, "_WANTED_AT_TOP", 1),
        "aiming R": patch.object(starts, "_aim", lambda _, thetas, *rest: thetas),
        "the unaimed starts": patch.object(starts, "_UNAIMED", 10**6),
        "early rows first": patch.object(many_starts, "_FIRST_ROWS", 10**6),
        "their narrower prior": patch.object(
            many_starts, "_EARLY_PRIOR_SD", many_starts.WEAK_PRIOR_SD
        ),
    }
    cases = list(hard_searches())
    study("Hard searches", (x for x in cases if "omega" not in x[0].params), searched, parts)
    study("Two strains", (x for x in cases if "omega" in x[0].params), searched, parts)
    study("Searches for a known R(t)", known_curves(1), searched, {"screening": parts["screening"]})


def run_particles():
    parts = {
        "IF2": NO_IF2,
        "the correction": NO_CORRECTION,
        "the small-count rule": patch.object(loglik_correction, "_SMALL_COUNT", 0),
    }
    study("Small outbreaks", small_outbreaks(), against_particles, parts, same_search=True)
    parts = {"IF2": NO_IF2, "the correction": NO_CORRECTION}
    measure = functools.partial(against_truth, method="auto")
    study("Known R(t), with particles", known_curves(1), measure, parts, same_search=True)


def run_curves():
    kernels, features = gp_prior._KERNEL_CHANCES, gp_prior._FEATURE_CHANCES
    parts = {
        "the average": NO_AVERAGE,
        "all features": patch.object(gibbs, "ANOTHER_FEATURE", NEVER),
        **{f"{name}s": patch.dict(features, {name: NEVER}) for name in features},
        **{f"the {name} kernel": patch.dict(kernels, {name: NEVER}) for name in kernels},
    }
    study("Known R(t)", known_curves(2), against_truth, parts, same_search=True)
    parts = {"choosing the smoothness": patch.object(Penalty, "smoothed", lambda self, *_: self)}
    with NO_AVERAGE:
        study("Known R(t), by one spline", known_curves(1), against_truth, parts)
    parts = {"short ramps": patch.dict(features, {"short ramp": NEVER})}
    study("A fall over a week", week_long_falls(), against_truth, parts, same_search=True)


def run_intervals():
    parts = {
        "widening by profiles": patch.object(intervals, "_moved", _without_profiles),
        "the state's variance": patch.object(Quantities, "state_variances", return_value={}),
    }
    beta = pd.Series(0.25 * np.exp(0.3 + 0.35 * np.cos(np.arange(81) / 12)))
    cases = depleting_epidemics(2e4, beta, beta=se.Spline(), gamma=FREE, rho=FREE)
    study("β(t), γ and ρ unknown", cases, against_truth, parts, same_search=True)
    cases = depleting_epidemics(500, 0.4, beta=FREE)
    study("A constant β among 500 people", cases, against_truth, parts, same_search=True)


def _without_profiles(band, centre):
    return band._replace(centre=centre, profiles=())


RUNS = (run_checks, run_search, run_particles, run_curves, run_intervals)
STAGES = {x.__name__.removeprefix("run_"): x for x in RUNS}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="two series in each study")
parser.add_argument("--only", choices=STAGES)
options = parser.parse_args()
warnings.simplefilter("ignore", se.EpiWarning)
for stage in [options.only] if options.only else STAGES:
    STAGES[stage]()
