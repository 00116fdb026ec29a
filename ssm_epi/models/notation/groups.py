"""The lines of a model with groups: once where the groups agree, and by group where they do not."""

from collections.abc import Mapping

from ...errors import listing
from ...options import is_number
from ..groups.grouped import Grouped, members_of, mixing_of, pooled_names, shared_names
from ..model import Model, altered
from .sections import Line, Sections, sections_of

_MOST_VARIANTS = 4


def written_out(model: Model) -> Sections:
    """Return the lines of any model."""
    if not isinstance(model, Grouped):
        return sections_of(model)
    members = members_of(model)
    if all(x.dt for x in members.values()):  # the headings give an upper limit
        longest = max(x.dt or 0 for x in members.values())
        members = {group: altered(x, dt=longest) for group, x in members.items()}
    found: dict[str, dict[tuple[str, int], dict[str, Line]]] = {}
    for group, member in members.items():
        for heading, lines in sections_of(member).items():
            for place, line in enumerate(lines):
                repeat = sum(x.left == line.left for x in lines[:place])
                found.setdefault(heading, {}).setdefault((line.left, repeat), {})[group] = line
    sections = {"Groups": _structure(model)}
    for heading, by_name in found.items():
        if heading == "Parameters":
            sections[heading] = [x for each in by_name.values() for x in _parameter(model, each)]
        else:
            sections[heading] = [x for each in by_name.values() for x in _merged(model, each)]
    return sections


def _structure(model: Grouped) -> list[Line]:
    names = f"stands for {listing(model.groups) or 'the groups of the data'}"
    if mixing_of(model) is None:
        return [Line("i", "", "", f"{names}. Each follows these lines, and infects no other")]
    total = "the sum over the groups j of mixing[i, j] times x in j"
    return [Line("i", "", "", f"{names}. Each follows these lines"), Line("mix(x)", "", "", total)]


def _merged(model: Grouped, lines: Mapping[str, Line]) -> list[Line]:
    variants: dict[Line, list[str]] = {}
    for group, line in lines.items():
        variants.setdefault(line, []).append(group)
    if len(variants) == 1 and len(lines) == len(members_of(model)):
        return list(variants)
    if len(variants) > _MOST_VARIANTS:
        return [Line(next(iter(variants)).left, "", "", "differs by group")]
    return [_remarked(line, f"in {listing(groups, 4)}") for line, groups in variants.items()]


def _parameter(model: Grouped, lines: Mapping[str, Line]) -> list[Line]:
    name, merged = next(iter(lines.values())).left, _merged(model, lines)
    if name in shared_names(model):
        return [_remarked(line, "shared") for line in merged]
    values = [members_of(model)[group].params[name] for group in lines]
    kind = "by group, pooled" if name in pooled_names(model) else "by group"
    if len(set(lines.values())) <= _MOST_VARIANTS:
        plain = len(merged) > 1 and name not in pooled_names(model)
        return merged if plain else [_remarked(line, kind) for line in merged]
    if all(map(is_number, values)):
        numbers = sorted(float(line.right) for line in lines.values())
        kind += f", from {numbers[0]:.10g} to {numbers[-1]:.10g}"
    return [Line(name, "", "", kind)]


def _remarked(line: Line, remark: str) -> Line:
    return line._replace(remark="; ".join(filter(None, [line.remark, remark])))
