"""The coverage of the default fit's 95% intervals when the data are shares of a sample."""

import argparse
import warnings

import numpy as np
import pandas as pd

import ssm_epi as se

WEEKS = 7 * np.arange(1, 13)


def outbreak(stream, **known):
    return se.Compartments(
        flows={"infection": ("S", "I", "beta * I / N"), "recovery": ("I", "R", 0.25)},
        initial={"S": "N - I0", "I": "I0"},
        params={"N": 100_000, "beta": 0.45, "I0": 100, **known},
        rate_noise={"infection": 0.15},
        observe={"positive": stream},
        dt=1,
    )


def two_strains():
    return se.Compartments(
        flows={
            "old": ("S", "I", "beta * I / N"),
            "new": ("S", "J", "advantage * beta * J / N"),
            "old_recovery": ("I", "R", 0.25),
            "new_recovery": ("J", "R", 0.25),
        },
        initial={"S": "N - 1000 - J0", "I": 1000, "J": "J0"},
        params={"N": 1_000_000, "beta": 0.28, "advantage": 1.5, "J0": 30},
        observe={
            "cases": se.NegBin("0.3 * (old + new)", 30),
            "variant": se.Binomial(100, "J / max(I + J, 1)"),
        },
        dt=1,
    )


TESTS = pd.Series(np.random.default_rng(0).integers(500, 1500, len(WEEKS)), WEEKS)
DESIGNS = {
    "positivity": (outbreak(se.Binomial("n", "0.3 * I / N"), n=TESTS), ["beta", "I0"]),
    "seroprevalence": (outbreak(se.Binomial(500, "R / N")), ["beta", "I0"]),
    "variant": (two_strains(), ["beta", "advantage", "J0"]),
}


def one_epidemic(model, free, seed, method):
    """Return a row for each estimated parameter."""
    drawn = se.simulate(model, WEEKS, seed=seed)
    streams = [name for name in ("positive", "cases", "variant") if name in drawn]
    data = se.read(drawn[["time", *streams]], value=streams, cumulative=False)
    unknown = model.with_params(**dict.fromkeys(free, se.Free()))
    fit = se.fit(unknown, data, method=method, seed=seed, progress=False)
    table, truth = fit.intervals(), pd.Series({name: model.params[name] for name in free})
    table = table.loc[free]
    covered = ((table["lower"] <= truth) & (truth <= table["upper"])).astype(float)
    return pd.DataFrame(
        {
            "truth": truth,
            "estimate": table["estimate"],
            "covered": covered,
            "in the first 100": covered if seed <= 100 else np.nan,
            "too_low": table["upper"] < truth,
            "too_high": truth < table["lower"],
            "warned": bool(fit.warnings),
        }
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epidemics", type=int, default=400, help="of each design")
    parser.add_argument("--quick", action="store_true", help="ten epidemics")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--only", choices=DESIGNS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", se.EpiWarning)
    seeds = range(1, 1 + (10 if options.quick else options.epidemics))
    for name in [options.only] if options.only else DESIGNS:
        fits = pd.concat(one_epidemic(*DESIGNS[name], seed, options.method) for seed in seeds)
        summary = dict.fromkeys(fits, "mean") | {"estimate": "median"}
        print(f"\n{name}, {len(seeds)} epidemics (target: 0.90 covered)")
        print(fits.groupby(level=0, sort=False).agg(summary).round(3).to_string(), flush=True)
