"""The filter beside pypomp's, on one core. Needs the extra `pypomp`, and so NumPy 2.

pypomp runs as it ships: in single precision, with its approximate binomial and Poisson draws.
"""

import argparse
import os
import warnings
from types import SimpleNamespace

if hasattr(os, "sched_setaffinity"):  # before JAX starts its threads
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

import jax
import jax.numpy as jnp
import pandas as pd
import pypomp
from jax.scipy.special import gammaln, xlogy
from published_models import dhaka, measles, towns
from pypomp.random import fast_binomial, fast_poisson

import ssm_epi as se

from workloads import race, workload


def sir_parts(work):
    p, betas, mu = work.params, jnp.asarray(work.beta), work.params.get("mu", 0)

    def rproc(X_, theta_, key, covars, t, dt):
        keys = jax.random.split(key, 4)
        force = betas[jnp.round(t / work.dt).astype(int)] * X_["I"] / p["N"]
        infected = leaving = fast_binomial(keys[0], X_["S"], -jnp.expm1(-(force + mu) * dt))
        gone, born = fast_binomial(keys[1], X_["I"], -jnp.expm1(-(p["gamma"] + mu) * dt)), 0
        if mu:
            infected = fast_binomial(keys[2], leaving, force / (force + mu))
            born = fast_poisson(keys[3], mu * p["N"] * dt)
        return {
            "S": X_["S"] - leaving + born,
            "I": X_["I"] + infected - gone,
            "new": X_["new"] + infected,
        }

    return {"S": p.get("S0", p["N"] - p["I0"]), "I": p["I0"], "new": 0}, rproc


def renewal_parts(work):
    p, names = work.params, [f"past{age}" for age in range(len(work.beta))]

    def rproc(X_, theta_, key, covars, t, dt):
        weighted = sum(
            float(weight) * X_[name] for weight, name in zip(work.beta, names, strict=True)
        )
        infected = fast_binomial(key, X_["S"], -jnp.expm1(-p["R"] * weighted / p["N"]))
        history = dict(zip(names, [infected, *(X_[name] for name in names)], strict=False))
        return {"S": X_["S"] - infected, "new": X_["new"] + infected, **history}

    return {"S": p["N"] - p["I0"], "new": 0, **dict.fromkeys(names, 0), names[0]: p["I0"]}, rproc


def pypomp_filter(work):
    start, rproc = (renewal_parts if work.observe == "renewal" else sir_parts)(work)

    def rinit(theta_, key, covars, t0):
        return {name: float(value) for name, value in start.items()}

    def dmeas(Y_, X_, theta_, covars, t):
        y, k = Y_["cases"], theta_["k"]
        mean = theta_["rho"] * X_["I" if work.observe == "prevalence" else "new"] + 1e-10
        ways = gammaln(y + k) - gammaln(k) - gammaln(y + 1)
        return ways + xlogy(y, mean / k) - (k + y) * jnp.log1p(mean / k)

    model = pypomp.Pomp(
        pd.DataFrame({"cases": work.cases * 1.0}, work.data.times),
        pypomp.PompParameters({name: float(work.params[name]) for name in ("rho", "k")}),
        list(start), 0.0, rinit, rproc, dmeas=dmeas, nstep=round(1 / work.dt), accumvars=["new"],
    )  # fmt: skip

    def run(_, count, seed):
        model.pfilter(J=count, key=jax.random.key(seed))
        return float(model.results()["logLik"].iloc[0])

    return run


def published(name):
    """Return our statement of a published model, and a filter of the one that pypomp ships."""
    if name == "Dhaka":
        (model, data, values), theirs, steps, loglik = dhaka(), pypomp.models.dacca(), 20, -3748
    else:
        (model, data, values), town, steps = measles(name), towns().loc[name], 7
        shares = ["S_0", "E_0", "I_0", "R_0"]
        theta = pypomp.PompParameters(values | town[["mu", *shares]].to_dict())
        theirs = pypomp.models.UKMeasles.pomp(name, theta, model="001", interp_method="linear")
        loglik = town["loglik"]

    def run(_, count, seed):
        theirs.pfilter(J=count, key=jax.random.key(seed))
        return float(theirs.results()["logLik"].iloc[0])

    known = model.with_params(**values)
    return SimpleNamespace(model=known, data=data, cases=data, dt=1 / steps, loglik=loglik), run


def show(title, results):
    print(title)
    for who, (cost, loglik) in results.items():
        ratio = cost / results["ssm_epi"][0]
        print(f"  {who:10}{cost:7.1f} ns {ratio:5.1f}x  {loglik:9.2f}", flush=True)


def ours(work, count, seed):
    return se.pfilter(work.model, work.data, particles=count, seed=seed).loglik


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a tenth of the particles")
parser.add_argument("--published", action="store_true", help="only London and Dhaka")
options = parser.parse_args()
warnings.simplefilter("ignore", se.EpiWarning)
for name in ("London", "Dhaka"):
    work, theirs = published(name)
    results = race({"ssm_epi": ours, "pypomp": theirs}, work, 500 if options.quick else 5000, 4)
    show(f"{name}: published log-likelihood {work.loglik:.1f}; target 2x", results)
count = 2000 if options.quick else 20_000
for name in () if options.published else ("school", "outbreak", "seasonal", "renewal"):
    work = workload(name)
    results = race(
        {"ssm_epi": ours, "pypomp": pypomp_filter(work)},
        work,
        count,
        2 if name == "seasonal" else 5,
    )
    show(f"{name}: pomp's log-likelihood {work.loglik:.2f}; target 4x", results)
