"""The commands."""

from __future__ import annotations

import itertools
import warnings
from pathlib import Path
from typing import Any

import click

import ssm_epi as se

from . import arguments
from .output import check_folder, write_results
from .wording import in_flags

NOT_CONVERGED = 3

_DEMO = """\
Influenza in Baltimore, autumn 1918: new cases by day of onset.
Source: {citation}.
Model: SIR. It assumes 600,000 people, 2.6 infectious days, and 3 infections in 10 counted.
The transmission rate may change from day to day. The first run also compiles the filter.
"""


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        """Run a command, and give a user's mistake a message instead of a traceback."""
        try:
            with warnings.catch_warnings(action="ignore", category=se.EpiWarning):
                return super().invoke(ctx)  # each command prints its result's warnings
        except BrokenPipeError:
            raise
        except (se.EpiError, OSError) as error:
            raise click.ClickException(str(error)) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(se.__version__, prog_name="ssm-epi")
def main() -> None:
    """Estimate the transmission rate and R(t) of an epidemic from a table of counts."""


@main.command()
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    help="The folder for the figure.  [default: a new one]",
)
@click.option("--overwrite", is_flag=True, help="Replace earlier results in that folder.")
@click.option("--seed", type=int, default=1, help="Makes the fit repeatable.")
def demo(out: Path | None, overwrite: bool, seed: int) -> None:
    """Fit the 1918 influenza in Baltimore, and save the figure."""
    if out is None:
        numbered = (Path(f"ssm-epi-demo-{number}") for number in itertools.count(2))
        folders = itertools.chain([Path("ssm-epi-demo")], numbered)
        out = next(each for each in folders if overwrite or not each.exists())
    check_folder(out, overwrite=overwrite)
    data = se.datasets.flu_baltimore_1918()
    click.echo(_DEMO.format(citation=data.attrs["citation"]))
    _report(se.fit(se.sir(N=600_000, gamma=1 / 2.6, rho=0.3), data, seed=seed), out)


@main.command()
@arguments.read_flags
def read(file: Path, **flags: Any) -> None:
    """Print the counts in a file as a tidy table, and say what was understood.

    FILE is a text table (compressed or not), a workbook or Parquet. The table goes to standard
    output, and the account of it to standard error.

    \b
    Examples:
      ssm-epi read totals.csv --where Country=France --cumulative > france.csv
      ssm-epi read ILINet.csv --time YEAR --time WEEK --value ILITOTAL
    """
    from ..data.writing import csv_text

    data = _read(file, arguments.take(flags, arguments.READ))
    click.echo(csv_text(data.to_frame(), float_format="%.15g").encode("utf-8"), nl=False)
    click.echo(in_flags(data.summary()), err=True)


@main.command()
@click.option(
    "--out", required=True, type=click.Path(path_type=Path), help="The folder for the results."
)
@click.option("--overwrite", is_flag=True, help="Replace earlier results in that folder.")
@arguments.read_flags
@arguments.model_flags
@arguments.fit_flags
def fit(file: Path, out: Path, overwrite: bool, **flags: Any) -> None:
    """Fit a model to the counts in a file.

    A VALUE is a number, a fraction such as 1/5, 'free' for a constant to estimate, 'spline' for
    a curve, or 'spline:365' for one that repeats. With dates, rates are per day.

    The exit code is 3 if the fit did not converge; the results are written all the same.

    \b
    Example:
      ssm-epi fit cases.csv --population 5e6 --gamma 1/5 --rho 0.3 --out results
    """
    reading, fitting = (arguments.take(flags, names) for names in (arguments.READ, arguments.FIT))
    model = arguments.build_model(flags)
    check_folder(out, overwrite=overwrite)
    _report(se.fit(model, _read(file, reading), **fitting), out)


def _read(file: Path, options: dict[str, Any]) -> se.Data:
    try:
        return se.read(file, **options)
    except se.EpiError as error:
        raise click.ClickException(in_flags(str(error))) from None


def _report(result: se.Fit, folder: Path) -> None:
    click.echo(result.summary())
    write_results(result, folder)
    click.echo(f"\nThe figure is {folder / 'fit.png'}. The tables are beside it.")
    if not result.converged:
        raise SystemExit(NOT_CONVERGED)
