"""Small models with groups, whose answers are known in closed form."""

import pandas as pd

import ssm_epi as se
from ssm_epi.data.groups import grouped

from helpers import series

CONTACTS = pd.DataFrame([[1, 0.2], [0.3, 0.8]], ["a", "b"], ["a", "b"])


def by_groups(table, **options):
    """Read a simulated table of cases."""
    each = table.groupby("group", sort=False)
    return grouped({x: se.read(y[["time", "cases"]], **options) for x, y in each})


def counts(**groups):
    """Return data from each group's list of counts, or its table."""
    tables = {x: y if isinstance(y, pd.DataFrame) else series(y) for x, y in groups.items()}
    return grouped({x: se.read(y, cumulative=False, incomplete=0) for x, y in tables.items()})


def arrivals(rate, flow="rate", **options):
    """Return a model whose counts are independent and Poisson."""
    options = {"observe": {"cases": se.Poisson("arrival")}, "process": "ode", **options}
    return se.Compartments(flows={"arrival": (None, "X", flow)}, params={"rate": rate}, **options)


def mixed_sir(**params):
    """Return an epidemic in two groups that mix."""
    known = {"N": se.Each({"a": 5e4, "b": 2e4}), "gamma": 0.25, "beta": 0.4, "I0": 40, "k": 50}
    return se.sir(**{**known, "rho": se.Each({"a": 0.5, "b": 0.3}), **params}, mixing=CONTACTS)
