"""How much humidity lowers transmission: a derived quantity with an effect of either sign."""

import numpy as np
import pandas as pd

import ssm_epi as se

DAYS = np.arange(121)
TRUTH = {"log_beta": -1.0, "effect": -0.3, "k": 30}

model = se.sir(
    N=1e6,
    I0=50,
    gamma=0.25,
    beta="exp(log_beta + effect * humidity)",
    rho=0.3,
    params={
        "humidity": pd.Series(np.sin(DAYS / 8), DAYS),
        "log_beta": se.Free(bounds=(-np.inf, np.inf)),
        "effect": se.Free(bounds=(-np.inf, np.inf)),
    },
)


def counts(seed):
    return se.simulate(model.with_params(**TRUTH), DAYS[1:], seed=seed)[["time", "cases"]]


if __name__ == "__main__":
    fit = se.fit(model, counts(1), seed=1)
    print(fit.intervals().assign(truth=pd.Series(TRUTH)))
    print(fit.curve("beta").tail(3))
