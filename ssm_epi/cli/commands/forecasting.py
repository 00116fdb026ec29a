"""The work of `forecast`: from a saved fit to a table, a hub's file, or scenarios."""

from pathlib import Path
from typing import Any

import click

import ssm_epi as se

from ...data.writing import csv_text
from ...prediction.hub_submission import submission_text
from .. import flags
from ..forecasts import assumed_in, checked_rows, for_hub, forecast_of, forecast_request
from ..output import SAVED, check_files, write_files


def run_forecast(saved: Path, given: dict[str, Any]) -> bool:
    """Print or write what is asked of a saved fit, and tell whether that had converged."""
    out, overwrite, quiet = (given.pop(name) for name in ("out", "overwrite", "quiet"))
    paths = given.pop("paths")
    if given["horizon"] is None and given["hub"] is None:
        raise click.UsageError("Say how far ahead, with --horizon.")
    if overwrite and not out:
        raise click.UsageError("--overwrite needs --out.")
    kinds = [x for x in ("quantiles", "hub") if given[x]] + ["paths"] * bool(paths)
    if paths and len(kinds) > 1:
        raise click.UsageError(f"Give --paths or {flags.SPELLINGS[kinds[0]]}, not both.")
    ahead = forecast_request(given, written=out is not None)
    asked = ahead.options | flags.take(given, [flags.LEVEL, flags.SEED])
    name = ahead.hub.file_name if ahead.hub else "_".join(["forecast", *kinds]) + ".csv"
    if out:
        check_files(out, [name], overwrite=overwrite)
    fit = se.load(saved / SAVED if saved.is_dir() else saved)
    notes: list[str] = []
    if ahead.hub and fit.model and (rows := checked_rows(ahead, fit.model, fit.data)):
        table, submission = for_hub(fit, ahead.hub, rows, asked)
        text, notes = submission_text(ahead.hub, submission), submission.attrs["notes"]
    else:
        table = forecast_of(fit, asked | {"paths": paths})
        text = csv_text(table)
    if out:
        write_files(out, {name: text.encode("utf-8")}, overwrite=overwrite)
    else:
        click.echo(text.encode("utf-8"), nl=False)
    said = [f"Assumed: {x}" for x in assumed_in(table) if not quiet]
    said += [f"Note: {x}" for x in notes]
    said += [f"Warning: {x}" for x in dict.fromkeys((*fit.warnings, *table.attrs["warnings"]))]
    for line in said + [f"The table is {out and out / name}."] * bool(out and not quiet):
        click.echo(line, err=True)
    return fit.converged
