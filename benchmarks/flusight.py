"""Forecasts of influenza admissions in every US state, scored as the FluSight hub scores its own.

Each round sees the counts as they were published then, and the earlier seasons. Scores are relative
to those of the hub's baseline on the same cells. A forecast that fails stops the run.
"""

import argparse
import functools
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import ssm_epi as se
from ssm_epi.prediction.forecast_tables import HUB_QUANTILES
from ssm_epi.studies.interval_score import weighted_interval_score

from workloads import shared

EARLIER = {"2023-24": [], "2024-25": ["final_2023-24"]}
MODEL = se.renewal(generation=se.Gamma(mean=3.2, sd=1.6))
CELL = ["reference_date", "location", "horizon"]


@functools.cache
def table(name):
    found = pd.read_csv(shared(f"hubs/flusight/{name}.csv.gz"), dtype={"location": str})
    return found[found["location"] != "US"]


def together(options, counts, season, date):
    kept = options.keep and options.keep / f"{date}.fit"
    if kept and kept.exists():
        fit = se.load(kept)
    else:
        counts = pd.concat([*map(table, ["history_before_2023-07", *EARLIER[season]]), counts])
        fit = se.fit(MODEL, se.read(counts, by="location"), method=options.method, seed=1)
        if kept:
            fit.save(kept)
    return se.forecast(fit, 28, quantiles=True, reference_date=date, draws=options.draws, seed=1)


def alone(options, counts, season, date):
    tables = []
    for location, own in counts.groupby("location"):
        fit = se.fit(MODEL, own[["date", "value"]], method=options.method, profiles=False, seed=1)
        ahead = (pd.Timestamp(date) - pd.Timestamp(own["date"].max())).days + 21
        rows = se.forecast(
            fit, ahead, quantiles=True, reference_date=date, draws=options.draws, seed=1
        )
        tables.append(rows.assign(location=location))
    return pd.concat(tables)


def scores(options, season, date):
    warnings.simplefilter("ignore", se.EpiWarning)
    began, counts = time.perf_counter(), table(f"vintages_{season}")
    counts = counts.loc[counts["reference_date"] == date, ["date", "location", "value"]]
    rows = (alone if options.alone else together)(options, counts, season, date)
    rows = rows.assign(reference_date=date).pivot(
        index=CELL, columns="output_type_id", values="value"
    )
    hub = table(f"hub_scores_{season}").query("reference_date == @date").set_index(CELL)
    cells = hub.query("model == 'FluSight-baseline'")
    quantiles, truth = rows.loc[cells.index], cells["truth"]
    people = pd.read_csv(shared("hubs/flusight/populations.csv"), dtype={"location": str})
    people = people.groupby("location")["population"].min()
    return pd.DataFrame(
        {
            "season": season,
            "ours": weighted_interval_score(HUB_QUANTILES, quantiles, truth).wis,
            "baseline": cells["wis"],
            "ensemble": hub.query("model == 'FluSight-ensemble'")["wis"].reindex(cells.index),
            "50%": truth.between(quantiles[0.25], quantiles[0.75]),
            "95%": truth.between(quantiles[0.025], quantiles[0.975]),
            "highest share of the people": quantiles[0.99].div(people, level="location"),
            "seconds": time.perf_counter() - began,
        }
    )


def summary(cells):
    return pd.Series(
        {
            "cells": len(cells),
            "relative score": cells["ours"].sum() / cells["baseline"].sum(),
            "ensemble's": cells["ensemble"].mean() / cells["baseline"].mean(),
            **cells[["50%", "95%"]].mean(),
            **cells[["highest share of the people", "seconds"]].max(),
        }
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seasons", nargs="+", default=list(EARLIER), choices=list(EARLIER))
    parser.add_argument("--alone", action="store_true", help="each state, on that season's rows")
    parser.add_argument("--every", type=int, default=1, help="take every nth round")
    parser.add_argument("--quick", action="store_const", const=15, dest="every")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--draws", type=int)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a folder that keeps the fits for the next run")
    options = parser.parse_args()
    if options.keep:
        options.keep.mkdir(exist_ok=True)
    rounds = [
        (season, date)
        for season in options.seasons
        for date in np.intersect1d(
            *(table(f"{x}_{season}")["reference_date"].unique() for x in ("vintages", "hub_scores"))
        )[:: options.every]
    ]
    with ProcessPoolExecutor(options.workers) as pool:
        cells = pd.concat(pool.map(functools.partial(scores, options), *zip(*rounds, strict=True)))
    for keys in (["season"], ["season", "horizon"]):
        print(cells.groupby(keys)[cells.columns[1:]].apply(summary).round(4).to_string())
