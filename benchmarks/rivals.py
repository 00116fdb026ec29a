"""The same filter written for the `particles` library, and as a plain numba loop.

Both draw only what the likelihood needs: they keep no recovered class, and do not split those
who leave I between recovery and death. `se.pfilter` does both, so the comparison favours them.
"""

import math

import numba
import numpy as np
import particles
from scipy import special


class HazardSIR(particles.FeynmanKac):
    def __init__(self, work, rng):
        super().__init__(T=len(work.cases))
        self.work, self.rng = work, rng

    def M0(self, N):
        p = self.work.params
        start = [p.get("S0", p["N"] - p["I0"]), p["I0"], 0]
        return self.M(0, np.tile(np.array(start, dtype=np.int64), (N, 1)))

    def M(self, t, xp):
        p, dt, rng = self.work.params, self.work.dt, self.rng
        susceptible, infectious, mu = xp[:, 0].copy(), xp[:, 1].copy(), p.get("mu", 0)
        new, steps = np.zeros_like(infectious), round(1 / dt)
        for beta in self.work.beta[t * steps : (t + 1) * steps]:
            force = beta / p["N"] * infectious
            infected = leaving = rng.binomial(susceptible, -np.expm1(-(force + mu) * dt))
            if mu:
                infected = rng.binomial(leaving, force / (force + mu))
                susceptible += rng.poisson(mu * p["N"] * dt, len(new))
            infectious += infected - rng.binomial(infectious, -math.expm1(-(p["gamma"] + mu) * dt))
            susceptible -= leaving
            new += infected
        seen = new if self.work.observe == "incidence" else infectious
        return np.column_stack([susceptible, infectious, seen])

    def logG(self, t, xp, x):
        return log_negative_binomial(self.work, t, x[:, -1])


class Renewal(HazardSIR):
    """A particle is its history, oldest first, then S and the period's infections."""

    def M0(self, N):
        start = np.zeros((N, len(self.work.beta) + 2))
        start[:, -3], start[:, -2] = (
            self.work.params["I0"],
            self.work.params["N"] - self.work.params["I0"],
        )
        return self.M(0, start)

    def M(self, t, xp):
        p, lags, steps = self.work.params, len(self.work.beta), round(1 / self.work.dt)
        weights = self.work.beta[::-1] * (p["R"] / p["N"])
        # The history grows to the right within a period, so nothing is shifted step by step.
        x = np.empty((len(xp), lags + steps + 2))
        x[:, :lags], susceptible = xp[:, :lags], xp[:, -2].astype(np.int64)
        for step in range(steps):
            infected = self.rng.binomial(
                susceptible, -np.expm1(-(x[:, step : step + lags] @ weights))
            )
            x[:, lags + step] = infected
            susceptible -= infected
        x[:, -2], x[:, -1] = susceptible, xp[:, -2] - susceptible
        return x[:, steps:]


def log_negative_binomial(work, t, counts):
    y, k, mean = work.cases[t], work.params["k"], work.params["rho"] * counts + 1e-10
    constant = special.gammaln(y + k) - special.gammaln(k) - special.gammaln(y + 1)
    return constant + y * np.log(mean / k) - (k + y) * np.log1p(mean / k)


def with_particles(work, count, seed):
    model = (Renewal if work.observe == "renewal" else HazardSIR)(work, np.random.default_rng(seed))
    smc = particles.SMC(fk=model, N=count, resampling="systematic", ESSrmin=1, collect="off")
    smc.run()
    return smc.logLt


@numba.njit
def _advance(state, betas, population, gamma, mu, dt, rng):
    leave = -math.expm1(-(gamma + mu) * dt)
    for row in state:
        susceptible, infectious, new = row[0], row[1], 0
        for beta in betas:
            force = beta * infectious / population
            infected = leaving = rng.binomial(susceptible, -math.expm1(-(force + mu) * dt))
            if mu:
                infected = rng.binomial(leaving, force / (force + mu))
                susceptible += rng.poisson(mu * population * dt)
            infectious += infected - rng.binomial(infectious, leave)
            susceptible -= leaving
            new += infected
        row[0], row[1], row[2] = susceptible, infectious, new


def with_numba(work, count, seed):
    p, rng, steps, total = work.params, np.random.default_rng(seed), round(1 / work.dt), 0.0
    state = np.tile([p.get("S0", p["N"] - p["I0"]), p["I0"], 0], (count, 1))
    for t in range(len(work.cases)):
        betas = work.beta[t * steps : (t + 1) * steps].astype(float)
        _advance(state, betas, p["N"], p["gamma"], float(p.get("mu", 0)), work.dt, rng)
        logs = log_negative_binomial(work, t, state[:, 2 if work.observe == "incidence" else 1])
        weights = np.exp(logs - logs.max())
        total += logs.max() + np.log(weights.mean())
        state = state[particles.resampling.systematic(weights / weights.sum())]
    return total
