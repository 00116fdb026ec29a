"""The presentation on semi-mechanistic models, table 1: conditional AIC by basis of β(t)."""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import ssm_epi as se

from papers import show, with_error

BASES = ("gp", "tp", "cr", "bs")
DAYS = np.arange(1, 211)
# The source gives only the noise, so these settings are assumptions.
N, I0, GAMMA, LEVEL, SPREAD = 10_000, 10, 0.1, 0.13, 0.2
FUNCTIONS = 8  # in the basis that makes β(t)
PUBLISHED = [
    [1.94, 2.02, 0, 1.01],
    [0.9, 0.69, 0, None],
    [1.78, 1.98, 0, 0.93],
    [1.9, 2.27, 0, 1.09],
]


def spline(basis, size, **options):
    return se.Spline(basis=basis, knots=size - (4 if basis == "bs" else 2), **options)


def random_beta(basis, rng):
    """Project white noise on a basis, which gives that basis normal coefficients."""
    curve = spline(basis, FUNCTIONS, penalty=0, link="identity")
    regression = se.Compartments(
        flows={"none": ("A", "B", 0)}, params={"f": curve}, observe={"y": se.Normal("f", 1)}
    )
    noise = pd.DataFrame({"time": DAYS, "y": 10 + rng.standard_normal(len(DAYS))})
    shape = se.fit(regression, noise, method="trajectory").curve("f")["estimate"].to_numpy()
    beta = LEVEL * np.exp(SPREAD * (shape - shape.mean()) / shape.std())
    return pd.Series(np.r_[beta[0], beta], np.r_[0, DAYS])


def epidemic(basis, noise, rng):
    beta = random_beta(basis, rng)
    path = se.simulate(
        se.sir(N=N, I0=I0, beta=beta, gamma=GAMMA, k=1, process="ode"), DAYS, seed=rng
    )
    daily = path["infection"].to_numpy() + rng.normal(0, noise, len(DAYS))
    weekly = pd.DataFrame({"time": DAYS[6::7], "cases": daily.reshape(-1, 7).sum(axis=1)})
    return se.read(weekly, negatives="keep"), beta[DAYS[6::7]].to_numpy()


def model_with(basis, size, sd):
    return se.Compartments(
        flows={"infection": ("S", "I", "beta * I / N"), "recovery": ("I", "R", "gamma")},
        initial={"S": "N - I0", "I": "I0"},
        params={
            "N": N,
            "beta": spline(basis, size),
            "gamma": se.Free(prior=stats.lognorm(0.1, scale=GAMMA)),
            "I0": se.Free(prior=stats.lognorm(0.1, scale=I0)),
            "sd": sd,
        },
        observe={"cases": se.Normal("infection", "sd")},
        process="ode",
        dt=1,
    )


def compared(making, replicate, options):
    """Return a row for each fitted basis, on one data set."""
    rng = np.random.default_rng([BASES.index(making), replicate])
    data, beta = epidemic(making, options.noise, rng)
    sd = options.noise * 7**0.5 if options.known_noise else se.Free()
    fits = {basis: se.fit(model_with(basis, options.functions, sd), data) for basis in BASES}
    errors = [np.log(fit.curve("beta")["estimate"] / beta) for fit in fits.values()]
    return (
        se.compare(fits)
        .table.loc[list(BASES)]
        .assign(
            making=making,
            sd=[fit.model.params["sd"] for fit in fits.values()],
            df=[fit.settings["effective_df"]["beta"] for fit in fits.values()],
            rmse=[np.sqrt(np.mean(each**2)) for each in errors],
        )
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=5, help="of each row; the source has 1")
    parser.add_argument("--quick", dest="replicates", action="store_const", const=1)
    parser.add_argument("--functions", type=int, default=22, help="in each fitted basis")
    parser.add_argument("--noise", type=float, default=0.2, help="the sd of a day's count")
    parser.add_argument("--known-noise", action="store_true", help="do not estimate it")
    options = parser.parse_args()
    warnings.simplefilter("ignore", se.EpiWarning)  # at so little noise, even daily steps show
    pairs = itertools.product(BASES, range(options.replicates))
    table = pd.concat(compared(*pair, options) for pair in pairs).reset_index()
    cells = table.groupby(["making", "fit"], sort=False)["delta"].agg(["mean", "sem"])
    cells["cell"] = with_error(cells["mean"], cells["sem"], 1)
    gaps = cells["cell"].unstack().loc[list(BASES), list(BASES)]
    show("Mean gap to the row's least cAIC; columns are the fitted bases", gaps.reset_index())
    show("Published", pd.DataFrame(PUBLISHED, gaps.index, BASES).reset_index())
    table["best"] = table["delta"] == 0
    means = table.groupby("fit", sort=False)[["best", "loglik", "df", "sd", "rmse", "converged"]]
    show("Means over all data sets; rmse is of log β(t)", means.mean().reset_index())


if __name__ == "__main__":
    main()
