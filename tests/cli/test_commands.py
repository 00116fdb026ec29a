import functools
import html
import re
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import ssm_epi as se
from ssm_epi.cli.flags import GROUPS, READ
from ssm_epi.cli.main import main
from ssm_epi.options import options_of

MODEL = "--population 763 --gamma 1/2 --beta free --observe prevalence --method moments"


def test_fit_writes_what_python_gives_and_overwrites_only_when_told(run, undrawn):
    line = f"fit flu.csv --where house=A {MODEL} --out results"
    assert run(line).exit_code == 0
    model = se.sir(N=763, gamma=0.5, beta=se.Free(), observe="prevalence")
    fit = se.fit(model, se.datasets.boarding_school_1978(), method="moments")
    pd.testing.assert_frame_equal(pd.read_csv("results/rt.csv"), fit.rt())
    pd.testing.assert_frame_equal(
        pd.read_csv("results/parameters.csv", index_col=0), fit.intervals()
    )
    assert "--overwrite" in run(line).stderr
    assert run(f"{line} --overwrite").exit_code == 0


def test_read_prints_the_table(run):
    assert run("read flu.csv --where house=B").stdout.startswith("time,cases\n1,3\n2,8\n")


def test_read_keeps_its_summary_out_of_the_table(run, tmp_path):
    (tmp_path / "a.csv").write_text("Title\nYEAR;WEEK;=1+1;b\n2014;53;<5;1\n2015;1;1.204;0,5\n")
    result = run("read a.csv --time YEAR --time WEEK --value =1+1")
    assert result.stdout == "time,'=1+1\n2015-01-03,\n2015-01-10,1204\n"
    for part in ("MMWR weeks", "every 7 d", "Total:    1,204", "'<5'", "--missing"):
        assert part in result.stderr


def test_the_flags_that_an_error_offers_settle_it(run, tmp_path):
    (tmp_path / "a.csv").write_text("time,the place,n\n1,time=1,4\n1,B,5\n")
    offered = re.search(r"with (--where .*?)\. Otherwise", run("read a.csv").stderr)[1]
    assert run(f"read a.csv {offered}").stdout == "time,n\n1,4\n"


def test_every_option_of_read_has_a_flag(run):
    listed = run("read --help").stdout
    assert {flag.name for flag in READ + GROUPS} == set(options_of(se.read))
    assert all(f"--{name.replace('_', '-')}" in listed for name in options_of(se.read))


def test_demo(run, tmp_path):
    (tmp_path / "ssm-epi-demo").mkdir()
    result = run("demo")
    assert (result.exit_code, "The fit converged" in result.stdout) == (0, True)
    assert (tmp_path / "ssm-epi-demo-2" / "fit.png").read_bytes().startswith(b"\x89PNG")
    assert "R now" in (tmp_path / "ssm-epi-demo-2" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"fit absent.csv {MODEL} --out x", "Cannot open"),
        (f"fit flu.csv {MODEL} --out x", "both at time 1"),
        (f"fit flu.csv {MODEL} --out flu.csv", "Cannot write"),
        (f"fit flu.csv {MODEL} --rho 2 --out x", "rho must be"),
        (f"fit flu.csv {MODEL} --rho much --out x", "not a number"),
        (f"fit flu.csv {MODEL} --model seir --out x", "needs --sigma"),
        (f"fit flu.csv {MODEL} --sigma 1 --out x", "--sigma"),
        ("fit flu.csv --out x", "--population and --gamma"),
        ("read flu.csv --where house", "COLUMN=VALUE"),
        (f"fit one.csv {MODEL} --particles 9 --out x", "It is for auto and if2"),
        (f"fit one.csv {MODEL} --generation 3,1 --out x", "does not apply to the renewal model"),
        (f"fit one.csv {MODEL} --knots 3 --out x", "no parameter is 'spline'"),
        (f"fit one.csv {MODEL} --process od --out x", "--process od is not known. Did you mean"),
        (f"fit one.csv {MODEL} --interval normal --out x", "needs --bootstrap"),
        (f"fit one.csv {MODEL} --quantiles hubs --out x", "needs --horizon"),
        (f"fit one.csv {MODEL} --workers many --out x", "--workers must be"),
        (f"fit one.csv {MODEL} --folder kept --out x", "comes in pieces"),
        (f"fit one.csv {MODEL} --horizon 3 --forecast-period 1.5 --out x", "--forecast-period"),
        (f"fit flu.csv {MODEL} --by hose --out x", "Did you mean 'house'"),
        (f"fit flu.csv {MODEL} --by house --cumulative --line-list --out x", "No region could"),
        ("fit one.csv --generation 0.2,0.5,0.3 --out x", "need their lags"),
        ("fit one.csv --generation 0=1,1=1 --out x", "--generation has weight at lag 0"),
        ("fit one.csv --model renewl --out x", "Did you mean 'renewal'"),
        ("fit one.csv --method if3 --out x", "Did you mean 'if2'"),
        ("fit one.csv --method trend_filter --out x", "--generation"),
        ("fit one.csv --method trend_filter --generation 3,1 --horizon 3 --out x", "no model"),
        ("fit one.csv --method tsir --out x", "--population"),
        ("forecast one.csv", "--horizon"),
        (f"fit one.csv {MODEL} --bootstrap 10000000000 --out x", "--bootstrap is 10,000,000,000"),
        (f"fit one.csv {MODEL} --horizon 3 --draws 10000000000 --out x", "limit is 10,000,000"),
    ],
)
def test_mistakes_get_a_message(run, tmp_path, line, message):
    result = run(line)
    assert result.exit_code in (1, 2)
    assert message in result.stderr
    assert not (tmp_path / "x").exists()


