"""A model of one's own, with two streams: simulate a lockdown, then recover it."""

import pandas as pd

import ssm_epi as se

days = pd.date_range("2024-01-01", periods=90)
model = se.Compartments(
    flows={
        "infection": ("S", "I", "beta * I / N"),
        "recovery": ("I", "R", "(1 - severe) * gamma"),
        "admission": ("I", "H", "severe * gamma"),
        "discharge": ("H", "R", "1 / 8"),
    },
    initial={"S": "N - I0", "I": "I0"},
    params={
        "N": 1e6,
        "I0": se.Free(),
        "beta": se.Spline(),
        "gamma": 0.2,
        "severe": se.Free(bounds=(0, 1)),
        "k": se.Free(),
    },
    observe={"cases": se.NegBin("0.4 * infection", size="k"), "beds": se.Poisson("H")},
)

lockdown = pd.Series([0.35, 0.35, 0.15, 0.15], days[[0, 35, 45, -1]])
data = se.simulate(model.with_params(I0=50, beta=lockdown, severe=0.03, k=25), days, seed=1)
fit = se.fit(model, data, seed=1)

print(fit.summary())
fit.plot().savefig("cases_and_admissions.png")
