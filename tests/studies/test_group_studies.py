import numpy as np
import pandas as pd
import pytest
from grouped_fits import arrivals, by_groups, counts, mixed_sir
from scipy import stats

import ssm_epi as se
from ssm_epi.data.groups import side_by_side
from ssm_epi.results.fit import amended, details_of

A, B = [90, 110, 100], [210, 190]
OWN = arrivals(se.Each(se.Free()))


@pytest.fixture(scope="module")
def own():
    return se.fit(OWN, counts(a=A, b=B), method="moments")


def test_the_order_of_the_groups_does_not_matter(own):
    other = se.fit(OWN, counts(b=B, a=A), method="moments")
    table = se.compare({"one": own, "other": other}, criterion="bic").table
    loglik = stats.poisson.logpmf(A, 100).sum() + stats.poisson.logpmf(B, 200).sum()
    np.testing.assert_allclose(table["bic"], -2 * loglik + 2 * np.log(5), atol=0.01)
    assert table["group"].tolist() == [1, 1]
    np.testing.assert_allclose(table["rate[b]"], 200, rtol=1e-3)


def test_other_counts_in_one_group_are_not_ranked(own):
    other = se.fit(OWN, counts(a=A, b=[210, 191]), method="moments")
    with pytest.warns(se.EpiWarning, match="different observations"):
        assert se.compare([own, other]).table["rank"].isna().all()


def test_groups_compare_with_the_same_model_written_out_by_hand(own):
    model = se.Compartments(
        flows={"x": (None, "X", "p"), "y": (None, "Y", "q")},
        params={"p": se.Free(), "q": se.Free()},
        observe={"first": se.Poisson("x"), "second": se.Poisson("y")}, process="ode",
    )  # fmt: skip
    wide = side_by_side(own.data).to_frame().set_axis(["time", "first", "second"], axis=1)
    by_hand = se.fit(model, wide, method="moments")
    assert se.compare([own, by_hand], criterion="bic").table["delta"].max() < 0.01


def test_a_block_filters_likelihood_is_not_ranked_against_an_exact_one(own):
    likelihood = details_of(own).likelihood._replace(measure="block approximation")
    blocks = amended(own, settings={"proposal": "blocks"}, likelihood=likelihood)
    with pytest.warns(se.EpiWarning, match="block filter's likelihood is approximate"):
        assert se.compare([own, blocks]).table["rank"].isna().all()
    with pytest.warns(se.EpiWarning, match="ranked by block filters' likelihoods"):
        assert se.compare([blocks, blocks]).table["rank"].notna().all()


def test_a_panel_is_ranked_against_groups_that_mix_and_both_are_drawn():
    data = by_groups(se.simulate(mixed_sir(), range(1, 31), seed=1))
    known = {"N": se.Each({"a": 5e4, "b": 2e4}), "rho": se.Each({"a": 0.5, "b": 0.3})}
    apart = se.sir(**known, gamma=0.25, I0=40, k=50, beta=se.Each(se.Free()))
    models = {"apart": apart, "mixed": mixed_sir(beta=se.Free())}
    found = se.compare({x: se.fit(y, data, method="moments") for x, y in models.items()})
    assert found.table["group"].tolist() == [1, 1]
    panels = {axes.get_title("left"): axes for axes in found.plot().axes}
    assert sum(line.get_marker() == "o" for line in panels["beta"].lines) == 3


def test_a_study_scores_each_groups_own():
    truth = arrivals(se.Each({"a": 100, "b": 400}))
    methods = {"own": {"model": OWN, "method": "moments"}}
    found = se.study({"two": truth}, methods, times=range(1, 5), replicates=20, seed=1)
    table = found.table.set_index("quantity")
    np.testing.assert_allclose(table["rmse"][["rate[a]", "rate[b]"]], [5, 10], rtol=0.5)
    np.testing.assert_allclose(table["width"], 3.92 * np.array([5, 10]), rtol=0.05)


def test_a_study_of_groups_that_mix_scores_their_one_r():
    methods = {"m": {"model": mixed_sir(beta=se.Free()), "method": "moments"}}
    found = se.study({"s": mixed_sir()}, methods, times=range(1, 21), replicates=2, seed=1)
    assert found.table["quantity"].tolist() == ["beta", "R(t)"]
    np.testing.assert_allclose(found.estimates["estimate"], found.estimates["truth"], rtol=0.1)


@pytest.mark.parametrize(
    ("verb", "options"),
    [
        ("trend_filter", {"generation": se.Gamma(mean=3, sd=1)}),
        ("tsir", {}),
        ("gradient_match", {"gamma": 1}),
    ],
)
def test_a_regression_refuses_groups_by_name(verb, options):
    with pytest.raises(se.DataError, match=rf"{verb} takes one series.*data\.group"):
        getattr(se, verb)(counts(a=A, b=B), **options)


def test_a_panel_is_no_single_feynman_kac_model():
    with pytest.raises(se.OptionError, match="to_particles makes one filter"):
        se.to_particles(arrivals(se.Each({"a": 1, "b": 2})), counts(a=A, b=B))


def test_states_are_made_for_each_group():
    table = pd.DataFrame({"town": [*"aaabbb"], "time": [1, 2, 3] * 2, "c": [2, 5, 9, 1, 3, 4]})
    data = se.read(table.assign(i=table["c"] - 1), by="town", value=["c", "i"], cumulative=False)
    states = se.states_from_cases(data, N={"b": 10, "a": 100}, cumulative="c", active="i")
    assert states.to_frame()["S"].tolist() == [98, 95, 91, 9, 7, 6]
    with pytest.raises(se.OptionError, match="In the group 'b': N "):
        se.states_from_cases(data, N={"a": 100}, cumulative="c", active="i")
