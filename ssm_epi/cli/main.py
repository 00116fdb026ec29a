"""The commands. Whatever is slow to import is imported by the command that needs it."""

import io
import itertools
import signal
import sys
import warnings
from pathlib import Path
from typing import Any

import click

import ssm_epi as se

from ..errors import worded_with
from ..parallel.signals import handling
from . import flags
from .flag_kinds import Sectioned
from .output import check_folder

INCOMPLETE, INTERRUPTED = 3, 130
_PATH = click.Path(path_type=Path)

_DEMO = """\
Influenza in Baltimore, autumn 1918: new cases by day of onset.
Source: {citation}.
Model: SIR. It assumes 600,000 people, 2.6 infectious days, and 3 infections in 10 counted.
The transmission rate may change from day to day. The first run also compiles the filter.
"""


def _terminate(number: int, _: object) -> None:
    raise SystemExit(128 + number)  # unlike the default, this lets half-written files be removed


class _Commands(click.Group):
    def main(self, *args: Any, **options: Any) -> Any:
        """Print what an encoding lacks as an escape. Windows redirects output in its code page."""
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        return super().main(*args, **options)

    def invoke(self, ctx: click.Context) -> Any:
        """Run a command, and give a user's mistake a message instead of a traceback."""
        try:
            with (
                warnings.catch_warnings(action="ignore", category=se.EpiWarning),
                handling(_terminate, signal.SIGTERM),
                worded_with(flags.SPELLINGS),
            ):
                return super().invoke(ctx)  # each command prints its result's warnings
        except BrokenPipeError:
            raise
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            raise SystemExit(INTERRUPTED) from None
        except (se.EpiError, OSError) as error:
            raise click.ClickException(str(error)) from None
        except MemoryError:
            raise click.ClickException(
                "Out of memory. Use fewer --particles or --workers."
            ) from None


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(se.__version__, prog_name="ssm-epi")
def main() -> None:
    """Estimate the transmission rate and R(t) of an epidemic from a table of counts.

    \b
    To begin:
      ssm-epi demo
      ssm-epi fit cases.csv --generation 4.7,2.9 --out results

    The exit code is 1 for bad input, 2 for bad flags, 3 if results were written but a fit did not
    converge or a region, forecast or figure failed, and 130 after Ctrl-C.
    """


@main.command(cls=Sectioned, sections={"Results": [flags.OVERWRITE, flags.SEED, flags.QUIET]})
@click.option(
    "--out",
    type=_PATH,
    metavar="FOLDER",
    help="The folder to write the results to (default: ssm-epi-demo, numbered if that exists).",
)
def demo(out: Path | None, overwrite: bool, seed: int | None, quiet: bool) -> None:
    """Fit the 1918 influenza in Baltimore, and write its report."""
    from .analysis import Analysis
    from .commands.fitting import Destination, deliver

    if out is None:
        numbered = (Path(f"ssm-epi-demo-{number}") for number in itertools.count(2))
        folders = itertools.chain([Path("ssm-epi-demo")], numbered)
        out = next(each for each in folders if overwrite or not each.exists())
    check_folder(out, overwrite=overwrite)
    data = se.datasets.flu_baltimore_1918()
    if not quiet:
        click.echo(_DEMO.format(citation=data.attrs["citation"]))
    model = se.sir(N=600_000, gamma=1 / 2.6, rho=0.3)
    seed = 1 if seed is None else seed
    result = se.fit(model, data, seed=seed, progress=False if quiet else None)
    to = Destination(out, overwrite, "Influenza in Baltimore, 1918", quiet=quiet)
    if not deliver(Analysis(result), to, click.get_current_context().meta["typed"]):
        raise SystemExit(INCOMPLETE)


@main.command(
    cls=Sectioned,
    sections={"Reading the file": flags.READ, "Groups": flags.GROUPS, "Output": [flags.QUIET]},
)
@click.argument("file", type=_PATH)
def read(file: Path, quiet: bool, **given: Any) -> None:
    """Print the counts in a file as a tidy table, and say what was understood.

    FILE is a text table (compressed or not), a workbook or Parquet. The table goes to standard
    output, and its summary to standard error.

    \b
    Examples:
      ssm-epi read totals.csv --where Country=France --cumulative > france.csv
      ssm-epi read ILINet.csv --time YEAR --time WEEK --value ILITOTAL
      ssm-epi read towns.xlsx --by-columns > long.csv
    """
    from ..data.writing import csv_text

    data = se.read(file, **flags.take(given, flags.READ, flags.GROUPS))
    click.echo(csv_text(data.to_frame(), float_format="%.15g").encode("utf-8"), nl=False)
    for text in [f"Warning: {x}" for x in data.warnings] if quiet else [data.summary()]:
        click.echo(text, err=True)


