"""The cells of a file, before any column is read as times or counts."""

from pathlib import Path
from typing import Any

from ..data.assumptions import Notes
from ..data.files.sources import Loaded, load


def raw_table(file: Path, reading: dict[str, Any], *more: str, worded: bool = False) -> Loaded:
    """Load the cells of a file as `read` would. `more` are other columns that it must have."""
    where = reading.get("where", {})
    dates = [reading[name] for name in ("reported", "as_of") if name in reading]
    return load(
        file,
        Notes(),
        columns=[*reading.get("time", ()), *reading.get("value", ()), *dates, *where, *more],
        labels=[each for wanted in where.values() for each in wanted],
        worded=worded,
        **{name: reading.get(name) for name in ("sheet", "encoding", "separator")},
    )
