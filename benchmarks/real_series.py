"""The default fit of each daily series: its cost, and the coverage of its one-step predictions."""

import argparse
import resource
import time
import warnings
from pathlib import Path

import ssm_epi as se

from workloads import shared

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="the two shortest series")
parser.add_argument("--figures", type=Path, help="a folder for the plots")
options = parser.parse_args()
warnings.simplefilter("ignore", se.EpiWarning)

covid = se.renewal(generation=se.Gamma(mean=5, sd=2.5))
series = [
    ("philadelphia_1918", se.renewal(generation=se.Gamma(mean=2.6, sd=1.5), rho=0.02), {}),
    ("ireland_covid_2020", covid, {}),
    ("ontario_covid", covid, {"value": "cumulative_cases", "cumulative": True}),
    ("bc_covid", covid, {}),
    ("bc_covid", se.sir(N=5.1e6, gamma=0.2, rho=0.3), {}),
    ("canada_covid", covid, {}),
]
print(
    "series              model         rows  covered  set aside  converged  seconds  peak MB so far"
)
for name, model, reading in series[: 2 if options.quick else None]:
    data, began = se.read(shared(f"data/clean/{name}.csv"), **reading), time.perf_counter()
    fit = se.fit(model, data, seed=1)
    seconds, table = time.perf_counter() - began, fit.predicted().dropna()
    covered = table["observed"].between(table["lower"], table["upper"]).mean()
    kind, aside = type(model).__name__, len(fit.tables.get("outliers", ()))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{name:20}{kind:12}{len(data):6}{covered:9.3f}{aside:11}{fit.converged!s:>11}", end="")
    print(f"{seconds:9.1f}{peak:9.0f}", flush=True)
    if options.figures:
        fit.plot().savefig(options.figures / f"{name}_{kind}.png")
print("Targets: 0.90 to 0.99 covered; British Columbia in under 120 s and 1,000 MB.")
