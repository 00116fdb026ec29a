import numpy as np
import pandas as pd
import pytest
from mixed import SIZES, TWO, two_groups

import ssm_epi as se
from ssm_epi.models.groups.grouped import as_grouped, pooled_names, shared_names

N, GENERATION = se.Each(SIZES), se.Gamma(mean=4, sd=2)


def test_what_is_left_out_is_pooled_and_what_is_stated_is_shared():
    panel = se.sir(N=N, gamma=se.Free(), rho=se.Each(se.Free()))
    assert (shared_names(panel), pooled_names(panel)) == ({"gamma"}, {"beta", "I0", "k"})
    stated = se.sir(N=N, gamma=0.2, beta=se.Spline(), I0=se.Free(), k=se.Free())
    assert pooled_names(stated) == set()
    assert stated.params["I0"].bounds[1] == min(SIZES.values())
    assert pooled_names(se.sir(N=N, gamma=0.2, mixing=TWO)) == {"I0", "k"}
    plain = se.renewal(generation=GENERATION, N=1000)
    assert pooled_names(as_grouped(plain)) == {"R", "I0", "k"}
    assert pooled_names(as_grouped(plain.with_params(k=se.Free(), I0=se.Free()))) == {"R"}


def test_each_holds_anything_that_a_parameter_can_be():
    known = pd.Series([0.3, 0.6], [0, 50])
    betas = {"a": known, "b": "2 * gamma", "c": se.RandomWalk(0.4, 0.0), "d": se.Steps(known)}
    plain = {"N": 1e6, "gamma": 0.2, "I0": 50, "k": 10, "process": "ode"}
    panel, times = se.sir(beta=se.Each(betas), **plain), range(1, 21)
    table = se.simulate(panel, times, seed=1).set_index("group")
    for group, beta in betas.items():
        alone = se.simulate(se.sir(beta=beta, **plain), times, seed=2)
        np.testing.assert_allclose(table.loc[group, "I"], alone["I"])


def test_each_reaches_into_intervals_streams_and_walks():
    model = se.renewal(
        generation=se.Gamma(mean=se.Each({"a": 3, "b": 5}), sd=se.Free()),
        R=se.RandomWalk(se.Each(se.Free(), pooled=True), se.Free()),
        observe={"cases": "incidence", "deaths": "incidence"},
        rho={"cases": se.Each(se.Free()), "deaths": se.Free()},
        I0=5,
        k=10,
    )
    assert shared_names(model) == {"generation_sd", "R_sd", "rho_deaths", "I0", "k"}
    assert pooled_names(model) == {"R_start"}
    assert model.params["generation_mean[b]"] == model.group("b").params["generation_mean"] == 5


def test_with_params_changes_values_and_what_is_shared():
    model = two_groups().with_params(rho=0.5, beta=se.Each({"a": 0.1, "b": 0.2}), **{"N[b]": 900})
    wanted = {"rho": 0.5, "beta[a]": 0.1, "beta[b]": 0.2, "N[a]": 4000, "N[b]": 900}
    assert {name: model.params[name] for name in wanted} == wanted
    with pytest.raises(se.ModelError, match="rho is shared"):
        model.with_params(**{"rho[a]": 0.1})
    panel = se.sir(N=100, gamma=0.2).with_params(gamma=se.Each({("n", 1): 0.1, ("s", 1): 0.3}))
    assert panel.group(("s", 1)).params["gamma"] == panel.params["gamma[s/1]"] == 0.3


def test_a_matrix_is_matched_by_its_labels_and_not_its_order():
    counts = se.simulate(two_groups(), range(1, 31), seed=1)
    turned = two_groups(mixing=TWO.loc[["b", "a"], ["a", "b"]])
    found = [se.loglik(x, counts, method="moments").value for x in (two_groups(), turned)]
    assert found[0] == pytest.approx(found[1], abs=1e-9)
    with pytest.raises(se.ModelError, match="'b' only in mixing, and 'c' only in the data"):
        se.loglik(turned, counts.replace({"group": {"b": "c"}}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mixing": TWO.to_numpy()}, "mixing must be a DataFrame"),
        ({"mixing": TWO.assign(c=1)}, "2 rows and 3 columns.*'c'"),
        ({"mixing": TWO.rename(columns={"b": "B"})}, "'b' only in the rows of mixing, and 'B'"),
        ({"mixing": TWO - 0.2}, "in the row 'b' and the column 'a'"),
        ({"N": se.Each({"a": 10, "c": 10})}, "'b' only in mixing, and 'c' only in N"),
        ({"I0": se.Each({"a": 1, "b": 2000})}, "In the group 'b': I0 = 2,000 is more than N"),
        ({"k": se.Each({"a": 1, "b": 2}, pooled=True)}, "k is pooled, but no group estimates it"),
        ({"k": se.Each({"a": se.Free(), "b": se.Spline()}, pooled=True)}, "the same se.Spline"),
    ],
)
def test_a_bad_statement_is_refused_by_name(changes, message):
    with pytest.raises(se.ModelError, match=message):
        two_groups(**changes)


def test_mix_and_mixing_need_each_other():
    with pytest.raises(se.ModelError, match=r"mix\(\) sums over groups"):
        se.Compartments(flows={"f": ("S", "I", "mix(I)")})
    with pytest.raises(se.ModelError, match=r"No expression uses mix\(\)"):
        se.Compartments(flows={"f": ("S", "I", "I")}, mixing=TWO)
    with pytest.raises(se.ModelError, match="cannot hold a draw"):
        se.Equations(initial={"x": 0}, step={"x": "mix(poisson(1))"}, mixing=TWO)
    with pytest.raises(se.ModelError, match="which value is whose"):
        se.Each([1, 2])
    with pytest.raises(se.ModelError, match="one has no model of its own"):
        two_groups().group("a")
