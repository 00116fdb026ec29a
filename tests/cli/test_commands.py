import re

import pandas as pd
import pytest
from click.testing import CliRunner
from ssm_epi.cli.flags import READ

import ssm_epi as se
from ssm_epi.cli.main import main
from ssm_epi.errors import options_of

MODEL = "--population 763 --gamma 1/2 --beta free --observe prevalence --method moments"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    school = se.datasets.boarding_school_1978()
    pd.concat([school.assign(house="A"), school.assign(house="B")]).to_csv("flu.csv", index=False)
    return lambda line: CliRunner().invoke(main, line, catch_exceptions=False)


def test_fit_writes_what_python_gives_and_overwrites_only_when_told(run):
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


def test_read_keeps_its_account_out_of_the_table(run, tmp_path):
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
    assert {flag.name for flag in READ} == set(options_of(se.read))
    assert all(f"--{name.replace('_', '-')}" in listed for name in options_of(se.read))


def test_demo(run, tmp_path):
    (tmp_path / "ssm-epi-demo").mkdir()
    result = run("demo")
    assert (result.exit_code, "The fit converged" in result.stdout) == (0, True)
    assert (tmp_path / "ssm-epi-demo-2" / "fit.png").read_bytes().startswith(b"\x89PNG")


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
    ],
)
def test_mistakes_get_a_message(run, tmp_path, line, message):
    result = run(line)
    assert result.exit_code in (1, 2)
    assert message in result.stderr
    assert not (tmp_path / "x").exists()
