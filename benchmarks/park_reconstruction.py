"""Park 3.2: the susceptibles and the share reported, from cumulative births and cases."""

import argparse
import warnings

import numpy as np
import pandas as pd

import ssm_epi as se

from papers import show, with_error
from workloads import seasonal_beta

TIMES = np.arange(1, 261)
N, MU = 5_000_000, 1 / 1300
REGRESSIONS = ("gaussian", "linear", "loess", "lowess", "spline")
# The thesis does not say by how much they rise.
GROWTHS = {"constant": 0.0, "rising": 0.1}
SHARES = {"constant": np.full(len(TIMES), 0.7), "rising": np.linspace(0.5, 0.8, len(TIMES))}


def path(growth):
    """Return ten years of the ODE, in a population that grows by this share."""
    times = np.linspace(0, TIMES[-1], 8 * TIMES[-1] + 1)
    population = pd.Series(N * (1 + growth * times / TIMES[-1]), times)
    model = se.sir(
        N=population,
        births=MU * population + N * growth / TIMES[-1],
        beta=pd.Series(seasonal_beta(times), times),
        gamma=1,
        mu=MU,
        S0=0.05 * N,
        I0=1e-4 * N,
        k=1,
        process="ode",
    )
    table = se.simulate(model, TIMES, seed=0)
    return table.assign(births=table["birth"], population=np.interp(TIMES, times, population))


def scores(truth, rho, regression, replicate):
    rng = np.random.default_rng(replicate)
    cases = rng.binomial(truth["infection"].round().astype(int), rng.beta(10 * rho, 10 * (1 - rho)))
    data = truth[["time", "births", "population"]].assign(cases=cases)
    found = se.tsir(data, regression=regression, period=26).tables["susceptibles"]
    deviation = found["susceptibles"] - found["susceptibles"].mean()
    about_mean = truth["S"] - truth["S"].mean()
    about_share = truth["S"] - (truth["S"] / truth["population"]).mean() * truth["population"]
    error = found["rho"] - rho
    return {
        "rho: RMSE": _rms(error),
        "in the end years": _rms(np.r_[error[:26], error[-26:]]),
        "rise": found["rho"].iloc[-1] - found["rho"].iloc[0],
        "Z: correlation": deviation.corr(about_mean),
        "RMSE / sd, S - mean": _rms(deviation - about_mean) / about_mean.std(),
        "S - share N": _rms(deviation - about_share) / about_mean.std(),
    }


def _rms(values):
    return np.sqrt(np.mean(np.square(values)))


def averaged(replicates, *arguments):
    table = pd.DataFrame(scores(*arguments, replicate) for replicate in range(replicates))
    return dict(zip(table, with_error(table.mean(), table.sem()), strict=True))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=20, help="the thesis has 1")
    parser.add_argument("--quick", dest="replicates", action="store_const", const=2)
    count = parser.parse_args().replicates
    warnings.simplefilter("ignore", se.EpiWarning)
    paths = {name: path(growth) for name, growth in GROWTHS.items()}
    steady = paths["constant"], SHARES["constant"]
    show("By regression", [{"regression": x, **averaged(count, *steady, x)} for x in REGRESSIONS])
    rows = [
        {"population": population, "reporting": reporting, **averaged(count, truth, rho, "spline")}
        for population, truth in paths.items()
        for reporting, rho in SHARES.items()
    ]
    show("By scenario, with the spline; reporting rises by 0.3", rows)


if __name__ == "__main__":
    main()
