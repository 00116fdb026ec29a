"""The work of `fit`: from checked flags to a folder of results."""

from pathlib import Path
from typing import Any, NamedTuple

import click

from ..data.writing import write_csv
from ..parallel.workers import split_workers
from . import flags
from .analysis import Analysis, analyse
from .output import REPORT, SAVED, check_folder, staged
from .raw import raw_table
from .regions import RegionJob, find_regions, fit_regions, tally
from .request import Request, make_request
from .tables import population_in, populations_in, read_counts


class Destination(NamedTuple):
    """Where the results go, and how they are presented."""

    out: Path
    overwrite: bool = False
    title: str | None = None
    level: float = 0.95
    quiet: bool = False


def run_fit(file: Path, given: dict[str, Any], command: str) -> bool:
    """Fit a file, and tell whether every fit converged."""
    to, split = Destination(**flags.take(given, flags.RESULTS)), flags.take(given, flags.REGIONS)
    seed, workers, folder = (given.pop(name) for name in ("seed", "workers", "folder"))
    workers = 1 if workers is None else workers
    column, joint = split.pop("population_column", None), split.pop("joint", False)
    many = bool(split) and not joint
    if joint and not split:
        raise click.UsageError("--joint needs groups. Give --by COLUMN or --by-columns.")
    if "by_columns" in split and (column or ("by" in split and not joint)):
        others = "--population-column" if joint else "--by or --population-column"
        raise click.UsageError(f"--by-columns does not go with {others}.")
    request = make_request(
        given, seed=seed, level=to.level, by_population=column is not None, joint=joint
    )
    _check_running(request, seed, workers, folder, many=many, joint=joint)
    check_folder(to.out, overwrite=to.overwrite, source=file)
    command += f" --seed {request.seed}" * (seed != request.seed) + " --out results"
    running = {"workers": workers, "folder": folder, "progress": False if to.quiet else None}
    if not many:
        reading = request.reading | split
        data, population = read_counts(file, request, reading), None
        if column:
            table = raw_table(file, reading, column, *split.get("by", ()))
            population = (
                populations_in(table, reading, column, data)
                if joint
                else population_in(table, reading, column)
            )
        to = to._replace(title=to.title or _title(file, request))
        return deliver(analyse(request, data, population, **running), to, command)

    regions = find_regions(file, request, split.get("by", []), column)
    with staged(to.out, overwrite=to.overwrite) as stage:
        job = RegionJob(file, request, to.title, command)
        rows, notes = fit_regions(job, regions, stage, **running)
    _tell_of_regions(rows, notes, to)
    return all(row["status"] == "converged" and not row["error"] for row in rows)


def _check_running(
    request: Request, seed: Any, workers: Any, folder: Any, *, many: bool, joint: bool
) -> None:
    if isinstance(workers, str) and ":" not in workers:
        raise click.UsageError(
            f"--workers must be a number or an address such as tcp://node:8786, not {workers!r}."
        )
    split_workers(workers)
    in_pieces = many or request.intervals or request.takes("folder")
    if not in_pieces and (folder or (isinstance(workers, str) and not joint)):
        raise click.UsageError(
            f"{'--folder' if folder else 'A scheduler'} is for work that comes in pieces: "
            f"--by{' without --joint' * joint}, --bootstrap, --posterior or --method if2."
        )
    if folder and seed is None:
        raise click.UsageError("--folder needs --seed, so that a later run can go on alike.")


def _title(file: Path, request: Request) -> str:
    where = request.reading.get("where", {})
    chosen = [each for wanted in where.values() for each in wanted if each]
    return f"Estimates from {file.name}" + (f": {', '.join(chosen)}" if chosen else "")


def deliver(analysis: Analysis, to: Destination, command: str) -> bool:
    """Write one fit's results and say what they are. Tell whether all went well."""
    with staged(to.out, overwrite=to.overwrite) as stage:
        for name, table in analysis.tables().items():
            write_csv(table, stage / name)
        page, analysis = analysis.page(to.title, command, stage)
        fit = analysis.with_all_warnings()
        summary = fit.summary(to.level)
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
    if warned := sum(bool(row["warnings"]) for row in rows):
        notes = [*notes, f"{warned:,} of the fits have warnings, which regions.csv lists."]
    for note in notes:
        click.echo(f"Warning: {note}", err=True)
    if not to.quiet:
        click.echo(f"\n{tally(rows)} The report is {to.out / REPORT}. The tables are beside it.")
