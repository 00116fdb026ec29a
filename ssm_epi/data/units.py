"""The unit of the times, which is also that of a model's rates, intervals and horizons."""

from dataclasses import replace

from ..errors import OptionError, spell
from .assumptions import Notes
from .cells.column_names import unit_named
from .table import Data
from .times import UNITS

OTHER_UNIT = "The times are not in days:"


def in_unit(data: Data, time_name: str, unit: str | None, notes: Notes) -> Data:
    """Label numbered times by their column's name, and convert them if `unit` is another."""
    if data.dated:
        if unit not in (None, "days"):
            raise OptionError(
                f"The times are dates, which count in days, so {spell(unit=unit)} does not apply. "
                "Leave it out, and give rates, intervals and horizons in days."
            )
        return data
    own = unit_named(time_name)
    if unit is None and own not in ("", "days"):
        notes.warnings.append(
            f"{OTHER_UNIT} {time_name!r} counts {own}, so every rate, interval and horizon is "
            f"taken in {own} too. A generation interval of 4.7 would be 4.7 {own}. If yours are in "
            f"days, read the table with {spell(unit='days')}; if not, confirm it with "
            f"{spell(unit=own)}."
        )
    own, unit = own or unit or "", unit or own
    if own == unit:
        if unit:
            notes.state("Time", f"in {unit}")
        return replace(data, unit=unit)
    factor = UNITS[own] / UNITS[unit]
    notes.state("Time", f"{own}, converted to {unit} at {factor:.6g} each")
    if (old := data.releases) is not None:
        new = replace(
            old, dates=old.dates * factor, times=old.times * factor, known=old.known * factor
        )
        data = replace(data, releases=new)
    return replace(data, times=data.times * factor, start=data.start * factor, unit=unit)
