"""The work of `fit`: from checked flags to a folder of results."""

from pathlib import Path
from textwrap import fill
from typing import Any, NamedTuple

import click
import pandas as pd

from ...data.writing import write_csv
from ...errors import EpiError, listing
from ...prediction.hub_submission import Submission, submission_text
from .. import flags
from ..analysis import Analysis, analyse
from ..forecasts import assumed_in
from ..output import REPORT, SAVED, check_files, check_folder, staged
from ..request import Request, check_workers, chosen_groups, make_request
from ..tables import counts_and_population
from .regions import RegionJob, check_regions_for_hub, find_regions, fit_regions, tally


class Destination(NamedTuple):
    """Where the results go, and how they are presented."""

    out: Path
    overwrite: bool = False
    title: str | None = None
    level: float = 0.95
    quiet: bool = False


def run_fit(file: Path, given: dict[str, Any], command: str) -> bool:
    """Fit a file, and tell whether every fit converged."""
    to, (split, column, joint) = (
        Destination(**flags.take(given, flags.RESULTS)),
        chosen_groups(given),
    )
    seed, workers, folder = (given.pop(name) for name in ("seed", "workers", "folder"))
    many, by = bool(split) and not joint, split.get("by", [])
    request = make_request(
        given, seed=seed, level=to.level, by_population=column is not None, joint=joint, by=by
    )
    _check_pieces(request, workers, folder, many=many, joint=joint)
    workers = check_workers(workers, seed, folder)
    check_folder(to.out, overwrite=to.overwrite, source=file)
    if hub := request.forecast.hub:
        if hub.total and not joint:
            raise click.UsageError("--total names the sum of the groups of one fit. Give --joint.")
        check_files(to.out, [hub.file_name], overwrite=to.overwrite, source=file)
    command += f" --seed {request.seed}" * (seed != request.seed) + " --out results"
    running = {"workers": workers, "folder": folder, "progress": False if to.quiet else None}
    if not many:
        data, population = counts_and_population(file, request, split, column)
        to = to._replace(title=to.title or _title(file, request))
        return deliver(analyse(request, data, population, **running), to, command, hub)

    regions, left_out = find_regions(file, request, by, column)
    if hub:
        check_regions_for_hub(file, request, regions)
    with staged(to.out, overwrite=to.overwrite, replaces=[hub.file_name] if hub else []) as stage:
        job = RegionJob(file, request, to.title, command)
        rows, notes = fit_regions(job, regions, stage, **running)
        written = hub is None or _write_for_regions(hub, rows, stage, notes)
    _tell_of_regions(rows, left_out + notes, to)
    if hub and written:
        _tell_of_hub(hub, [x for row in rows for x in row.get("notes", ())], to)
    return written and all(row["status"] == "converged" and not row["error"] for row in rows)


def _check_pieces(request: Request, workers: Any, folder: Any, *, many: bool, joint: bool) -> None:
    in_pieces = many or request.intervals or request.takes("folder")
    if not in_pieces and (folder or (isinstance(workers, str) and ":" in workers and not joint)):
        raise click.UsageError(
            f"{'--folder' if folder else 'A scheduler'} is for work that comes in pieces: "
            f"--by{' without --joint' * joint}, --bootstrap, --posterior or --method if2."
        )


def _write_submission(hub: Submission, table: pd.DataFrame, stage: Path) -> list[str]:
    """Write a hub's file, or return why it would be refused."""
    try:
        text = submission_text(hub, table)
    except EpiError as error:
        return [f"The hub would refuse its file, so none is written: {error}"]
    (stage / hub.file_name).write_text(text, encoding="utf-8", newline="")
    return []


def _write_for_regions(
    hub: Submission, rows: list[dict[str, Any]], stage: Path, notes: list[str]
) -> bool:
    cells = [each for row in rows for each in row.get("submission", ())]
    refusal = _write_submission(hub, pd.DataFrame(cells, columns=hub.rules.columns), stage)
    lacking = [repr(row["name"]) for row in rows if not row.get("submission")]
    notes += refusal or [f"The hub's file lacks {listing(lacking)}."] * bool(lacking)
    return not refusal


def _tell_of_hub(hub: Submission, notes: list[str], to: Destination) -> None:
    for note in dict.fromkeys(notes):
        click.echo(f"Note: {note}", err=True)
    if not to.quiet:
        click.echo(f"The hub's file is {to.out / hub.file_name}. It passed the checks.")


def _title(file: Path, request: Request) -> str:
    where = request.reading.get("where", {})
    chosen = [each for wanted in where.values() for each in wanted if each]
    return f"Estimates from {file.name}" + (f": {', '.join(chosen)}" if chosen else "")


def deliver(
    analysis: Analysis, to: Destination, command: str, hub: Submission | None = None
) -> bool:
    """Write one fit's results and say what they are. Tell whether all went well."""
    with staged(to.out, overwrite=to.overwrite, replaces=[hub.file_name] if hub else []) as stage:
        for name, table in analysis.tables().items():
            write_csv(table, stage / name)
        if hub and analysis.submission is not None:
            refusal = _write_submission(hub, analysis.submission, stage)
            analysis = analysis._replace(failures=(*analysis.failures, *refusal))
        written = hub is not None and (stage / hub.file_name).exists()
        page, analysis = analysis.page(to.title, command, stage)
        fit = analysis.with_all_warnings()
        summary = fit.summary(to.level)
        if assumed := assumed_in(*analysis.forecasts.values()):
            items = (fill(x, 98, initial_indent="  - ", subsequent_indent="    ") for x in assumed)
            summary = "\n".join([summary, "", "The forecast assumes", *items])
        for name, text in (("summary.txt", summary), (REPORT, page)):
            (stage / name).write_text(f"{text}\n", encoding="utf-8", errors="replace")
        analysis.fit.save(stage / SAVED, overwrite=True)
    if to.quiet:
        for warning in fit.warnings:
            click.echo(f"Warning: {warning}", err=True)
    else:
        click.echo(summary)
        figure = f", and the figure is {to.out / 'fit.png'}" * (to.out / "fit.png").exists()
        click.echo(
            f"\nThe report is {to.out / REPORT}{figure}.\n"
            "The tables and the saved fit are beside them."
        )
    if hub and written and analysis.submission is not None:
        _tell_of_hub(hub, analysis.submission.attrs["notes"], to)
    return fit.converged and not analysis.failures


def _tell_of_regions(rows: list[dict[str, Any]], notes: list[str], to: Destination) -> None:
    for row in rows:
        name = row["name"] if row["name"].isprintable() else repr(row["name"])
        if row["status"] != "converged" or row["error"]:
            click.echo(f"Warning: {name}: {row['error'] or 'It did not converge.'}", err=True)
        if row["status"] == "converged" and not to.quiet:
            now = "R now {estimate:.2f} ({lower:.2f} to {upper:.2f})".format(**row)
            now += f", but {row['caveat']}" * bool(row["caveat"])
            click.echo(f"{name}: {'converged' if 'R now nan' in now else now}")
    if any(row.get("assumed") for row in rows) and not to.quiet:
        click.echo("The column assumed of regions.csv says what each forecast assumed.")
    if warned := sum(bool(row["warnings"]) for row in rows):
        notes = [*notes, f"{warned:,} of the fits have warnings, which regions.csv lists."]
    for note in notes:
        click.echo(f"Warning: {note}", err=True)
    if not to.quiet:
        click.echo(f"\n{tally(rows)} The report is {to.out / REPORT}. The tables are beside it.")
