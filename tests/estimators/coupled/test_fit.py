import numpy as np
import pytest
from mixed import autoregression, by_hand, kalman, named, reports_of, two_groups, wide
from scipy import optimize

import ssm_epi as se

MATRIX = 0.9 * np.eye(8) + 0.1 * np.roll(np.eye(8), 1, axis=0)
LEVELS = np.linspace(-1, 1, 8)
TRUTH = autoregression(MATRIX, a=0.6, level=se.Each(dict(zip(named(MATRIX), LEVELS, strict=True))))
COUNTS = se.simulate(TRUTH, range(1, 41), seed=1)
FREE = TRUTH.with_params(a=se.Free(), level=se.Each(se.Free(-0.1)))


def exact(values):
    return kalman(values[0] * MATRIX, reports_of(COUNTS), values[1:])


@pytest.fixture(scope="module")
def best():
    return optimize.minimize(lambda x: -exact(x), np.append(0.6, LEVELS))


def test_two_groups_are_fitted_as_the_model_written_out_is():
    counts = se.simulate(two_groups(), range(1, 41), seed=1)
    fit = se.fit(two_groups(beta=se.Free()), counts, method="moments")
    written = se.fit(by_hand(params={"beta": se.Free()}), wide(counts), method="moments")
    np.testing.assert_allclose(fit.intervals(), written.intervals(), rtol=1e-3)
    assert fit.aic == pytest.approx(written.aic, abs=1e-3)


def test_a_trajectory_fit_keeps_the_path_that_it_scored(tmp_path):
    counts = se.simulate(two_groups(), range(1, 41), seed=1)
    se.fit(two_groups(beta=se.Free()), counts, method="trajectory").save(tmp_path / "fit.zip")
    fit = se.load(tmp_path / "fit.zip")
    written = se.fit(by_hand(params={"beta": se.Free()}), wide(counts), method="trajectory")
    np.testing.assert_allclose(fit.intervals(), written.intervals(), rtol=1e-3)
    # Particles all follow one path only if the model has lost its chance.
    assert se.pfilter(fit.model, counts, particles=2, seed=1).loglik == pytest.approx(fit.loglik)


def test_the_moment_fit_reaches_kalmans_maximum(best):
    fit = se.fit(FREE, COUNTS, method="moments", profiles=False)
    assert list(fit.params.index[:2]) == ["a", "level[g0]"]
    np.testing.assert_allclose(fit.params, best.x, atol=0.01)


def test_iterated_block_filtering_climbs_to_it_from_afar(best):
    starts = {"a": 0.2} | {f"level[{name}]": -0.3 for name in named(MATRIX)}
    options = {"particles": 500, "iterations": 40, "replicates": 3, "profiles": False}
    fit = se.fit(FREE, COUNTS, method="if2", blocks=True, starts=starts, seed=1, **options)
    assert exact(np.array(list(starts.values()))) < -best.fun - 100
    assert exact(fit.params.to_numpy()) > -best.fun - 2


def test_the_default_fit_turns_to_blocks_and_says_so(best):
    with pytest.warns(se.EpiWarning, match="joint filter of the 8 groups is too noisy"):
        fit = se.fit(FREE, COUNTS, seed=1, particles=500, profiles=False)
    assert fit.settings["proposal"] == "blocks"
    assert "approximate" in fit.summary()
    assert exact(fit.params.to_numpy()) > -best.fun - 1


def test_pooling_draws_each_group_to_the_mean_by_the_normal_formula():
    # Without memory, a group's mean report is its level plus an error of variance 2 / rows.
    truth = TRUTH.with_params(a=0)
    counts = se.simulate(truth, range(1, 11), seed=1)
    pooled = truth.with_params(level=se.Each(se.Free(-1), pooled=True))
    fit = se.fit(pooled, counts, method="moments", profiles=False)
    means, error = reports_of(counts).mean(axis=0), 2 / 10
    squares = ((means - means.mean()) ** 2).sum()
    spread = optimize.minimize_scalar(
        lambda v: 7 * np.log(v + error) + squares / (v + error) - np.log(v), bounds=(1e-3, 9)
    ).x
    expected = means.mean() + spread / (spread + error) * (means - means.mean())
    np.testing.assert_allclose(fit.params, expected, atol=0.02)
    assert fit.tables["pooling"].set_index("parameter").loc["level", "spread"] == pytest.approx(
        np.sqrt(spread), rel=0.05
    )


def test_a_stated_reproduction_number_is_each_groups_own():
    model = se.Equations(
        initial={"x": 0},
        step={"x": "a * mix(x) + normal(0, 1)"},
        params={
            "a": se.Free(),
            "size": se.Each(dict(zip(named(MATRIX), range(1, 9), strict=True))),
        },
        observe={"y": se.Normal("x", 3)},
        mixing=named(MATRIX),
        reproduction="a * size",
    )
    fit = se.fit(model, COUNTS.query("time < 10"), method="moments")
    np.testing.assert_allclose(fit.now()["estimate"], fit.params["a"] * np.arange(1, 9))


def test_pooled_curves_depart_from_their_geometric_mean_and_can_be_saved(tmp_path):
    counts = se.simulate(two_groups(), range(1, 31), seed=1)
    model = two_groups(beta=se.Each(se.Spline(knots=2), pooled=True))
    se.fit(model, counts, method="moments").save(tmp_path / "fit.zip")
    fit = se.load(tmp_path / "fit.zip")
    own = np.log(fit.curve("beta").pivot(index="time", columns="group", values="estimate"))
    np.testing.assert_allclose(np.log(fit.curve("beta_common")["estimate"]), own.mean(axis=1))
