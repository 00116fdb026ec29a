import dataclasses

import numpy as np
import pandas as pd
import pytest
from mixed import SIZES, TWO, by_hand, named, two_groups, wide

import ssm_epi as se

from helpers import assert_loglik, assert_mean

TIMES = range(1, 41)
COUNTS = se.simulate(two_groups(), TIMES, seed=1)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("moments", {}),
        ("moments", {"process": "ode"}),
        ("moments", {"process": "diffusion", "delay": se.Gamma(mean=3, sd=1)}),
        ("trajectory", {}),
    ],
)
def test_two_groups_have_the_likelihood_of_the_model_written_out(method, options):
    found = se.loglik(two_groups(**options), COUNTS, method=method).value
    assert found == pytest.approx(se.loglik(by_hand(**options), wide(COUNTS), method=method).value)


@pytest.mark.parametrize(
    ("process", "proposal"),
    [("hazard", "bootstrap"), ("hazard", "guided"), ("gillespie", "bootstrap")],
)
def test_and_its_particle_likelihood(process, proposal):
    early, options = COUNTS.query("time <= 12"), {"particles": 1000, "seed": 1}
    expected = se.loglik(by_hand(process=process), wide(early), **options)
    found = se.loglik(two_groups(process=process), early, proposal=proposal, **options)
    assert_loglik(found, expected.value, expected.se)


@pytest.mark.parametrize("declare", [se.sir, se.renewal])
def test_one_group_is_the_plain_model(declare):
    own = (
        {"beta": 0.5, "gamma": 0.25}
        if declare is se.sir
        else {"R": 2, "generation": {1: 1, 2: 2, 3: 1}}
    )
    options, counts = (
        {"N": 4000, "I0": 5, "k": 9, "imports": 0.5, **own},
        COUNTS.query("group == 'a'"),
    )
    alone = se.loglik(declare(**options), counts[["time", "cases"]], method="moments").value
    mixed = declare(mixing=TWO.iloc[:1, :1], **options)
    assert se.loglik(mixed, counts, method="moments").value == pytest.approx(alone)


def test_a_renewal_model_mixes_its_pressures():
    model = se.renewal(
        generation={1: 0.25, 2: 0.75},
        R=1.5,
        I0=se.Each({"a": 40, "b": 0}),
        k=9,
        mixing=TWO,
        seeding="pulse",
    )
    expected = [np.zeros(2), np.array([40.0, 0])]
    for _ in range(5):
        expected.append(1.5 * TWO.to_numpy() @ (0.25 * expected[-1] + 0.75 * expected[-2]))
    last = se.simulate(model, range(1, 6), 4000, seed=1).query("time == 5")
    for group, mean in zip(TWO, expected[-1], strict=True):
        assert_mean(last.loc[last["group"] == group, "infection"].to_numpy(), mean)


def test_all_groups_take_a_line_at_once():
    initial, step = {"x": "x0"}, {"sent": "2 * x", "x": "mix(x) + mix(mix(sent))"}
    model = se.Equations(
        initial=initial, step=step, params={"x0": se.Each({"a": 1, "b": 5})}, mixing=TWO
    )
    matrix = TWO.to_numpy()
    expected = np.linalg.matrix_power(matrix + 2 * matrix @ matrix, 3) @ [1, 5]
    np.testing.assert_allclose(se.simulate(model, [1, 2, 3]).query("time == 3")["x"], expected)


def test_a_walk_is_one_path_unless_each_has_its_own():
    def paths(beta):
        table = se.simulate(two_groups(beta=beta), TIMES, seed=1)
        return table.pivot(index="time", columns="group", values="beta").to_numpy().T

    np.testing.assert_array_equal(*paths(se.RandomWalk(0.5, 0.1)))
    assert (np.subtract(*paths(se.Each(se.RandomWalk(0.5, 0.1)))) != 0).all()


def test_an_event_can_be_each_groups_own():
    events = {"jab": se.Event("S", "R", count="doses", at=3)}
    model = two_groups(events=events, params={"doses": se.Each({"a": 100, "b": 7})})
    assert se.simulate(model, TIMES, seed=1).groupby("group")["jab"].sum().tolist() == [100, 7]


def test_groups_that_mix_may_differ_in_their_dates():
    b = COUNTS.query("group == 'b' and time > 10")
    fives = b.groupby((b["time"] + 4) // 5 * 5)["cases"].sum().reset_index().assign(group="b")
    table = pd.concat([COUNTS.query("group == 'a'"), fives])[["group", "time", "cases"]]
    # By hand: b's count is 0 before it is watched, and then is carried to every fifth day.
    written = wide(table)
    written.loc[written["time"] == 10, "b"] = 0
    data = se.read(written, absent="carried")
    values = data.values.copy()
    values[9, 1] = np.nan
    expected = se.loglik(by_hand(), dataclasses.replace(data, values=values), method="moments")
    found = se.loglik(two_groups(), se.read(table, by="group", period="uneven"), method="moments")
    assert found.value == pytest.approx(expected.value)


@pytest.mark.parametrize("kind", ["seir", "renewal"])
def test_r_is_the_spectral_radius_of_the_next_generation_matrix(kind):
    matrix, sizes = named([[2, 1, 0.2], [0.5, 1, 0.4], [0.1, 0.9, 3]]), np.array([3e4, 1e4, 2e4])
    options = {"N": se.Each(pd.Series(sizes, matrix.index)), "I0": 30, "k": 20, "mixing": matrix}
    if kind == "seir":
        truth, name, per_rate = se.seir(beta=0.2, sigma=0.5, gamma=0.25, **options), "beta", 4
    else:
        truth, name, per_rate = se.renewal(generation={2: 1, 3: 1}, R=0.6, **options), "R", 1
    counts = se.simulate(truth, range(1, 26), seed=1)
    fit = se.fit(truth.with_params(**{name: se.Free()}), counts, method="moments")
    left = se.pfilter(fit.model, counts, seed=1).states.query("time == 25")["S"].to_numpy()
    offspring = fit.params[name] * per_rate * left[:, None] * matrix.to_numpy() / sizes
    last = fit.rt().iloc[-1]
    assert "group" not in last
    assert last["estimate"] == pytest.approx(np.linalg.eigvals(offspring).real.max(), rel=0.01)
    assert last["lower"] < last["estimate"] < last["upper"]


def test_an_impossible_rate_names_its_group():
    rate = se.Each({"a": "0.5", "b": "0.5 - t"})
    with pytest.raises(se.ModelError, match=r"'infection\[b\]' is -"):
        se.simulate(two_groups(beta=rate, N=se.Each(SIZES)), TIMES, seed=1)
