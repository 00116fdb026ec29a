"""Reading for a verb, which then picks its columns by name."""

from __future__ import annotations

import dataclasses
import warnings
from typing import Any

from ..errors import EpiWarning, warn
from .reading import read
from .selecting import SEVERAL_COLUMNS
from .table import Data


def as_data(source: Any, **options: Any) -> Data:
    """Return `Data` as it is, and read anything else. Several columns are no cause for doubt."""
    if isinstance(source, Data):
        return source
    with warnings.catch_warnings(action="ignore", category=EpiWarning):
        data = read(source, **options)
    doubts = (each for each in data.warnings if not each.startswith(SEVERAL_COLUMNS))
    return dataclasses.replace(data, warnings=warn(doubts))
