"""Flows written as the totals of a differential equation."""

import re

import pytest

import ssm_epi as se
from ssm_epi.cli.models import state_model


def stated(rate, source="S"):
    flows = {"a": (source, "I", rate), "b": ("I", "R", "beta / N"), "c": ("R", "S", 1)}
    return se.Compartments(flows=flows, params={"beta": 1, "N": 9})


@pytest.mark.parametrize(
    ("rate", "corrected"),
    [
        ("beta * S * I / N", "beta * I / N"),
        ("S*beta*I/(S + I + R)", "beta * I / (S + I + R)"),
        ("beta * I * (S / N) + 0.1 * S", "beta * I * (1 / N) + 0.1"),
        ("beta * S if t < 3 else 0", "beta if t < 3 else 0"),
        ("max(0, beta * S * (1 - S / N))", "max(0, beta * (1 - S / N))"),
        ("beta * S**2", "beta * S"),
        ("S", "1"),
    ],
)
def test_a_total_gets_a_warning_with_the_rate_per_head(rate, corrected):
    with pytest.warns(se.EpiWarning, match=f"flow 'a'.*write {re.escape(repr(corrected))}"):
        stated(rate)


@pytest.mark.parametrize(
    "rate",
    ["beta * I / (S + I + R)", "beta + S / N", "beta * S / S", "min(S, 1)", "1 if S > 3 else 0", 0],
)
def test_a_rate_per_head_gets_none(rate):
    stated(rate)
    stated("beta * S", source=None)


def test_the_command_gives_the_warning(tmp_path):
    (tmp_path / "model.toml").write_text(
        'flows = { infection = ["S", "I", "beta * I / 200"], recovery = ["I", "R", "0.01 * I"] }\n'
        'initial = { S = 190, I = 10 }\nparams = { beta = "free:0.4" }\n'
        'observe = { cases = { noise = "poisson", mean = "infection" } }\n'
    )
    _, notes = state_model({"model": str(tmp_path / "model.toml")}, {}, own_population=False)
    assert "write '0.01'" in notes[0]