@main.command(cls=Sectioned, sections=flags.FIT)
@click.argument("file", type=_PATH)
def fit(file: Path, **given: Any) -> None:
    """Fit the counts in a file, and write a report, tables and the saved fit.

    FILE is a text table (compressed or not), a workbook or Parquet, with a column of times and one
    of counts. Use 'ssm-epi read' first to see how it is understood.

    \b
    Examples:
      ssm-epi fit cases.csv --generation 4.7,2.9 --horizon 14 --out results
      ssm-epi fit cases.csv --population 5e6 --gamma 1/5 --rho 0.3 --out results
      ssm-epi fit cases.csv --model model.toml --out results
      ssm-epi fit all.csv --by region --generation 4.7,2.9 --workers 4 --out results
      ssm-epi fit all.csv --by region --joint --generation 4.7,2.9 --out results
      ssm-epi fit reports.csv --time onset --reported received --generation 4.7,2.9 --out results
      ssm-epi fit flu.csv --by location --joint --generation 3.2,1.6 --hub tasks.json \\
          --reference-date 2024-12-07 --target 'wk inc flu hosp' --model-id team-model --out results

    A parameter's VALUE is a number, a fraction such as 1/5, 'free' or 'free:START' for a constant
    to estimate, 'spline' for a curve to estimate, 'spline:365' for one that repeats, 'walk' or
    'walk:SD' for a random walk ('walk2' for a smooth one), or a file of times and known values.
    With dates, rates are per day.

    With --joint, a VALUE that you give is shared by all groups. A parameter that is estimated by
    default has a value for each group, and those values are pooled (drawn towards each other).
    'each:free' and 'each:spline' are estimated for each group, and 'pooled:free' and
    'pooled:spline' are pooled as well. Known values are 'each:north=5000,south=8000', or
    'each:FILE' for a file of groups and values, or 'each:FILE:COLUMN:GROUPS' to name its columns.

    LAGS are MEAN,SD of a gamma distribution, weights by lag such as 1=0.2,2=0.5,3=0.3, or a file of
    lags and weights.

    The exit code is 3 if a fit did not converge, or a region, forecast or figure failed; the other
    results are written all the same.
    """
    from .commands.fitting import run_fit

    if not run_fit(file, given, click.get_current_context().meta["typed"]):
        raise SystemExit(INCOMPLETE)


@main.command(cls=Sectioned, sections=flags.FROM_SAVED)
@click.argument("saved", type=_PATH)
def forecast(saved: Path, **given: Any) -> None:
    """Forecast from a saved fit: a table, scenarios, or a hub's file.

    SAVED is a fit.zip, or the folder of results that holds it. The table goes to standard output,
    and what it assumes of the future to standard error.

    \b
    Examples:
      ssm-epi forecast results --horizon 28 --forecast-period 7 > weeks.csv
      ssm-epi forecast results --horizon 28 --future R=0.9 --paths > paths.csv
      ssm-epi forecast results --horizon 28 --scenario open --scenario 'closed:R*0.7' --out results
      ssm-epi forecast results --hub tasks.json --reference-date 2024-12-07 \\
          --target 'wk inc flu hosp' --total US --model-id team-model --out results
    """
    from .commands.forecasting import run_forecast

    if not run_forecast(saved, given):
        raise SystemExit(INCOMPLETE)


@main.command(
    cls=Sectioned, sections={"Nowcasts": [*flags.NOWCAST, flags.QUANTILES], "Output": flags.OUTPUT}
)
@click.argument("saved", type=_PATH)
def nowcast(saved: Path, **given: Any) -> None:
    """Say from a saved fit what the last counts will come to.

    SAVED is a fit.zip, or the folder of results that holds it. The table has each count as it is
    expected to be once all its reports are in, and goes to standard output.

    \b
    Example:
      ssm-epi nowcast results --nowcast-window 7 --quantiles hubs > weeks.csv
    """
    from .commands.forecasting import run_nowcast

    if not run_nowcast(saved, given):
        raise SystemExit(INCOMPLETE)


@main.command(cls=Sectioned, sections=flags.FROM_THE_PAST)
@click.argument("file", type=_PATH)
def backtest(file: Path, **given: Any) -> None:
    """Forecast from past dates, on what was known then, and score the forecasts.

    FILE is a table of counts, as for fit. The flags that read it and state the model are those of
    fit too, and 'ssm-epi fit --help' explains VALUE and LAGS. The forecasts' weighted interval
    score is set beside that of a baseline, which carries the last count forward.

    \b
    Examples:
      ssm-epi backtest cases.csv --generation 4.7,2.9 --origins 8 --horizon 14 --out past
      ssm-epi backtest releases.csv --as-of published --by state --joint --generation 3.2,1.6 \\
          --origins 2024-12-05,2025-01-09 --horizon 28 --workers 2 --out past

    The exit code is 3 if a forecast failed or a fit did not converge; the results are written all
    the same.
    """
    from .commands.backtesting import run_backtest

    if not run_backtest(file, given):
        raise SystemExit(INCOMPLETE)
