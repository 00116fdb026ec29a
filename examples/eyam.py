"""The plague in Eyam, 1666, fitted by every method for exactly observed states."""

import pandas as pd

import ssm_epi as se

data = se.datasets.eyam_1666()
model = se.sir(N=261, beta=se.Free(), gamma=se.Free(), observe="state")
methods = {
    "exact": {"method": "exact"},
    "tau-leap, 1 step": {"method": "tau_leap"},
    "tau-leap, 100 steps": {"method": "tau_leap", "steps": 100},
    "tau-leap, auto": {"method": "tau_leap", "steps": "auto"},
    "diffusion, 1 step": {"method": "diffusion"},
    "diffusion, 10 steps": {"method": "diffusion", "steps": 10},
    "moments": {"method": "moments"},
    "particles": {"method": "auto"},
}
fits = {name: se.fit(model, data, seed=1, **options) for name, options in methods.items()}

rows = {}
for name, fit in fits.items():
    ranges = fit.intervals().apply(lambda x: "{:.3f} ({:.2f} to {:.2f})".format(*x), axis=1)
    rows[name] = {
        **ranges[["beta", "gamma"]],
        "own loglik": f"{fit.loglik:.2f} ± {fit.loglik_se:.2f}",
        # The methods' own likelihoods differ in kind, so one yardstick scores every estimate.
        "exact loglik": f"{se.loglik(fit.model, data, method='exact').value:.3f}",
    }
print(pd.DataFrame(rows).T.to_string())
fits["exact"].plot().savefig("eyam.png")
