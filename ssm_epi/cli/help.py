"""A command whose help is in sections, and which remembers how it was typed."""

from __future__ import annotations

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

import click

_WHERE_AND_HOW = {"out", "overwrite", "quiet", "workers", "folder"}  # these change no result


class Sectioned(click.Command):
    """A command with its flags under headings."""

    def __init__(
        self, *args: Any, sections: Mapping[str, Sequence[click.Option]], **more: Any
    ) -> None:
        super().__init__(*args, **more)
        first = [each for each in self.params if isinstance(each, click.Option)]
        self.params += [flag for flags in sections.values() for flag in flags]
        self.sections = {x: [*(() if i else first), *sections[x]] for i, x in enumerate(sections)}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write each section."""
        for heading, flags in self.sections.items():
            with formatter.section(heading):
                records = filter(None, (flag.get_help_record(ctx) for flag in flags))
                formatter.write_dl(list(records), col_max=26)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Keep the words that decide the results, for the report."""
        flags = {
            spelling: flag
            for section in self.sections.values()
            for flag in section
            for spelling in (*flag.opts, *flag.secondary_opts)
        }
        kept, words = [], iter(args)
        for word in words:
            flag = flags.get(word.partition("=")[0])
            value = [next(words, "")] if flag and not flag.is_flag and "=" not in word else []
            kept += [] if flag and flag.name in _WHERE_AND_HOW else [word, *value]
        ctx.meta["typed"] = shlex.join(["ssm-epi", str(self.name), *kept])
        return super().parse_args(ctx, args)