def names_in(folder):
    return sorted(each.name for each in folder.iterdir())


def test_a_later_run_leaves_nothing_stale_and_nothing_of_the_users(run, tmp_path, undrawn):
    assert run(f"fit flu.csv {MODEL} --by house --out x").exit_code == 0
    (tmp_path / "x" / "notes.txt").write_text("mine")
    result = run(f"fit one.csv {MODEL} --out x --overwrite --quiet")
    assert (result.exit_code, result.stdout) == (0, "")
    assert {"regions", "regions.csv", "notes.txt", "fit.zip"} & {*names_in(tmp_path / "x")} == {
        "notes.txt",
        "fit.zip",
    }
    assert "would replace" in run(f"fit x/predicted.csv {MODEL} --out x --overwrite").stderr


def test_ctrl_c_while_writing_keeps_the_earlier_results(run, tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", interrupt)
    (tmp_path / "x").mkdir()
    (tmp_path / "x" / "rt.csv").write_text("earlier")
    assert run(f"fit one.csv {MODEL} --out x --overwrite").exit_code == 130
    assert names_in(tmp_path / "x") == ["rt.csv"]
    assert (tmp_path / "x" / "rt.csv").read_text() == "earlier"


def test_a_result_that_is_locked_keeps_all_the_earlier_ones(run, tmp_path, monkeypatch, undrawn):
    def as_on_windows(move):
        def unless_locked(*paths):
            if "x/predicted.csv" in (Path(each).as_posix() for each in paths):
                raise PermissionError(13, "It is being used by another process")
            move(*paths)

        return unless_locked

    assert run(f"fit one.csv {MODEL} --out x").exit_code == 0
    before = {each: each.read_bytes() for each in (tmp_path / "x").iterdir()}
    for name in ("rename", "replace", "unlink"):
        monkeypatch.setattr(Path, name, as_on_windows(getattr(Path, name)))
    result = run(f"fit one.csv {MODEL} --rho 0.9 --out x --overwrite")
    assert (result.exit_code, "predicted.csv cannot be replaced" in result.stderr) == (1, True)
    assert {each: each.read_bytes() for each in (tmp_path / "x").iterdir()} == before
    assert names_in(tmp_path) == ["flu.csv", "one.csv", "x"]


@pytest.mark.parametrize(
    ("flags", "escape"),
    [("--by town", rb"\\u0141\xf3d\\u017a"), ("--where town=Kiel --posterior 10", rb"\\u")],
)
def test_output_in_a_code_page_that_lacks_a_letter(run, undrawn, flags, escape, monkeypatch):
    monkeypatch.setattr(se, "posterior", functools.partial(se.posterior, warmup=10))
    pd.read_csv("flu.csv").rename(columns={"house": "town"}).replace(
        {"A": "Łódź", "B": "Kiel"}
    ).to_csv("towns.csv", index=False)
    line = f"fit towns.csv {MODEL} {flags} --seed 1 --out x"
    result = CliRunner(charset="cp1252").invoke(main, line, catch_exceptions=False)
    assert result.exit_code in (0, 3)  # so few draws do not converge
    assert re.search(escape, result.stdout_bytes)


def test_forecasts_and_the_reports_command_repeat(run, tmp_path, undrawn):
    run(f"fit one.csv {MODEL} --forecast 2 --quantiles hubs --workers 2 --out x")
    page = (tmp_path / "x" / "report.html").read_text(encoding="utf-8")
    line = html.unescape(re.search('id="command">ssm-epi (.*?)</pre>', page)[1])
    assert run(line).exit_code == 0
    for name in ("forecast.csv", "forecast_quantiles.csv", "report.html"):
        assert (tmp_path / "x" / name).read_bytes() == (tmp_path / "results" / name).read_bytes()
    assert len(pd.read_csv("x/forecast_quantiles.csv")) == 2 * 23
    seed = re.search(r"--seed \d+", line)[0]
    assert run(f"forecast x --horizon 2 {seed}").stdout == (tmp_path / "x/forecast.csv").read_text()
