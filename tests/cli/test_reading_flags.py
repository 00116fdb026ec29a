"""The reading options as flags, alone and with regions or covariates."""

import pandas as pd
import pytest

import ssm_epi as se


@pytest.mark.parametrize(
    ("name", "times", "flag"),
    [
        ("week", [1, 2, 3], "--unit days"),
        ("date", ["2020-01-01", "2020-02-01", "2020-03-01"], "--dated-by start"),
        ("date", [f"2020-01-0{x}T15:00:00Z" for x in "123"], "--time-zone Asia/Tokyo"),
    ],
)
def test_the_flag_that_a_warning_offers_settles_it(run, name, times, flag):
    pd.DataFrame({name: times, "n": 4}).to_csv("a.csv", index=False)
    assert flag in run("read a.csv -q").stderr
    result = run(f"read a.csv -q {flag}")
    assert (result.exit_code, result.stderr) == (0, "")


@pytest.mark.usefixtures("undrawn")
def test_each_region_has_its_incomplete_rows_and_unit(run, tmp_path):
    flags = "--method trend_filter --generation 3,1 --by house --incomplete 2 --unit days"
    run(f"fit flu.csv {flags} --out x")
    saved = [se.load(path).data for path in tmp_path.glob("x/**/fit.zip")]
    assert [(x.incomplete, x.unit, x.to_frame()["cases"].count()) for x in saved] == [
        (2, "days", 12)
    ] * 2


def test_windows_do_not_go_with_covariates(run):
    pd.DataFrame({"time": range(30), "cases": 4, "load": 5}).to_csv("a.csv", index=False)
    result = run("fit a.csv --method trend_filter --infectiousness load --rolling 7 --out x")
    assert "--rolling and --rolling-mean cannot tell what 'load'" in result.stderr
