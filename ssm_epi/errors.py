"""Errors and warnings, and their wording for Python and for the command.

A message names an option through `spell` or `option_name`, and a remedy that differs between the
two through `phrase`. They return plain text for whoever is calling, so call them as the message is
made, never on import.
"""

import contextlib
import difflib
import inspect
import shlex
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextvars import ContextVar
from numbers import Integral
from pathlib import Path

# The command's flags by the names of their options, or None in Python. A new thread starts at None.
FLAGS: ContextVar[Mapping[str, str] | None] = ContextVar("flags", default=None)


class EpiError(ValueError):
    """The base of the package's errors: something that was given cannot be used.

    It is a `ValueError`. The message says what is wrong, and what to do about it.
    """


class DataError(EpiError):
    """A table cannot be read, or does not suit the model."""


class ModelError(EpiError):
    """A model is badly stated, or produced an impossible value while running."""


class OptionError(EpiError):
    """An option is unknown, missing or out of range."""


class EpiWarning(UserWarning):
    """Something worth knowing that need not stop the work.

    A result that has an attribute `warnings` keeps the text there too.
    """


def warn(messages: Iterable[str]) -> tuple[str, ...]:
    """Issue each distinct message at the user's own line, and return them."""
    distinct = tuple(dict.fromkeys(messages))
    package = Path(__file__).parent
    frame, level = inspect.currentframe(), 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    for message in distinct:
        warnings.warn(message, EpiWarning, stacklevel=level)
    return distinct


@contextlib.contextmanager
def worded_with(flags: Mapping[str, str] | None) -> Iterator[None]:
    """Word the messages that are made in a block with these flags, or for Python."""
    before = FLAGS.set(flags)
    try:
        yield
    finally:
        FLAGS.reset(before)


@contextlib.contextmanager
def about_group(group: str) -> Iterator[None]:
    """Say in any error of a block which group it is about."""
    try:
        yield
    except EpiError as error:
        raise type(error)(f"In the group {group!r}: {error}") from None


def phrase(python: str, command: str) -> str:
    """Choose between two wordings."""
    return python if FLAGS.get() is None else command


def option_name(name: str) -> str:
    """Return `rw_sd` or `--rw-sd`."""
    return (FLAGS.get() or {}).get(name, name)


def marker(kind: str) -> str:
    """Return what marks a parameter as estimated: `se.Free()` or `'free'`, and so for a spline."""
    return phrase(f"se.{kind}()", repr(kind.lower()))


def spell(*names: str, **settings: object) -> str:
    """List options to give, as `time=` or `--time`, and settings, as `unit='days'` or its flag."""
    flags = FLAGS.get() or {}
    words = [flags.get(name, f"{name}=") for name in names]
    for name, value in settings.items():
        shown = value if isinstance(value, Integral) else repr(value)  # not np.int64(3)
        words.append(_typed(flags[name], value) if name in flags else f"{name}={shown}")
    return listing(words)


def negbin_option() -> str:
    """Name negative binomial reports. Only the built-in models take `noise` in Python."""
    return spell(noise="negbin") + phrase(" (se.NegBin, in a model of your own)", "")


def _typed(flag: str, value: object) -> str:
    """Return what gives a flag this value in a shell."""
    if isinstance(value, bool):
        return flag if value else flag.replace("--", "--no-")
    if isinstance(value, dict):
        value = [f"{column}={cell}" for column, cell in value.items()]
    texts = map(str, value if isinstance(value, list) else [value])
    return " ".join(f"{flag} {shlex.quote(x) if x.isprintable() else repr(x)}" for x in texts)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items for a sentence, counting those beyond the first few."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def suggest(given: object, valid: Iterable[object]) -> str:
    """Return a sentence that offers the nearest valid name, or else lists them."""
    names = [str(name) for name in valid]
    folded = {name.lower(): name for name in names}
    close = difflib.get_close_matches(str(given).lower(), folded, n=1, cutoff=0.5)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    return f"The choices are {listing(map(repr, names), 20)}." if names else "There are none."
