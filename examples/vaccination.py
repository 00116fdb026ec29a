"""A vaccine's efficacy, from a campaign's known doses and the fall in cases that follows."""

import pandas as pd

import ssm_epi as se

DAYS = pd.date_range("2021-02-01", periods=140)
DOSES = pd.Series([60_000, 90_000, 90_000, 60_000], DAYS[[35, 42, 49, 56]])
TRUTH = {"beta": 0.32, "efficacy": 0.7, "k": 30}

model = se.Compartments(
    flows={
        "infection": ("S", "I", "beta * I / N"),
        "breakthrough": ("V", "I", "(1 - efficacy) * beta * I / N"),
        "recovery": ("I", "R", "0.2"),
    },
    events={"vaccination": se.Event("S", "V", count=DOSES)},
    initial={"S": "N - 100", "I": 100},
    params={"N": 1e6, "beta": se.Free(), "efficacy": se.Free(bounds=(0, 1)), "k": se.Free()},
    observe={"cases": se.NegBin("0.3 * (infection + breakthrough)", size="k")},
)


def counts(seed):
    return se.simulate(model.with_params(**TRUTH), DAYS, seed=seed)[["time", "cases"]]


if __name__ == "__main__":
    print(se.fit(model, counts(1), seed=1).intervals().assign(truth=pd.Series(TRUTH)))
