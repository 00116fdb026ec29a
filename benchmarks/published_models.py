"""He, Ionides and King's measles model and King et al.'s cholera model, with their data.

Each function returns a model with no starting values, its data, and the published estimates. The
data are read from `published/` in the folder that SSM_EPI_SHARED names. Time is in years.
"""

import math

import numpy as np
import pandas as pd

import ssm_epi as se
from ssm_epi.data.groups import grouped

from workloads import shared

SHARE, SIGNED = se.Free(bounds=(0, 1)), se.Free(bounds=(-math.inf, math.inf))
MISRECORDED = {"Liverpool": ["1955-11-18", "1959-05-01"], "Nottingham": ["1961-09-01"]}


def measles_model(population, recruits, gravity=None):
    """With `gravity`, the towns are coupled as in Ionides, Ning and Wheeler (2022)."""
    infectious, coupling = "(I + iota) ** alpha", {}
    if gravity is not None:
        travel = "g * (mix(prevalence) - mix(1) * prevalence)"
        infectious = f"max({infectious} + {travel}, 0)"
        coupling = {"prevalence": "(I / P) ** alpha", "g": se.Free()}
    return se.Compartments(
        flows={
            "birth": (None, "S", "B * (1 - cohort + cohort * entry / dt)"),
            "infection": ("S", "E", f"beta * {infectious} / P"),
            "onset": ("E", "I", "sigma"),
            "recovery": ("I", None, "gamma"),
            **{f"death_{x}": (x, None, "mu") for x in "SEI"},
        },
        rate_noise={"infection": "sigmaSE"},
        initial={x: f"round(P * {x}_0)" for x in "SEI"},
        params={
            "P": population,
            "B": recruits,
            "mu": 0.02,
            "day": "365.25 * (t % 1)",
            "term": "7 <= day <= 100 or 115 <= day <= 199 or 252 <= day <= 300"
            " or 308 <= day <= 356",
            "entry": "abs(t % 1 - 251 / 365) < dt / 2",
            "season": "1 + amplitude * 0.2411 / 0.7589 if term else 1 - amplitude",
            "beta": "R0 * season * (1 - exp(-(gamma + mu) * dt)) / dt",
            "m": "rho * recovery",
            **dict.fromkeys(["R0", "sigma", "gamma", "alpha", "iota", "sigmaSE", "psi"], se.Free()),
            **dict.fromkeys(["rho", "amplitude", "cohort", "S_0", "E_0", "I_0"], SHARE),
            **coupling,
        },
        mixing=gravity,
        observe={"cases": se.RoundedNormal("m", "sqrt(m * (1 - rho + psi**2 * m))")},
        dt=1 / 365.25,
        dt_correction=False,
    )


def cholera_model(covariates):
    seasons = range(1, 7)
    shares = ["S_0", "I_0", "R1_0", "R2_0", "R3_0"]
    return se.Equations(
        initial={x[:-2]: f"round(pop * {x} / ({' + '.join(shares)}))" for x in shares},
        step={
            "contact": "normal(beta * dt / pop, sd_beta * sqrt(dt) / pop)",
            "infected": "(omega * dt + contact * I) * S",
            "died": "deltaI * dt * I",
            "S": "(1 - delta * dt) * S + (dpopdt + delta * pop) * dt + waning * R3 - infected",
            "R3": "staying * R3 + waning * R2",
            "R2": "staying * R2 + waning * R1",
            "R1": "staying * R1 + gamma * dt * I",
            "I": "(1 - (gamma + delta + deltaI) * dt) * I + infected",
            "failed": "min(min(S, I), min(R1, min(R2, R3))) < 0",
        },
        params={
            **{name: covariates[name] for name in covariates},
            "delta": 0.02,
            "waning": "3 * eps * dt",
            "staying": "1 - delta * dt - waning",
            "beta": f"exp(beta_trend * trend + {seasonal('logbeta', seasons)})",
            "omega": f"exp({seasonal('logomega', seasons)})",
            **dict.fromkeys(["gamma", "eps", "deltaI", "sd_beta", "tau"], se.Free()),
            **{f"log{x}{j}": SIGNED for x in ("beta", "omega") for j in seasons},
            "beta_trend": SIGNED,
            **dict.fromkeys(shares, SHARE),
            "M": "0 if failed else died",
        },
        observe={"deaths": se.Normal("M", "tau * M + 1e-18")},
        dt=1 / 240,
        dt_correction=False,
    )


