"""Work that is done for each group of a panel, wherever a `Run` puts it."""

import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..errors import EpiError, ModelError, about_group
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
            with about_group(group):
                raise own
        found[group] = own
    return found
