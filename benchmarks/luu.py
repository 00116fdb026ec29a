"""Luu 6: β(t) from exactly observed states. Error by likelihood, and coverage by interval."""

import functools

import numpy as np
import pandas as pd

import ssm_epi as se

from papers import parser_for, run, show, with_error

DAYS = np.arange(71)
DEGREES = (0, 3)
INTERVALS = {
    "percentile": {"bias_correction": False},
    "normal": {"interval": "normal", "bias_correction": False},
    "pivotal": {"interval": "pivotal"},
    "percentile, corrected": {"bias_correction": True},
    "normal, corrected": {"interval": "normal", "bias_correction": True},
    **{
        f"percentile, corrected, {each}": {"bias_correction": True, "smoothing": each}
        for each in ("weighted", "sample", "min-max")
    },
    "percentile, min-max": {"bias_correction": False, "smoothing": "min-max"},
}


def steps(levels, changes):
    """Return a known curve that takes each new level on the day of a change."""
    times = [0, *(day - before for day in changes for before in (1e-6, 0)), DAYS[-1]]
    return pd.Series(np.repeat(levels, 2), times)


SHAPES = {
    "constant": 0.3,
    "rising": steps([0.15, 0.25, 0.45], [20, 45]),
    "falling": steps([0.35, 0.2, 0.12], [15, 40]),
    "up and down": steps([0.2, 0.4, 0.12], [20, 40]),
    "smooth": pd.Series(0.12 + 0.3 * (DAYS / 70) ** 2, DAYS),
}


def epidemic(beta, rng):
    model = se.sir(N=10_000, I0=100, beta=beta, gamma=0.1, observe="state", process="gillespie")
    table = se.simulate(model, DAYS, seed=rng)[["time", "S", "I"]]
    return table, {"beta": np.interp(DAYS, *_points(beta))}


def _points(beta):
    return (beta.index, beta) if isinstance(beta, pd.Series) else ([0], [beta])


def model_with(beta):
    return se.sir(N=10_000, beta=beta, gamma=se.Free(), observe="state")


def by_bic(degree):
    return model_with(se.Spline(knots="bic", degree=degree, link="identity"))


def intervals(degree, refits, data, seed):
    """Return one bootstrap as every kind of interval."""
    fit = se.fit(by_bic(degree), data, method="tau_leap")
    drawn = se.bootstrap(fit, replicates=refits, seed=seed)
    kinds = {name: se.bootstrap(drawn, scale="natural", **x) for name, x in INTERVALS.items()}
    return {"Wald": fit, **kinds}


def methods(refits):
    likelihoods = {
        "one-step tau-leap": {"method": "tau_leap"},
        "one-step diffusion": {"method": "diffusion"},
        "20-step diffusion": {"method": "diffusion", "steps": 20, "paths": 100},
    }
    return {
        **{
            f"{name}, degree {degree}": {"model": by_bic(degree), **options}
            for name, options in likelihoods.items()
            for degree in DEGREES
        },
        "default fit": model_with(se.Spline()),
        **{f"bootstrap, degree {x}": functools.partial(intervals, x, refits) for x in DEGREES},
    }


def by_shape(table, score, factor, digits):
    cells = with_error(factor * table[score], factor * table[f"{score}_se"], digits)
    wide = table.assign(cell=cells).pivot(index="method", columns="scenario", values="cell")
    return wide.loc[table["method"].unique(), list(SHAPES)].reset_index()


def away_from_changes(estimates):
    """Return the ISE without the days of a change, where either level could be called true."""
    jumps = estimates.groupby(["scenario", "method", "replicate"])["truth"].diff().abs() > 0.05
    kept = estimates[~jumps]
    squares = (kept["estimate"] - kept["truth"]) ** 2 * DAYS[-1]
    each = squares.groupby(
        [kept[x] for x in ("method", "scenario", "replicate")], sort=False
    ).mean()
    means = each.groupby(["method", "scenario"], sort=False).agg(ise="mean", ise_se="sem")
    return means.reset_index()


def main():
    parser = parser_for(__doc__, quick=1)
    parser.add_argument("--refits", type=int, help="in each bootstrap: 200, or 10 if quick")
    parser.add_argument("--figure", help="a file to draw the estimates and coverage in")
    options = parser.parse_args()
    refits = options.refits or (10 if options.quick else 200)
    scenarios = {name: functools.partial(epidemic, beta) for name, beta in SHAPES.items()}
    study = run("luu", scenarios, methods(refits), options, ["20-step"])
    table = study.table
    fits = table[~table["method"].str.startswith("bootstrap")]
    if len(fits):
        show("Integrated squared error of β(t), times 1,000", by_shape(fits, "ise", 1000, 1))
        away = away_from_changes(study.estimates[study.estimates["method"].isin(fits["method"])])
        show("The same, without the days of a change", by_shape(away, "ise", 1000, 1))
        show("Bias of β(t), times 1,000", by_shape(fits, "bias", 1000, 1))
    show("Coverage of the 95% bands", by_shape(table, "coverage", 1, 2))
    show("Their width", by_shape(table, "width", 1, 3))
    counts = table.groupby("method", sort=False)[["replicates", "failures", "unconverged"]].sum()
    show("Fits, over all shapes", counts.reset_index())
    if options.figure:
        study.plot_curves("beta").savefig(options.figure)


if __name__ == "__main__":
    main()
