"""Every real series in the shared folder, as a user would read it, with a generation interval."""

import json

import pandas as pd

import ssm_epi as se

from workloads import shared

# The mean and sd, in days. They are round figures of the right size, and not for quoting.
COVID, FLU, MEASLES, EBOLA = (4.7, 2.9), (3.2, 1.6), (12, 4), (15, 9)
PLAGUE, CHOLERA, MPOX, MOSQUITO = (9, 4), (5, 4), (8.5, 5), (15, 4)
YEAR = 365.25


def _per(days, interval):
    return tuple(each / days for each in interval)


SERIES = {
    "data/clean/bc_covid.csv": (COVID, {}),
    "data/clean/bombay_plague_1906.csv": (_per(7, PLAGUE), {}),
    "data/clean/canada_covid.csv": (COVID, {}),
    "data/clean/consett_measles_1948.csv": (_per(7, MEASLES), {}),
    "data/clean/harbin_plague_1911.csv": (_per(7, PLAGUE), {}),
    "data/clean/ireland_covid_2020.csv": (COVID, {}),
    "data/clean/london_measles.csv": (_per(YEAR, MEASLES), {"value": "cases"}),
    "data/clean/ontario_covid.csv": (COVID, {"value": "cumulative_cases", "cumulative": True}),
    "data/clean/philadelphia_1918.csv": (FLU, {}),
    "data/more/series/girardot_zika_2015.csv": (MOSQUITO, {}),
    "data/more/series/haiti_artibonite_cholera.csv": (CHOLERA, {}),
    "data/more/series/liverpool_measles.csv": (_per(YEAR, MEASLES), {"value": "cases"}),
    "data/more/series/south_korea_covid_2020.csv": (COVID, {}),
    "data/more/series/usa_mpox_2022.csv": (MPOX, {}),
    "cases/infodengue.csv": (MOSQUITO, {"time": "SE", "value": "casos"}),
    "cases/singapore.csv": (MOSQUITO, {}),
}
_AGENCIES = {"influenza": FLU, "ilinet": FLU, "ebola": EBOLA}


def from_files():
    """Yield the name, the generation interval and the arguments of `se.read`."""
    for path, (generation, options) in SERIES.items():
        yield path.rpartition("/")[2].partition(".")[0], generation, (shared(path), options)
    for folder in ("data/raw", "data/more/raw"):
        answers = json.loads(shared(f"{folder}/answers.json").read_text(encoding="utf-8"))
        for name, answer in answers.items():
            series = answer["series"]
            options = {
                "time": None if "headers" in series["date"] else series["date"],
                "value": None if " " in series["value"] else series["value"],
                "where": series["filter"],
                "cumulative": answer["kind"] == "cumulative",
            }
            generation = next((x for word, x in _AGENCIES.items() if word in name), COVID)
            yield name.partition(".")[0], generation, (shared(f"{folder}/{name}"), options)
    flunet = shared("cases/flunet.csv")
    for country in ("Germany", "Ireland", "Norway"):
        options = {"time": "EDATE", "value": "ALL_INF", "where": {"Country": country}}
        yield f"flunet_{country}", FLU, (flunet, options)


def from_flusight():
    """Yield the same for each state's influenza admissions in each season."""
    for season in ("2023-24", "2024-25"):
        path = shared(f"hubs/flusight/final_{season}.csv.gz")
        table = pd.read_csv(path, dtype={"location": str})
        for state, own in table[table["location"] != "US"].groupby("location"):
            yield f"flusight_{season}_{state}", FLU, (own[["date", "value"]], {})


def german_counts(day):
    """Return the German hospital admissions, by the date of the test, as they stood on a day."""
    table = pd.read_csv(shared("hubs/nowcast/triangle_DE.csv.gz"), parse_dates=["reference_date"])
    known = table["reference_date"] + pd.to_timedelta(table["delay"], "D") <= day
    counts = table[known & (table["age_group"] == "00+")].groupby("reference_date")["count"].sum()
    return se.read(counts)
