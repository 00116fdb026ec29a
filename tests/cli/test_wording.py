"""Messages name flags at the command, and options in Python."""

import ast
import html
import re
import shlex
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import ssm_epi as se
from ssm_epi.cli.flags import SPELLINGS
from ssm_epi.cli.main import main
from ssm_epi.errors import spell, worded_with
from ssm_epi.parallel.run import Run

from helpers import ROOT

PACKAGE = ROOT / "ssm_epi"
TREES = {
    path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for path in PACKAGE.rglob("*.py")
}
# The files and the messages that only a caller from Python can meet.
PYTHON_FILES = (
    "data/states.py", "prediction/smooth.py", "results/display/mcmc.py",
    "results/display/recipe.py", "results/display/trace_plots.py", "results/storage/markov.py",
    "models/processes/user_defined.py", "studies/", "uncertainty/profile/",
    "uncertainty/trajectory_bands.py", "results/display/literals.py", "models/notation/",
)  # fmt: skip
PYTHON_TEXTS = (
    "The first argument must be", "=..., or use the model of a fit", "Free: prior must be",
    " takes the result of se.fit", " needs a fit, as se.fit", "bootstrap needs draws",
    "overwrite=True", "model= is only for", "title must be text", "se.forecast(fit, horizon)",
)  # fmt: skip
WORDING = ("spell", "option_name", "phrase", "marker")
BARE = re.compile(
    r"(?<![\w-])[A-Za-z]\w*=(?![=(])|\b(se|fit)\.(?!zip|json)\w"
    rf"|^({'|'.join(SPELLINGS)}) (must|has|needs|applies|names|makes)\b"
)


def called(node):
    return isinstance(node, ast.Call) and ast.unparse(node.func)


def texts(node):
    """The strings that the command can show: no docstring, nor the Python half of a phrase."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in node.args[1:] if called(node) == "phrase" else ast.iter_child_nodes(node):
            yield from texts(child)


def bare(tree):
    return [text for text in texts(tree) if BARE.search(text)]


@pytest.mark.parametrize(
    "text", ["\"Use noise='negbin'.\"", 'f"Give seed={x}."', '"dt must be 1."', '"Use se.Free()."']
)
def test_the_scan_tells_bare_python_from_a_phrase(text):
    assert bare(ast.parse(f"warn({text})"))
    assert not bare(ast.parse(f"warn(phrase({text}, 'Use a flag.'))"))


def test_no_message_spells_python_as_bare_text():
    found = [
        (name, text)
        for name, tree in TREES.items()
        if not name.startswith(("cli/", *PYTHON_FILES))
        for text in bare(tree)
        if not any(each in text for each in PYTHON_TEXTS)
    ]
    assert found == []


def test_every_option_that_a_message_names_has_a_flag():
    calls = [x for tree in TREES.values() for x in ast.walk(tree) if called(x) in WORDING[:2]]
    names = {x.value for call in calls for x in call.args if isinstance(x, ast.Constant)}
    names |= {x.arg for call in calls for x in call.keywords if x.arg}
    assert names - set(SPELLINGS) == set()


def test_every_flag_that_a_message_names_exists():
    declared = [x for command in main.commands.values() for x in command.params]
    real = {y for x in declared for y in (*x.opts, *x.secondary_opts)}
    said = " ".join(text for tree in TREES.values() for text in texts(tree))
    assert set(re.findall(r"--[a-zA-Z][\w-]*", said)) - real <= {"--help", "--no-", "--upgrade"}


def on_import(node):
    yield node
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.FunctionDef | ast.Lambda):
            yield from on_import(child)


def test_no_wording_is_chosen_on_import():
    assert [x for x, tree in TREES.items() if {*map(called, on_import(tree))} & {*WORDING}] == []


@pytest.mark.parametrize(
    ("name", "value", "parsed"),
    [
        ("noise", "negbin", "negbin"),
        ("N", 763, 763),
        ("cumulative", True, True),
        ("cumulative", False, False),
        ("time", ["the year", "it's"], ["the year", "it's"]),
        ("where", {"a b": "time=1", "c": ""}, {"a b": ["time=1"], "c": [""]}),
    ],
)
def test_a_setting_can_be_typed_in_either_front_end(name, value, parsed):
    assert eval(f"dict({spell(**{name: value})})") == {name: value}
    with worded_with(SPELLINGS):
        typed = shlex.split(spell(**{name: value}))
    context = main.commands["fit"].make_context("fit", ["a.csv", "--out", "x", *typed])
    assert context.params[name] == parsed


def test_the_users_own_text_is_left_alone(run, tmp_path):
    (tmp_path / "seed=1.toml").write_text("N = ")
    assert "seed=1.toml: It is not valid" in run("fit one.csv --model seed=1.toml --out x").stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--generation 3,1 --cycle -1", "--cycle must be"),
        ("--generation 3,1 --R spline:-1", "'--R': period must be"),
        ("--generation 3,1 --I0 spline", "--I0 is read only at the start. Use 'free'"),
        ("--generation 3,1 --method moments --R free --posterior 5", "--posterior must be"),
        ("--model m.toml", "m.toml: noise='x' is not known"),
        ("--model m.toml --noise y", "m.toml: --noise y is not known"),
    ],
)
def test_an_option_is_named_as_it_was_given(run, tmp_path, flags, message):
    (tmp_path / "m.toml").write_text("generation = '3,1'\nnoise = 'x'")
    assert message in run(f"fit one.csv {flags} --out x").stderr


def test_python_has_its_own_words_after_a_command(run):
    assert "--incomplete 14 leaves" in run("read one.csv --incomplete 14").stderr
    with pytest.raises(se.DataError, match="incomplete=14 leaves"):
        se.read("one.csv", incomplete=14)


def test_a_piece_is_worded_for_its_caller_wherever_it_runs():
    def job(item, rng):
        raise se.OptionError(spell(unit="days"))

    with ThreadPoolExecutor(1) as threads:
        for workers in (1, 2, threads):
            for flags, expected in ((SPELLINGS, "--unit days"), (None, "unit='days'")):
                with worded_with(flags), Run(workers, np.random.default_rng(1)) as run:
                    assert run.map(job, {"only": 0})[0].reason == expected


def test_regions_on_workers_warn_and_fail_in_flags(run, tmp_path, undrawn):
    school = se.datasets.boarding_school_1978()
    tables = [school.drop(index=5).assign(house="gap"), school.head(3).assign(house="short")]
    pd.concat(tables).to_csv("a.csv", index=False)
    flags = "--method trend_filter --generation 3,1 --incomplete 2 --workers 2"
    assert "short: --incomplete 2 leaves" in run(f"fit a.csv --by house {flags} --out x").stderr
    for path in (tmp_path / "x/regions.csv", *tmp_path.glob("x/regions/*/report.html")):
        assert "use --absent zero" in html.unescape(path.read_text(encoding="utf-8"))


@pytest.mark.filterwarnings("ignore::ssm_epi.EpiWarning")
def test_a_saved_fit_keeps_the_words_of_the_front_end_that_made_it(run, undrawn):
    se.datasets.boarding_school_1978().drop(index=5).to_csv("a.csv", index=False)
    run("fit a.csv --generation 3,1 --R free --method moments --out x")
    assert "use --absent zero" in run("forecast x --horizon 1").stderr
    saved = se.load("x/fit.zip")
    assert "use --absent zero" in saved.warnings[0]
    model = se.renewal(generation=se.Gamma(mean=3, sd=1), R=se.Free())
    se.fit(model, "a.csv", method="moments").save("own.zip")
    assert "use absent='zero'" in se.load("own.zip").warnings[0]
