"""The work of `forecast` and `nowcast`: from a saved fit to a table, a hub's file, or scenarios."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import click
import pandas as pd

import ssm_epi as se

from ...data.writing import csv_text
from ...errors import worded_with
from ...models.groups.grouped import as_grouped, first_member
from ...models.model import dynamics_of
from ...prediction.hub_submission import submission_text
from .. import flags
from ..forecasts import (
    FORECAST_FLAGS,
    assumed_in,
    checked_rows,
    for_hub,
    forecast_of,
    forecast_options,
    forecast_request,
    nowcast_of,
)
from ..output import SAVED, SCENARIO_FILES, check_files, figure_bytes, write_files


class _Output(NamedTuple):
    """Where a table goes: into a folder, or else to standard output."""

    out: Path | None
    overwrite: bool
    quiet: bool

    def load(self, saved: Path, names: Sequence[str]) -> se.Fit:
        """Return the saved fit, once it is clear that these files can be written."""
        if self.overwrite and not self.out:
            raise click.UsageError("--overwrite needs --out.")
        if self.out:
            check_files(self.out, names, overwrite=self.overwrite)
        return se.load(saved / SAVED if saved.is_dir() else saved)

    def send(self, files: dict[str, str | bytes], said: list[str], warnings: Iterable[str]) -> None:
        """Write all the files, or print the first. What is `said` is left out if it is quiet."""
        contents = {x: y if isinstance(y, bytes) else y.encode("utf-8") for x, y in files.items()}
        if self.out:
            together = SCENARIO_FILES if SCENARIO_FILES[0] in files else ()
            write_files(self.out, contents, overwrite=self.overwrite, replaces=together)
            said = [*said, *(f"Wrote {self.out / name}." for name in files)]
        else:
            click.echo(next(iter(contents.values())), nl=False)
        for line in [*said * (not self.quiet), *(f"Warning: {x}" for x in dict.fromkeys(warnings))]:
            click.echo(line, err=True)


def _output(given: dict[str, Any]) -> _Output:
    return _Output(given.pop("out"), bool(given.pop("overwrite")), bool(given.pop("quiet")))


def run_nowcast(saved: Path, given: dict[str, Any]) -> bool:
    """Give the nowcast of a saved fit, and tell whether that had converged."""
    to, name = _output(given), "nowcast_quantiles.csv" if given["quantiles"] else "nowcast.csv"
    fit = to.load(saved, [name])
    table = nowcast_of(fit, given)
    to.send({name: csv_text(table)}, [], (*fit.warnings, *table.attrs["warnings"]))
    return fit.converged


def run_forecast(saved: Path, given: dict[str, Any]) -> bool:
    """Give what is asked of a saved fit, and tell whether that had converged."""
    if given["horizon"] is None and given["hub"] is None:
        raise click.UsageError("Say how far ahead, with --horizon.")
    kinds = [x for x in ("quantiles", "hub", "paths", "scenario") if given[x]]
    if kinds[:1] in (["quantiles"], ["hub"]) and kinds[-1] in ("paths", "scenario"):
        raise click.UsageError(f"Give --{kinds[0]} or --{kinds[-1]}, not both.")
    to, paths, scenarios = _output(given), given.pop("paths"), given.pop("scenario")
    ahead = forecast_request(given, written=to.out is not None)
    asked = ahead.options | flags.take(given, [flags.LEVEL, flags.SEED])
    if scenarios:
        return _run_scenarios(saved, to, scenarios, asked, paths=bool(paths))
    name = ahead.hub.file_name if ahead.hub else "_".join(["forecast", *kinds]) + ".csv"
    fit, notes = to.load(saved, [name]), []
    if ahead.hub and fit.model and (rows := checked_rows(ahead, fit.model, fit.data)):
        table, submission = for_hub(fit, ahead.hub, rows, asked)
        text, notes = submission_text(ahead.hub, submission), submission.attrs["notes"]
    else:
        table = forecast_of(fit, asked | {"paths": paths})
        text = csv_text(table)
    assumed = [f"Assumed: {x}" for x in assumed_in(table)]
    to.send({name: text}, assumed, (*fit.warnings, *table.attrs["warnings"]))
    for note in notes:
        click.echo(f"Note: {note}", err=True)
    return fit.converged


def _run_scenarios(
    saved: Path, to: _Output, scenarios: dict[str, Any], asked: dict[str, Any], *, paths: bool
) -> bool:
    if len(scenarios) < 2:
        raise click.UsageError(
            "Give --scenario twice or more. One that is only a name, as in --scenario 'no change', "
            "is the plain forecast."
        )
    bands, differences, summary, figure, whole = SCENARIO_FILES
    fit = to.load(saved, SCENARIO_FILES)
    common = {kind: asked.pop(kind, {}) for kind in ("future", "factors")}
    stated = {
        name: {x: y | own.get(x, {}) for x, y in common.items() if y or x in own}
        for name, own in scenarios.items()
    }
    with worded_with(FORECAST_FLAGS):
        result = se.scenarios(fit, scenarios=stated, **forecast_options(asked))
    files: dict[str, str | bytes] = {whole: csv_text(result.paths())} if paths else {}
    files[bands] = csv_text(result.table)
    if to.out:
        files[differences] = csv_text(_differences(fit, result))
        files[summary] = f"{result.summary()}\n\nThe seed was {result.seed}.\n"
        files[figure] = figure_bytes(result.plot)
    to.send(files, [result.summary()], (*fit.warnings, *result.warnings * to.quiet))
    return fit.converged


def _differences(fit: se.Fit, result: Any) -> pd.DataFrame:
    """Return what each scenario averts against the first: in each period, and up to its end."""
    assert fit.model is not None
    dynamics, (first, *others) = dynamics_of(first_member(as_grouped(fit.model))), result.names
    tables = {
        (name, first, stream.name, over): result.difference(
            first, name, stream.name, cumulative=over == "cumulative"
        )
        for name in others
        for stream in dynamics.streams
        for over in ("period", "cumulative")[: 2 - dynamics.observes_level(stream)]
    }
    keys = ["scenario", "against", "stream", "over"]
    return pd.concat(tables, names=[*keys, None]).reset_index(keys)
