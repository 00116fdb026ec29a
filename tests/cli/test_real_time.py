"""Hubs' files, late reports, scenarios and backtests, at the command."""

import io

import numpy as np
import pandas as pd
import pytest
from hubs import listed, model_task, write_tasks

import ssm_epi as se

MODEL = "--population 1e5 --gamma 1/4 --beta free --I0 20 --k 50 --imports 0 --dt 1 --weekday no"
QUICK = "--draws 4 --forecast-particles 32 --seed 1"
FIT = f"{MODEL} --method moments --no-profiles {QUICK}"
HUB = "--hub tasks.json --reference-date 2021-03-13"
FILE = "x/2021-03-13-us-sir.csv"
pytestmark = pytest.mark.usefixtures("undrawn", "files")


@pytest.fixture
def files(run, tmp_path, monkeypatch):
    monkeypatch.setattr("ssm_epi.cli.analysis.report_html", lambda *_, **__: ("", []))
    truth = se.sir(N=1e5, gamma=0.25, beta=0.35, I0=20, k=50, dt=1)
    days = pd.date_range(end="2021-03-06", periods=21)
    tables = [se.simulate(truth, days, seed=x)[["time", "cases"]] for x in (1, 2)]
    tables[0].to_csv("one.csv", index=False)
    both = pd.concat([x.assign(state=y) for x, y in zip(tables, ("01", "02"), strict=True)])
    both.to_csv("states.csv", index=False)
    write_tasks(tmp_path / "tasks.json")


def read(source):
    return pd.read_csv(source, dtype={"location": str, "group": str})


def test_one_command_writes_the_hubs_file_and_a_saved_fit_gives_it_again(run, tmp_path):
    line = f"fit states.csv --by state --joint {FIT} {HUB} --model-id us-sir --total US --out x"
    result = run(line)
    assert (result.exit_code, "horizon -1" in result.stderr) == (0, True)
    options = {"period": 7, "draws": 4, "particles": 32, "seed": 1}
    fit, table = se.load("x/fit.zip"), read(FILE)
    expected = se.forecast(fit, 14, quantiles=[0.1, 0.5, 0.9], **options)
    assert table["value"].tolist() == expected["value"].tolist()
    assert table["location"].tolist() == expected["location"].replace("total", "US").tolist()
    assert table["horizon"].tolist() == (expected["horizon"] - 1).tolist()
    band = se.forecast(fit, 14, **options).astype({"time": str})
    pd.testing.assert_frame_equal(read("x/forecast.csv"), band, check_dtype=False)

    again = f"forecast x {HUB} {QUICK}"
    assert run(f"{again} --total US").stdout == (tmp_path / FILE).read_text()
    assert "--overwrite" in run(f"{again} --model-id us-sir --out x").stderr
    result = run(f"{again} --model-id us-sir --out x --overwrite")
    assert "name in the hub with --total" in result.stderr
    assert set(read(FILE)["location"]) == {"01", "02"}
    assert (tmp_path / "x/fit.zip").exists()


def test_regions_that_are_fitted_apart_share_one_file(run, tmp_path):
    with (tmp_path / "states.csv").open("a") as file:
        file.write("2021-03-06,many,US\n")
    line = f"fit states.csv --by state {FIT} {HUB} --model-id us-sir --out x --overwrite"
    result = run(line)
    assert (result.exit_code, "The hub's file lacks 'US'" in result.stderr) == (3, True)
    alone = run(f"forecast {next(tmp_path.glob('x/regions/02*'))} {HUB} {QUICK} --task location=02")
    ours = read(FILE).query("location == '02'").reset_index(drop=True)
    pd.testing.assert_frame_equal(ours, read(io.StringIO(alone.stdout)))


def test_a_file_that_the_hub_would_refuse_is_not_written(run, tmp_path):
    write_tasks(tmp_path / "tasks.json", model_task(value={"maximum": 1}, location=listed("01")))
    (tmp_path / "x").mkdir()
    for name in (FILE, "x/2021-03-06-us-sir.csv"):
        (tmp_path / name).write_text("earlier")
    result = run(f"fit one.csv {FIT} {HUB} --model-id us-sir --out x --quiet --overwrite")
    assert (result.exit_code, "must be at most 1" in result.stderr) == (3, True)
    assert run(f"forecast x {HUB} {QUICK} --model-id us-sir --out x").exit_code == 1
    assert [x.name for x in tmp_path.glob("x/2021*")] == ["2021-03-06-us-sir.csv"]


def test_each_region_is_nowcast_from_the_reports_up_to_the_same_date(run):
    counts = pd.read_csv("states.csv", dtype={"state": str}, parse_dates=["time"])
    counts.loc[counts["state"] == "02", "cases"] = 1  # so few that a day may have no report
    late = counts.assign(received=counts["time"] + pd.Timedelta(days=1))
    reports = pd.concat([counts.assign(received=counts["time"]), late])
    last = np.where(reports["state"] == "01", "2021-03-06", "2021-03-05").astype("M8[ns]")
    reports[reports["received"] <= last].to_csv("reports.csv", index=False)
    flags = f"{MODEL} --method moments --no-profiles --seed 1 --time time --reported received"
    assert run(f"fit reports.csv --by state {flags} --nowcast-window 2 --out x").exit_code == 0
    table = pd.read_csv("x/nowcast.csv", dtype={"state": str}).groupby("state").last()
    assert table["time"].tolist() == ["2021-03-06"] * 2
    before, now = counts["cases"][19:21]
    assert table["observed"].iloc[0] == 2 * before + now
    assert table["lower"].iloc[0] <= 2 * (before + now) <= table["upper"].iloc[0]


