"""Inputs that could fill the memory, crash or never end get a message instead."""

import pytest

import ssm_epi as se
from ssm_epi.options import LIMITS

from bad_inputs import REFUSALS
from helpers import ROOT


@pytest.mark.parametrize("name", REFUSALS)
def test_the_refusal_names_the_cause(name, tmp_path):
    make, words = REFUSALS[name]
    attempt = make(tmp_path)
    with pytest.raises(se.EpiError, match=words):
        attempt()


def test_the_manual_states_every_limit_on_a_size():
    rows = (ROOT / "docs" / "interface.md").read_text(encoding="utf-8").splitlines()
    for option, most in LIMITS.items():
        assert any(f"`{option}`" in row and row.endswith(f"| {most:,} |") for row in rows), option
