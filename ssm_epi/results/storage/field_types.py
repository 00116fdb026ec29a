"""The types of a record's fields. A value gets exactly its field's type, or is refused.

Arithmetic in a narrow integer wraps round, and the package tells a fixed parameter by its being a
float. So a number is widened as it is loaded, which keeps its value.
"""

import types
import typing
from typing import Any

import numpy as np


class FloatArray:
    """Stands for an array of float64, which a file may hold as any real numbers."""


class IndexArray:
    """Stands for an array of int64."""


class TruthArray:
    """Stands for an array of truth values."""


Number = int | float  # as a user wrote it; the constructor that takes it checks it

_ARRAYS: dict[Any, tuple[str, Any]] = {
    FloatArray: ("fiu", np.float64),
    IndexArray: ("iu", np.int64),
    TruthArray: ("b", np.bool_),
}


def typed(value: Any, kind: Any) -> Any:
    """Return a value as its type has it, or raise TypeError."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        for each in parts:
            try:
                return typed(value, each)
            except TypeError:
                continue
    elif origin is tuple and isinstance(value, tuple):
        return tuple(typed(each, parts[0]) for each in value)
    elif origin is dict and isinstance(value, dict):
        return {typed(name, parts[0]): typed(each, parts[1]) for name, each in value.items()}
    elif kind in _ARRAYS:
        kinds, dtype = _ARRAYS[kind]
        if isinstance(value, np.ndarray) and value.dtype.kind in kinds:
            return value.astype(dtype, copy=False)
    elif kind in (int, float):
        if type(value) in (int, kind):
            return kind(value)
    elif origin is None and isinstance(value, kind):
        return value
    raise TypeError(kind)
