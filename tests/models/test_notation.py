"""A model shown as equations."""

import re
import xml.etree.ElementTree as ET

import pandas as pd
import pytest

import ssm_epi as se

from saved_fits import made, markov


def lines_of(model):
    return [re.sub(" +", " ", line).strip() for line in model.equations().splitlines()]


def test_a_built_in_model_shows_the_equations_of_the_textbook():
    events = {"jab": se.Event("S", "R", share=0.2, at="2021-03-01", every=7)}
    model = se.sir(N=1000, gamma="1 / days", waning=0.01, params={"days": 4}, events=events)
    assert {
        "infection = beta * I / N * S (from S to I)",
        "dS/dt = waned - infection",
        "dI/dt = infection - recovery",
        "jab = binomial(S, 0.2) (from S to R, at 2021-03-01, every 7)",
        "S = N - I0",
        "gamma = 1 / days",
        "cases ~ NegBin(mean=rho * infection, size=k)",
        "beta a curve to estimate",
    } <= set(lines_of(model))
    assert "days = 5" in lines_of(model.with_params(days=5))


def test_other_kinds_show_theirs():
    renewal = se.renewal(generation={1: 1}, N=100, imports=2)
    assert "infection = (R * Lambda + imports) / N * S (from S to outside)" in lines_of(renewal)
    assert "X ← X + new" in lines_of(made("equations").model)
    assert "level moved and reported by Python functions" in lines_of(markov())


@pytest.mark.parametrize(
    ("text", "read"),
    [
        ("a - (b - c)", "a−(b−c)"),
        ("(a + b) * -c", "(a+b)·(−c)"),
        ("(a * b) ** 2", "(a·b)2"),
        ("a % (b * c) * (a % b)", "(a mod (b·c))·(a mod b)"),
        ("not (a or b) and a < b <= c", "not (a or b) and a<b≤c"),
    ],
)
def test_the_notebook_keeps_the_brackets_that_matter(text, read):
    model = se.Equations(initial=dict.fromkeys("abc", 1), step={"a": text})
    page = ET.fromstring(model._repr_html_().replace("&nbsp;", " "))
    shown = "".join(page.findall(".//math")[1].itertext())
    assert " ".join(shown.removeprefix("←").split()) == read


def test_a_users_text_stays_text():
    observe = {"<script>x</script>": se.Poisson("rate")}
    params = {"rate": pd.Series([1.5, 2.5], [0, 9])}
    model = se.Equations(initial={"x": 1}, step={"x": "x < 2"}, params=params, observe=observe)
    assert "<script>" not in model._repr_html_()
    assert model.equations()._repr_html_() == model._repr_html_()


def test_groups_that_mix_are_written_with_their_sum_and_their_own_values():
    groups = ["<b>", "south"]
    sizes = se.Each({"<b>": 5000, "south": 8000})
    mixing = pd.DataFrame([[1, 0.1], [0.2, 1]], groups, groups)
    model = se.sir(N=sizes, gamma=0.25, mixing=mixing)
    text = re.sub(" +", " ", model.equations())
    assert "beta * mix(I / N)" in text
    assert "N = 5000 (in <b>)\n N = 8000 (in south)" in text
    assert "gamma = 0.25 (shared)" in text
    assert "k to estimate; by group, pooled" in text
    assert "beta a curve to estimate; shared" in text
    assert "<munder><mo>∑</mo><mi>j</mi></munder>" in model._repr_html_()
    assert "<b>" not in model._repr_html_()


def test_one_of_many_groups_does_not_stand_for_all():
    sizes = se.Each({f"g{place}": 1111 * place for place in range(1, 7)})
    model = se.Compartments(
        flows={"death": ("X", None, "mu")}, initial={"X": sizes}, params={"mu": sizes}
    )
    text = re.sub(" +", " ", model.equations())
    assert "X differs by group" in text
    assert "mu by group, from 1111 to 6666" in text
    assert text.count("1111") == 1
