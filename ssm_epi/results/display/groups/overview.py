"""What the summary, the notebook and the report all say of a fit with groups."""

import math
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....data.assumptions import counted
from ....data.groups import COMMON, split_name
from ....data.times import label
from ....errors import listing, phrase
from ....models.groups.grouped import members_of, mixing_of, on_groups, pooled_names, shared_names
from ....models.model import declaration_of, dynamics_of, shown_params
from ....models.observation.weekdays import is_weekly
from ....options import is_number
from ...fit import Fit, amended, details_of
from ...grouped_fit import GroupedFit, member_fits, shared_quantities, whole_of
from ..assumptions import given_values, statements
from ..headline import caveat, headline, rounded, with_range
from ..meanings import meaning, name_of_r, walk_names
from ..summary import course_of, derived_constants

R_NOW = "R now"
MOST_ROWS = 24
_MOST_VARIANTS = 3
_MOST_WARNINGS = 12


class ByGroup(NamedTuple):
    """A row of text for each group that is shown, and a sentence on any that are not."""

    columns: list[str]
    cells: dict[str, list[str]]
    notes: dict[str, str]
    omitted: str


def first_fit(fit: GroupedFit) -> Fit:
    """Return a fit that shows what all the groups' are like."""
    return next(iter(member_fits(fit).values()))


def span_of(fit: GroupedFit) -> str:
    """Say how many groups and rows there are, and when."""
    data = fit.data
    first, last = (label(x, data.dated) for x in (data.times.min(), data.times.max()))
    return f"{counted(len(data.groups), 'group')}, {len(data):,} rows from {first} to {last}"


def structure(fit: GroupedFit) -> list[str]:
    """Say whether the groups mix, what they share, and where R(t) comes from."""
    model, said = fit.model, ["The groups do not infect each other."]
    if mixing_of(model) is not None:
        said = ["The groups infect each other, as the mixing matrix says."]
    if details_of(fit).reproduction is not None:
        stated = declaration_of(model).options.get("reproduction")
        source = "as the model states it" if stated else "from their next-generation matrix"
        said.append(f"R(t) is of all the groups together, {source}.")
    elif has_own_r(fit):
        said.append("R(t) is each group's own.")
    elif with_one_r(fit):
        said.append("R(t) is the same in all groups.")
    kinds: dict[str, list[str]] = {"Shared by all groups": [], "By group": [], "Pooled": []}
    for name in dict.fromkeys(x for each in members_of(model).values() for x in shown_params(each)):
        own = "Pooled" if name in pooled_names(model) else "By group"
        kinds["Shared by all groups" if name in shared_names(model) else own].append(name)
    kinds["By group, and pooled (drawn towards each other)"] = kinds.pop("Pooled")
    return said + [f"{kind}: {listing(names, 20)}." for kind, names in kinds.items() if names]


def agreed(fit: GroupedFit, sentences: Callable[[Fit], list[str]]) -> list[str]:
    """Return what is said of every group once, and what is said of only some with their names."""
    members = member_fits(fit)
    topics: dict[str, dict[str, list[str]]] = {}
    for group, member in members.items():
        for sentence in sentences(member):
            topic = re.sub(r"\d[\d.,e+-]*", "", sentence)
            topics.setdefault(topic, {}).setdefault(sentence, []).append(group)
    said = []
    for variants in topics.values():
        many = len(variants) > _MOST_VARIANTS
        for sentence, groups in list(variants.items())[: 1 if many else None]:
            where = f"In {listing(groups, 4)}: " * (len(groups) < len(members))
            said.append(where + sentence + " Other groups have other values." * many)
    return said


def assumptions(fit: GroupedFit) -> list[str]:
    """Describe the groups, and then the model and its reports."""
    return [*structure(fit), *agreed(fit, statements)]


