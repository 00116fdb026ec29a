"""Which streams have a total over the groups."""

from ..models.groups.grouped import first_member
from ..models.model import dynamics_of
from ..results.fit import Fit
from ..results.grouped_fit import GroupedFit

TOTAL = "total"


def summed_streams(fit: Fit) -> tuple[list[str], list[str]]:
    """List the streams that have a total over groups, and any warning.

    They are counts of people. A rate, a concentration or the positives of a sample is none.
    """
    if not isinstance(fit, GroupedFit):
        return [], []
    if taken := [x for x in fit.data.groups if x.casefold() == TOTAL]:
        return [], [
            f"A group is called {taken[0]!r}, so its rows are its own forecast, and the groups are "
            "not added up. For their sum, leave that group out of the data, or rename it."
        ]
    dynamics = dynamics_of(first_member(fit.model))
    counts = [x for x in dynamics.streams if x.counts or dynamics.observes_state]
    return [x.name for x in counts if not dynamics.is_sample(x)], []
