"""Groups at the command: the same models as in Python, and one fit of them all."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ssm_epi as se
from ssm_epi.cli.commands import fitting
from ssm_epi.cli.model_file import read_model
from ssm_epi.models.groups.grouped import mixing_of, pooled_names, shared_names

GROUPS = ["=north", "01"]
SIZES = dict(zip(GROUPS, (50_000, 20_000), strict=True))
MATRIX = pd.DataFrame([[1, 0.2], [0.3, 0.8]], GROUPS, GROUPS)
SIR = "--gamma 1/4 --population each:sizes.csv"


@pytest.fixture(scope="module")
def counts():
    model = se.sir(N=se.Each(SIZES), mixing=MATRIX, gamma=0.25, beta=0.4, I0=20, k=50)
    table = se.simulate(model, range(1, 21), seed=1)[["group", "time", "cases"]]
    return table.rename(columns={"group": "town"})


@pytest.fixture(autouse=True)
def files(run, counts):
    counts.assign(size=counts.town.map(SIZES)).to_csv("sized.csv", index=False)
    counts.to_csv("long.csv", index=False)
    counts.pivot(index="time", columns="town", values="cases")[GROUPS].to_csv("wide.csv")
    MATRIX.iloc[::-1].to_csv("mixing.csv")
    Path("sizes.csv").write_text("town,size\n01,20000\n=north,50000\n")
    Path("census.csv").write_text(
        "name;code;year;size\nA;01;1;20 000\nB;=north;1;50 000\nA;01;2;7\nB;=north;2;9\n"
    )


@pytest.fixture
def stated(run, monkeypatch):
    """Run the command as far as the fit, and return the model and the data."""

    def stop(request, data, population, **_):
        raise StopIteration(request.statement.model(population), data)

    def call(line):
        with pytest.raises(StopIteration) as caught:
            run(f"fit {line} --joint --out x")
        return caught.value.args

    monkeypatch.setattr(fitting, "analyse", stop)
    return call


def from_file(text):
    Path("m.toml").write_text(text)
    kind, options = read_model(Path("m.toml"))
    return getattr(se, kind)(**options)


def test_read_prints_the_groups(run):
    long, wide = run("read long.csv --by town"), run("read wide.csv --by-columns")
    assert long.stdout == wide.stdout
    assert long.stdout.startswith("group,time,cases\n'=north,1,")
    Path("again.csv").write_text(long.stdout)
    assert se.read("again.csv", by="group").groups == tuple(GROUPS)


@pytest.mark.parametrize(
    "line",
    [
        "long.csv --by town --population each:sizes.csv",
        "wide.csv --by-columns --population each:01=2e4,=north=5e4",
        "long.csv --by town --population each:sized.csv:size",
        "long.csv --by town --population each:sized.csv:SIZE:town",
        "sized.csv --by town --value cases --population-column size",
    ],
)
def test_populations_come_from_flags_and_files(stated, counts, line):
    model, data = stated(f"{line} --gamma 1/4 --mixing mixing.csv")
    assert {x: model.params[f"N[{x}]"] for x in GROUPS} == SIZES
    pd.testing.assert_frame_equal(mixing_of(model).loc[GROUPS, GROUPS], MATRIX)
    np.testing.assert_array_equal(data.to_frame()["cases"], counts["cases"])


@pytest.mark.parametrize(
    ("flags", "pooled", "shared"),
    [
        ("", {"beta", "I0", "k"}, set()),
        ("--knots 5", {"beta", "I0", "k"}, set()),
        ("--knots 5 --mixing mixing.csv", {"I0", "k"}, {"beta"}),
        ("--mixing mixing.csv", {"I0", "k"}, {"beta"}),
        ("--beta spline --k free --I0 each:free", set(), {"beta", "k"}),
        ("--knots 5 --beta each:spline --rho pooled:free:0.3", {"rho", "I0", "k"}, set()),
    ],
)
def test_what_is_left_out_is_by_group_and_pooled(stated, flags, pooled, shared):
    model, _ = stated(f"long.csv --by town {SIR} {flags}")
    assert pooled_names(model) == pooled
    assert shared_names(model) & {"beta", "I0", "k"} == shared
    curve = model.params["beta" if "beta" in shared else "beta[01]"]
    assert curve == (se.Spline(knots=5) if "knots" in flags else se.Spline())


@pytest.mark.parametrize(
    ("sizes", "mixing"),
    [
        ("N.each = 'sizes.csv'", "mixing = 'mixing.csv'"),
        ("N = 'each:sizes.csv'", "mixing = { '=north' = [1, '1/5'], 01 = [0.3, 0.8] }"),
        (
            "N.each = { file = 'census.csv', column = 'size', by = 'code', where = { year = 1 } }",
            "[mixing]\n01 = { '=north' = 0.3, 01 = 0.8 }\n'=north' = { 01 = 0.2, '=north' = 1 }",
        ),
        ("N.each = { 01 = 2e4, '=north' = '1e5/2' }", "mixing = 'mixing.csv'"),
    ],
)
def test_a_file_states_values_by_group_and_mixing(sizes, mixing):
    model = from_file(f"gamma = 0.25\n{sizes}\n{mixing}")
    assert {x: model.params[f"N[{x}]"] for x in GROUPS} == SIZES
    pd.testing.assert_frame_equal(mixing_of(model).loc[GROUPS, GROUPS], MATRIX)
    assert pooled_names(model) == {"I0", "k"}


def test_the_groups_of_a_matrix_may_be_numbered_but_must_be_named():
    numbered = MATRIX.set_axis(["01", "2"]).set_axis(["01", "2"], axis=1)
    numbered.to_csv("m.csv")
    text = "N = 9\ngamma = 1\nmixing = 'm.csv'"
    pd.testing.assert_frame_equal(mixing_of(from_file(text)), numbered)
    numbered.to_csv("m.csv", header=False, index=False)
    with pytest.raises(se.ModelError, match="must both name the groups"):
        from_file(text)


def test_a_file_of_values_may_have_a_title_words_and_other_accents():
    text = "Reporting\ntown,rho\nZu\u0308rich,free\nBern,0.3\nChur,1/2\n"
    Path("rho.csv").write_text(text, encoding="utf-8")
    model = from_file("N = 9\ngamma = 1\nrho.each = 'rho.csv'")
    assert [model.params[f"rho[{x}]"] for x in ("Zürich", "Bern", "Chur")] == [se.Free(), 0.3, 0.5]


def test_a_file_states_estimates_and_curves_by_group():
    Path("rho.csv").write_text("day,a,b\n0,0.1,0.3\n9,0.2,0.4\n")
    Path("doses.csv").write_text("town,day,n\na,1,5\na,9,6\nb,1,7\nb,9,8\n")
    model = from_file("""
        generation = { mean = { each = { a = 4, b = "free" } }, sd = 2 }
        R = { each = { spline = { knots = 6 } }, pooled = true }
        I0.each.free = { start = 3 }
        k = "free"
        rho.each.series = "rho.csv"
        imports.each.steps = { file = "doses.csv", by = "town" }
    """)
    expected = se.renewal(
        generation=se.Gamma(mean=se.Free(), sd=2),
        R=se.Spline(knots=6),
        I0=se.Free(3),
        k=se.Free(),
        rho=pd.Series([0.3, 0.4], [0, 9]),
        imports=se.Steps(pd.Series([7.0, 8.0], [1, 9])),
    )
    assert (pooled_names(model), "k" in shared_names(model)) == ({"R"}, True)
    known = {"generation_mean": 4, "R": 1.5, "I0": 30, "k": 9}
    for name in known:
        assert model.group("b").params[name] == expected.params[name]
    runs = (
        se.simulate(x.with_params(**known), range(1, 9), seed=1)
        for x in (model.group("b"), expected)
    )
    pd.testing.assert_frame_equal(*runs)


@pytest.mark.parametrize(
    "dynamics",
    [
        "flows.infection = ['S', 'I', 'beta * mix(I / N)']",
        "dt = 1\nstep = { infection = 'binomial(S, beta * mix(I / N))', S = 'S - infection' }",
    ],
)
def test_a_model_of_ones_own_has_groups(stated, dynamics):
    Path("m.toml").write_text(f"""
        initial = {{ S = "N - 10", I = 10 }}
        params = {{ N.each = "sizes.csv", beta = {{ each = "free", pooled = true }} }}
        observe.cases = {{ noise = "poisson", mean = "infection" }}
        {dynamics}
    """)
    model, _ = stated("long.csv --by town --model m.toml --mixing mixing.csv")
    assert (model.params["N[01]"], pooled_names(model)) == (20_000, {"beta"})
    assert mixing_of(model).loc["01", "=north"] == 0.3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("N.each = [1, 2]", "in N: each must name the groups"),
        ("N.each = 'size.csv'", "There is no file 'size.csv'"),
        ("N.each = { file = 'census.csv', column = 'size' }", "group 'A', but has 20000 and 7"),
        ("N.each = { file = 'sizes.csv', colum = 'size' }", "Did you mean 'column'"),
        ("N.each = { file = 'census.csv', column = 'name', by = 'code' }", "for the group '01'"),
        ("N.pooled = 'free'", "pooled goes with each"),
        ("N = { each = 'sizes.csv', pooled = true }", "no group estimates it"),
        ("N = 9\nmixing = { a = [1, 2], b = [1] }", "The row 'b' needs a number for each"),
        ("N = 9\nmixing = { a = [1, 2], b = [1, -1] }", "row 'b' and the column 'b'"),
        ("N = 9\nmixing = 'sizes.csv'", "2 rows and 1 columns"),
        ("N = 9\ndelay.each = 'free'", "Give its mean or sd by group"),
    ],
)
def test_a_faulty_file_is_refused_by_name(text, message):
    with pytest.raises(se.EpiError, match=message):
        from_file(f"gamma = 0.25\n{text}")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (f"{SIR} --by town", "Give --joint"),
        (f"{SIR} --joint", "--joint needs groups"),
        ("--by town --joint --method trend_filter --generation 3,1", "--joint does not apply"),
        ("--by town --joint --generation 3,1 --N each:01=5", "no value for '=north'"),
        ("--by town --joint --generation 3,1 --N each:a=5,a=6", "each group once"),
        ("--by town --joint --generation 3,1 --mixing none.csv", "no file 'none.csv'"),
        ("--by town --joint --gamma 1 --population-column cases", "In the group '=north'"),
    ],
)
def test_a_faulty_command_is_refused_by_name(run, flags, message):
    result = run(f"fit long.csv {flags} --out x")
    assert (result.exit_code in (1, 2), Path("x").exists()) == (True, False)
    assert message in " ".join(result.stderr.split())


@pytest.mark.parametrize("mixing", ["", "--mixing mixing.csv"])
def test_a_joint_fit_writes_what_one_fit_does(run, undrawn, mixing):
    flags = f"{SIR} {mixing} --beta free --I0 each:free --k 50 --method moments --no-profiles"
    result = run(f"fit long.csv --by town --joint {flags} --horizon 2 --seed 1 --out x")
    assert result.exit_code == 0, result.output
    model = se.sir(
        N=se.Each(SIZES), gamma=0.25, beta=se.Free(), I0=se.Each(se.Free()), k=50,
        mixing=MATRIX if mixing else None,
    )  # fmt: skip
    fit = se.fit(model, se.read("long.csv", by="town"), method="moments", profiles=False, seed=1)
    assert se.load("x/fit.zip").loglik == pytest.approx(fit.loglik)
    tables = {x.stem: pd.read_csv(x, dtype={"group": str}) for x in Path("x").glob("*.csv")}
    assert {name: table.columns[0] for name, table in tables.items()} == dict.fromkeys(
        ["parameters", "rt", "curves", "predicted", "forecast"], "group"
    )
    constants = tables["parameters"].fillna("").set_index("parameter")
    assert dict(constants["group"]) == {"beta": "", "I0[=north]": "'=north", "I0[01]": "01"}
    np.testing.assert_allclose(constants["estimate"], fit.intervals()["estimate"], rtol=1e-6)
    assert tables["predicted"]["group"].unique().tolist() == ["'=north", "01"]
    assert "=north" in Path("x/report.html").read_text(encoding="utf-8")
    assert run("forecast x --horizon 2 --seed 1").stdout == Path("x/forecast.csv").read_text()
