import numpy as np
import pandas as pd
import pytest
from grouped_fits import arrivals, by_groups, counts, mixed_sir
from scipy import optimize, stats

import ssm_epi as se
from ssm_epi.results.fit import details_of

COUNTS = {"a": [9, 14, 11], "b/2": [22, 17], "c": [12, 15, 19, 14]}
TOTALS, ROWS = (np.array([f(x) for x in COUNTS.values()]) for f in (sum, len))
MANY = {str(i): [x, x] for i, x in enumerate([88, 92, 95, 99, 101, 105, 108, 113])}
Z = stats.norm.ppf(0.975)


def fitted(rate, data=COUNTS, method="moments", **options):
    return se.fit(arrivals(rate), counts(**data), method=method, **options)


@pytest.fixture(scope="module")
def fits():
    rates = {"shared": se.Free(), "own": se.Each(se.Free())}
    pooled = se.Each(se.Free(), pooled=True)
    return {name: fitted(rate) for name, rate in (rates | {"pooled": pooled}).items()}


@pytest.fixture(scope="module")
def mixed():
    data = by_groups(se.simulate(mixed_sir(), range(1, 26), seed=1))
    return se.fit(mixed_sir(beta=se.Free(), rho=se.Each(se.Free())), data, method="moments")


def interval(height, middle):
    """Return where a function of the log rate is 1.92 below its maximum."""
    top = optimize.minimize_scalar(lambda x: -height(x), (middle - 0.1, middle + 0.1))
    ends = (top.x - 2, top.x), (top.x, top.x + 2)
    return np.exp([optimize.brentq(lambda x: height(x) + top.fun + Z**2 / 2, *y) for y in ends])


def test_a_shared_profile_is_that_of_all_the_counts(fits):
    found = se.profile(fits["shared"], "rate")
    exact = interval(lambda x: TOTALS.sum() * x - ROWS.sum() * np.exp(x), 2.5)
    np.testing.assert_allclose(found.interval(), exact, rtol=1e-3)


def test_a_separate_fits_profile_is_its_groups_at_the_height_of_all(fits):
    found = se.profile(fits["own"], "rate[b/2]")
    np.testing.assert_allclose(
        found.interval(), interval(lambda x: 39 * x - 2 * np.exp(x), 3), 1e-3
    )
    assert found.table["loglik"].max() == pytest.approx(fits["own"].loglik, abs=0.05)
    assert list(found.table)[:2] == ["rate[b/2]", "loglik"]


def test_a_pooled_profile_moves_the_common_value_and_the_other_groups(fits):
    spread = fits["pooled"].tables["pooling"].at[0, "spread"]

    def height(x):
        def fall(others):
            logs = np.insert(others, 1, x)
            return ROWS @ np.exp(logs) - TOTALS @ logs + 3 * logs.var() / (2 * spread**2)

        return -optimize.minimize(fall, [2.5, 2.5]).fun

    found = se.profile(fits["pooled"], "rate[b/2]")
    np.testing.assert_allclose(found.interval(), interval(height, 3), rtol=2e-3)
    assert found.table["rate[a]"].is_monotonic_increasing


def test_particles_score_a_panels_profile():
    noisy = se.fit(arrivals(se.Free(), process="hazard"), counts(**COUNTS), particles=200, seed=1)
    found = se.profile(noisy, "rate", points=9, seed=1)
    np.testing.assert_allclose(found.interval(), noisy.intervals().iloc[0, 1:], rtol=0.05)
    assert (found.table["loglik_se"] > 0).all()
    with pytest.raises(se.OptionError, match="no passes of IF2"):
        se.profile(noisy, "rate", iterations=5)


@pytest.mark.parametrize(
    ("kind", "name", "words"),
    [
        ("own", "rate", r"for each group. Name one, as in 'rate\[a\]'"),
        ("shared", "rate[a]", "shared by all groups"),
        ("own", "rate[d]", "no group 'd'"),
    ],
)
def test_a_profile_needs_the_right_name(fits, kind, name, words):
    with pytest.raises(se.OptionError, match=words):
        se.profile(fits[kind], name)


def test_a_profile_of_groups_that_mix_agrees_with_the_fits(mixed):
    found = se.profile(mixed, "rho[b]", points=9)
    np.testing.assert_allclose(found.interval(), mixed.intervals().loc["rho[b]"][1:], rtol=0.03)


@pytest.mark.parametrize(("kind", "total"), [("shared", TOTALS.sum()), ("own", TOTALS[0])])
def test_the_bootstrap_has_the_poisson_error(fits, kind, total):
    found = se.bootstrap(fits[kind], replicates=60, seed=1)
    draws = found.tables["draws"][fits[kind].params.index[0]]
    assert np.log(draws).std() == pytest.approx(total**-0.5, rel=0.3)
    wider = se.bootstrap(found, interval="normal")
    assert wider.tables["bias"]["quantity"].tolist() == found.params.index.tolist()
    assert wider.curve("rate")["upper"].iloc[0] == wider.intervals()["upper"].iloc[0]


