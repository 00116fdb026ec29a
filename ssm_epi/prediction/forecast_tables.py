"""A forecast's paths as a table: of bands, of a hub's quantiles, or of the paths themselves."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats
from ..data.groups import by_group
from ..data.times import from_axis, label, to_axis, try_axis
from ..errors import OptionError, listing, option_name, spell, suggest
from ..models.dynamics import Dynamics, names_in
from ..models.groups.grouped import ANY
from ..options import is_number

HUB_QUANTILES = (0.01, 0.025, *(round(0.05 * each, 2) for each in range(1, 20)), 0.975, 0.99)


def probabilities_of(quantiles: Any) -> list[float]:
    """Return the probabilities that `quantiles=` asks for; none if it is False."""
    if isinstance(quantiles, bool):
        return list(HUB_QUANTILES) if quantiles else []
    given = list(quantiles) if np.iterable(quantiles) else []
    if not given or not all(is_number(each) and 0 < each < 1 for each in given):
        raise OptionError(
            f"{option_name('quantiles')} must be True, or probabilities between 0 and 1, not "
            f"{quantiles!r}."
        )
    return sorted(set(given))


class HubRows:
    """The hubs' long layout. `times` are the last of the data, and then the forecast's."""

    def __init__(
        self, times: Any, streams: tuple[str, ...], reference_date: Any, target: Any
    ) -> None:
        self._times, self._reference, self._shift = times, times[0], 0
        if reference_date is not None:
            (axis, dated), ((date,), given_dated) = to_axis(times, ""), try_axis([reference_date])
            if given_dated != dated or not np.isfinite(date):
                kind = "a date, written as 2021-03-04" if dated else "a number"
                raise OptionError(
                    f"{option_name('reference_date')} must be {kind}, not {reference_date!r}."
                )
            periods = (date - axis[0]) / (span := axis[1] - axis[0])
            self._shift, self._reference = round(periods), from_axis(np.array([date]), dated)[0]
            if abs(periods - self._shift) > 0.02:
                near = (label(axis[0] + span * (periods // 1 + x), dated) for x in (0, 1))
                raise OptionError(
                    f"{option_name('reference_date')} must be a whole number of periods of "
                    f"{span:g} from the last row, {label(axis[0], dated)}, so that horizons are "
                    f"whole. The nearest are {listing(near)}."
                )
        self._targets = _targets(target, streams)

    def table(self, stream: str, probabilities: list[float], values: Floats) -> pd.DataFrame:
        """Lay out one stream's quantiles [probability, row]."""
        ends, horizons = self._times[1:], np.arange(1, len(self._times)) - self._shift
        return hub_table(
            self._reference, self._targets[stream], horizons, ends, probabilities, values
        )


def hub_table(
    reference: Any,
    target: str,
    horizons: Any,
    ends: Any,
    probabilities: list[float],
    values: Floats,
) -> pd.DataFrame:
    """Lay quantiles [probability, row] out for a hub, given each row's horizon and end."""
    rows = np.repeat(np.arange(len(ends)), len(probabilities))
    return pd.DataFrame(
        {
            "reference_date": reference,
            "target": target,
            "horizon": horizons[rows],
            "target_end_date": ends[rows],
            "output_type": "quantile",
            "output_type_id": np.tile(probabilities, len(ends)),
            "value": values.T.ravel(),
        }
    )


def _targets(target: Any, streams: tuple[str, ...]) -> dict[str, str]:
    if isinstance(target, str) and len(streams) > 1:
        raise OptionError(
            f"The model has the streams {listing(map(repr, streams))}, so {option_name('target')} "
            f"must say which is meant, as in {spell(target={streams[0]: target})}."
        )
    given = {streams[0]: target} if isinstance(target, str) else {} if target is None else target
    if not isinstance(given, Mapping) or not all(isinstance(x, str) for x in given.values()):
        raise OptionError(f"{option_name('target')} must be a name, not {target!r}.")
    for name in given.keys() - set(streams):
        raise OptionError(
            f"{option_name('target')} names no stream with {name!r}. {suggest(name, streams)}"
        )
    return {x: given.get(x, x) for x in streams}


def summed_over_time(dynamics: Dynamics) -> tuple[list[str], list[str]]:
    """List the streams that add up over time, and the flows with what is derived from them."""
    streams = [x.name for x in dynamics.streams if not dynamics.observes_level(x)]
    derived = (x for x, y in dynamics.derived if set(dynamics.flow_names) & set(names_in(y)))
    return streams, [*dynamics.flow_names, *derived]


def by_period(
    dynamics: Dynamics, outputs: Mapping[Hashable, Floats], each: int
) -> dict[Any, Floats]:
    """Return outputs [row, path] for periods of `each` rows: a flow's sum, or the last level."""
    streams, hidden = summed_over_time(dynamics)
    summed = {*hidden, *(("report", name) for name in streams)}
    cut = {name: x.reshape(-1, each, x.shape[1]) for name, x in outputs.items()}
    return {name: x.sum(axis=1) if name in summed else x[:, -1] for name, x in cut.items()}


def stacked_groups(tables: Mapping[str, dict[str, pd.DataFrame]], *, hubs: bool) -> pd.DataFrame:
    """Return tables by group and stream as one."""
    several = max(map(len, tables.values())) > 1 and not hubs
    own = {
        group: pd.concat(
            [x.assign(stream=name) if several else x for name, x in each.items()], ignore_index=True
        )
        for group, each in tables.items()
    }
    if ANY in own:
        return own[ANY]
    table = by_group(own)
    if hubs:
        table.insert(4, "location", table.pop("group"))
    return table
