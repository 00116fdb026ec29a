"""Park 3.5: a seasonal transmission rate, from nine years of biweekly reports."""

import math

import numba
import numpy as np
import pandas as pd

import ssm_epi as se

from papers import parser_for, run, scores, shape_errors, show
from workloads import seasonal_beta

N, MU, ROWS, YEAR = 5_000_000, 1 / 1300, 234, 26
SEASONAL = se.Spline(period=YEAR)


@numba.njit
def events(rng):
    """Return each row's infections and last S, by Gillespie's method with thinning.

    It shares no code with the models under test.
    """
    susceptible, infectious, time = 0.05 * N, 1e-4 * N, 0.0
    rows = np.zeros((2, ROWS))
    while True:
        contacts = 500 / 26 * susceptible * infectious / N
        leaving = (1 + MU) * infectious
        ceiling = MU * N + MU * susceptible + leaving + 1.15 * contacts
        time += rng.standard_exponential() / ceiling
        if time >= ROWS:
            return rows
        pick = rng.random() * ceiling
        if (pick := pick - MU * N) < 0:
            susceptible += 1
        elif (pick := pick - MU * susceptible) < 0:
            susceptible -= 1
        elif (pick := pick - leaving) < 0:
            infectious -= 1
        elif pick < contacts * (1 + 0.15 * math.cos(2 * math.pi * time / YEAR)):
            susceptible, infectious = susceptible - 1, infectious + 1
            rows[0, int(time)] += 1
        rows[1, int(time)] = susceptible


def epidemic(rng):
    infections, susceptible = events(rng)
    while infections[-1] == 0:  # it died out
        infections, susceptible = events(rng)
    times = np.arange(1, ROWS + 1)
    cases = rng.binomial(infections.astype(int), rng.beta(7, 3, ROWS))
    beta = seasonal_beta(times)
    r0 = beta / (1 + MU)
    truth = {"beta": beta, "R0": r0, "R": r0, "R(t)": r0 * susceptible / N, "rho": 0.7}
    return pd.DataFrame({"time": times, "cases": cases}), truth


def tsir(data, seed):
    return se.tsir(data.assign(births=MU * N, population=N), period=YEAR, seasonality="spline")


def gradient_matching(data, seed):
    return se.gradient_match(data.assign(births=MU * N, population=N), period=YEAR, gamma=1, mu=MU)


COMMON = {"N": N, "mu": MU, "S0": se.Free(), "rho": se.Free()}
METHODS = {
    "particle": se.sir(beta=SEASONAL, gamma=1, **COMMON),
    "renewal": se.renewal(R=SEASONAL, generation=se.Gamma(mean=1, sd=1), **COMMON),
    "TSIR": tsir,
    "gradient matching": gradient_matching,
}

if __name__ == "__main__":
    options = parser_for(__doc__, quick=2).parse_args()
    study = run("park_seasonal", {"seasonal": epidemic}, METHODS, options, ["renewal"], scale="log")
    table = scores(study).drop(columns="scenario")
    shapes = shape_errors(study.estimates).rename("rmse, level removed")
    show("Errors on the log scale", table.join(shapes, on=["method", "quantity"]))
    print("Target: the particle fit has the least RMSE of β(t), and covers at least 0.92.")
