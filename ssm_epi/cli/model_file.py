"""A model from a TOML file. The file holds values and expressions; nothing in it is executed."""

import inspect
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

import ssm_epi as se

from ..errors import listing
from ..options import is_number, one_of, options_of, refuse_unknown
from . import values
from .group_values import by_group_in, mixing_in

_MOST_BYTES, _DEEPEST = 1_000_000, 20
_KINDS = {"sir": "sir", "seir": "seir", "renewal": "renewal"}
_KINDS |= {"compartments": "Compartments", "equations": "Equations"}
OWN_KINDS = ("Compartments", "Equations")  # whose parameters are all in `params`
_PLAIN = (
    "latent_stages",
    "infectious_stages",
    "noise",
    "weekday",
    "process",
    "dt",
    "dt_correction",
    "seeding",
)
_MARKS = ("free", "spline", "walk", "steps", "series")
_FILE_NAME = re.compile(r"[^()]*\.[A-Za-z]\w*")  # no expression has a dot before a letter


def read_model(path: Path) -> tuple[str, dict[str, Any]]:
    """Return the name of the function that states the model, and its options."""
    with path.open("rb") as file:
        content = file.read(_MOST_BYTES + 1)
    try:
        if len(content) > _MOST_BYTES:
            raise se.ModelError(f"The limit for a model file is {_MOST_BYTES:,} bytes.")
        return _declared(_parsed(content), path.parent)
    except se.EpiError as error:
        raise se.ModelError(f"{path}: {error}") from None


