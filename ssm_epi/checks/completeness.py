"""Where releases cannot tell a fit how complete the last counts are."""

from ..data.table import Data
from ..errors import spell
from ..likelihoods.late.matching import has_history
from ..likelihoods.late.triangle import oldest_age
from ..models.late_reports import can_be_corrected, reporting_delays
from ..models.model import Model, completeness_of, dynamics_of

_STILL_GROWING = 0.03  # the log of the growth over the oldest third of the ages that are seen


def completeness_notes(model: Model, data: Data) -> list[str]:
    """Name the streams that cannot be corrected, and those whose delay outlasts their history."""
    dynamics, asked, notes = dynamics_of(model), reporting_delays(model), []
    for stream in dynamics.streams:
        if not has_history(data) or asked[stream.name] is False:
            continue
        if not can_be_corrected(dynamics, stream):
            kind = "the reports of a Markov model"
            if dynamics.observes_state or dynamics.is_sample(stream):
                kind = "exact states" if dynamics.observes_state else "the positives of a sample"
            notes += [
                f"The data have releases, but {kind} are not corrected for late reports, so the "
                f"last rows of {stream.name!r} are taken as complete. If they are not, leave them "
                f"out with {spell('incomplete')}; if they are, give {spell(incomplete=0)}."
            ] * (data.incomplete is None)
        elif (own := completeness_of(model).get(stream.name)) and own.releases:
            oldest, by_age = oldest_age(data.times, data.dated), own.log_share[::-1]
            if (age := 2 * oldest // 3) < len(by_age) and by_age[age] < -_STILL_GROWING:
                notes.append(
                    f"Counts of {stream.name!r} that are {age} to {oldest} rows old are still "
                    "growing, and older ones are taken as complete. If reports can come later "
                    f"still, the nowcast is too low: state a {spell('reporting_delay')}."
                )
    return notes
