"""Counts whose reports come late, with a known delay."""

import numpy as np
import pandas as pd

import ssm_epi as se

GENERATION = {1: 0.3, 2: 0.4, 3: 0.3}
DELAYS = np.array([0.3, 0.4, 0.2, 0.1])
SHARES = np.cumsum(DELAYS)
FIRST_DAY = pd.Timestamp("2024-01-01")  # a Monday
QUICK = {"method": "moments", "starts": 1, "profiles": False}


def table_of(reports, step=1):
    """Lay out new reports [row, delay] with a row for each."""
    row, delay = (x.ravel() for x in np.indices(reports.shape))
    date, reported = (FIRST_DAY + pd.to_timedelta(step * x, "D") for x in (row, row + delay))
    return pd.DataFrame({"date": date, "reported": reported, "cases": reports.ravel()})


def read(table, **options):
    """Read what was known on the last row's date."""
    return se.read(table, time="date", reported="reported", until=table["date"].max(), **options)


def late(counts, delays=DELAYS, seed=0, step=1):
    """Return the table of some counts' reports."""
    return table_of(np.random.default_rng(seed).multinomial(counts, delays), step)


def epidemic(rows=30, seed=1, I0=200, R=1.05):
    model = se.renewal(generation=GENERATION, R=R, I0=I0, k=200)
    return se.simulate(model, range(1, rows + 1), seed=seed).set_index("time")["cases"]


def steady(**options):
    """Return a model with one R, which is quick to fit."""
    return se.renewal(**{"generation": GENERATION, "R": se.Free(), "k": 200, **options})
