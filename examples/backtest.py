"""How well would a renewal model have forecast the 1918 influenza in Baltimore, week by week?"""

import ssm_epi as se

data = se.datasets.flu_baltimore_1918()
model = se.renewal(generation=se.Gamma(mean=2.6, sd=1.5))

# From each of three days, fit the counts up to that day and forecast the next two weeks' totals.
result = se.backtest(
    model, data, origins=[35, 50, 65], horizon=14, period=7, method="moments", draws=20, seed=1
)
print(result)
print(result.by("origin")[["origin", "relative", "coverage_95"]])
result.plot().savefig("backtest.png")
