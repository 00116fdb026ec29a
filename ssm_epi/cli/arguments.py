"""Flags, and their translation into the options of the Python interface."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import ssm_epi as se

Command = Callable[..., None]


class ParameterType(click.ParamType):  # type: ignore[type-arg]
    """A number, a fraction such as 1/5, `free`, `spline`, or `spline:PERIOD`."""

    name = "value"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        """Return the number, `Free` or `Spline` that the text stands for."""
        word, _, period = str(value).strip().lower().partition(":")
        try:
            if word == "spline":
                return se.Spline(period=float(period) if period else None)
            if word == "free" and not period:
                return se.Free()
            top, slash, bottom = str(value).partition("/")
            return float(top) / (float(bottom) if slash else 1)
        except (ValueError, ZeroDivisionError):
            self.fail(f"{value!r} is not a number, a fraction, 'free' or 'spline'.", param, ctx)


def _conditions(ctx: Any, param: Any, pairs: tuple[str, ...]) -> dict[str, list[str]] | None:
    conditions: dict[str, list[str]] = {}
    for pair in pairs:
        column, equals, value = pair.partition("=")
        if not equals:
            raise click.BadParameter(f"{pair!r} must be written COLUMN=VALUE.")
        conditions.setdefault(column, []).append(value)
    return conditions or None


def _period(ctx: Any, param: Any, text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _group(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _repeatable(flag: str, metavar: str, meaning: str) -> Callable[[Command], Command]:
    return click.option(
        flag, metavar=metavar, multiple=True, callback=lambda _, __, x: x or None, help=meaning
    )


def _parameter(flag: str, name: str, meaning: str) -> Callable[[Command], Command]:
    return click.option(flag, name, type=ParameterType(), help=meaning)


READ = (
    *("time", "value", "where", "cumulative", "negatives", "period", "absent", "repeats"),
    *("line_list", "missing", "date_format", "decimal", "separator", "encoding", "sheet"),
)
read_flags = _group(
    click.argument("file", type=click.Path(path_type=Path)),
    _repeatable("--time", "COLUMN", "The column of times. Repeat it for a year and a week."),
    _repeatable("--value", "COLUMN", "The column of counts. Repeat it for several."),
    click.option(
        "--where",
        metavar="COLUMN=VALUE",
        multiple=True,
        callback=_conditions,
        help="Keep these rows only. With no VALUE, those where COLUMN is blank.",
    ),
    click.option(
        "--cumulative/--no-cumulative",
        default=None,
        help="The values are running totals, or are new counts however they look.",
    ),
    click.option("--negatives", metavar="WORD", help="missing (default), error or keep."),
    click.option(
        "--period", metavar="LENGTH", callback=_period, help="The spacing of the rows, or 'uneven'."
    ),
    click.option("--absent", metavar="WORD", help="A time with no row: missing (default) or zero."),
    click.option(
        "--repeats", metavar="WORD", help="Rows at one time: error (default), sum or last."
    ),
    click.option("--line-list", is_flag=True, help="Each row is one case."),
    _repeatable("--missing", "MARK", "An entry that stands for an unknown count or time."),
    click.option(
        "--date-format",
        metavar="FORMAT",
        help="dmy, mdy, ymd, iso_week, mmwr_week, month, excel, or a pattern such as %d/%m/%Y.",
    ),
    click.option("--decimal", metavar="MARK", help="The decimal mark: a point or a comma."),
    click.option("--separator", metavar="MARK", help="The mark between cells, or 'tab'."),
    click.option("--encoding", metavar="NAME", help="The encoding of a text file."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook, or the file in a zip."),
)

model_flags = _group(
    click.option("--model", type=click.Choice(["sir", "seir"]), default="sir", show_default=True),
    _parameter("--population", "N", "The size of the population."),
    _parameter("--gamma", "gamma", "The recovery rate: 1 / the infectious period."),
    _parameter("--sigma", "sigma", "For seir: 1 / the latent period."),
    _parameter("--beta", "beta", "The transmission rate.  [default: spline]"),
    _parameter("--rho", "rho", "The share that is reported.  [default: 1]"),
    _parameter("--k", "k", "The size of the report noise.  [default: free]"),
    _parameter("--I0", "I0", "Infectious at the start.  [default: free]"),
    _parameter("--E0", "E0", "For seir: latent at the start.  [default: 0]"),
    _parameter("--S0", "S0", "Susceptible at the start.  [default: the rest]"),
    _parameter("--mu", "mu", "The death rate.  [default: 0]"),
    _parameter("--births", "births", "Births per unit of time.  [default: mu * N]"),
    _parameter("--imports", "imports", "Infections from outside per unit of time."),
    click.option("--observe", metavar="WORD", help="incidence (default), removals or prevalence."),
    click.option(
        "--noise", metavar="WORD", help="negbin (default), poisson, binomial or betabinomial."
    ),
    click.option("--process", metavar="WORD", help="hazard (default) or gillespie."),
    click.option("--dt", type=float, help="The longest step.  [default: from the rates]"),
    click.option(
        "--dt-correction/--no-dt-correction",
        default=None,
        help="Keep mean durations exact.  [default: on]",
    ),
)

FIT = ("method", "seed", "workers", "starts", "particles", "iterations")
fit_flags = _group(
    click.option("--method", metavar="WORD", help="auto (default), moments or if2."),
    click.option("--seed", type=int, help="Makes the fit repeatable."),
    click.option(
        "--workers",
        type=lambda text: int(text) if text.isdigit() else text,
        metavar="N|ADDRESS",
        help="How many cores to use, or the address of a Dask scheduler.",
    ),
    click.option("--starts", type=int, help="How many starts the search climbs from."),
    click.option("--particles", type=int, help="Particles in each filter."),
    click.option("--iterations", type=int, help="Passes of iterated filtering."),
)


def take(flags: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    """Remove these flags, and return those that were given."""
    taken = {name: flags.pop(name) for name in names}
    return {name: value for name, value in taken.items() if value is not None}


def build_model(flags: dict[str, Any]) -> Any:
    """Return the model that the model flags describe."""
    kind = flags.pop("model")
    options = take(flags, tuple(flags))
    needed = {"N": "--population", "gamma": "--gamma"} | (
        {"sigma": "--sigma"} if kind == "seir" else {}
    )
    missing = [flag for name, flag in needed.items() if name not in options]
    if missing:
        raise click.UsageError(f"The {kind} model needs {' and '.join(missing)}.")
    for name in ("sigma", "E0"):
        if kind != "seir" and name in options:
            raise click.UsageError(f"--{name} needs --model seir.")
    return getattr(se, kind)(**options)
