"""Fits to the data up to a day T: the band for that day, and forecasts of the next two weeks.

A forecast is of a week's total and is scored by the weighted interval score (Bracher et al. 2021).
The baseline carries the last week's total forward, with the spread of the series' own past changes,
as the forecast hubs' does. Its score without any spread, the absolute error, is shown too.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import ssm_epi as se
from ssm_epi.studies.interval_score import weighted_interval_score

from scenarios import DAYS, reference_generation, reference_series
from workloads import shared

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a fifth of the fits")
parser.add_argument("--method", default="auto")
options = parser.parse_args()
warnings.simplefilter("ignore", se.EpiWarning)
LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])


def interval_score(quantiles, truth):
    return float(weighted_interval_score(LEVELS, quantiles, truth).wis)


def weekly_scores(fit, counts, day, seed):
    table = se.forecast(fit, 14, period=7, quantiles=list(LEVELS), draws=100, seed=seed)
    weeks = counts[day % 7 : day].reshape(-1, 7).sum(axis=1)
    row = {}
    for ahead, own in table.groupby("horizon"):
        truth = counts[day + 7 * (ahead - 1) : day + 7 * ahead].sum()
        changes = weeks[ahead:] - weeks[:-ahead]
        baseline = np.maximum(weeks[-1] + np.quantile([*changes, *-changes], LEVELS), 0)
        row[f"ours {ahead}"] = interval_score(own["value"].to_numpy(), truth)
        row[f"baseline {ahead}"] = interval_score(baseline, truth)
        row[f"point {ahead}"] = abs(weeks[-1] - truth)
        row[f"covered {ahead}"] = own["value"].iloc[1] <= truth <= own["value"].iloc[-2]
    return row


rows, rng = [], np.random.default_rng(0)
model = se.renewal(generation=reference_generation(), rho=0.5)
for seed, (cell, truth, cases) in enumerate(reference_series(1 if options.quick else 5)):
    for day in rng.integers([30, 65, 100], [65, 100, 137]):
        fit = se.fit(model, pd.Series(cases, DAYS)[:day], method=options.method, seed=seed)
        now = fit.rt().iloc[-1]
        covered = now["lower"] <= truth[day - 1] <= now["upper"]
        rows.append({"series": cell[0], "band": covered, **weekly_scores(fit, cases, day, seed)})

model = se.renewal(generation=se.Gamma(mean=5, sd=2.5))
for name, gap in (("bc_covid", 53), ("ireland_covid_2020", 16)):
    data = se.read(shared(f"data/clean/{name}.csv")).to_frame()
    for day in range(50, len(data) - 14, gap * (5 if options.quick else 1)):
        recent = data[max(day - 200, 0) : day]
        fit = se.fit(model, recent, method=options.method, seed=day)
        rows.append(
            {"series": name, **weekly_scores(fit, data["cases"].fillna(0).to_numpy(), day, day)}
        )

table = pd.DataFrame(rows).astype({"band": float})
print(table.groupby("series", sort=False).mean().round(2).to_string())
print(f"Day T's band covers {table['band'].mean():.3f} of {table['band'].count()} (0.9 to 0.99)")
