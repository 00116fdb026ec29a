"""The text of a flag, or a string in a model file, as the value that Python takes."""

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import ssm_epi as se

BY_GROUP = ("each", "pooled")
_AS_WRITTEN: dict[str, Any] = {"period": "uneven", "cumulative": False, "negatives": "keep"}
_LABELLED = re.compile(r"\s*[-+]?[\d./]+\s*[:=]")


def number(text: str) -> float:
    """Read a number, or a fraction such as 1/5."""
    top, slash, bottom = text.partition("/")
    try:
        return float(top) / (float(bottom) if slash else 1)
    except (ValueError, ZeroDivisionError):
        raise se.OptionError(f"{text!r} is not a number or a fraction.") from None


def number_or_word(text: str) -> Any:
    """Read a number, as an int if it is written as one, and leave anything else as it is."""
    try:
        return int(text) if re.fullmatch(r"-?\d{1,300}", text) else number(text)
    except se.OptionError:
        return text


def listed(text: str) -> Any:
    """Read one item, or a list of them with commas. A last comma makes a list of one."""
    return [number_or_word(each) for each in names(text)] if "," in text else number_or_word(text)


def names(text: str) -> list[str]:
    """Read names with commas between them."""
    return [each.strip() for each in text.split(",") if each.strip()]


def pairs(text: str, key: Callable[[str], Any] = str) -> dict[Any, float]:
    """Read `a=1,b=2`."""
    found = {}
    for item in names(text):
        parts = re.split("[:=]", item)
        if len(parts) != 2:
            raise se.OptionError(f"{item!r} must be a name or lag, then =, then a number.")
        if (name := key(parts[0].strip())) in found:
            raise se.OptionError(f"{parts[0]!r} is given twice.")
        found[name] = number(parts[1])
    return found


def number_or_pairs(text: str) -> Any:
    """Read one number, or numbers by name."""
    return pairs(text) if "=" in text else number_or_word(text)


def parameter(text: str, folder: Path = Path()) -> Any:
    """Read a number, `free`, `free:START`, `spline`, `spline:PERIOD`, `steps:FILE` or a file.

    Or a random walk: `walk` or `walk:SD`, and so `walk2` for order 2. Or `each:` or `pooled:`, and
    then what `by_group` reads.
    """
    word, colon, detail = text.strip().lower().partition(":")
    if colon and word in BY_GROUP:
        return se.Each(by_group(text.strip().partition(":")[2], folder), pooled=word == "pooled")
    if word == "spline":
        return se.Spline(period=number(detail) if colon else None)
    if word in ("walk", "walk2"):
        return se.RandomWalk(sd=number(detail) if colon else se.Free(), order=1 + (word == "walk2"))
    if word == "free":
        return se.Free(number(detail) if colon else None)
    if word == "steps" and is_file(path := folder / text.partition(":")[2]):
        return se.Steps(series(path, "times", "values"))
    if not isinstance(value := number_or_word(text), str):
        return float(value)
    if is_file(folder / text):
        return series(folder / text, "times", "values")
    raise se.OptionError(
        f"{text!r} is not a number, a fraction, 'free', 'spline' or a file, nor 'walk'."
    )


def by_group(text: str, folder: Path = Path()) -> Any:
    """Read `FILE`, `FILE:COLUMN`, `FILE:COLUMN:GROUPS`, `north=1,south=2`, or one value for all."""
    from .group_values import by_group_in

    parts = text.split(":")
    for more in range(min(3, len(parts))):  # a path may have a colon of its own
        if is_file(path := folder / ":".join(parts[: len(parts) - more])):
            column, by = [*parts[len(parts) - more :], "", ""][:2]
            return by_group_in(path, lambda cell: of_group(cell, folder), column or None, names(by))
    if "=" not in text:
        return parameter(text, folder)
    found = {}
    for group, equals, value in (item.rpartition("=") for item in names(text)):
        if not equals or group.strip() in found:
            raise se.OptionError(f"{text!r} must give each group once, as in north=5,south=8.")
        found[group.strip()] = of_group(value, folder)
    return found


def of_group(text: str, folder: Path = Path()) -> Any:
    """Read one group's value."""
    if text.strip().lower().partition(":")[0] in BY_GROUP:
        raise se.OptionError(f"{text!r} cannot be one group's value. Give the value itself.")
    return parameter(text, folder)


def mixing(text: str, folder: Path = Path()) -> Any:
    """Read the file of a mixing matrix."""
    from .group_values import mixing_in

    if not is_file(folder / text):
        raise se.OptionError(f"There is no file {text!r}.")
    return mixing_in(folder / text)


def parameter_or_auto(text: str) -> Any:
    """Read a parameter, or `auto` to leave it to the fit."""
    return "auto" if text.strip().lower() == "auto" else parameter(text)


def jumps(text: str) -> Any:
    """Read `none`, times, or known factors by time such as `2022-02-12=5`."""
    if text.strip().lower() == "none":
        return []
    if "=" in text:
        return pairs(text, number_or_word)
    return [number_or_word(each) for each in names(text)]


