"""Values to JSON and back. A file can name only the tags of the schema, never a class."""

import datetime
import decimal
import math
import numbers
import os
from collections.abc import Collection, Mapping, Set
from typing import Any

import numpy as np
import pandas as pd

from ...errors import OptionError, listing
from .archive import ARRAY_KINDS, Archive, Packer
from .field_types import typed
from .schema import schema_of, tag_of
from .versions import upgraded

TAG = "@"


def encode(value: Any, packer: Packer) -> Any:
    """Return a value as plain JSON. Its arrays go to `packer`."""
    if tag := tag_of(value):
        fields = schema_of(tag).fields_of(value)
        return {TAG: tag, **{name: encode(each, packer) for name, each in fields.items()}}
    if isinstance(value, np.ndarray) and value.dtype.kind in ARRAY_KINDS:
        return {TAG: "array", "member": packer.add(value)}
    if isinstance(value, Mapping):
        if all(isinstance(name, str) and name != TAG for name in value):
            return {str(name): encode(each, packer) for name, each in value.items()}
        return {TAG: "pairs", "items": encode(tuple(value.items()), packer)}
    if isinstance(value, list):
        return {TAG: "list", "items": encode(tuple(value), packer)}
    if isinstance(value, Collection) and not isinstance(value, str | bytes):
        items = sorted(value, key=str) if isinstance(value, Set) else value
        return [encode(each, packer) for each in items]
    return _scalar(value)


def _scalar(value: Any) -> Any:
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, str | os.PathLike):
        return str(os.fspath(value))
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real | decimal.Decimal):
        number = float(value)
        return number if math.isfinite(number) else {TAG: "number", "text": str(number)}
    if isinstance(value, pd.Period):
        value = value.end_time.normalize()  # as on the axis of times
    if type(value) is datetime.date:
        return {TAG: "date", "text": value.isoformat()}
    if isinstance(value, datetime.datetime | np.datetime64):
        return {TAG: "time", "text": pd.Timestamp(value).tz_localize(None).isoformat()}
    raise OptionError(
        f"The fit holds a {type(value).__name__}, which a saved fit cannot. Give the model and the "
        "options plain numbers, text, lists, dictionaries or pandas tables."
    )


def decode(node: Any, archive: Archive, version: int) -> Any:
    """Return the value that some JSON, of this version of the format, stands for."""
    if isinstance(node, list):
        return tuple(decode(each, archive, version) for each in node)
    if not isinstance(node, dict):
        return node
    fields = {name: decode(each, archive, version) for name, each in node.items() if name != TAG}
    if TAG not in node:
        return fields
    tag, fields = upgraded(node[TAG], fields, version)
    match tag, fields:
        case "array", {"member": str(member)}:
            return archive.array(member)
        case "pairs", {"items": tuple(items)}:
            return dict(items)
        case "list", {"items": tuple(items)}:
            return list(items)
        case "number", {"text": "inf" | "-inf" | "nan" as text}:
            return float(text)
        case "date", {"text": str(text)}:
            return datetime.date.fromisoformat(text)
        case "time", {"text": str(text)}:
            return pd.Timestamp(text)
    record = schema_of(tag)
    if odd := fields.keys() ^ record.fields.keys():
        raise ValueError(f"a record {tag!r} lacks, or should not have, {listing(sorted(odd))}")
    for name, kind in record.fields.items():
        try:
            fields[name] = typed(fields[name], kind)
        except TypeError:
            raise ValueError(f"the field {name!r} of a record {tag!r} has the wrong type") from None
    return record.built(fields)