def given_by_group(fit: GroupedFit) -> list[tuple[str, str, str]]:
    """Return what `given_values` does, with a value only if it is that of every group."""
    call = details_of(fit).call
    stated = members_of(on_groups(call.model or fit.model, fit.data.groups))
    found: dict[str, dict[str, tuple[str, str]]] = {}
    for group, member in member_fits(fit).items():
        told = amended(member, call=call._replace(model=stated[group]))
        for name, *texts in given_values(told):
            found.setdefault(name, {})[group] = (texts[0], texts[1])
    rows = []
    for name, own in found.items():
        texts, (text, means) = [x for x, _ in own.values()], next(iter(own.values()))
        values = {stated[x].params[name]: y for x, (y, _) in own.items()}
        if len(own) < len(stated):
            text = f"given in {listing(own, 4)}"
        elif len(set(texts)) > 1 and all(map(is_number, values)):
            ends = (values[end(values)] for end in (min, max))  # type: ignore[type-var]
            text = f"by group, from {' to '.join(ends)}"
        elif name not in shared_names(fit.model) and not all(map(is_number, values)):
            text = f"by group: {text}" if len(set(texts)) == 1 else "by group"
        rows.append((name, text, means))
    return rows


def with_one_r(fit: GroupedFit) -> Fit | None:
    """Return the groups side by side, if they have one R(t): they mix, or they share it."""
    details, fits = details_of(fit), member_fits(fit).values()
    if details.reproduction is not None:
        return whole_of(fit)
    names, bands = {name_of_r(x) for x in fits}, {**details.constants, **details.curves}
    if len(names) > 1 or (band := bands.get(names.pop())) is None:
        return None
    growth, *others = (details_of(x).growth for x in fits)
    alike = all(x and growth and np.array_equal(x.rates, growth.rates) for x in others)
    settings = {"incomplete": max(x.settings.get("incomplete", 0) for x in fits)}
    return amended(
        whole_of(fit), reproduction=band, growth=growth if alike else None, settings=settings
    )


def has_own_r(fit: GroupedFit) -> bool:
    """Tell whether R(t) is by group."""
    each = member_fits(fit).values()
    return all(details_of(x).reproduction for x in each) and with_one_r(fit) is None


def group_headline(fit: GroupedFit, level: float) -> list[str]:
    """Answer the usual questions about the last row: of all groups together, or as a tally."""
    if whole := with_one_r(fit):
        return [] if math.isnan(whole.rt(level)["estimate"].iloc[-1]) else headline(whole, level)
    if not has_own_r(fit):
        return []
    verdicts: dict[str, list[str]] = {"above 1": [], "below 1": [], "": []}
    for group, member in member_fits(fit).items():
        now, usable = member.rt(level).iloc[-1], not _note(member)
        side = "above 1" if now["lower"] > 1 else "below 1" if now["upper"] < 1 else ""
        verdicts[side if usable else ""].append(group)
    above, below, unclear = (len(x) for x in verdicts.values())
    lines = [
        f"R now is above 1 in {counted(above, 'group')}, below 1 in {below:,}, and unclear in "
        f"{unclear:,}."
    ]
    if not fit.converged:
        return [*lines, "The fit did not converge, so that cannot be trusted."]
    return lines + [f"The epidemic is growing in {listing(verdicts['above 1'])}."] * bool(above)


def _note(member: Fit) -> str:
    return caveat(member) or "did not converge" * (not member.converged)


def meaning_of(fit: GroupedFit, name: str) -> str:
    """Say what part a parameter plays, or that it is the common part of a pooled one."""
    first = first_fit(fit)
    if (own := name.removesuffix(COMMON)) != name and own in pooled_names(fit.model):
        return f"what the groups' {own} departs from"
    return meaning(name, first.model, first.data)


def shared_constants(fit: GroupedFit, level: float) -> dict[str, pd.Series]:
    """Return the interval of each constant, and then each derived one, that is not a group's."""
    derived, shared = derived_constants(first_fit(fit), level), shared_quantities(fit)
    rows = dict(fit.intervals(level).iterrows()) | {x: derived[x] for x in derived if x in shared}
    return {str(x): row for x, row in rows.items() if split_name(str(x))[1] is None}


def shared_curves(fit: GroupedFit) -> list[tuple[str, str, str]]:
    """Return the name, course and meaning of each estimated curve that is not a group's."""
    whole, first = whole_of(fit), first_fit(fit)
    names = (x for x in details_of(fit).curves if split_name(x)[1] is None)
    weekly = {
        x
        for x, value in members_of(fit.model)[fit.data.groups[0]].params.items()
        if is_weekly(value)
    }
    return [(x, course_of(first if x in weekly else whole, x), meaning_of(fit, x)) for x in names]


