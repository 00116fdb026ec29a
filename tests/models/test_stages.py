"""Erlang stages and waning immunity."""

import numpy as np
import pytest
from scipy import stats

import ssm_epi as se


def test_the_periods_are_erlang():
    common = {"N": 1e4, "beta": 0, "k": 1, "process": "ode", "dt": 0.05}
    times = np.arange(1, 15)
    ill = se.simulate(se.sir(gamma=0.25, I0=1000, infectious_stages=3, **common), times)["I"]
    np.testing.assert_allclose(ill, 1000 * stats.gamma.sf(times, 3, scale=4 / 3), rtol=1e-5)
    latent = se.seir(sigma=0.2, gamma=1, I0=0, E0=1000, latent_stages=4, **common)
    onsets = se.simulate(latent, times)["onset"].cumsum()
    np.testing.assert_allclose(onsets, 1000 * stats.gamma.cdf(times, 4, scale=5 / 4), rtol=1e-4)


def test_r_is_unchanged_by_stages_and_prevalence_is_their_sum():
    model = se.seir(
        N=1e8,
        beta=0.5,
        gamma=0.25,
        sigma=0.5,
        I0=100,
        k=50,
        latent_stages=2,
        infectious_stages=3,
        observe="prevalence",
    )
    table = se.simulate(model, range(1, 31), seed=1)
    assert (table["I"] == table[["I_1", "I_2", "I_3"]].sum(axis=1)).all()
    fit = se.fit(model.with_params(beta=se.Free()), table[["time", "cases"]], method="moments")
    assert fit.params["beta"] == pytest.approx(0.5, rel=0.1)
    assert fit.rt()["estimate"][0] == pytest.approx(4 * fit.params["beta"], rel=1e-4)


def test_waning_immunity_gives_the_endemic_equilibrium():
    model = se.sir(N=1e6, beta=0.5, gamma=0.25, waning=0.05, I0=100, k=1, process="ode")
    last = se.simulate(model, [300, 600]).iloc[-1]
    assert [last["S"], last["I"]] == pytest.approx([5e5, 5e5 * 0.05 / 0.3], rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"infectious_stages": 0}, "whole number, 1 or more"),
        ({"infectious_stages": 500}, "30 at most"),
        ({"latent_stages": 2}, "no option 'latent_stages'"),
        ({"infectious_stages": 2, "observe": "state"}, "cannot tell stages apart"),
        ({"waning": -1}, "waning must be 0 or more"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(se.EpiError, match=message):
        se.sir(N=100, gamma=1, **options)
