"""Values spelt as the Python that makes them."""

import dataclasses
import inspect
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...data.times import from_axis, label
from ...models.parameters.basis import Periods
from ...models.parameters.each import Each
from ...models.parameters.values import Curve
from ..fit import Fit

_WIDTH = 72


class Source(str):
    """Text that is already Python."""


def literal(value: Any) -> str:
    """Spell a value, given the names `se`, `np`, `pd` and `stats`."""
    if isinstance(value, Source):
        return value
    if isinstance(value, np.generic) and value.dtype.kind != "M":
        value = value.item()
    if value is None or isinstance(value, bool | str):
        return repr(value)
    if isinstance(value, numbers.Real):
        return _number(float(value)) if isinstance(value, float) else str(value)
    if isinstance(value, Curve) and isinstance(value.basis, Periods):
        ends = Source(times_literal(value.basis.breaks[1:], value.dated))
        series = Source(spelt_call("pd.Series", [value.coefficients, ends], {}))
        return spelt_call("se.Steps", [series], {})
    if isinstance(value, Curve):
        knots = value.basis.breaks
        values = value.link.natural(value.unconstrained(knots))
        return spelt_call("pd.Series", [values, Source(times_literal(knots, value.dated))], {})
    if isinstance(value, pd.Series):
        dated = isinstance(value.index, pd.DatetimeIndex | pd.PeriodIndex)
        index = pd.Series(value.index) if dated else value.index
        return spelt_call("pd.Series", [value.to_numpy(), list(index)], {})
    if isinstance(value, pd.DataFrame):
        return spelt_call("pd.DataFrame", [value.to_dict("list")], {})
    if isinstance(value, Mapping):
        return _bracketed("{", (f"{literal(x)}: {literal(y)}" for x, y in value.items()), "}")
    if isinstance(value, tuple) and len(value) > 1:
        return _bracketed("(", map(literal, value), ")")
    if isinstance(value, list | tuple | range | np.ndarray | pd.Index):
        return _bracketed("[", map(literal, value), "]")
    return _object(value)


def _object(value: Any) -> str:
    if hasattr(value, "dist") and hasattr(value, "kwds"):
        return spelt_call(f"stats.{value.dist.name}", value.args, value.kwds)
    if isinstance(value, Fit):
        return "earlier_fit"
    if isinstance(value, Each):
        return spelt_call("se.Each", [value.values], {"pooled": True} if value.pooled else {})
    if dataclasses.is_dataclass(value):
        fields = {each.name: getattr(value, each.name) for each in dataclasses.fields(value)}
        return spelt_call(f"se.{type(value).__name__}", [], not_default(type(value), fields))
    if callable(value):
        name = getattr(value, "__name__", "")
        return name if name.isidentifier() else "your_function"
    if isinstance(value, pd.Period):
        value = value.end_time.normalize()
    if isinstance(value, np.datetime64) or hasattr(value, "isoformat"):
        return f"pd.Timestamp({str(value).removesuffix(' 00:00:00')!r})"
    return repr(str(value))


def times_literal(times: Any, dated: bool) -> str:
    """Spell times on the numeric axis as the user would write them."""
    gaps = np.unique(np.diff(times))
    regular = len(times) > 3 and len(gaps) == 1 and not (times % 1).any()
    if regular and dated:
        spacing = {"periods": len(times), "freq": f"{gaps[0]:.0f}D"}
        return spelt_call("pd.date_range", [label(times[0], dated)], spacing)
    if regular:
        return spelt_call("range", [times[0], times[-1] + 1, *gaps[gaps != 1]], {})
    if dated:
        spelt = from_axis(times, dated).astype(str)
        return spelt_call("pd.to_datetime", [list(spelt)], {})
    return literal(times)


def spelt_call(name: str, arguments: Iterable[Any], options: Mapping[str, Any]) -> str:
    """Spell a call, on one line if it fits."""
    parts = [*map(literal, arguments), *(f"{x}={literal(y)}" for x, y in options.items())]
    return _bracketed(f"{name}(", parts, ")")


def not_default(function: Callable[..., Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the options that have their default values."""
    defaults = {x: y.default for x, y in inspect.signature(function).parameters.items()}
    return {
        name: value
        for name, value in options.items()
        if defaults[name] is inspect.Parameter.empty or literal(value) != literal(defaults[name])
    }


def _number(value: float) -> str:
    if not math.isfinite(value):
        return str(value).replace("inf", "np.inf").replace("nan", "np.nan")
    return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)


def _bracketed(opening: str, parts: Iterable[str], closing: str) -> str:
    items = list(parts)
    flat = f"{opening}{', '.join(items)}{closing}"
    if len(flat) <= _WIDTH and "\n" not in flat:
        return flat
    lines: list[str] = []
    for item in items:  # the numbers of a list share lines
        if opening == "[" and lines and len(lines[-1]) + len(item) < _WIDTH - 12:
            lines[-1] += f" {item},"
        else:
            lines.append(f"{item},")
    body = "\n".join(lines).replace("\n", "\n    ")
    return f"{opening}\n    {body}\n{closing}"
