"""A table that is given straight to a verb is read by its groups."""

import pandas as pd
import pytest

import ssm_epi as se
from ssm_epi.likelihoods.match_groups import match_groups

PANEL = se.sir(N=se.Each({"b": 5e4, "a": 2e4}), gamma=0.25, beta=0.4, I0=20, k=20)


@pytest.fixture(scope="module")
def simulated():
    return se.simulate(PANEL, range(1, 9), seed=1)


@pytest.mark.parametrize("form", ["frame", "file", "series", "wide", "wide file"])
def test_each_form_gives_the_simulated_counts(simulated, form, tmp_path):
    wide = simulated.pivot(index="time", columns="group", values="cases")[["b", "a"]]
    simulated.to_csv(tmp_path / "file", index=False)
    wide.to_csv(tmp_path / "wide file")
    forms = {"frame": simulated, "wide": wide}
    forms["series"] = simulated.set_index(["group", "time"])["cases"]
    for model in [PANEL] if "wide" in form else [PANEL, PANEL.group("a")]:
        matched, data = match_groups(model, forms.get(form, tmp_path / form))
        assert matched.groups == ("b", "a")
        expected = simulated[["group", "time", "cases"]]
        pd.testing.assert_frame_equal(data.to_frame(), expected, check_dtype=False)


def test_what_is_one_series_stays_one_for_a_plain_model(simulated):
    one = simulated[simulated.group == "a"]
    phases = one.assign(group=["early"] * 4 + ["late"] * 4)
    cases = pd.DataFrame({"date": ["2024-01-01"] * 2 + ["2024-01-02"], "group": list("aba")})
    assert [match_groups(PANEL.group("a"), x) for x in (one, phases, cases)] == [None] * 3


def test_no_column_or_replicate_is_passed_over(simulated):
    wide = simulated.pivot(index="time", columns="group", values="cases")
    with pytest.raises(se.ModelError, match="no value for 'c'"):
        match_groups(PANEL, wide.assign(c=3))
    assert match_groups(PANEL, wide.assign(a=float("nan")))[1].groups == ("a", "b")
    with pytest.raises(se.DataError, match=r"In the group 'b'.*'replicate'"):
        match_groups(PANEL, pd.concat([simulated, simulated.assign(replicate=2)]))
    with pytest.raises(se.DataError, match="the data have none"):
        match_groups(PANEL, wide["a"].rename("cases"))
