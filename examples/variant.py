"""A variant's advantage in transmission, from cases and a weekly sample that is sequenced."""

import numpy as np
import pandas as pd

import ssm_epi as se

DAYS = pd.date_range("2021-01-04", periods=112)
SEQUENCED = pd.Series(np.where(DAYS.day_of_week == 6, 200, 0), DAYS)
TRUTH = {"beta": 0.21, "advantage": 0.5, "k": 30}

model = se.Compartments(
    flows={
        "old": ("S", "I", "beta * I / N"),
        "new": ("S", "J", "beta * (1 + advantage) * J / N"),
        "recovery": ("I", None, "0.2"),
        "recovery_new": ("J", None, "0.2"),
    },
    events={"arrival": se.Event(None, "J", count=30, at="2021-01-20")},
    initial={"S": "N - 3000", "I": 3000},
    params={
        "N": 5e6,
        "beta": se.Free(),
        "advantage": se.Free(bounds=(-1, np.inf)),
        "k": se.Free(),
        "sequenced": se.Steps(SEQUENCED),
    },
    observe={
        "cases": se.NegBin("0.3 * (old + new)", size="k"),
        "variant": se.Binomial("sequenced", "J / (I + J)"),
    },
)


def counts(seed):
    table = se.simulate(model.with_params(**TRUTH), DAYS, seed=seed)
    table["variant"] = table["variant"].where(SEQUENCED.to_numpy() > 0)
    return se.read(table, value=["cases", "variant"], cumulative=False)


if __name__ == "__main__":
    print(se.fit(model, counts(1), seed=1).intervals().assign(truth=pd.Series(TRUTH)))
