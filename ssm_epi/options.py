"""The checks of options that every layer shares."""

import functools
import inspect
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ParamSpec, TypeVar

from .errors import OptionError, listing, option_name, spell, suggest

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

# The most that each option that counts something can be. More would only fill the memory or never
# end. What several sizes need together is checked where their arrays are planned.
LIMITS = {
    **dict.fromkeys(("particles", "n"), 1_000_000_000),
    **dict.fromkeys(("draws", "warmup", "paths"), 10_000_000),
    **dict.fromkeys(("window", "rolling", "rolling_mean", "incomplete"), 10_000_000),
    **dict.fromkeys(("replicates", "redraws", "iterations", "steps"), 1_000_000),
    **dict.fromkeys(("starts", "origins", "folds", "threads"), 100_000),
    **dict.fromkeys(("points", "chains", "knots"), 10_000),
}


def one_of(option: str, given: Any, valid: Iterable[str]) -> str:
    """Return `given` if it is among the valid words."""
    words = list(valid)
    if not isinstance(given, str) or given not in words:
        raise OptionError(f"{spell(**{option: given})} is not known. {suggest(given, words)}")
    return given


def is_number(value: object) -> bool:
    """Tell whether a value is a real number that a float can hold, and no truth value or NaN."""
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        return False
    try:
        return not math.isnan(value)
    except OverflowError:
        return False


def check_limits(options: Mapping[str, Any]) -> None:
    """Refuse any size that is over its limit, among options that are otherwise checked later."""
    for option, given in options.items():
        if is_number(given) and (most := LIMITS.get(option, math.inf)) < given < math.inf:
            raise OptionError(
                f"{option_name(option)} is {float(given):,.15g}, and the limit is {most:,}. "
                "Use fewer."
            )


def whole_number(option: str, given: Any, least: int = 1) -> int:
    """Return `given` as an int if it is whole, large enough, and within the option's limit."""
    check_limits({option: given})
    if not is_number(given) or not least <= given < math.inf or given != int(given):
        raise OptionError(
            f"{option_name(option)} must be a whole number, {least} or more, not {_shown(given)}."
        )
    return int(given)


def _shown(given: Any) -> str:
    vast = isinstance(given, int) and not isinstance(given, bool) and not is_number(given)
    return "one of over 300 digits" if vast else repr(given)  # Python refuses to print the longest


def positive_number(option: str, given: Any) -> float:
    """Return `given` as a float if it is positive and finite."""
    if not is_number(given) or not 0 < given < math.inf:
        raise OptionError(f"{option_name(option)} must be a positive number, not {_shown(given)}.")
    return float(given)


def true_or_false(option: str, given: Any) -> bool:
    """Return `given` if it is a truth value; a word such as "no" would count as true."""
    if not isinstance(given, numbers.Integral) and type(given).__module__ != "numpy":
        raise OptionError(f"{option_name(option)} must be True or False, not {given!r}.")
    return bool(given)


def refuse_unknown(owner: str, given: Iterable[str], valid: Iterable[str]) -> None:
    """Refuse the first option that `owner` does not have."""
    names = list(valid)
    for name in given:
        if name not in names:
            raise OptionError(f"{owner} has no option {name!r}. {suggest(name, names)}")


def options_of(function: Callable[..., Any]) -> list[str]:
    """List a function's keyword-only arguments."""
    parameters = inspect.signature(function).parameters.values()
    return [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]


def checked_options(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make a misspelt or missing keyword an `OptionError` that offers the nearest name."""
    owner = function.__qualname__.removesuffix(".__init__")
    parameters = inspect.signature(function).parameters
    valid = [name for name in parameters if name != "self"]
    required = [
        name
        for name, each in parameters.items()
        if each.kind is each.KEYWORD_ONLY and each.default is each.empty
    ]

    @functools.wraps(function)
    def checked(*args: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        refuse_unknown(owner, options, valid)
        missing = [f"{name}=" for name in required if name not in options]
        if missing:
            raise OptionError(f"{owner} needs {listing(missing)}.")
        return function(*args, **options)

    return checked


def checked_fields(cls: type[_Result]) -> type[_Result]:
    """Apply `checked_options` to the constructor of a dataclass."""
    cls.__init__ = checked_options(cls.__init__)  # type: ignore[method-assign]
    return cls