def interval(text: str, folder: Path = Path()) -> Any:
    """Read `MEAN,SD`, `LAG=WEIGHT,...`, or a file of lags and weights."""
    if is_file(folder / text):
        return series(folder / text, "lags", "weights").to_dict()
    if _LABELLED.match(text):
        return pairs(text, number)
    if len(parts := names(text)) == 2:
        return se.Gamma(mean=parameter(parts[0], folder), sd=parameter(parts[1], folder))
    raise se.OptionError(
        f"{text!r} is not MEAN,SD, nor a file. Weights need their lags, as in 1=0.2,2=0.5,3=0.3."
    )


def reporting_delay(text: str, folder: Path = Path()) -> Any:
    """Read `auto`, `no`, or an interval."""
    words = {"auto": "auto"} | dict.fromkeys(("no", "false", "off"), False)
    return words[text.lower()] if text.lower() in words else interval(text, folder)


def weekday(text: str) -> Any:
    """Read `auto`, `yes`, `no`, or known factors such as `Sat=0.6,Sun=0.4`."""
    if "=" in text:
        return pairs(text)
    words = {"auto": "auto"} | dict.fromkeys(("yes", "true", "on"), True)
    words |= dict.fromkeys(("no", "false", "off"), False)
    if text.lower() not in words:
        raise se.OptionError(f"{text!r} is not auto, yes, no or factors such as Sat=0.6,Sun=0.4.")
    return words[text.lower()]


def quantiles(text: str) -> Any:
    """Read `hubs`, or probabilities."""
    if text.lower() in ("hub", "hubs"):
        return True
    given = [number_or_word(each) for each in names(text)]
    if not given or any(isinstance(each, str) or not 0 < each < 1 for each in given):
        raise se.OptionError(f"{text!r} is not 'hubs', nor probabilities such as 0.1,0.5,0.9.")
    return given


def words_by_name(items: Iterable[str], example: str = "ID=VALUE") -> dict[str, str]:
    """Read `a=text` from each of several flags."""
    found = {}
    for item in items:
        name, equals, text = (part.strip() for part in item.partition("="))
        if not (name and equals and text):
            raise se.OptionError(f"{item!r} must be written {example}.")
        if name in found:
            raise se.OptionError(f"{name!r} is given twice.")
        found[name] = text
    return found


def targets(items: Sequence[str]) -> Any:
    """Read one name, or a name for each stream."""
    alone = len(items) == 1 and "=" not in items[0]
    return items[0] if alone else words_by_name(items, "STREAM=NAME")


def changes(items: Iterable[str]) -> dict[str, Any]:
    """Read `R=0.8`, `R=held`, `R=FILE` or `R=steps:FILE` from each of several flags."""
    found: dict[str, Any] = {}
    for name, text in words_by_name(items, "NAME=VALUE").items():
        if text.lower() == "held":
            found[name] = "held"
        elif is_file(Path(text.removeprefix("steps:"))) or not isinstance(
            number_or_word(text), str
        ):
            found[name] = parameter(text)
        else:
            raise se.OptionError(f"{text!r} is not a number, a fraction, 'held' or a file.")
    return found


def scenarios(items: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Read `NAME`, or `NAME:R*0.7,rho=0.5`, from each of several flags."""
    found: dict[str, dict[str, Any]] = {}
    for item in items:
        name, _, rest = (part.strip() for part in item.partition(":"))
        if not name or name in found or re.search("[=*]", name):
            raise se.OptionError(f"{item!r} must begin with a name of its own, as in closed:R*0.7.")
        given: dict[str, list[str]] = {"future": [], "factors": []}
        for change in names(rest):
            if not (parts := re.fullmatch(r"([^=*]+)([=*])(.+)", change)):
                raise se.OptionError(f"{change!r} must be written NAME=VALUE or NAME*VALUE.")
            given["future" if parts[2] == "=" else "factors"].append(f"{parts[1]}={parts[3]}")
        found[name] = {kind: changes(each) for kind, each in given.items() if each}
    return found


def is_file(path: Path) -> bool:
    """Tell whether a text that may be anything names a file."""
    try:
        return path.is_file()
    except (OSError, ValueError):  # a long list of weights is too long for a name
        return False


def series(path: Path, first: str, second: str, column: str | None = None) -> Any:
    """Read a file of two columns, or one `column` of a file that begins with its times."""
    from .raw import raw_table

    columns = list(raw_table(path, {}).frame.columns)
    if column is None and len(columns) != 2:
        raise se.DataError(f"{path} must have two columns, {first} and then {second}.")
    return _curve(se.read(path, time=columns[0], value=column or columns[1], **_AS_WRITTEN))


def series_by_group(path: Path, column: str | None, by: list[str]) -> dict[str, Any]:
    """Read each group's known curve from a long table, or with no `by` from a wide one."""
    from ..data.tidy.columns import require_column
    from .raw import raw_table

    frame = raw_table(path, {}, *by).frame
    time, *others = frame.columns.drop([require_column(frame, name) for name in by])
    if by and column is None and len(others) != 1:
        raise se.DataError(f"Name the column of {path} that holds the values.")
    split: dict[str, Any] = (
        {"by": by, "value": column or others} if by else {"by_columns": True, "value": column}
    )
    data: Any = se.read(path, time=time, **split, **_AS_WRITTEN)
    return {group: _curve(data.group(group)) for group in data.groups}


def _curve(data: Any) -> Any:
    return data.to_frame().set_index("time").iloc[:, 0]
