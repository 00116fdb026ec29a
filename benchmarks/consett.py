"""The default fit of measles in Consett from ten seeds. The best known maximum is -104.34."""

import time
import warnings

import pandas as pd

import ssm_epi as se

from workloads import shared

warnings.simplefilter("ignore", se.EpiWarning)  # the series cannot tell β from S0 and ρ
data = pd.read_csv(shared("data/clean/consett_measles_1948.csv")).head(42)
model = se.sir(
    N=38_000, beta=se.Free(), gamma=2, I0=1, S0=se.Free(), rho=se.Free(), k=10,
    observe="removals", dt=1 / 7, dt_correction=False,
)  # fmt: skip

print("seed  reported  checked again  seconds")
for seed in range(1, 11):
    began = time.perf_counter()
    fit = se.fit(model, data, seed=seed)
    seconds = time.perf_counter() - began
    again = se.loglik(fit.model, data, particles=50_000, seed=100 + seed)
    print(f"{seed:4} {fit.loglik:9.2f} {again.value:8.2f} ± {again.se:.2f} {seconds:7.1f}")
