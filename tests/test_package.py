import re
import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

import ssm_epi as se

from helpers import ROOT


def test_every_public_name_is_documented():
    manual = (ROOT / "docs" / "interface.md").read_text(encoding="utf-8")
    for name in se.__all__:
        assert getattr(se, name).__doc__, name
        assert re.search(rf"`(se\.)?{name}\b", manual), name


@pytest.mark.parametrize(
    ("python", "name", "version", "allowed"),
    [
        ("3.12", "pyarrow", "26", False),  # NumPy 1 can be installed beside it
        ("3.15", "pyarrow", "27", True),
        ("3.11", "python-calamine", "0.4", False),
    ],
)
def test_bounds_on_dependencies(python, name, version, allowed):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    (requirement,) = (
        each
        for each in map(Requirement, project["dependencies"])
        if each.name == name
        and (not each.marker or each.marker.evaluate({"python_version": python}))
    )
    assert (version in requirement.specifier) == allowed


def test_help_does_not_load_the_engine():
    code = "import sys, ssm_epi.cli.main; print({'numba', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_the_citation_is_of_this_version():
    assert f"\nversion: {se.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


# The tutorials take minutes, so `make test-tutorials` runs those.
PAGES = sorted(
    x for each in ("*.md", "docs/*.md", "docs/mathematics/*.md") for x in ROOT.glob(each)
)


@pytest.mark.parametrize("path", PAGES, ids=lambda x: x.relative_to(ROOT).as_posix())
def test_the_manuals_code_runs_and_its_links_hold(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = path.read_text(encoding="utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", text, flags=re.DOTALL):
        exec(block, names)
    for link in re.findall(r"\]\(([\w./-]+\.\w+)(?:#[\w-]+)?\)", text):
        assert (path.parent / link).exists(), link
