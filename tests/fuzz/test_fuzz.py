"""A short seeded run. `make fuzz` runs for longer, from a new seed."""

import pytest

from fuzz import PARSERS, run_case


@pytest.mark.parametrize("parser", PARSERS)
def test_every_case_is_accepted_or_refused(parser, tmp_path):
    assert {run_case(parser, seed, tmp_path) for seed in range(120)} == {True, False}


# These once gave a traceback. A change to a generator changes what its seeds stand for.
ACCEPTED = {
    "tables": (1014158, 2035614),
    "dates": (2008946,),
    "expressions": (1013758, 1021352),
    "fits": (1002709, 1004883, 1009781, 1013155, 1014396, 2009414, 2019497),
    "hub_tasks": (1000925,),
}
REFUSED = {
    "tables": (1030810, 1047032, 2085121),
    "expressions": (1005255,),
    "fits": (1014391, 2001062, 2035772, 2045091),
    "hub_tasks": (1000320, 1000825, 1001378, 1003056, 1016062),
}


@pytest.mark.parametrize(
    ("parser", "seed"),
    [(parser, x) for kept in (ACCEPTED, REFUSED) for parser in kept for x in kept[parser]],
)
def test_a_mended_fault_stays_mended(parser, seed, tmp_path):
    assert run_case(parser, seed, tmp_path) == (seed in ACCEPTED[parser])
