"""What `fit` has been asked to do, checked before any work begins."""

import secrets
from collections.abc import Sequence
from typing import Any, NamedTuple

import click

from ..errors import listing, suggest
from ..methods import Regression, method_names, record_of
from ..options import is_number, options_of
from ..parallel.workers import split_workers
from . import flags
from .flags import SPELLINGS, take
from .forecasts import Ahead, forecast_request
from .models import ModelSpec, state_model

_AS_COLUMNS = {"N": "population", "births": "births"}  # flags that stand for a regression's columns


class Request(NamedTuple):
    """The options of each step. It is sent to the workers."""

    reading: dict[str, Any]
    statement: ModelSpec | None  # None for a method without a model
    method: str
    options: dict[str, Any]
    constants: dict[str, float]  # columns that the file lacks, with one value throughout
    intervals: dict[str, Any]
    forecast: Ahead
    seed: int | None
    level: float
    notes: list[str]  # what the model warned of
    nowcast_window: int | None = None

    def takes(self, option: str) -> bool:
        """Tell whether its method has an option."""
        return option in options_of(record_of(self.method).estimate)


def chosen_groups(given: dict[str, Any]) -> tuple[dict[str, Any], str | None, bool]:
    """Take the options of `read` that split a file, its column of populations, and `--joint`."""
    split = take(given, flags.REGIONS)
    column, joint = split.pop("population_column", None), split.pop("joint", False)
    if joint and not split:
        raise click.UsageError("--joint needs groups. Give --by COLUMN or --by-columns.")
    if "by_columns" in split and (column or ("by" in split and not joint)):
        others = "--population-column" if joint else "--by or --population-column"
        raise click.UsageError(f"--by-columns does not go with {others}.")
    return split, column, joint


def check_workers(workers: Any, seed: int | None, folder: Any) -> Any:
    """Return the workers, once it is clear that they and the folder can be used."""
    if isinstance(workers, str) and ":" not in workers:
        raise click.UsageError(
            f"--workers must be a number or an address such as tcp://node:8786, not {workers!r}."
        )
    workers = 1 if workers is None else workers
    split_workers(workers)
    if folder and seed is None:
        raise click.UsageError("--folder needs --seed, so that a later run can go on alike.")
    return workers


def make_request(
    given: dict[str, Any],
    *,
    seed: int | None,
    level: float,
    by_population: bool,
    joint: bool = False,
    by: Sequence[str] = (),
) -> Request:
    """Sort the flags into steps, and refuse any that would have no effect."""
    reading, intervals = take(given, flags.READ), _intervals(take(given, flags.BOOTSTRAP))
    method = str(given.pop("method") or "auto").lower().replace("-", "_")
    if method not in method_names():
        raise click.UsageError(f"--method {method} is not known. {suggest(method, method_names())}")
    if by_population and given["N"] is not None:
        raise click.UsageError("Give --population or --population-column, not both.")

    if isinstance(record_of(method), Regression):
        if joint:
            raise click.UsageError(
                f"--joint does not apply to --method {method}, which fits one series. Leave it out "
                "to fit each apart."
            )
        options = {name: value for name, value in given.items() if value is not None}
        beside = [*intervals.keys() & {"posterior"}]
        beside += ["population_column"] if by_population else []
        _refuse_others(method, [*options, *beside])
        options, constants = _for_regression(method, options)
        return Request(
            reading, None, method, options, constants, intervals, Ahead({}), seed, level, []
        )

    forecast, window = (
        forecast_request(given, written=True, by=by),
        given.pop("nowcast_window", None),
    )
    model, curves = take(given, flags.MODEL, flags.REPORTS), take(given, flags.SPLINE)
    if "imported" in model:
        model["observe"] = _local_and_imported(reading.pop("value", []), model)
    options = {name: value for name, value in given.items() if value is not None}
    statement, notes = state_model(model, curves, own_population=by_population, joint=joint)
    if method == "auto" and statement.options.get("process") == "ode":
        method = "trajectory"
    _refuse_others(method, list(options))
    seed = secrets.randbelow(10**6) if seed is None else seed  # so that the report can state it
    return Request(
        reading, statement, method, options, {}, intervals, forecast, seed, level, notes, window
    )


def _local_and_imported(local: list[str], model: dict[str, Any]) -> dict[str, str]:
    """Return the streams for `--imported`. They are named as their columns, and read as such."""
    imported = model.pop("imported")
    if len(local) != 1 or local[0] == imported:
        raise click.UsageError("--imported needs one --value, the other column: the local cases.")
    if model.get("observe", "local") != "local":
        raise click.UsageError("With --imported, --value holds local infections. Drop --observe.")
    return {local[0]: "local", imported: "imported"}


def _intervals(given: dict[str, Any]) -> dict[str, Any]:
    if given.keys() >= {"bootstrap", "posterior"}:
        raise click.UsageError("Give --bootstrap or --posterior, not both.")
    for name in given:
        if name != "posterior" and "bootstrap" not in given:
            raise click.UsageError(f"{SPELLINGS[name]} needs --bootstrap.")
    return given


def _flags_of(method: str) -> list[str]:
    record = record_of(method)
    own = options_of(record.estimate)
    if not isinstance(record, Regression):
        return ["outliers", "profiles", *own]
    columns = [flag for flag, column in _AS_COLUMNS.items() if column in record.columns]
    return ["cycle" if name == "period" else name for name in own] + columns


def _refuse_others(method: str, names: list[str]) -> None:
    for name in names:
        if name in _flags_of(method):
            continue
        refusal = f"{SPELLINGS[name]} does not apply to --method {method}"
        owners = [each for each in method_names() if name in _flags_of(each)]
        if not owners:
            raise click.UsageError(f"{refusal}, which fits no model of the hidden epidemic.")
        if any(name == each.name for each in (*flags.MODEL, *flags.REPORTS, *flags.SPLINE)):
            owners.insert(0, "models")
        raise click.UsageError(f"{refusal}. It is for {listing(owners)}.")


def _for_regression(
    method: str, options: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, float]]:
    sources = options.keys() & {"generation", "infectiousness"}
    if "generation" in _flags_of(method) and len(sources) != 1:
        raise click.UsageError(
            f"--method {method} needs one of --generation MEAN,SD and --infectiousness COLUMN."
        )
    for name in options.keys() & {"gamma", "mu", "rho", *_AS_COLUMNS}:
        if not is_number(options[name]):
            raise click.UsageError(f"With --method {method}, {SPELLINGS[name]} must be a number.")
    constants = {column: options.pop(x) for x, column in _AS_COLUMNS.items() if x in options}
    return {"period" if x == "cycle" else x: y for x, y in options.items()}, constants
