"""Three bases for β(t), in an ODE with daily steps fitted to weekly SARS cases in Hong Kong."""

from scipy import stats

import ssm_epi as se

daily = se.datasets.sars_hong_kong_2003()
weekly = daily.set_index(daily.columns[0]).rolling(7).sum().iloc[6::7].reset_index()
# The counts say little about the infectious period, so a prior holds it near 8 days.
gamma = se.Free(prior=stats.lognorm(0.1, scale=1 / 8))

fits = {}
for basis in ("cr", "tp", "gp"):
    model = se.sir(N=6_800_000, beta=se.Spline(basis=basis), gamma=gamma, process="ode", dt=1)
    fit = fits[basis] = se.fit(model, weekly, method="trajectory")
    print(f"{basis}: {fit.settings['effective_df']['beta']:.1f} df, conditional AIC {fit.aic:.2f}")

best = min(fits.values(), key=lambda fit: fit.aic)
print(se.trajectory(best).round({"estimate": 1, "lower": 1, "upper": 1}))
best.plot().savefig("bases_by_aic.png")