def _parsed(content: bytes) -> dict[str, Any]:
    try:
        table = tomllib.loads(content.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise se.ModelError(f"It is not valid TOML: {str(error).partition('; use')[0]}.") from None
    if not table:
        raise se.ModelError(
            'It states no model. Write one, such as model = "sir" with N and gamma, or leave out '
            "--model."
        )
    _check_values(table, [])
    return table


def _check_values(given: Any, keys: list[str]) -> None:
    """Refuse what Python's parser of TOML takes, but no arithmetic or recursion can."""
    if len(keys) > _DEEPEST:
        raise se.ModelError(f"{keys[0]} is nested more than {_DEEPEST} deep.")
    if type(given) is int and not is_number(given):
        raise se.ModelError(f"{'.'.join(keys)} is too large: the limit for a number is 1e308.")
    if isinstance(given, dict | list):
        for key, each in given.items() if isinstance(given, dict) else enumerate(given, 1):
            _check_values(each, [*keys, str(key)])


def _declared(table: dict[str, Any], folder: Path) -> tuple[str, dict[str, Any]]:
    signs = {"flows": "compartments", "step": "equations", "generation": "renewal"}
    implied = next((word for key, word in signs.items() if key in table), "sir")
    word = one_of("model", str(table.pop("model", implied)).lower(), _KINDS)
    kind = _KINDS[word]
    refuse_unknown(f"The {word} model", table, options_of(getattr(se, kind)))
    options = {}
    for name, given in table.items():
        try:
            options[name] = _option(kind in OWN_KINDS, name, given, folder)
        except se.EpiError as error:
            raise se.ModelError(f"in {name}: {error}") from None
    return kind, options


def _option(own: bool, name: str, given: Any, folder: Path) -> Any:
    if name in ("generation", "delay"):
        return _interval(given, folder, by_stream=name == "delay")
    if name == "reporting_delay":
        return _reporting_delay(given, folder)
    if name == "dt" and isinstance(given, str):
        return values.number(given)
    if name == "mixing":
        return _mixing(given, folder)
    if name == "jumps":
        return _jumps(given, folder)
    if name == "params":
        return _each(given, lambda each: _parameter(each, folder))
    if name == "events":
        return _each(given, lambda each: _event(each, folder))
    if own and name == "flows":
        return _each(given, _flow)
    if name == "observe":
        return given if isinstance(given, str) else _each(given, lambda each: _stream(each, own))
    if own or name in _PLAIN:
        return given

    def read(each: Any) -> Any:
        return each if name in ("imports", "scale") and each == "auto" else _parameter(each, folder)

    by_stream = isinstance(given, dict) and not given.keys() & {*_MARKS, "each"}
    return _each(given, read) if name in ("rho", "k", "scale") and by_stream else read(given)


def _jumps(given: Any, folder: Path) -> Any:
    """Read a list of times, factors by time, or a table of either by stream."""
    if isinstance(given, str):
        return values.jumps(given)
    if not isinstance(given, dict):
        return given
    if all(key[:1].isdigit() for key in given):
        return {values.number_or_word(x): _parameter(y, folder) for x, y in given.items()}
    return _each(given, lambda each: _jumps(each, folder))


def _table(given: Any, example: str) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise se.ModelError(f"{given!r} must be a table, such as {example}.")
    return dict(given)


def _each(given: Any, read: Callable[[Any], Any]) -> dict[str, Any]:
    return {name: read(each) for name, each in _table(given, "{ name = ... }").items()}


def _parameter(given: Any, folder: Path) -> Any:
    if isinstance(given, str):
        marked = given.strip().lower().partition(":")[0] in (*_MARKS, "walk2")
        marked |= given.strip().lower().startswith(tuple(f"{x}:" for x in values.BY_GROUP))
        worded = isinstance(values.number_or_word(given), str) and not marked
        named = _FILE_NAME.fullmatch(given) or values.is_file(folder / given)
        return given if worded and not named else values.parameter(given, folder)
    if is_number(given):
        return given
    if isinstance(given, dict) and "each" in given:
        refuse_unknown("A parameter by group", given, ("each", "pooled"))
        return se.Each(_by_group(given["each"], folder), pooled=given.get("pooled", False))
    if not isinstance(given, dict) or len(given) != 1:
        raise se.ModelError(
            f'{given!r} must be a number, "free", "spline", "walk", a file, an expression, or a '
            "table such as { free = { start = 1 } }, { spline = { knots = 6 } } or "
            '{ each = "free", pooled = true }.'
        )
    ((kind, options),) = given.items()
    if kind == "pooled":
        raise se.ModelError('pooled goes with each, as in { each = "free", pooled = true }.')
    if one_of("parameter", kind, (*_MARKS, "each")) in ("steps", "series"):
        series = _series(options, folder)
        return se.Steps(series) if kind == "steps" else series
    if kind == "spline":
        return se.Spline(**_table(options, "{ knots = 6 }"))
    if kind == "walk":
        options = _table(options, "{ sd = 0.05 }")
        constants = {x: _parameter(options[x], folder) for x in options.keys() & {"start", "sd"}}
        return se.RandomWalk(**options | constants)
    options = _table(options, "{ start = 1 }")
    return se.Free(**options | ({"prior": _prior(options["prior"])} if "prior" in options else {}))


def _series(given: Any, folder: Path) -> Any:
    """Read a file of times and values, or one column of a wider file."""
    table = {"file": given} if isinstance(given, str) else _table(given, '{ file = "doses.csv" }')
    refuse_unknown("A series", table, ("file", "column"))
    return values.series(_file(table, folder), "times", "values", table.get("column"))


def _file(table: dict[str, Any], folder: Path) -> Path:
    if not isinstance(name := table.get("file"), str) or not values.is_file(folder / name):
        raise se.ModelError(f"There is no file {name!r}. Give its path from the model file.")
    return folder / name


def _by_group(given: Any, folder: Path) -> Any:
    """Read values by group, a file of them or of their known curves, or one value for all."""
    if isinstance(given, str) and (_FILE_NAME.fullmatch(given) or values.is_file(folder / given)):
        given = {"file": given}
    if isinstance(given, list):
        raise se.ModelError("each must name the groups, as in { north = 5000, south = 8000 }.")
    if not isinstance(given, dict):
        return _parameter(given, folder)
    if isinstance(given.get("file"), str):
        refuse_unknown("A file by group", given, ("file", "column", "by", "where"))
        where = _table(given.get("where", {}), "{ year = 2020 }")
        path, read = _file(given, folder), lambda cell: values.of_group(cell, folder)
        return by_group_in(path, read, *_columns(given), where)
    kind, options = next(iter(given.items()), ("", None))
    if len(given) != 1 or kind not in _MARKS or is_number(options):
        return _each(given, lambda each: _parameter(each, folder))
    if kind not in ("steps", "series"):
        return _parameter(given, folder)
    table = {"file": options} if isinstance(options, str) else _table(options, '{ file = "a.csv" }')
    refuse_unknown("A series by group", table, ("file", "column", "by"))
    curves = values.series_by_group(_file(table, folder), *_columns(table))
    return {group: se.Steps(x) if kind == "steps" else x for group, x in curves.items()}


def _columns(table: dict[str, Any]) -> tuple[str | None, list[str]]:
    """Return the names of a file's column of values, and of those that name its groups."""
    column, by = table.get("column"), table.get("by", [])
    by = by if isinstance(by, list) else [by]
    return None if column is None else str(column), list(map(str, by))


def _mixing(given: Any, folder: Path) -> Any:
    """Read a file, or a row for each group: a list in the order of the rows, or a table."""
    if isinstance(given, str):
        return mixing_in(_file({"file": given}, folder))
    rows = _table(given, "{ north = [1, 0.2], south = [0.2, 1] }")
    for group, row in rows.items():
        if isinstance(row, list) and len(row) == len(rows):
            rows[group] = dict(zip(rows, row, strict=True))
        elif not isinstance(row, dict) or row.keys() != rows.keys():
            raise se.ModelError(
                f"The row {group!r} needs a number for each of {listing(map(repr, rows))}: a list "
                "in that order, or a table by name."
            )
    cells = [[_cell(row[group]) for group in rows] for row in rows.values()]
    return pd.DataFrame(cells, list(rows), list(rows), dtype=object)


def _cell(given: Any) -> Any:
    return given if is_number(given) else values.number(str(given))


def _event(given: Any, folder: Path) -> Any:
    table = _table(given, '{ from = "S", to = "V", share = 0.3, at = 2021-03-01 }')
    refuse_unknown("An event", table, ("from", "to", "count", "share", "at", "every"))
    for kind in table.keys() & {"count", "share"}:
        table[kind] = _parameter(table[kind], folder)
    if isinstance(table.get("every"), str):
        table["every"] = values.number(table["every"])
    return se.Event(table.pop("from", None) or None, table.pop("to", None) or None, **table)


def _prior(given: Any) -> Any:
    from scipy import stats

    options = _table(given, '{ name = "gamma", a = 2, scale = 0.1 }')
    families = {x: y for x, y in vars(stats).items() if isinstance(y, stats.rv_continuous)}
    name = one_of("name", options.pop("name", None), families)
    shapes = values.names(families[name].shapes or "")
    refuse_unknown(f"The {name} prior", options, [*shapes, "loc", "scale"])
    if not set(shapes) <= set(options) or not all(map(is_number, options.values())):
        raise se.ModelError(
            f"The {name} prior takes numbers: {', '.join([*shapes, 'loc'])}, scale."
        )
    prior = families[name](**options)
    if not all(map(is_number, prior.support())):
        raise se.ModelError(f"No {name} distribution has {options}.")
    return prior


def _interval(given: Any, folder: Path, *, by_stream: bool) -> Any:
    if isinstance(given, str):
        return values.interval(given, folder)
    table = _table(given, "{ mean = 5, sd = 2 } or { 1 = 0.5, 2 = 0.5 }")
    if not any(isinstance(values.number_or_word(key), str) for key in table):
        return {values.number(lag): weight for lag, weight in table.items()}
    if table.keys() & {"each", "pooled"}:
        raise se.ModelError(
            'Give its mean or sd by group, as in { mean = { each = "free" }, sd = 2 }.'
        )
    if by_stream and not table.keys() & {"mean", "sd"}:
        return _each(table, lambda each: _interval(each, folder, by_stream=False))
    return se.Gamma(**_each(table, lambda each: _parameter(each, folder)))


def _reporting_delay(given: Any, folder: Path) -> Any:
    """Read false, "auto" or an interval, or a table of those by stream."""
    if isinstance(given, bool | str):
        return values.reporting_delay(given, folder) if isinstance(given, str) else given
    keys = _table(given, "{ mean = 5, sd = 2 } or { 0 = 0.5, 1 = 0.5 }").keys()
    if all(isinstance(values.number_or_word(x), str) for x in keys) and not keys & {"mean", "sd"}:
        return _each(given, lambda each: _reporting_delay(each, folder))
    return _interval(given, folder, by_stream=False)


def _flow(given: Any) -> tuple[Any, ...]:
    if isinstance(given, list) and len(given) == 3:  # TOML has no None, so outside is ""
        return (given[0] or None, given[1] or None, given[2])
    table = _table(given, '{ from = "I", to = "R", rate = "gamma" }')
    refuse_unknown("A flow", table, ("from", "to", "rate"))
    if "rate" not in table:
        raise se.ModelError(f"The flow {table} needs a rate.")
    return table.get("from"), table.get("to"), table["rate"]


def _stream(given: Any, own: bool) -> Any:
    from ..models.observation import families  # slow to import

    if isinstance(given, str) and not own:
        return given
    table = _table(given, '{ noise = "negbin", mean = "rho * infection", size = "k" }')
    noise = one_of("noise", table.pop("noise", "negbin"), families.FAMILIES)
    family = families.FAMILIES[noise]
    arguments = inspect.signature(family).parameters
    needed = [name for name, each in arguments.items() if each.default is each.empty]
    refuse_unknown(f"A {noise} stream", table, arguments)
    if not table.keys() >= set(needed):
        raise se.ModelError(f"A {noise} stream needs {' and '.join(needed)}.")
    return family(**table)
