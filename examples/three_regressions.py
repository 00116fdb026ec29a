"""Quick estimates without a particle filter: R(t) of SARS, and the seasons of simulated measles."""

import numpy as np
import pandas as pd

import ssm_epi as se

sars = se.trend_filter(se.datasets.sars_hong_kong_2003(), generation=se.Gamma(mean=8.4, sd=3.8))
print(sars.summary())
sars.plot().savefig("sars_trend.png")

# Twelve years of measles, in biweeks. Transmission swings by 15% about 19.2, and 70% are reported.
biweeks = np.arange(313)
beta = pd.Series(500 / 26 * (1 + 0.15 * np.cos(2 * np.pi * biweeks / 26)), biweeks)
model = se.sir(N=5e6, beta=beta, gamma=1, mu=1 / 1300, S0=250_000, I0=500, rho=0.7, k=100)
table = se.simulate(model, biweeks[1:], seed=1)[["time", "cases"]]
table = table.assign(births=5e6 / 1300, population=5e6)

tsir = se.tsir(table, period=26, seasonality="spline")
gradients = se.gradient_match(table, period=26)
year = {
    "truth": beta[1:].to_numpy(),
    "tsir": tsir.curve("R0")["estimate"],
    "gradient_match": gradients.curve("beta")["estimate"],
}
print("\nTransmission through one year")
print(pd.DataFrame(year, index=range(312))[:26:3].round(1))
print("\nTotal cases in five runs of the fitted TSIR model, beside", table["cases"].sum())
print(se.simulate(tsir, table["time"], 5, seed=1).groupby("replicate")["cases"].sum().to_list())
