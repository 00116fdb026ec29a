"""Work that is done for each group of a panel, wherever a `Run` puts it."""

import pickle
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..errors import EpiError, ModelError, listing
from .pieces import Failure
from .run import Run

_Item = TypeVar("_Item")
_Found = TypeVar("_Found")


@dataclass(frozen=True)
class _Parcel:
    """Any object, as one cell of an array. It travels by cloudpickle, whatever the executor's."""

    content: Any

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return _unpacked, (cloudpickle.dumps(self.content),)


def _unpacked(packed: bytes) -> _Parcel:
    return _Parcel(pickle.loads(packed))


class _Job(NamedTuple):
    work: Callable[[Any, np.random.Generator], Any]

    def __call__(self, item: _Parcel, rng: np.random.Generator) -> dict[str, Any]:
        try:
            return {"found": _Parcel(self.work(item.content, rng))}
        except EpiError as error:  # so that it keeps its kind
            return {"found": _Parcel(error)}


def for_each_group(
    run: Run,
    stage: str,
    work: Callable[[_Item, np.random.Generator], _Found],
    items: Mapping[str, _Item],
    tick: Callable[[], None] = lambda: None,
) -> dict[str, _Found]:
    """Return `work(item, rng)` by group, in silence. An error names the first group that had one.

    The random numbers follow from the stage and the group's name. The run must have no folder.
    """
    pieces = {f"{stage}: {group}": _Parcel(item) for group, item in items.items()}
    found = {}
    for group, result in zip(items, run.map(_Job(work), pieces, tick), strict=True):
        failed = isinstance(result, Failure)
        own = ModelError(result.reason) if failed else result["found"].item().content  # type: ignore[union-attr,call-overload]
        if isinstance(own, EpiError):
            raise type(own)(f"In the group {group!r}: {own}") from None
        found[group] = own
    return found


def merged_warnings(by_group: Mapping[str, Iterable[str]]) -> list[str]:
    """Say once what several groups say. Of those that differ only in numbers, show the first."""
    alike: dict[str, dict[str, str]] = {}
    for group, messages in by_group.items():
        seen: set[str] = set()
        for message in messages:
            form = re.sub(r"\d(?:[\d.,:e+-]|, \d| and \d| at \d)*", "#", message)
            while form in seen:  # a group's second of this form
                form += "#"
            seen.add(form)
            alike.setdefault(form, {})[group] = message
    merged = []
    for said in alike.values():
        (first, message), names = next(iter(said.items())), list(map(repr, said))
        if len(said) == 1:
            merged.append(f"In the group {first!r}: {message}")
        elif len(set(said.values())) > 1:
            merged.append(f"In the group {first!r}, and likewise {listing(names[1:])}: {message}")
        elif len(said) == len(by_group):
            merged.append(f"In every group: {message}")
        else:
            merged.append(f"In the groups {listing(names)}: {message}")
    return merged
