"""The likelihood of a panel. Its groups are independent, so it is the product of theirs."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from ..data.groups import GroupedData, said_of_each
from ..data.table import Data
from ..errors import OptionError, option_name, phrase, warn
from ..models.groups.grouped import Grouped, members_of
from ..models.model import Model
from ..options import is_number
from ..parallel.by_group import for_each_group
from ..parallel.run import Run
from .result import Loglik

_Result = TypeVar("_Result", bound=Any)


def each_alone(
    function: Callable[[Model, Data, np.random.Generator], _Result],
    model: Grouped,
    data: GroupedData,
    rng: np.random.Generator,
    workers: Any,
) -> tuple[dict[str, _Result], tuple[str, ...]]:
    """Return a result for each group, and all their warnings, of which the new ones are issued."""
    items = {group: (member, data.members[group]) for group, member in members_of(model).items()}
    with Run(workers, rng) as run:
        found = for_each_group(run, "likelihood", lambda x, own: function(*x, own), items)
    said = {group: each.warnings for group, each in found.items()}
    return found, data.warnings + warn([*new_warnings(said, data), *run.notes])


def new_warnings(said: Mapping[str, Any], data: GroupedData) -> list[str]:
    """Merge what was said of the groups, less what had been said when their data were read."""
    return said_of_each(
        {x: [each for each in y if each not in data.members[x].warnings] for x, y in said.items()}
    )


def panel_loglik(
    function: Callable[[Model, Data, np.random.Generator], Loglik],
    model: Grouped,
    data: GroupedData,
    rng: np.random.Generator,
    workers: Any,
) -> Loglik:
    """Sum the groups' log-likelihoods, and the squares of their errors.

    Replicates are averaged within each group, which has less variance than the average of their
    products (Bretó, Ionides and King 2020).
    """
    found, said = each_alone(function, model, data, rng, workers)
    each = found.values()
    return Loglik(math.fsum(x.value for x in each), math.hypot(*(x.se for x in each)), said)


def require_one_worker(workers: Any) -> None:
    """Refuse workers where there is no panel to spread over them."""
    if not is_number(workers) or workers != 1:
        raise OptionError(
            f"{option_name('workers')} spreads the groups of a panel, and this is one filter."
            + phrase(" Share its particles with threads=.", "")
        )
