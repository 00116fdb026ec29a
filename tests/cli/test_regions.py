from pathlib import Path

import pandas as pd
import pytest

import ssm_epi as se

MODEL = "--gamma 1/2 --beta free --I0 1 --observe prevalence --method moments --seed 1"
BY = f"fit all.csv --by region --value cases --population-column people {MODEL}"
NAMES = ["<script>", "=1+1", "../../Up", "../../up"]
SCHOOL = se.datasets.boarding_school_1978()


def write_regions(names):
    tables = [SCHOOL.assign(region=x, people=800 + 100 * i) for i, x in enumerate(names)]
    pd.concat([*tables, SCHOOL.assign(region="quiet", people=9, cases=0)]).to_csv(
        "all.csv", index=False
    )


def test_every_region_in_one_table_whatever_its_name(run, tmp_path, undrawn):
    write_regions(NAMES)
    result = run(f"{BY} --out x")
    assert (result.exit_code, "quiet: Every count is zero" in result.stderr) == (3, True)
    regions, rt = pd.read_csv("x/regions.csv"), pd.read_csv("x/rt.csv")
    assert list(regions["region"]) == ["<script>", "'=1+1", "../../Up", "../../up", "quiet"]
    assert list(regions["status"]) == ["converged"] * 4 + ["failed"]
    model = se.sir(N=900, gamma=0.5, beta=se.Free(), I0=1, observe="prevalence")
    own = rt[rt["region"] == "'=1+1"].drop(columns="region").reset_index(drop=True)
    pd.testing.assert_frame_equal(own, se.fit(model, SCHOOL, method="moments", seed=1).rt())

    pages = list(tmp_path.glob("x/regions/*/report.html"))
    assert len({each.parent.name.lower() for each in pages}) == 4
    assert {tmp_path / "x" / x / "report.html" for x in regions["folder"].dropna()} == set(pages)
    texts = [each.read_text(encoding="utf-8") for each in (tmp_path / "x/report.html", *pages)]
    assert not any("<script" in each for each in texts)
    assert "&lt;script&gt;" in texts[0]


def test_a_footer_is_not_a_region(run, undrawn):
    table = SCHOOL.assign(region="North", people=800)[["region", "people", "time", "cases"]]
    Path("all.csv").write_text(table.to_csv(index=False) + "\nSource: the school\n")
    result = run(f"{BY} --out x")
    assert (result.exit_code, "Left out as a footer: row 17." in result.stderr) == (0, True)
    assert list(pd.read_csv("x/regions.csv")["region"]) == ["North"]


def tables_in(folder):
    return {each.name: each.read_bytes() for each in Path(folder).glob("*.csv")}


def test_any_workers_and_a_resumed_run_give_the_same_tables(run, undrawn, monkeypatch):
    write_regions(NAMES[:1])
    run(f"{BY} --folder kept --out one")
    assert len(tables_in("one")) == 5
    run(f"{BY} --workers 2 --out two")
    assert tables_in("two") == tables_in("one")
    with monkeypatch.context() as patch:
        patch.setattr("ssm_epi.cli.analysis.Analysis.tables", None)
        run(f"{BY} --folder kept --out resumed")
    assert tables_in("resumed") == tables_in("one")
    assert "another run" in run(f"{BY} --k 9 --folder kept --out other").stderr

    distributed = pytest.importorskip("distributed")
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        run(f"{BY} --workers {cluster.scheduler_address} --out dask")
    assert tables_in("dask") == tables_in("one")


def test_a_column_per_region(run, undrawn):
    SCHOOL.assign(South=2 * SCHOOL["cases"]).to_csv("wide.csv", index=False)
    result = run("fit wide.csv --by-columns --method trend_filter --generation 3,1 --out x")
    assert result.exit_code == 0
    totals = pd.read_csv("x/predicted.csv").groupby("region")["observed"].sum()
    assert totals.to_dict() == {"cases": SCHOOL["cases"].sum(), "South": 2 * SCHOOL["cases"].sum()}
