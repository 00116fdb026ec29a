"""Nowcasts of German COVID-19 hospitalisations, scored as the nowcast hub's (Wolffram et al. 2023).

On each date a renewal model is fitted to the last 150 days as they stood. Its nowcasts of the
seven-day sums, on that day and the 28 before it, get the weighted interval score, relative to the
error of the sums as they stood. Its band for R now is compared with the estimate for that day from
a fit to the complete counts up to three weeks later.
"""

import argparse
import functools
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import ssm_epi as se
from ssm_epi.studies.interval_score import weighted_interval_score

from workloads import shared

LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
DATES = pd.date_range("2021-11-22", "2022-04-29")
DAYS_FITTED, DAYS_SCORED, DAYS_LATER = 150, 29, 21
MODEL = se.renewal(generation=se.Gamma(mean=4.7, sd=2.9))


@functools.cache
def reports(ages):
    table = pd.read_csv(shared("hubs/nowcast/triangle_DE.csv.gz"), parse_dates=["reference_date"])
    return table[table["age_group"] == ages].drop(columns="age_group")


def scores(options, date):
    warnings.simplefilter("ignore", se.EpiWarning)
    table = reports(options.ages)
    table = table[table["reference_date"] > date - pd.Timedelta(days=DAYS_FITTED)]
    final = table.groupby("reference_date")["count"].sum()
    data = se.read(table, time="reference_date", value="count", reported="delay", until=date)
    fit = se.fit(MODEL, data, method=options.method, seed=1)

    found = se.nowcast(fit, window=7, quantiles=list(LEVELS), seed=1)
    quantiles = found["value"].to_numpy().reshape(-1, len(LEVELS))[-DAYS_SCORED:]
    truth = final.rolling(7).sum()[:date].to_numpy()[-DAYS_SCORED:, None]
    so_far = data.to_frame()["count"].rolling(7).sum().to_numpy()[-DAYS_SCORED:, None]

    later = final[: date + pd.Timedelta(days=DAYS_LATER)]
    settled = se.fit(MODEL, later, method="moments").rt().set_index("time")
    now, r_later = fit.now(), settled.loc[date, "estimate"]
    return {
        "score": weighted_interval_score(LEVELS, quantiles, truth[:, 0]).wis.mean(),
        "uncorrected": np.abs(truth - so_far).mean(),
        "50%": np.mean((quantiles[:, [2]] <= truth) & (truth <= quantiles[:, [4]])),
        "95%": np.mean((quantiles[:, [0]] <= truth) & (truth <= quantiles[:, [6]])),
        "R now": now["estimate"],
        "R later": r_later,
        "R error": abs(now["estimate"] - r_later),
        "band's width": now["upper"] - now["lower"],
        "band holds": float(now["lower"] <= r_later <= now["upper"]),
        "converged": float(fit.converged),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="every tenth date")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--ages", default="00+", help="an age group of the file, such as 05-14")
    parser.add_argument("--out", help="a CSV file for the figures of each date")
    options = parser.parse_args()
    dates = DATES[:: 10 if options.quick else 1]
    with ProcessPoolExecutor(options.workers) as pool:
        table = pd.DataFrame(pool.map(functools.partial(scores, options), dates), dates)
    if options.out:
        table.to_csv(options.out, index_label="date")
    means = table.mean()
    print(table.groupby(table.index.to_period("M")).mean().round(2).to_string())
    print(f"On {len(table)} dates, with the targets for all ages in brackets:")
    print(f"Relative score {means['score'] / means['uncorrected']:.4f} (at most 0.085)")
    print(f"95% intervals cover {means['95%']:.3f} (0.88 to 0.98); 50% cover {means['50%']:.3f}")
    print(f"The band for R now holds the later estimate on {means['band holds']:.3f} (0.85)")
