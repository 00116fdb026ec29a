"""Four intervals for the transmission rate of influenza in a boarding school."""

import pandas as pd
from scipy import stats

import ssm_epi as se

model = se.sir(
    N=763, I0=1, beta=se.Free(prior=stats.lognorm(1, scale=2)), gamma=se.Free(bounds=(0.1, 2)),
    rho=0.95, k=20, observe="prevalence", dt=0.25,
)  # fmt: skip
data = se.datasets.boarding_school_1978()
fit = se.fit(model, data, method="if2", starts=4, particles=500, iterations=30, seed=1)
print(fit.tables["starts"], end="\n\n")

profile = se.profile(fit, "beta", iterations=5, seed=1)
bootstrap = se.bootstrap(fit, seed=1)
posterior = se.posterior(fit, draws=500, warmup=200, chains=3, seed=1)

rows = {
    "the fit's own": fit.intervals().loc["beta"].tolist(),
    "profile": [profile.estimate, profile.lower, profile.upper],
    "bootstrap": bootstrap.intervals().loc["beta"].tolist(),
    "posterior": posterior.intervals().loc["beta"].tolist(),
}
print(pd.DataFrame(rows, ["estimate", "lower", "upper"]).T.round(2))
profile.plot().savefig("which_interval.png")
