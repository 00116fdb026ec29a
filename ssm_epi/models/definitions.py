"""The names in a model's statement, and the derived quantities that stand for formulas."""

import graphlib
import keyword
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from ..compiler import graph
from ..compiler.graph import Node
from ..compiler.parser import Functions, parse
from ..errors import ModelError, listing, marker, suggest
from .dynamics import DT, names_in

_RESERVED = ("t", "pi", "time", "replicate")


class Definitions:
    """The parameters as stated: `values`, and `derived` formulas that read no other derived one.

    `hidden` are the names of the states and flows. `dt` is the step unless a model declares it.
    """

    def __init__(self, params: Mapping[str, Any], hidden: Collection[str]) -> None:
        self.values = {name: x for name, x in params.items() if not isinstance(x, str)}
        texts = {name: x for name, x in params.items() if isinstance(x, str)}
        stated = {name: parse(x, f"The derived quantity {name}") for name, x in texts.items()}
        self._read = {*names_in(*stated.values())}
        self._meanings = {} if "dt" in {*params, *hidden} else {graph.variable("dt"): DT}
        for name, formula in stated.items():
            if texts[name].strip() in {"free", "spline"} - {*params, *hidden}:
                kind = marker(texts[name].strip().title())
                raise ModelError(f"{name} is given as {texts[name]!r}. To estimate it, use {kind}.")
            known = [*params, *hidden, "dt"]
            require_names(f"The derived quantity {name}", [formula], known, "a name in the model")
        reads = {name: [x for x in names_in(y) if x in stated] for name, y in stated.items()}
        try:
            for name in graphlib.TopologicalSorter(reads).static_order():
                self._meanings[graph.variable(name)] = self.expand(stated[name])
        except graphlib.CycleError as error:
            circle = " reads ".join(reversed(error.args[1]))
            raise ModelError(
                f"The derived quantities form a circle: {circle}. Give one of them a value."
            ) from None
        self.derived = tuple((name, self._meanings[graph.variable(name)]) for name in stated)

    def expand(self, formula: Node) -> Node:
        """Return a formula with each derived quantity written out."""
        self._read.update(names_in(formula))
        return graph.substitution(self._meanings)(formula)

    def parse(self, text: Any, owner: str, draws: Functions | None = None) -> Node:
        """Parse an expression, and expand it."""
        return self.expand(parse(text, owner, draws))

    def unread(self) -> list[str]:
        """List the parameters that no expression has read so far."""
        return [name for name in self.values if name not in self._read]


def as_mapping(option: str, given: Any) -> Mapping[str, Any]:
    """Return an option that maps names to values; None stands for an empty one."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise ModelError(f"{option} must be a dictionary whose keys are names, not {given!r}.")
    return given


def check_identifiers(declared: list[str], kinds: str) -> None:
    """Refuse a name that an expression could not use, or that is used twice."""
    for name in declared:
        if not name.isidentifier() or keyword.iskeyword(name) or name in _RESERVED:
            raise ModelError(
                f"{name!r} cannot be a name. Use letters, digits and underscores, but no Python "
                f"keyword, nor {listing(_RESERVED)}."
            )
        if declared.count(name) > 1:
            raise ModelError(f"{name!r} names more than one {kinds}.")


def require_names(
    owner: str,
    formulas: Sequence[Node],
    allowed: Sequence[str],
    kinds: str,
    declared: Collection[str] = (),
) -> None:
    """Refuse formulas that read another name than `t` and those allowed."""
    for name in names_in(*formulas):
        if name not in (*allowed, "t"):
            hint = "" if name in declared else f" {suggest(name, allowed)}"
            raise ModelError(f"{owner} uses {name!r}, which is not {kinds}.{hint}")


def require_no_step(owner: str, formulas: Sequence[Node], reason: str) -> None:
    """Refuse formulas that read `dt` where there is no step."""
    if DT in graph.in_order(formulas):
        raise ModelError(f"{owner} uses 'dt', but {reason}. Write the number that is meant.")
