"""Numbered weeks.

Week 1 is the week that holds 4 January. ISO 8601 weeks run from Monday to Sunday, and the CDC's
MMWR weeks from Sunday to Saturday, so the two give a 53rd week to different years.
"""

from __future__ import annotations

import math
from collections.abc import Collection

from .account import Account
from .cells import folded
from .dates import day_of

WEEK_SYSTEMS = {
    "iso_week": "ISO weeks, each dated by its last day, Sunday",
    "mmwr_week": "MMWR weeks, each dated by its last day, Saturday",
}
_DAYS_BEFORE_THURSDAY = {"iso_week": 3, "mmwr_week": 4}  # day 0, 1 January 1970, was a Thursday


def week_day(system: str, year: int, week: int, weekday: int = 0) -> float:
    """Return a day of a week, by default its last, or NaN if the year has no such week."""
    start = _year_start(system, year) + 7 * (week - 1)
    exists = week >= 1 and start < _year_start(system, year + 1)
    return start + (weekday or 7) - 1 if exists else math.nan


def week_system(
    weeks: Collection[tuple[int, int]], name: str, *, iso_spelling: bool, account: Account
) -> str:
    """Tell the system from the column's name, or from the years that have a week 53."""
    for word, system in (("mmwr", "mmwr_week"), ("iso", "iso_week")):
        if word in folded(name):
            return system

    def faults(system: str) -> tuple[int, int]:
        impossible = sum(math.isnan(week_day(system, *each)) for each in weeks)
        skipped = sum(
            (year + 1, 1) in weeks
            and (year, 53) not in weeks
            and not math.isnan(week_day(system, year, 53))
            for year, week in weeks
            if week == 52
        )
        return impossible, skipped

    iso, mmwr = faults("iso_week"), faults("mmwr_week")
    if iso_spelling and iso[0] <= mmwr[0]:
        return "iso_week"
    if iso != mmwr:
        return "iso_week" if iso < mmwr else "mmwr_week"
    system = "mmwr_week" if "epi" in folded(name) else "iso_week"
    account.doubts.append(
        f"The weeks in {name} were read as {WEEK_SYSTEMS[system]}, but nothing in the table shows "
        "their system. Settle it with date_format='iso_week' or date_format='mmwr_week'."
    )
    return system


def _year_start(system: str, year: int) -> float:
    fourth = day_of(year, 1, 4)
    return fourth - (fourth + _DAYS_BEFORE_THURSDAY[system]) % 7
