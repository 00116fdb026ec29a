"""What a fit tells of its pooled parameters: their common part, and the groups' spread about it."""

from collections.abc import Container, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Floats
from ..data.groups import COMMON, split_name
from ..models.layout import Entry, Layout
from ..results.bands import pointwise_sd


class Pooled(NamedTuple):
    """One pooled parameter."""

    entry: Entry
    common: Floats  # on its link's scale, at each time
    precision: Floats  # of one group's departure, before any counts are seen
    groups: int


def common_name(name: str, pooled: Container[str]) -> str:
    """Return the name of a shared curve, or of the one that pooled curves depart from."""
    return name + COMMON if name in pooled else name


def pooled_means(layout: Layout, thetas: Floats, times: Floats) -> dict[str, tuple[Entry, Floats]]:
    """Return each pooled parameter of groups that mix: its first entry, and the groups' mean.

    That is on the link's scale, as [time or 1, vector].
    """
    values = layout.unconstrained(thetas, times)
    return {
        split_name(names[0])[0]: (layout.entries[names[0]], np.mean([values[x] for x in names], 0))
        for names in layout.pooled
    }


def pooling_tables(pooled: Iterable[Pooled], times: Floats) -> dict[str, pd.DataFrame]:
    """Return the table `pooling`, if anything is pooled. A curve's row is a mean over time.

    With Q the precision and b the basis at a time, the spread is the root of the mean of b'Q⁻¹b.
    """
    rows = []
    for entry, common, precision, groups in pooled:
        link, design = entry.link, entry.basis.matrix(times) if entry.basis else np.ones((1, 1))
        covariance = np.asarray(np.linalg.inv(precision), float)
        spread = float(np.sqrt(np.mean(pointwise_sd(design, covariance) ** 2)))
        scale = "identity" if link.is_identity else "logit" if link.is_logit else "log"
        name = split_name(entry.name)[0]
        rows.append((name, float(link.natural(common.mean())), spread, scale, groups))
    columns = ["parameter", "common", "spread", "scale", "groups"]
    return {"pooling": pd.DataFrame(rows, columns=columns)} if rows else {}
