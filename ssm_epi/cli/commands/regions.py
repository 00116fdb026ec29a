"""`--by`: every region of a file, in parallel, into one set of tables."""

import hashlib
import json
import math
import re
import unicodedata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import ssm_epi as se

from ...data.assumptions import rows_named
from ...data.cells.distinct import is_empty
from ...data.tidy.columns import keep_rows, require_column
from ...data.tidy.grouping import rows_by_key
from ...data.times import from_axis
from ...data.writing import csv_text, write_csv
from ...parallel.pieces import Failure
from ...parallel.progress import Progress
from ...parallel.run import Run, commonest_reason
from ...results.display.headline import caveat
from ...results.display.report import render
from ...results.fit import details_of
from ...results.storage.saving import file_content
from ..analysis import analyse
from ..forecasts import assumed_in, checked_rows
from ..output import DIGEST, REGIONS, REPORT, SAVED
from ..raw import raw_table
from ..request import Request
from ..tables import population_in, read_counts

_BATCH = 500  # regions whose files are held in memory at once
_LONGEST_FOOTER = 100  # rows
_HEADER = re.compile(rb'(?:"[^"]*"|[^"\n])*\n')  # a quoted name may hold a line break
_NOW = ("estimate", "lower", "upper", "chance_above_1", "doubling_time")
_OWN_COLUMNS = {
    *(*_NOW, "time", "informative", "parameter", "observed", "stream", "reason", "value"),
    *("reference_date", "target", "horizon", "target_end_date", "output_type", "output_type_id"),
    *("status", "loglik", "warnings", "error", "folder", "assumed"),
}


class Region(NamedTuple):
    """One series of a file."""

    labels: dict[str, str]  # by the columns that they get in the tables
    reading: dict[str, Any]
    population: float | None = None
    data: se.Data | None = None  # read beforehand, for a worker that may not see the file
    error: str = ""

    @property
    def name(self) -> str:
        """The labels as a person would write them."""
        return ", ".join(filter(None, self.labels.values())) or "(blank)"

    @property
    def group(self) -> str:
        """The name that it would have as a group."""
        return "/".join(self.labels.values())

    @property
    def folder(self) -> str:
        """A path that is safe on any system. The digest keeps apart names that look alike."""
        letters = unicodedata.normalize("NFKD", self.name).encode("ascii", "ignore").decode()
        digest = hashlib.sha256(json.dumps(list(self.labels.values())).encode()).hexdigest()
        words = re.findall("[a-z0-9]+", letters.lower()[:40])
        return f"{REGIONS}/{'-'.join([*words, digest[:DIGEST]])}"


def find_regions(
    file: Path, request: Request, by: list[str], population: str | None
) -> tuple[list[Region], list[str]]:
    """List the regions in the file's order, and any notes. With no `by`, they are its columns."""
    reading = request.reading
    if not by:
        names = se.read(file, **reading).columns
        return [Region({"region": name}, reading | {"value": [name]}) for name in names], []
    if "reported" in reading and "until" not in reading:
        reading = reading | _last_report(file, reading, by)
    table = raw_table(file, reading, *by)
    by = list(dict.fromkeys(require_column(table.frame, name) for name in by))
    given = reading.get("where", {})
    rows = keep_rows(table.frame, given)
    footer = _footer(rows)
    rows = rows.drop(index=footer)
    others = {name: given[name] for name in given if require_column(rows, name) not in by}
    columns = [f"by_{name}" if name in _OWN_COLUMNS else name for name in by]
    if population:
        require_column(rows, population)
    regions = []
    for labels, own in rows_by_key(rows, by).items():
        where = others | {name: [label] for name, label in zip(by, labels, strict=True)}
        region = Region(dict(zip(columns, labels, strict=True)), reading | {"where": where})
        try:
            size = population_in(table, reading, population, rows.iloc[own]) if population else None
            regions.append(region._replace(population=size))
        except se.EpiError as error:
            regions.append(region._replace(error=str(error)))
    left_out = [f"Left out as a footer: {rows_named(footer)}."] if len(footer) else []
    return regions, left_out


def _footer(rows: pd.DataFrame) -> pd.Index:
    """Find the last rows that have only one cell filled, as a line that names a source has."""
    tail = rows.tail(_LONGEST_FOOTER + 1)
    full = np.flatnonzero(sum(~is_empty(column) for _, column in tail.items()) > 1)
    return tail.index[full[-1] + 1 :] if len(full) else tail.index[:0]


def _last_report(file: Path, reading: dict[str, Any], by: list[str]) -> dict[str, Any]:
    """Return the date of the whole table, since a quiet region's own last report is earlier."""
    try:
        data: Any = se.read(file, **reading, by=by)
    except se.EpiError:  # the region at fault will say so, and the others can still be fitted
        return {}
    last = max(each.releases.dates[-1] for each in data.members.values())
    return {"until": from_axis(np.array([last]), data.dated).tolist()[0]}


def check_regions_for_hub(file: Path, request: Request, regions: list[Region]) -> None:
    """Check the rows that all regions will give, taking their dates from the first that is read."""
    assert request.statement is not None
    read = (_with_data(file, request, region).data for region in regions)
    if data := next(filter(None, read), None):
        checked_rows(request.forecast, request.statement.model(), data, [x.group for x in regions])