def seasonal(name, seasons):
    return " + ".join(f"{name}{j} * seas_{j}" for j in seasons)


def towns():
    """Return the published estimates and log-likelihood of each town."""
    return pd.read_csv(shared("published/measles_he2010_mle.csv"), index_col="town")


def _town(town):
    """Return a town's counts, its population and its recruits."""
    cases = pd.read_csv(shared("published/measles_weekly_cases.csv"), index_col="date")[
        town
    ].astype(float)
    cases[MISRECORDED.get(town, [])] = math.nan
    days = (pd.to_datetime(cases.index) - pd.Timestamp("1950-01-01")).days
    table = pd.DataFrame({"time": 1950 + days / 365.25, "cases": cases.to_numpy()})
    years = (
        pd.read_csv(shared("published/measles_demography.csv"))
        .query("town == @town")
        .set_index("year")
    )
    births = years["births"].set_axis(years.index + 4)
    return se.read(table, unit="years"), years["pop"], births


def measles(town):
    data, *covariates = _town(town)
    model = measles_model(*covariates)
    return model, data, _estimated(model, towns().loc[town])


def measles_towns(names=None, shared=(), coupled=False):
    """Return the towns as a panel, in which each has its own of all but the `shared` parameters.

    The published values are each an `se.Each`. `model.params["P[London]"]` is a population.
    """
    found = {name: _town(name) for name in (towns().index if names is None else names)}
    data, *covariates = ({x: y[part] for x, y in found.items()} for part in range(3))
    model = measles_model(*map(se.Each, covariates), gravity(covariates[0]) if coupled else None)
    free = {x: y for x, y in model.params.items() if isinstance(y, se.Free)}
    model = model.with_params(**{x: se.Each(y) for x, y in free.items() if x not in shared})
    return model, grouped(data), {x: se.Each(towns().loc[list(found), x]) for x in free if x != "g"}


def gravity(populations):
    """Return V: the product of two towns' sizes over their distance, each relative to its mean."""
    names = list(populations)
    places = pd.read_csv(shared("published/measles_coordinates.csv"), index_col="town").loc[names]
    east, north = (np.radians(places[x].to_numpy())[:, None] for x in ("long", "lat"))
    haversine = np.sin((north - north.T) / 2) ** 2
    haversine += np.cos(north) * np.cos(north.T) * np.sin((east - east.T) / 2) ** 2
    miles = np.round(2 * 3963.191 * np.arcsin(np.sqrt(haversine)), 1)
    apart, sizes = (
        ~np.eye(len(names), dtype=bool),
        np.array([x.mean() for x in populations.values()]),
    )
    nearness = miles[apart].mean() / np.where(apart, miles, np.inf)
    return pd.DataFrame(nearness * np.outer(sizes, sizes) / sizes.mean() ** 2, names, names)


def dhaka():
    model = cholera_model(pd.read_csv(shared("published/dhaka_covariates.csv"), index_col="time"))
    deaths = pd.read_csv(shared("published/dhaka_deaths.csv"))["deaths"]
    table = pd.DataFrame({"time": 1891 + (deaths.index + 1) / 12, "deaths": deaths})
    values = pd.read_csv(shared("published/dhaka_king2008_parameters.csv"), index_col="parameter")[
        "value"
    ]
    return model, se.read(table, unit="years"), _estimated(model, values)


def _estimated(model, values):
    return {name: float(values[name]) for name, x in model.params.items() if isinstance(x, se.Free)}
