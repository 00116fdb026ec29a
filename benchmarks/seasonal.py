"""The default fit of the twenty seasonal series (Park 3.5), with no starts given.

Needs the extra `particles`, whose pass with 2,000 particles is the unit of cost.
"""

import argparse
import time

import numpy as np

import ssm_epi as se

import rivals
from workloads import seasonal_beta, seasonal_series, workload

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="three series")
parser.add_argument("--dt", type=float, help="the step; by default the fit chooses")
options = parser.parse_args()

model = se.sir(
    N=5e6,
    beta=se.Spline(period=26),
    gamma=1,
    mu=1 / 1300,
    S0=se.Free(),
    rho=se.Free(),
    dt=options.dt,
)
work = workload("seasonal")
rivals.with_particles(work, 100, 0)
rows = []
print("series    RMSE  coverage  seconds  passes")
for replicate in range(1, 4 if options.quick else 21):
    began = time.perf_counter()
    rivals.with_particles(work, 2000, replicate)
    between = time.perf_counter()
    fit = se.fit(model, seasonal_series(replicate), seed=replicate)
    seconds = time.perf_counter() - between
    curve = fit.curve("beta")
    truth = seasonal_beta(curve["time"])
    error = np.sqrt(np.mean(np.log(curve["estimate"] / truth) ** 2))
    covered = np.mean((curve["lower"] <= truth) & (truth <= curve["upper"]))
    rows.append([error, covered, seconds, seconds / (between - began)])
    print("{:6} {:7.3f} {:9.2f} {:8.1f} {:7.1f}".format(replicate, *rows[-1]), flush=True)
print("  mean {:7.3f} {:9.2f} {:8.1f} {:7.1f}".format(*np.mean(rows, axis=0)))
