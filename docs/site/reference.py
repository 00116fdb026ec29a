"""What autodoc lacks: the command's flags, links from `se.name`, and a check of completeness."""

import inspect
import re
from typing import Any

import click
from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging

import ssm_epi as se
from ssm_epi.cli.main import main

COMMAND_PAGE = "docs/reference/command"
LOG = logging.getLogger(__name__)


def _escaped(text: str) -> str:
    """Return plain text as Markdown, with its flags as code."""
    plain = re.sub(r"([\\`*_<>|\[\]$])", r"\\\1", " ".join(text.split()))
    return re.sub(r"--[a-zA-Z][\w-]*", r"`\g<0>`", plain)


def _help_of(command: click.Command) -> list[str]:
    """Return the paragraphs of a command's help. Those that click does not wrap are code."""
    return [
        f"```text\n{each[2:]}\n```" if each.startswith("\b\n") else _escaped(each)
        for each in inspect.cleandoc(command.help or "").split("\n\n")
    ]


def _flag_table(flags: list[click.Parameter], context: click.Context) -> str:
    records = filter(None, (flag.get_help_record(context) for flag in flags))
    cells = ((flag.replace("|", r"\|"), _escaped(meaning)) for flag, meaning in records)
    rows = [f"| `{flag}` | {meaning} |" for flag, meaning in cells]
    return "\n".join(["| Flag | Meaning |", "| --- | --- |", *rows])


def command_reference() -> str:
    """Return the help of every command as Markdown, with its flags under their headings."""
    top = click.Context(main, info_name="ssm-epi", **main.context_settings)
    parts = [*_help_of(main), _flag_table(main.get_params(top), top)]
    for name, command in main.commands.items():
        context = click.Context(command, top, name)
        parts += [f"## ssm-epi {name}", f"```text\n{command.get_usage(context)}\n```"]
        parts += _help_of(command)
        for heading, flags in command.sections.items():
            parts += [f"### {heading}", _flag_table(flags, context)]
    return "\n\n".join(parts)


def _add_commands(app: Sphinx, page: str, source: list[str]) -> None:
    if page == COMMAND_PAGE:
        source[0] += "\n\n" + command_reference()


def _short_signature(
    app: Sphinx, kind: str, name: str, thing: Any, options: Any, signature: str | None, _: Any
) -> tuple[str | None, None]:
    """Write a default as users would, as in `Spline()`. A class that they never call gets none."""
    if signature and kind == "class" and "Args:" not in inspect.getdoc(thing):
        return "", None
    for default in (se.Spline(), se.Free()):
        signature = signature and signature.replace(repr(default), f"{type(default).__name__}()")
    return signature, None


def _link_names(app: Sphinx, page: nodes.document) -> None:
    """Link `se.name` to its entry. A name that has none gives a warning."""
    for code in list(page.findall(nodes.literal)):
        named = re.match(r"se\.(\w+(?:\.\w+)?)", code.astext())
        if named and not isinstance(code.parent, nodes.reference | nodes.title | nodes.Inline):
            link = addnodes.pending_xref(
                refdomain="py", reftype="obj", reftarget=f"ssm_epi.{named[1]}"
            )
            code.parent.replace(code, link)
            link += code


def _check_every_name(app: Sphinx, env: BuildEnvironment) -> None:
    names = [*se.__all__, *(f"datasets.{name}" for name in se.datasets.__all__)]
    for name in names:
        if f"ssm_epi.{name}" not in env.get_domain("py").objects:
            LOG.warning("se.%s is on no page of docs/reference/.", name)


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the extension."""
    app.connect("source-read", _add_commands)
    app.connect("autodoc-process-signature", _short_signature)
    app.connect("doctree-read", _link_names)
    app.connect("env-check-consistency", _check_every_name)
    return {"parallel_read_safe": True}
