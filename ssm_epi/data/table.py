"""The tidy table that every method works from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..kernels.registers import Floats
from .times import from_axis, label


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """Counts over time, as `read` returns them.

    A count covers the period that ends at its time, and a blank is unobserved. The public parts
    are `to_frame()`, `len()`, `columns` and `warnings`.
    """

    columns: tuple[str, ...]
    times: Floats
    values: Floats  # [row, column]; NaN is unobserved
    carried: NDArray[np.bool_]  # [row, column]; the next count covers this row's period too
    start: float  # when the process starts
    dated: bool
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for array in (self.times, self.values, self.carried):
            array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        gaps = np.diff(self.times, prepend=self.start)
        unit = " d" if self.dated else ""
        spacing = f"every {gaps[0]:g}{unit}" if np.allclose(gaps, gaps[0]) else "unevenly spaced"
        return (
            f"<Data: {', '.join(self.columns)}; {len(self)} rows, {self.label(0)} to "
            f"{self.label(-1)}, {spacing}; {np.isnan(self.values).sum()} blank>"
        )

    def to_frame(self) -> pd.DataFrame:
        """Return the table: `time`, then the values."""
        return self.beside_times(dict(zip(self.columns, self.values.T, strict=True)))

    def beside_times(self, columns: dict[str, NDArray[np.generic]]) -> pd.DataFrame:
        """Return a table of `time` and other columns with a value per row."""
        return pd.DataFrame({"time": from_axis(self.times, self.dated), **columns})

    def label(self, row: int) -> str:
        """Spell a row's time for a message."""
        return label(self.times[row], self.dated)
