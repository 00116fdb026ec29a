"""Iterated filtering from a poor start, with the settings that a pomp user would choose."""

import ssm_epi as se

model = se.sir(
    N=763, I0=1, beta=se.Free(1), gamma=se.Free(1), rho=0.95, k=20, observe="prevalence", dt=0.1
)
fit = se.fit(
    model,
    se.datasets.boarding_school_1978(),
    method="if2",
    particles=2000,
    iterations=50,
    rw_sd=0.05,
    cooling=0.1,
    seed=1,
)

print(fit.intervals())
fit.plot_diagnostics().savefig("school_by_if2.png")
