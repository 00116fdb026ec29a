"""Groups that mix, for the tests."""

import numpy as np
import pandas as pd

import ssm_epi as se

TWO = pd.DataFrame([[1.0, 0.3], [0.1, 0.7]], ["a", "b"], ["a", "b"])
SIZES = {"a": 4000, "b": 1500}


def two_groups(**changes):
    values = {"beta": 0.5, "gamma": 0.25, "I0": se.Each({"a": 20, "b": 0}), "k": 15, "dt": 0.5}
    values |= {"rho": se.Each({"a": 0.6, "b": 0.3}), "N": se.Each(SIZES), "mixing": TWO}
    return se.sir(**values | changes)


def by_hand(**changes):
    """The same model, as a user writes it without groups."""
    flows = {
        "infection_a": ("Sa", "Ia", "beta * (1.0 * Ia / 4000 + 0.3 * Ib / 1500)"),
        "infection_b": ("Sb", "Ib", "beta * (0.1 * Ia / 4000 + 0.7 * Ib / 1500)"),
        "recovery_a": ("Ia", "Ra", "0.25"),
        "recovery_b": ("Ib", "Rb", "0.25"),
    }
    observe = {"a": se.NegBin("0.6 * infection_a", 15), "b": se.NegBin("0.3 * infection_b", 15)}
    options = {"initial": {"Sa": 3980, "Ia": 20, "Sb": 1500}, "params": {"beta": 0.5}, "dt": 0.5}
    return se.Compartments(flows=flows, observe=observe, **options | changes)


def wide(table):
    return table.pivot(index="time", columns="group", values="cases").reset_index()


def named(matrix):
    names = [f"g{i}" for i in range(len(matrix))]
    return pd.DataFrame(matrix, names, names)


def autoregression(matrix, **params):
    """x ← a mix(x) + level + noise, seen with noise: the Kalman filter is exact."""
    return se.Equations(
        initial={"x": 0},
        step={"x": "a * mix(x) + level + normal(0, 1)"},
        params={"a": 1.0, "level": 0.0} | params,
        observe={"y": se.Normal("x", 1)},
        mixing=named(matrix),
    )


def kalman(matrix, reports, level=0.0, by_blocks=False):
    """Return that model's log-likelihood of reports [time, group]."""
    eye = np.eye(len(matrix))
    mean, covariance, total = np.zeros(len(matrix)), 0 * eye, 0.0
    for row in reports:
        mean, covariance = matrix @ mean + level, matrix @ covariance @ matrix.T + eye
        covariance = covariance * eye if by_blocks else covariance
        miss, inverse = row - mean, np.linalg.inv(covariance + eye)
        total += (np.linalg.slogdet(inverse / (2 * np.pi))[1] - miss @ inverse @ miss) / 2
        gain = covariance @ inverse
        mean, covariance = mean + gain @ miss, covariance - gain @ covariance
    return total


def reports_of(table):
    return table["y"].to_numpy().reshape(table["group"].nunique(), -1).T
