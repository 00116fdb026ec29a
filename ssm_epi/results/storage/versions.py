"""The version of the format, and the steps that bring an older file up to it.

To change the format: raise `VERSION`, add the step from the version before to `MIGRATIONS`, and
run tests/saved_fits.py, which writes that version's sample files beside the older ones.
"""

from collections.abc import Callable
from typing import Any

VERSION = 5

# A step takes one record's tag and fields, and returns them as the next version has them. The
# fields are values already, arrays and inner records included.
Migration = Callable[[str, dict[str, Any]], tuple[str, dict[str, Any]]]


def _with_unit(tag: str, fields: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    if tag == "data":
        unit = "days" if fields.get("dated") is True else ""
        fields = fields | {"unit": unit, "incomplete": None}
    return tag, fields


def _with_derived(tag: str, fields: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    added: dict[str, dict[str, Any]] = {
        "data": {"lead_in": 0.0},
        "fit": {"derived": {}},
        "entry": {"unit": 0.0},
    }
    return tag, fields | added.get(tag, {})


def _with_groups(tag: str, fields: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    return tag, fields | {"pooled": ()} if tag == "layout" else fields


def _with_releases(tag: str, fields: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    added: dict[str, dict[str, Any]] = {"data": {"releases": None}, "model": {"completeness": {}}}
    return tag, fields | added.get(tag, {})


# By the version that a step starts from.
MIGRATIONS: dict[int, Migration] = {
    1: _with_unit,
    2: _with_derived,
    3: _with_groups,
    4: _with_releases,
}


def upgraded(tag: str, fields: dict[str, Any], version: int) -> tuple[str, dict[str, Any]]:
    """Return a record of some version as the present one has it."""
    for each in range(version, VERSION):
        tag, fields = MIGRATIONS[each](tag, fields)
    return tag, fields