def own_constants(fit: GroupedFit, level: float) -> dict[str, dict[str, pd.Series]]:
    """Return the intervals of the groups' own constants, derived ones too, by name and group."""
    found: dict[str, dict[str, pd.Series]] = {}
    for full, row in fit.intervals(level).iterrows():
        name, group = split_name(str(full))
        if group is not None:
            found.setdefault(name, {})[group] = row
    shared = shared_quantities(fit)
    for group, member in member_fits(fit).items():
        for name, row in derived_constants(member, level).items():
            if name not in shared:
                found.setdefault(name, {})[group] = row
    return found


def own_spreads(fit: GroupedFit, level: float) -> list[tuple[str, str, str]]:
    """Return the name, the range over the groups, and the meaning of each one's own estimates."""
    values = {
        x: [row["estimate"] for row in y.values()] for x, y in own_constants(fit, level).items()
    }
    kinds = dict.fromkeys(values, "")
    for member in member_fits(fit).values():
        for name, band in details_of(member).curves.items():
            if name not in details_of(fit).curves:
                values.setdefault(name, []).extend(band.columns(level)["estimate"])
                kinds[name] = "random walks " if name in walk_names(member) else "curves "
    return [
        (x, f"{kinds[x]}between {rounded(np.min(y))} and {rounded(np.max(y))}", meaning_of(fit, x))
        for x, y in values.items()
    ]


def by_group(fit: GroupedFit, level: float, most: int | None = MOST_ROWS) -> ByGroup:
    """Return R now and the own constants of each group; of many, those with the most extreme R."""
    members, omitted = member_fits(fit), ""
    columns: dict[str, Mapping[str, pd.Series]] = dict(own_constants(fit, level))
    shown = list(members)
    if has_own_r(fit):
        columns = {R_NOW: {x: y.rt(level).iloc[-1] for x, y in members.items()}, **columns}
    if most is not None and len(shown) > most:
        half, which = most // 3, "the first"
        if R_NOW in columns:
            shown.sort(key=lambda group: -np.nan_to_num(columns[R_NOW][group]["estimate"]))
            shown, which = shown[:half] + shown[-half:], "those with the highest and lowest R now"
        shown = shown[: 2 * half]
        tables = phrase(f"{'fit.now(), ' * (R_NOW in columns)}fit.intervals() and ", "")
        omitted = (
            f"These are {len(shown)} of the {len(members):,} groups, {which}. All are in "
            f"{tables}the report."
        )
    cells = {x: [with_range(y[x]) if x in y else "–" for y in columns.values()] for x in shown}
    notes = dict.fromkeys(shown, "")
    for group in shown if R_NOW in columns else ():
        data = members[group].data
        early = f"ends at {data.label(-1)}" * bool(data.times[-1] < fit.data.times.max())
        own = _note(members[group]) if fit.converged or mixing_of(fit.model) is None else ""
        notes[group] = "; ".join(filter(None, [early, own]))
    return ByGroup(list(columns), cells if columns else {}, notes, omitted)


def pooling_rows(fit: GroupedFit) -> list[list[str]]:
    """Return the table of how strongly the groups are pooled as text, with its header first."""
    table = details_of(fit).tables.get("pooling")
    if table is None or table.empty:
        return []
    table = table.reset_index(drop=table.index.name is None)
    rows = table.itertuples(index=False)
    text = [[rounded(x) if isinstance(x, float) else str(x) for x in row] for row in rows]
    return [list(map(str, table.columns)), *text]


def few_warnings(fit: GroupedFit) -> list[str]:
    """Return the first warnings, and say where any others are."""
    more, where = len(fit.warnings) - _MOST_WARNINGS, phrase("fit.warnings", "the report")
    return [*fit.warnings[:_MOST_WARNINGS], *[f"{more:,} more are in {where}."] * (more > 0)]


def observes_levels(fit: GroupedFit) -> dict[str, bool]:
    """Tell of each stream whether it is a level, and not a total over a period."""
    dynamics = dynamics_of(members_of(fit.model)[fit.data.groups[0]])
    return {x.name: dynamics.observes_level(x) for x in dynamics.streams}
