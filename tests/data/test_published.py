"""Files from nine agencies, against answers that were worked out without this reader."""

import json

import numpy as np
import pandas as pd
import pytest

import ssm_epi as se

from helpers import shared

pytestmark = pytest.mark.filterwarnings("ignore::ssm_epi.EpiWarning")

FILES = [
    "althaus_ebola_west_africa.csv",
    "belgium_sciensano_municipalities.csv",
    "cdc_ilinet.csv",
    "denmark_ssi_test_pos_over_time.csv",
    "ecdc_worldwide.csv",
    "germany_rki_influenza.tsv",
    "jhu_confirmed_global.csv",
    "sierra_leone_ebola_linelist.csv",
    "sweden_fohm.xlsx",
]


@pytest.mark.parametrize("name", FILES)
def test_each_file_gives_its_answer(name):
    answer = json.loads(shared("data/raw/answers.json").read_text(encoding="utf-8"))[name]
    series, kind = answer["series"], answer["kind"]
    data = se.read(
        shared(f"data/raw/{name}"),
        time=None if "headers" in series["date"] else series["date"],
        value=None if " " in series["value"] else series["value"],
        where=series["filter"],
        cumulative=kind == "cumulative",
        negatives="keep",
    )
    counts = data.to_frame().set_index("time").iloc[:, 0]
    step = 7 if answer["step"] == "week" else 1
    # The answers date a week by its first day.
    ends = [
        pd.Timestamp(answer[x]) + pd.Timedelta(days=step - 1) for x in ("first_date", "last_date")
    ]
    assert list(counts.index[[0, -1]]) == ends
    assert counts.sum() + answer.get("first_value", 0) == answer["sum_new"]
    assert (counts < 0).sum() == answer["n_negative_increments"]
    observed = (counts > 0).sum() if kind == "line list" else counts.count()
    observed += (kind == "cumulative") + answer.get("n_suppressed", 0)
    assert observed == answer["n_observations"]
    assert (ends[1] - ends[0]).days // step + 1 - observed == answer["n_missing_periods"]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("cdc_ilinet.csv", {"value": "ILITOTAL"}, "0 between large counts in 95 rows"),
        ("cdc_ilinet.csv", {}, "Several columns.*value="),
        ("althaus_ebola_west_africa.csv", {"value": "Guinea_Cases"}, "cumulative=True"),
        ("sweden_fohm.xlsx", {}, "sheet="),
        (FILES[1], {"value": "CASES", "where": {"TX_DESCR_FR": "Liège"}}, "'<5' in place of 8"),
    ],
)
def test_ambiguities_are_named(name, options, message):
    with pytest.warns(se.EpiWarning, match=message):
        se.read(shared(f"data/raw/{name}"), **options)


def test_ontario_states():
    data = se.states_from_cases(shared("data/clean/ontario_covid.csv"), N=14_223_942)
    assert "24 times" in data.warnings[0]
    assert "2020-04-03 (-817) and 2020-04-07 (-1604)" in data.warnings[1]
    states = data.to_frame()
    assert (np.diff(states["S"] + states["I"]) <= 0).all()


@pytest.mark.parametrize(
    ("name", "by", "value", "group"),
    [
        ("ecdc_worldwide.csv", "geoId", "cases", "EC"),
        ("germany_rki_influenza.tsv", ["Region", "Altersgruppe"], "Fallzahl", "Deutschland/00+"),
        ("belgium_sciensano_municipalities.csv", "TX_DESCR_FR", "CASES", "Liège"),
        ("jhu_confirmed_global.csv", ["Country/Region", "Province/State"], None, "France/"),
    ],
)
def test_a_group_of_a_file_has_the_known_sum(name, by, value, group):
    folder = shared("data/raw")
    known = json.loads((folder / "answers.json").read_text(encoding="utf-8"))[name]
    totals = known["kind"] == "cumulative"
    data = se.read(folder / name, by=by, value=value, cumulative=totals, negatives="keep")
    assert np.nansum(data.group(group).values) == known["sum_new"]
