"""Run the tutorials as their readers would, each in an empty folder with the data beside it.

A `python` or `sh` block is run, and a `text` block directly after it is what it prints. The figure
`figures/NAME` is the file NAME that the code saved. Three comments, which readers do not see, say
more:

    <!-- fails -->              The next block must raise an EpiError.
    <!-- check: EXPRESSION -->  What the prose claims, as Python that must be true.
    <!-- screenshot: NAME -->   NAME.png is a picture of the page NAME.html.

Seeded figures differ between processors, so printed text is not compared. But a block must warn
if and only if the tutorial shows a warning there. `--update` rewrites the output and the figures.
"""

import argparse
import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

import ssm_epi as se

FOLDER = Path(__file__).resolve().parents[1] / "tutorials"
PART = re.compile(
    r"(?P<code>(?P<fails><!-- fails -->\n)?^```(?P<language>python|sh)\n(?P<source>.*?)^```\n)"
    r"(?:\n```text\n(?P<shown>.*?)^```\n)?"
    r"|<!-- check: (?P<check>.*?) -->"
    r"|<!-- screenshot: (?P<page>.*?) -->"
    r"|!\[[^\]]*\]\(figures/(?P<figure>[^)]+)\)",
    re.DOTALL | re.MULTILINE,
)


class TutorialError(Exception):
    """A tutorial does not do what its page says."""


def run_python(source: str, names: dict[str, Any], fails: bool) -> str:
    """Return what a block prints, with its warnings and its expected error."""
    with contextlib.redirect_stdout(io.StringIO()) as output, warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("always", se.EpiWarning)
        warnings.showwarning = lambda text, kind, *_: print(f"{kind.__name__}: {text}")
        try:
            exec(source, names)
        except se.EpiError as error:
            if not fails:
                raise
            print(f"{type(error).__name__}: {error}")
        else:
            if fails:
                raise TutorialError("this block should have failed")
    plt.close("all")
    return output.getvalue()


def run_shell(source: str) -> str:
    """Return what some commands print, with this Python's `ssm-epi` first on the path."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", source],
        env={**os.environ, "PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    if done.returncode:
        raise TutorialError(f"the exit code is {done.returncode}:\n{done.stdout}")
    return done.stdout


def take_screenshot(name: str) -> None:
    """Save the top of a page as a picture."""
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--no-first-run"]
    flags += ["--disable-component-update", "--hide-scrollbars", "--user-data-dir=browser"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)  # Chromium refuses to start as root otherwise
    flags += ["--window-size=900,1100", f"--screenshot={name}.png"]
    page = Path(f"{name}.html").resolve().as_uri()
    subprocess.run(["chromium", *flags, page], check=True, capture_output=True, timeout=120)


def _warns(output: str | None) -> bool:
    return bool(re.search(r"^(EpiWarning:|Warning)", output or "", re.MULTILINE))


def follow(tutorial: Path, update: bool) -> None:
    """Run one tutorial from top to bottom."""
    text, names, pictured = tutorial.read_text(encoding="utf-8"), {}, set()

    def step(part: re.Match[str]) -> str:
        if part["check"] and not eval(part["check"].strip(), names):
            raise TutorialError(f"it is not true that {part['check']}")
        if part["page"]:
            pictured.add(f"{part['page']}.png")
            if update:
                take_screenshot(part["page"])
        if figure := part["figure"]:
            if not Path(figure).exists() and figure not in pictured:
                raise TutorialError(f"no block has saved {figure}")
            if update:
                shutil.copy(figure, tutorial.parent / "figures")
        if not part["code"]:
            return part[0]
        if part["language"] == "sh":
            output = run_shell(part["source"])
        else:
            output = run_python(part["source"], names, bool(part["fails"]))
        if not update and _warns(output) != _warns(part["shown"]):
            raise TutorialError(f"the warnings are not those shown. It printed:\n{output}")
        lines = "".join(f"{line.rstrip()}\n" for line in output.strip("\n").splitlines())
        return part["code"] + (f"\n```text\n{lines}```\n" if lines else "")

    def located(part: re.Match[str]) -> str:
        try:
            return step(part)
        except Exception as error:
            error.add_note(f"In {tutorial.name}, line {text[: part.start()].count(chr(10)) + 1}")
            raise

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for table in tutorial.parent.glob("*.csv"):
            shutil.copy(table, folder)
        rewritten = PART.sub(located, text)
    if update:
        tutorial.write_text(rewritten, encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Run the tutorials.")
    parser.add_argument("tutorials", nargs="*", type=Path, default=sorted(FOLDER.glob("*.md")))
    parser.add_argument("--update", action="store_true", help="rewrite their output and figures")
    arguments = parser.parse_args()
    plt.switch_backend("agg")
    for each in arguments.tutorials:
        follow(each.resolve(), arguments.update)
        print(f"{each.name} runs as it says.")
