"""Make the README the site's home page, and its table of pages the site's menu."""

import re
import shutil

from sphinx.application import Sphinx


def menu_of(readme: str) -> str:
    """Return a hidden table of contents for each row of the table under the heading Manual."""
    trees = []
    for part, cell in re.findall(
        r"^\| (.+?) \| (.*\]\(.*) \|$", readme.split("\n## Manual")[1], re.M
    ):
        pages = [f"{title} <{path}>" for title, path in re.findall(r"\[(.+?)\]\((.+?)\.md\)", cell)]
        trees.append(
            "\n".join(["```{toctree}", ":hidden:", f":caption: {part}", "", *pages, "```"])
        )
    return "\n\n".join(trees)


def _add_menu(app: Sphinx, page: str, source: list[str]) -> None:
    if page == app.config.root_doc:
        source[0] += "\n\n" + menu_of(source[0])


def _write_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the extension."""
    app.connect("source-read", _add_menu)
    app.connect("build-finished", _write_index)
    return {"parallel_read_safe": True}