def test_pooled_values_are_not_shrunk_twice():
    fit = fitted(se.Each(se.Free(), pooled=True), MANY, profiles=False)
    logs = np.log(se.bootstrap(fit, replicates=60, seed=1).tables["draws"][fit.params.index])
    precision = (np.eye(8) - 1 / 8) / fit.tables["pooling"].at[0, "spread"] ** 2
    variances = np.diag(np.linalg.inv(np.diag(2 * fit.params) + precision))
    assert logs.var().mean() == pytest.approx(variances.mean(), rel=0.2)
    assert logs.mean().std() == pytest.approx(np.log(fit.params).std(), rel=0.2)
    with pytest.raises(se.OptionError, match="pool rate a second time"):
        se.bootstrap(fit, refit="full")


@pytest.mark.parametrize("kind", ["shared", "own", "mixed"])
def test_full_refits_end_where_quick_ones_do(fits, mixed, kind):
    fit = fits.get(kind, mixed)
    quick, full = (se.bootstrap(fit, replicates=2, refit=x, seed=1) for x in ("quick", "full"))
    names = fit.params.index
    np.testing.assert_allclose(quick.tables["draws"][names], full.tables["draws"][names], rtol=0.02)


@pytest.mark.parametrize("kind", ["pooled", "own"])
def test_a_bootstrap_resumes_from_a_saved_fit_and_is_saved(fits, kind, tmp_path):
    options = {"replicates": 4, "seed": 1, "folder": tmp_path / "run"}
    first = se.bootstrap(fits[kind], **options)
    fits[kind].save(tmp_path / "fit")
    se.bootstrap(se.load(tmp_path / "fit"), **options).save(tmp_path / "again")
    assert se.load(tmp_path / "again").intervals().equals(first.intervals())
    with pytest.raises(se.OptionError, match="the model"):
        se.bootstrap(fits["shared"], **options)


@pytest.mark.parametrize(("kind", "groups"), [("shared", slice(None)), ("own", slice(1))])
def test_the_posterior_of_a_poisson_rate_is_gamma(fits, kind, groups):
    fit = fitted(se.Free() if kind == "shared" else se.Each(se.Free()), method="trajectory")
    found = se.posterior(fit, draws=300, warmup=100, chains=2, seed=1)
    exact = stats.gamma(TOTALS[groups].sum(), scale=1 / ROWS[groups].sum())
    ends = found.intervals(0.5).iloc[0]
    np.testing.assert_allclose(ends, exact.ppf([0.5, 0.25, 0.75]), atol=0.3 * exact.std())
    assert found.tables["convergence"].index.tolist() == fit.params.index.tolist()
    assert found.model.params[fit.params.index[0]] == pytest.approx(ends["estimate"])


def test_a_trajectory_by_group_has_each_ones_error():
    table = se.trajectory(fitted(se.Each(se.Free()), method="trajectory")).groupby("group").first()
    np.testing.assert_allclose(np.log(table["upper"] / table["estimate"]), Z / TOTALS**0.5, 0.01)


def test_groups_that_mix_keep_the_path_that_was_fitted(mixed):
    fit = se.fit(mixed_sir(beta=se.Free()), mixed.data, method="trajectory")
    np.testing.assert_allclose(
        se.profile(fit, "beta").interval(), fit.intervals().iloc[0, 1:], 1e-3
    )
    columns = ["group", "time", "estimate"]
    pd.testing.assert_frame_equal(se.trajectory(fit)[columns], fit.predicted()[columns], rtol=1e-3)


def test_a_fit_by_blocks_goes_on_by_blocks(mixed):
    options = {"particles": 100, "iterations": 1, "blocks": True, "seed": 1}
    fit = se.fit(mixed_sir(beta=se.Free()), mixed.data, **options)
    with pytest.warns(se.EpiWarning, match=r"block filter.*approximate"):
        found = se.profile(fit, "beta", points=9, iterations=1, seed=1)
    assert found.estimate == pytest.approx(fit.params["beta"], abs=0.01)
    with pytest.warns(se.EpiWarning, match="block filters, so they are approximate"):
        by_blocks = se.forecast(fit, 2, draws=20, seed=1)
    joint = se.forecast(fit, 2, draws=20, blocks=False, seed=1)
    np.testing.assert_allclose(by_blocks["estimate"], joint["estimate"], rtol=0.1)
    with pytest.warns(se.EpiWarning, match="block filters, so they are approximate"):
        se.smooth(mixed_sir(), mixed.data, draws=2, blocks=True)
    with pytest.raises(se.OptionError, match="blocks=True is for groups that infect each other"):
        se.smooth(arrivals(10), counts(a=[8, 12]).group("a"), blocks=True)


def test_the_common_curve_of_groups_that_mix_is_the_mean_of_theirs(mixed):
    model = mixed_sir(beta=se.Each(se.Spline(knots=3), pooled=True))
    found = se.bootstrap(se.fit(model, mixed.data, method="moments"), replicates=3, seed=1)
    curves = details_of(found).curves
    mean = (curves["beta[a]"].draws + curves["beta[b]"].draws) / 2
    np.testing.assert_allclose(curves["beta_common"].draws, mean, atol=1e-6)


def test_an_only_groups_shared_curve_has_its_bootstrap_band():
    fit = fitted(se.Spline(knots=3), {"a": [90, 100, 120, 130, 160, 170]})
    found = se.bootstrap(fit, replicates=5, seed=1)
    assert found.curve("rate").equals(found.curve("rate[a]"))
    assert not found.curve("rate").equals(fit.curve("rate"))
