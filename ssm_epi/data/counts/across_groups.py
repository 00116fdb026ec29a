"""Signs that the groups of a table are not what they were taken for. They only ever warn."""

from collections.abc import Mapping

import numpy as np

from ...errors import listing, spell
from ..cells.numerals import is_numeral
from ..spacing import describe_spacing
from ..table import Data

_FEW = 5  # groups, of which one may well be about as large as the rest
_NEARLY = 0.02  # a published total may hold cases of no known group, or of one that is blank


def totals_among(members: Mapping[str, Data], keys: Mapping[str, tuple[str, ...]]) -> list[str]:
    """Warn of groups that are the sum of the others, or of those with the same other names."""
    families: dict[tuple[object, ...], list[str]] = {(): list(members)}
    for label, key in keys.items():
        for at in range(len(key) if len(key) > 1 else 0):
            families.setdefault((at, *key[:at], *key[at + 1 :]), []).append(label)
    found = (_total({x: members[x] for x in family}) for family in families.values())
    totals = list(dict.fromkeys(filter(None, found)))
    if not totals:
        return []
    return [
        f"The counts of {listing(map(repr, totals))} are the sum of other groups', so a "
        f"fit would use those cases twice. To leave totals out, {leaving_out(totals)}."
    ]


def leaving_out(groups: list[str]) -> str:
    """Say how to do without some groups. A number in `missing` would stand for a count."""
    if any(map(is_numeral, groups)):
        return f"choose the others with {spell('where')}, or {spell('value')} for columns"
    if len(groups) > 3:
        return f"list their names in {spell('missing')}"
    return f"use {spell(missing=groups[0] if len(groups) == 1 else groups)}"


def _total(family: Mapping[str, Data]) -> str | None:
    if len(family) < 3:
        return None
    sums = {label: np.nansum(data.values[:, 0]) for label, data in family.items()}
    largest = max(sums, key=lambda label: sums[label])
    times, values = family[largest].times, family[largest].values[:, 0]
    rest = np.zeros(len(times))
    for label, data in family.items():
        if label != largest:
            _, there, here = np.intersect1d(times, data.times, True, return_indices=True)
            rest[there] += np.nan_to_num(data.values[here, 0])
    slack = _NEARLY if len(family) > _FEW else 1e-9
    matches = np.nansum(np.abs(values - rest)) <= slack * sums[largest]
    return largest if matches and np.count_nonzero(values > 0) > 2 else None


def differing_periods(members: Mapping[str, Data]) -> list[str]:
    """Warn where the groups' rows were found to be regular, but at different spacings."""
    spacings: dict[str, list[str]] = {}
    for label, data in members.items():
        if (spacing := describe_spacing(data.times, data.start, data.dated)).startswith("every"):
            spacings.setdefault(spacing, []).append(repr(label))
    if len(spacings) < 2:
        return []
    kinds = "; ".join(f"{x} in {listing(y, 3)}" for x, y in list(spacings.items())[:4])
    return [
        f"The groups have rows at different spacings ({kinds}), and each count is taken to cover "
        f"its own group's. Confirm it with {spell(period='uneven')}, or give {spell('period')} if "
        "all counts cover the same time."
    ]
