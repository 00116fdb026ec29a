"""β(t) from cases beside concentrations in wastewater, which a test detects above a limit."""

import numpy as np
import pandas as pd

import ssm_epi as se

DAYS = np.arange(121)
BETA = pd.Series(0.27 * np.exp(0.3 * np.cos(DAYS / 16)), DAYS)
TRUTH = {"beta": BETA, "shedding": 0.02, "spread": 0.4, "k": 10}

model = se.seir(
    N=2e6,
    I0=200,
    E0=200,
    sigma=1 / 3,
    gamma=1 / 4,
    rho=0.1,
    imports=0,
    observe={"cases": "onsets", "sewage": se.LogNormal("shedding * I", "spread", limit=5)},
    params={"shedding": se.Free(), "spread": se.Free()},
)


def counts(seed):
    table = se.simulate(model.with_params(**TRUTH), DAYS[1:], seed=seed)
    return table[["time", "cases"]].assign(sewage=table["sewage"].where(table["time"] % 3 == 0))


if __name__ == "__main__":
    fit = se.fit(model, counts(1), seed=1)
    print(fit.intervals())
    print(fit.curve("beta").assign(truth=BETA[1:].to_numpy()).iloc[9::20])
