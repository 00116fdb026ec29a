"""The check of a submission, and the rows that are laid out for one."""

import pandas as pd
import pytest
from hubs import listed, model_task, write_tasks

import ssm_epi as se
from ssm_epi.prediction.hub_submission import filled, plan_submission, rows_for, submission_text
from ssm_epi.prediction.hub_tasks import check_submission, read_round

from helpers import shared

ORIGIN, MODEL = pd.Timestamp("2021-03-13"), se.sir(N=1000, gamma=0.2)
COLUMNS = "origin_date,target,horizon,location,target_end_date,output_type,output_type_id,value"
GOOD = pd.DataFrame(
    [
        ["2021-03-13", "inc hosp", horizon, "01", date, "quantile", level, value]
        for horizon, date in (("0", "2021-03-13"), ("1", "2021-03-20"))
        for level, value in (("0.1", "9"), ("0.5", "10"), ("0.9", "10"))
    ],
    columns=COLUMNS.split(","),
)


def changed(column, cell, rows=(1,)):
    table = GOOD.copy()
    table.loc[list(rows), column] = cell
    return table


def check(tmp_path, table, *tasks):
    rules = read_round(write_tasks(tmp_path / "tasks.json", *tasks), "2021-03-13")
    check_submission(table, rules, ORIGIN)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (GOOD.drop(columns="location"), "takes the columns"),
        (GOOD.assign(note="a"), "takes the columns"),
        (GOOD[:0], "no rows"),
        (GOOD.iloc[[0, 1, 2, 2]], "two rows for .* output_type_id '0.9'"),
        (changed("location", "1"), "location '1' .* It writes '01'"),
        (changed("origin_date", "2021-03-20"), "origin_date '2021-03-20'"),
        (changed("horizon", "0.0"), "horizon '0.0'"),
        (changed("output_type", "mean"), "output_type 'mean'"),
        (changed("output_type_id", "0.4"), "output_type_id '0.4'"),
        (changed("target_end_date", "2021-03-27", (3, 4, 5)), "after 2021-03-13 is 2021-03-20"),
        (GOOD.drop(index=4), "requires the output_type_id '0.5'.* horizon '1'"),
        (changed("location", "02", (3, 4, 5)), "requires the horizon '0'.* location '02'"),
        (changed("value", "nan"), "must be a finite number"),
        (changed("value", "-1", (0,)), "at least 0"),
        (changed("value", "101", (5,)), "at most 100"),
        (changed("value", "9.5"), "whole number"),
        (changed("value", "8")[::-1], "'0.5' is 8, which is less than the quantile below"),
    ],
)
def test_each_fault_is_named(tmp_path, table, message):
    task = model_task(value={"type": "integer", "maximum": 100})
    check(tmp_path, GOOD, task)
    with pytest.raises(se.DataError, match=message):
        check(tmp_path, table, task)


def test_another_model_task_is_needed_only_if_it_has_no_optional_column(tmp_path):
    deaths = {"target": listed(required=["deaths"]), "location": listed(required=["US"])}
    needed = model_task("deaths")
    needed["task_ids"] |= deaths
    check(tmp_path, GOOD, model_task(), model_task("deaths"))
    with pytest.raises(se.DataError, match="requires the target 'deaths'"):
        check(tmp_path, GOOD, model_task(), needed)


def test_an_early_schema_requires_a_type_through_its_ids(tmp_path):
    def mean(**ids):
        return {"mean": {"output_type_id": ids, "value": {"type": "double"}}}

    check(tmp_path, GOOD, model_task(outputs=mean(required=None, optional=["NA"])))
    with pytest.raises(se.DataError, match="requires the output_type 'mean'"):
        check(tmp_path, GOOD, model_task(outputs=mean(required=["NA"], optional=None)))


@pytest.mark.parametrize(
    ("text", "message"),
    [("{", "not valid JSON"), ("[]", "wrong form"), ('{"rounds": [{}]}', "lacks 'model_tasks'")],
)
def test_another_file_is_not_taken_for_the_tasks(tmp_path, text, message):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(se.DataError, match=message):
        read_round(tmp_path / "a.json", "2021-03-13")


def counts(end="2021-03-06", freq="7D", groups=()):
    table = pd.DataFrame({"time": pd.date_range(end=end, periods=8, freq=freq), "cases": 5})
    if not groups:
        return se.read(table)
    return se.read(pd.concat([table.assign(group=x) for x in groups]), by="group")


