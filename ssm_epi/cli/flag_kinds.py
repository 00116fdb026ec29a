"""The kinds of flag, and the command that lists them by topic."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import click

from ..errors import EpiError, worded_with
from ..options import check_limits

_WHERE_AND_HOW = {"out", "overwrite", "quiet", "workers", "folder"}  # these change no result
_SIZES = {"bootstrap": "replicates", "posterior": "draws"}  # their names in Python


class Flag(click.Option):
    """An option whose help does not spell out its range."""

    def process_value(self, ctx: click.Context, value: Any) -> Any:
        """Refuse a size over its limit now. What it is for may come only after a long fit."""
        value, name = super().process_value(ctx, value), str(self.name)
        name = _SIZES.get(name, name.removeprefix("forecast_").removeprefix("nowcast_"))
        with worded_with({name: self.opts[0]}):
            check_limits({name: value})
        return value

    def get_help_extra(self, ctx: click.Context) -> Any:
        """Keep only the mark of a required flag."""
        return {"required": "required"} if self.required else {}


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


def valued(spelling: str, meaning: str, read: Any = str, **more: Any) -> Flag:
    """Declare a flag from its spellings, its Python name if that differs, and its METAVAR."""
    *names, metavar = spelling.split()
    if isinstance(read, click.ParamType | type):
        return Flag(names, metavar=metavar, help=meaning, type=read, **more)

    def convert(ctx: click.Context, flag: click.Parameter, given: Any) -> Any:
        try:
            with worded_with({}):  # the options of what a value stands for are not the flags
                return None if given in (None, ()) else read(given)
        except EpiError as error:
            raise click.BadParameter(str(error)) from None

    return Flag(names, metavar=metavar, help=meaning, callback=convert, **more)


def switch(spelling: str, meaning: str) -> Flag:
    """Declare a flag without a value."""
    return Flag(spelling.split(), is_flag=True, default=None, help=meaning)


def repeatable(spelling: str, meaning: str, read: Callable[[Any], Any] = list) -> Flag:
    """Declare a flag that may be given several times. `read` takes them all."""
    return valued(spelling, meaning, lambda given: read(given), multiple=True)


def choice(spelling: str, meaning: str, words: str) -> Flag:
    """Declare a flag that takes one of some words."""
    return valued(f"{spelling} WORD", meaning, click.Choice(words.split()))