class RegionJob(NamedTuple):
    """Fits a region with the run's own seed, so it gives what `--where` would."""

    file: Path
    request: Request
    title: str | None
    command: str

    def __call__(self, region: Region, _: np.random.Generator) -> dict[str, Any]:
        """Return the bytes of its files by name, and of its `row` in the overview."""
        if region.error:
            raise se.DataError(region.error)
        data = region.data or read_counts(self.file, self.request, region.reading)
        analysis = analyse(self.request, data, region.population, region=region.group)
        title = f"{self.title}: {region.name}" if self.title else region.name
        page, analysis = analysis.page(title, self.command)
        fit = analysis.with_all_warnings()
        files = {
            name: csv_text(_labelled(table, region)).encode()
            for name, table in analysis.tables().items()
        }
        files[REPORT] = page.encode(errors="replace")
        files[SAVED] = file_content(analysis.fit)
        row = {
            "status": "converged" if fit.converged else "not converged",
            "time": fit.data.label(-1).removeprefix("time "),
            "loglik": fit.loglik,
            "warnings": list(fit.warnings),
            "error": " ".join(analysis.failures),
            "assumed": " ".join(assumed_in(*analysis.forecasts.values())),
        }
        if (submission := analysis.submission) is not None:
            row |= {"submission": submission.to_numpy().tolist(), **submission.attrs}
        if details_of(fit).reproduction is not None:
            row |= fit.now(analysis.level)[list(_NOW)].astype(float).to_dict()
            row["caveat"] = caveat(fit)
        files["row"] = json.dumps(row).encode()
        return {name: np.frombuffer(content, np.uint8) for name, content in files.items()}


def _labelled(table: pd.DataFrame, region: Region) -> pd.DataFrame:
    return table.assign(**region.labels)[[*region.labels, *table.columns]]


def fit_regions(
    job: RegionJob, regions: list[Region], stage: Path, workers: Any, folder: Any, progress: Any
) -> tuple[list[dict[str, Any]], list[str]]:
    """Write every region's results. Return a row for each, and any notes about the workers."""
    file, request, title, command = job
    job = job._replace(file=file.absolute())
    rows, failures, identity = [], [], {}
    if folder:
        with file.open("rb") as content:
            digest = hashlib.file_digest(content, "sha256").hexdigest()
        options = (request._replace(seed=None), title, command)
        identity = {"the data": digest, "the options": options}
    with (
        Run(workers, np.random.default_rng(request.seed), folder, identity) as run,
        Progress(progress) as bar,
    ):
        bar.stage("Fitting regions", len(regions))
        for first in range(0, len(regions), _BATCH):
            batch = regions[first : first + _BATCH]
            if isinstance(workers, str):
                batch = [_with_data(file, request, region) for region in batch]
            results = run.map(job, {region.folder: region for region in batch}, bar.tick)
            for region, result in zip(batch, results, strict=True):
                row: dict[str, Any] = {"name": region.name, "labels": region.labels, "warnings": []}
                row |= {"folder": "", "error": "", "caveat": "", **dict.fromkeys(_NOW, math.nan)}
                if isinstance(result, Failure):
                    failures.append(result)
                    rows.append(row | {"status": "failed", "error": result.reason})
                else:
                    rows.append(row | _store(result, stage, region.folder))
    if len(failures) == len(regions):
        reason = commonest_reason(list(failures))
        raise se.DataError(f"No region could be fitted. The commonest reason: {reason}")
    _write_overview(rows, stage, title or f"Estimates from {file.name}", request.level, command)
    return rows, run.notes


def _with_data(file: Path, request: Request, region: Region) -> Region:
    try:
        return region._replace(data=read_counts(file, request, region.reading))
    except se.EpiError as error:
        return region._replace(error=region.error or str(error))


def _store(result: dict[str, Any], stage: Path, folder: str) -> dict[str, Any]:
    """Write a region's own files, add its rows to the tables, and return its overview."""
    files = {name: content.tobytes() for name, content in result.items()}
    (stage / folder).mkdir(parents=True)
    for name in (REPORT, SAVED):
        (stage / folder / name).write_bytes(files.pop(name))
    row = json.loads(files.pop("row"))
    for name, content in files.items():
        begun = (stage / name).exists()
        with (stage / name).open("ab") as table:
            table.write(_HEADER.sub(b"", content, count=1) if begun else content)
    return {**row, "folder": folder}


def tally(rows: list[dict[str, Any]]) -> str:
    """Say how the fits went."""
    failed, stopped = (sum(x["status"] == y for x in rows) for y in ("failed", "not converged"))
    text = f"{len(rows) - failed:,} of {len(rows):,} regions were fitted"
    return text + (f"; {stopped:,} of those did not converge." if stopped else ".")


def _write_overview(
    rows: list[dict[str, Any]], stage: Path, title: str, level: float, command: str
) -> None:
    table = pd.DataFrame([x | {"warnings": " ".join(x["warnings"])} for x in rows])
    columns = ["status", "time", *_NOW, "loglik", "warnings", "error", "folder", "caveat"]
    columns += ["assumed"] * any(row.get("assumed") for row in rows)
    labels = pd.DataFrame([row["labels"] for row in rows])
    write_csv(pd.concat([labels, table[columns]], axis=1), stage / "regions.csv")
    page = render(
        "regions.html",
        title=title,
        tally=tally(rows),
        by=", ".join(labels.columns),
        share=f"{100 * level:g}%",
        regions=[row | {"notes": _notes(row)} for row in rows],
        command=command,
    )
    (stage / REPORT).write_text(page, encoding="utf-8", errors="replace")


def _notes(row: dict[str, Any]) -> str:
    count = len(row["warnings"])
    notes = [f"at {row.get('time')}", "did NOT converge" * (row["status"] == "not converged")]
    notes += [row["caveat"], f"{count} warning{'s' * (count > 1)}" * bool(count)]
    return "; ".join(filter(None, notes))
