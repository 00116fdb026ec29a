"""A fit with groups in plain words."""

from ...grouped_fit import GroupedFit, member_fits
from ..assumptions import imported_cases, late_reports, time_scales
from ..headline import with_range
from ..summary import Text, aligned, closing_lines, reproduction_lines, totals
from . import overview

_POOLING = "Pooling: the spread is the standard deviation of a group's departure"
_ACROSS = 3  # intervals on a line


def summarise_groups(fit: GroupedFit, level: float) -> str:
    """Return the summary: the groups, R now, what is shared, each group's own, and the quality."""
    members = list(member_fits(fit).values())
    lines = [
        f"Data: {overview.span_of(fit)}; {totals(members)}",
        *overview.structure(fit),
        *overview.agreed(
            fit, lambda each: [*time_scales(each), *late_reports(each), *imported_cases(each)]
        ),
        f"Ranges are {100 * level:g}% intervals.",
    ]
    if whole := overview.with_one_r(fit):
        lines += reproduction_lines(whole, level)
    elif said := overview.group_headline(fit, level):
        lines += ["", said[0], *(f"  {each}" for each in said[1:])]
    constants = overview.shared_constants(fit, level).items()
    blocks = {
        "Estimated for all groups": [
            *((x, with_range(row), overview.meaning_of(fit, x)) for x, row in constants),
            *overview.shared_curves(fit),
        ],
        "Estimated by group": overview.own_spreads(fit, level),
        _POOLING: overview.pooling_rows(fit),
    }
    for heading, rows in blocks.items():
        lines += ["", heading, *aligned(rows)] if rows else []
    lines += _table(overview.by_group(fit, level))
    return Text("\n".join(lines + closing_lines(fit, members, level, overview.few_warnings(fit))))


def _table(table: overview.ByGroup) -> list[str]:
    lines = []
    for first in range(0, len(table.columns), _ACROSS):
        part = slice(first, first + _ACROSS)
        rows = [[x, *y[part], table.notes[x] * (not first)] for x, y in table.cells.items()]
        lines += ["", *aligned([["group", *table.columns[part], ""], *rows])]
    return lines + [f"  {table.omitted}"] * bool(lines and table.omitted)