@pytest.mark.parametrize("stated", ["--reporting-delay 0=1,1=1", "--model late.toml"])
def test_a_stated_delay_gives_a_nowcast(run, tmp_path, stated):
    (tmp_path / "late.toml").write_text("reporting_delay = { 0 = 1, 1 = 1 }")
    flags = f"{MODEL} --method moments --no-profiles --seed 1 --until 2021-03-05"
    assert run(f"fit one.csv {flags} {stated} --out x").exit_code == 0
    before, last = read("x/nowcast.csv").iloc[-2:].itertuples()
    assert (before.upper, last.time) == (before.observed, "2021-03-05")
    assert last.lower > last.observed
    assert run("nowcast x --seed 1").stdout == (tmp_path / "x/nowcast.csv").read_text()


def test_scenarios_are_what_python_gives(run, tmp_path):
    result = run(f"fit one.csv {FIT} --horizon 3 --future beta=0.1 --out x")
    fit, options = se.load("x/fit.zip"), {"draws": 4, "particles": 32, "seed": 1}
    low = se.forecast(fit, 3, future={"beta": 0.1}, **options)
    assert read("x/forecast.csv")["upper"].tolist() == low["upper"].tolist()
    assert all(x in " ".join(result.stdout.split()) for x in low.attrs["assumptions"])

    (tmp_path / "half.csv").write_text("date,factor\n2021-03-06,0.5\n2021-03-20,0.5\n")
    ahead = f"forecast x --horizon 3 {QUICK}"
    changes = (f"{ahead} --paths {x}" for x in ("", "--factors beta=half.csv"))
    plain, half = (read(io.StringIO(run(x).stdout)).groupby("replicate")["cases"] for x in changes)
    assert run(f"{ahead} --scenario none --scenario half:beta*1/2 --out x").exit_code == 0
    averted = read("x/scenario_differences.csv").query("over == 'cumulative'").iloc[-1]
    assert averted["estimate"] == pytest.approx((plain.sum() - half.sum()).median(), abs=1)
    assert averted["estimate"] > 0
    assert "twice or more" in run(f"{ahead} --scenario none").stderr
    assert "not both" in run(f"{ahead} --paths --quantiles hubs").stderr


def test_backtest_writes_what_python_gives(run):
    line = f"backtest states.csv --by state {FIT} --origins 2021-03-01 --horizon 2 --out x"
    result = run(line)
    assert (result.exit_code, "relative score" in " ".join(result.stdout.split())) == (0, True)
    model = se.sir(N=1e5, gamma=0.25, beta=se.Free(), I0=20, k=50, imports=0, dt=1, weekday=False)
    options = {"method": "moments", "profiles": False, "draws": 4, "particles": 32, "seed": 1}
    data = se.read("states.csv", by="state")
    found = se.backtest(model, data, origins=["2021-03-01"], horizon=2, apart=True, **options)
    pd.testing.assert_frame_equal(read("x/backtest.csv"), found.by("group", "stream", "horizon"))
    assert "--overwrite" in run(line).stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"fit one.csv {FIT} --horizon 7 --total US", "--total needs --hub"),
        (f"fit one.csv {FIT} --horizon 7 --target a", "--target needs --quantiles or --hub"),
        (f"fit one.csv {FIT} --hub tasks.json", "needs --reference-date"),
        (f"fit one.csv {FIT} {HUB}", "needs --model-id"),
        (f"fit one.csv {FIT} {HUB} --model-id a-b", "as in --task location=US"),
        (f"fit one.csv {FIT} {HUB} --model-id a-b --quantiles hubs", "Leave out --quantiles"),
        (f"fit states.csv --by state {FIT} {HUB} --model-id a-b --total US", "Give --joint"),
        (f"fit states.csv --by-columns --repeats sum {FIT} {HUB} --model-id a-b", "'cases'"),
        (f"fit one.csv --method tsir {HUB}", "does not apply to --method tsir"),
        (f"fit one.csv {FIT} --horizon 7 --future beta=soon", "'held' or a file"),
        (f"fit one.csv {FIT} --horizon 7 --factors bta=2", "Did you mean 'beta'"),
        (f"fit one.csv {FIT} --horizon 7 --quantiles hubs --reference-date 3", "must be a date"),
        (f"backtest one.csv {FIT} --horizon 7", "--origins"),
        (f"backtest one.csv {FIT} --horizon 7 --origins 50", "--origins 50 asks for"),
        ("backtest one.csv --method tsir --horizon 7 --origins 2", "no forecast to test"),
    ],
)
def test_mistakes_are_refused_before_any_fit(run, tmp_path, monkeypatch, line, message):
    monkeypatch.setattr("ssm_epi.estimators.fit.match_groups", None)
    result = run(f"{line} --out x")
    assert result.exit_code in (1, 2)
    assert message in result.stderr
    assert not (tmp_path / "x").exists()