def laid_out(tmp_path, task, data, /, horizon=None, name=None, **options):
    hub = write_tasks(tmp_path / "tasks.json", task, name=name)
    plan = plan_submission(hub, **{"reference_date": ORIGIN} | options)
    return plan, rows_for(plan, MODEL, data, horizon=horizon)


def test_a_daily_hub_with_ages_a_named_round_and_whole_numbers(tmp_path):
    median = {"output_type_id": {"required": None}, "value": {"type": "integer"}}
    task = model_task(
        unit="day",
        value={"type": "integer"},
        outputs={"median": median | {"is_required": True}},
        horizon=listed(-2, -1, 5),
        target_end_date=None,
        age_group=listed("0-4", "5+"),
        scenario_id=listed(required=["A"]),
        variant=listed(),
    )
    data, options = counts("2021-03-11", "D", ["01/0-4", "02/5+"]), {"round": "r1", "name": "r1"}
    plan, rows = laid_out(tmp_path, task, data, 3, by=["location", "age_group"], **options)
    assert (rows.horizon, rows.period, rows.levels) == (1, 1, [0.1, 0.5, 0.9])
    found = pd.DataFrame({"location": ["01/0-4", "02/5+"], "base": [10, 20]})
    found = found.merge(pd.DataFrame({"output_type_id": rows.levels}), how="cross")
    found["value"] = found["base"] + 4 * found["output_type_id"]
    found = found.assign(target="cases", target_end_date=pd.Timestamp("2021-03-12"))
    table = filled(plan, rows, found)
    assert submission_text(plan, table).splitlines()[-2:] == [
        "2021-03-13,inc hosp,-1,02,5+,A,NA,quantile,0.9,24",
        "2021-03-13,inc hosp,-1,02,5+,A,NA,median,NA,22",
    ]
    for part in ("sum of the groups is not", "leaves out the horizon -2", "rounded"):
        assert part in " ".join(table.attrs["notes"])


def test_a_hub_with_dates_and_no_horizons_or_with_months(tmp_path):
    one = {"task": {"location": "01"}}
    _, rows = laid_out(tmp_path, model_task(horizon=None), counts(), 14, **one)
    assert rows.table["target_end_date"].unique().tolist() == ["2021-03-13", "2021-03-20"]
    ends = listed("2021-02-28", "2021-03-31")
    task = model_task(unit="month", origin_date=ends, target_end_date=ends)
    one["reference_date"] = pd.Timestamp("2021-02-28")
    _, rows = laid_out(tmp_path, task, counts("2021-01-31", "ME"), **one)
    assert rows.table["target_end_date"].unique().tolist() == ["2021-02-28", "2021-03-31"]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({}, {"reference_date": pd.Timestamp("2021-03-14")}, "nearest are 2021-03-13 and"),
        ({}, {"target": "inc hops"}, "Did you mean 'inc hosp'"),
        ({}, {"model_id": "../x-y"}, "must be TEAM-MODEL"),
        ({}, {}, "needs a location"),
        ({}, {"task": {"place": "01"}}, "not a task id"),
        ({}, {"task": {"location": "01", "horizon": "0"}}, "cannot set horizon"),
        ({}, {"task": {"location": "01"}, "total": "US"}, "'cases' has none"),
        ({"groups": ["01", "US"]}, {"total": "US"}, "has its own forecast"),
        ({"groups": ["01", "Guam", "Mars"]}, {}, "location 'Guam' and 'Mars'"),
        ({"groups": ["01"], "end": "2021-03-10", "freq": "D"}, {}, "rows up to 2021-03-06"),
        ({"groups": ["01"], "end": "2021-03-13"}, {}, "requires the horizon '0'"),
        ({"groups": ["01"], "end": "2021-03-27"}, {}, "For a past round"),
    ],
)
def test_what_cannot_be_submitted_is_known_without_a_fit(tmp_path, data, options, message):
    with pytest.raises(se.EpiError, match=message):
        laid_out(tmp_path, model_task(), counts(**data), **options)


def test_the_influenza_hubs_round():
    options = {"reference_date": pd.Timestamp("2025-01-11"), "target": "wk inc flu hosp"}
    plan = plan_submission(shared("hubs/flusight/tasks.json"), total="US", **options)
    rows = rows_for(plan, MODEL, counts("2025-01-04", groups=["01", "72"]))
    assert (len(rows.table), rows.horizon, rows.period) == (3 * 4 * 23, 28, 7)
