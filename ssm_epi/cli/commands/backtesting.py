"""The work of `backtest`: from a file of counts to the scores of past forecasts."""

from pathlib import Path
from typing import Any

import click

import ssm_epi as se

from ...data.writing import csv_text
from ...errors import worded_with
from ...methods import Regression, method_names, record_of
from .. import flags
from ..forecasts import FORECAST_FLAGS, forecast_options
from ..output import check_files, figure_bytes, write_files
from ..request import check_workers, chosen_groups, make_request
from ..tables import counts_and_population

_TABLES = ("scores", "forecasts", "runs")
_FIGURE, _SUMMARY, _MEANS = "backtest.png", "backtest_summary.txt", "backtest.csv"


def run_backtest(file: Path, given: dict[str, Any]) -> bool:
    """Backtest a file, and tell whether every fit converged and gave a forecast."""
    out, overwrite, quiet = (given.pop(name) for name in ("out", "overwrite", "quiet"))
    seed, workers, folder = (given.pop(name) for name in ("seed", "workers", "folder"))
    asked, (split, column, joint) = flags.take(given, flags.BACKTEST), chosen_groups(given)
    if not asked.keys() >= {"origins", "horizon"}:
        raise click.UsageError("Say from when and how far ahead, with --origins and --horizon.")
    method = str(given["method"]).lower().replace("-", "_")
    if method in method_names() and isinstance(record_of(method), Regression):
        raise click.UsageError(f"--method {method} fits no model, so it has no forecast to test.")
    workers = check_workers(workers, seed, folder)
    request = make_request(
        given, seed=seed, level=0.95, by_population=column is not None, joint=joint
    )
    names = [_MEANS, *(f"backtest_{x}.csv" for x in _TABLES), _SUMMARY, _FIGURE]
    check_files(out, names, overwrite=overwrite, source=file)
    data, population = counts_and_population(file, request, split, column)
    assert request.statement is not None
    options = {"fit_particles" if x == "particles" else x: y for x, y in request.options.items()}
    options["scale"] = "log" if asked.pop("log_scores", False) else "natural"
    with worded_with(FORECAST_FLAGS):
        result = se.backtest(
            request.statement.model(population),
            data,
            method=request.method,
            apart=bool(split) and not joint,
            seed=request.seed,
            workers=workers,
            folder=folder,
            progress=False if quiet else None,
            **options | forecast_options(asked),
        )
    said = [f"Warning: {x}" for x in dict.fromkeys((*request.notes, *data.warnings))]
    summary = "\n\n".join([result.summary(), *said, f"The seed was {request.seed}."])
    keys = [x for x in ("group", "stream", "horizon") if x in result.scores]
    tables = [result.by(*keys), *(getattr(result, name) for name in _TABLES)]
    texts = [*map(csv_text, tables), f"{summary}\n"]
    contents = [*(x.encode("utf-8", "replace") for x in texts), figure_bytes(result.plot)]
    write_files(out, dict(zip(names, contents, strict=True)), overwrite=overwrite)
    if quiet:
        for line in [*(f"Warning: {x}" for x in result.warnings), *said]:
            click.echo(line, err=True)
    else:
        click.echo(f"{summary}\nThe figure is {out / _FIGURE}. The tables are beside it.")
    return bool(result.runs["converged"].all())
