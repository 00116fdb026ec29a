"""How transmission rose and fell during the 1918 influenza in Baltimore."""

import ssm_epi as se

data = se.datasets.flu_baltimore_1918()
# The counts cannot show the population or the share reported; these values are assumptions.
model = se.sir(N=600_000, beta=se.Spline(), gamma=1 / 2.6, rho=0.3)
fit = se.fit(model, data, seed=1)

print(fit.summary())
fit.plot().savefig("influenza_1918.png")
