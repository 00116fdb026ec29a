"""The script that runs the tutorials must notice one that does not do what it says."""

import runpy

import pytest

from helpers import ROOT

RUNNER = runpy.run_path(str(ROOT / "docs" / "site" / "run_tutorials.py"))
WARNS = "```python\nimport warnings, ssm_epi as se\nwarnings.warn('Odd.', se.EpiWarning)\n```\n"


@pytest.mark.parametrize(
    ("page", "message"),
    [
        ("```python\nx = 1\n```\n\n<!-- check: x > 1 -->\n", "not true that x > 1"),
        ("<!-- fails -->\n```python\nx = 1\n```\n", "should have failed"),
        (WARNS, "the warnings are not those shown"),
        ("```python\nx = 1\n```\n\n```text\nEpiWarning: Odd.\n```\n", "warnings are not those"),
        ("```sh\nfalse\ntrue\n```\n", "the exit code is 1"),
        ("![A figure](figures/lost.png)\n", "no block has saved lost.png"),
    ],
)
def test_a_wrong_tutorial_is_refused(page, message, tmp_path):
    (tmp_path / "page.md").write_text(page)
    with pytest.raises(RUNNER["TutorialError"], match=message):
        RUNNER["follow"](tmp_path / "page.md", update=False)


def test_updating_replaces_the_output_and_nothing_else(tmp_path):
    page = "Text.\n\n```python\nprint(6 * 7)\n```\n\n```text\n{}\n```\n\nMore text.\n"
    (tmp_path / "page.md").write_text(page.format("stale"))
    RUNNER["follow"](tmp_path / "page.md", update=True)
    assert (tmp_path / "page.md").read_text() == page.format(42)
