import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssm_epi as se

import twins
from helpers import assert_loglik, assert_mean, series, shared

NAN = np.nan
SCHOOL = se.sir(
    N=763,
    I0=1,
    beta=1.9,
    gamma=0.5,
    rho=0.95,
    k=20,
    observe="prevalence",
    dt=0.1,
    dt_correction=False,
)
METHODS = pytest.mark.parametrize("method", ["particle", "moments"])
REPORTS = {
    ("incidence", "binomial"): lambda y, s0, s1, i1: stats.binom.pmf(
        y, np.maximum(s0 - s1, 0), 0.7
    ),
    ("incidence", "betabinomial"): lambda y, s0, s1, i1: stats.betabinom.pmf(
        y, np.maximum(s0 - s1, 0), 2.8, 1.2
    ),
    ("prevalence", "poisson"): lambda y, s0, s1, i1: stats.poisson.pmf(y, 0.7 * i1),
    ("prevalence", "negbin"): lambda y, s0, s1, i1: stats.nbinom.pmf(y, 4, 4 / (4 + 0.7 * i1)),
}


def steady(rate=10, **streams):
    """Arrivals at a steady rate, so that each period's count is an independent Poisson."""
    return se.Compartments(
        flows={"arrival": (None, "X", rate), "other": (None, "Y", 3)},
        observe=streams or {"cases": se.Binomial("arrival", 1)},
    )


@pytest.mark.parametrize("scheme", ["textbook", "corrected", "gillespie"])
@pytest.mark.parametrize(("observe", "noise"), REPORTS)
def test_the_likelihood_summed_over_all_states(scheme, observe, noise):
    counts = [1, 3, NAN, 2, 0, 1]
    kernel, options = twins.scheme_kernel(scheme, 15, 1.5, 0.6)
    options |= {"k": 4} if noise in ("negbin", "betabinomial") else {}
    model = se.sir(
        N=15, I0=2, beta=1.5, gamma=0.6, rho=0.7, observe=observe, noise=noise, **options
    )
    expected = twins.summed_likelihood(15, 2, kernel, counts, REPORTS[observe, noise])
    assert_loglik(
        se.loglik(model, series(counts), seed=1, particles=20_000, replicates=20), expected
    )


def test_the_estimate_is_unbiased_even_with_few_particles():
    counts = [1, 3, 2]
    model = se.sir(N=15, I0=2, beta=1.5, gamma=0.6, rho=0.7, k=4, observe="prevalence", dt=0.25)
    kernel = twins.hazard_kernel(15, 1.5, 0.6, 4, True)
    expected = twins.summed_likelihood(15, 2, kernel, counts, REPORTS["prevalence", "negbin"])
    result = se.loglik(model, series(counts), seed=1, particles=7, replicates=1500)
    assert_loglik(result, expected)


@pytest.mark.parametrize("name", ["school", "outbreak", "seasonal"])
def test_pomps_likelihoods(name):
    stated = json.loads(shared("reference/likelihoods.json").read_text())[name]
    params, counts = stated["params"], stated["cases"]
    if name == "seasonal":
        times = np.arange(2341) / 10
        params["beta"] = pd.Series(500 / 26 * (1 + 0.15 * np.cos(2 * np.pi * times / 26)), times)
        counts = pd.read_csv(shared("reference/seasonal.csv")).query("replicate == 1")["cases"]
    model = se.sir(**params, observe=stated["observe"], dt=stated["dt"], dt_correction=False)
    result = se.loglik(model, series(counts), seed=1, particles=4000)
    assert_loglik(result, stated["loglik"], stated["se"])
    assert se.loglik(model, series(counts), method="moments").value == pytest.approx(
        stated["loglik"], abs=0.5
    )


def assert_steady(model, data, method, expected):
    result = se.loglik(model, data, method=method, seed=1)
    if method == "moments":
        assert result.value == pytest.approx(expected, abs=1e-6)
    else:
        assert_loglik(result, expected)


@METHODS
def test_a_counter_resets_where_nothing_is_observed(method):
    expected = stats.poisson.logpmf([68, 75], 70).sum()
    assert_steady(steady(), series([68, NAN, 75], step=7), method, expected)


@METHODS
def test_uneven_times_and_totals_across_a_gap(method):
    uneven = pd.DataFrame({"time": [1, 2.5, 3, 7], "cases": [14, 17, 4, 44]})
    assert_steady(
        steady(), uneven, method, stats.poisson.logpmf(uneven["cases"], [15, 15, 5, 40]).sum()
    )
    totals = se.read(series([100, 109, NAN, NAN, 141, 150]), cumulative=True)
    assert_steady(steady(), totals, method, stats.poisson.logpmf([9, 32, 9], [10, 30, 10]).sum())


@METHODS
def test_blanks_add_nothing(method):
    assert_steady(
        steady(), series([NAN, NAN, 4, NAN, 9]), method, stats.poisson.logpmf([4, 9], 10).sum()
    )
    assert_steady(steady(), series([NAN, NAN]), method, 0)
    model = steady(a=se.Binomial("arrival", 1), b=se.Binomial("other", 1))
    data = pd.DataFrame({"time": [1, 2, 3], "b": [NAN, 2, 5], "a": [12, NAN, 8]})
    assert_steady(model, data, method, stats.poisson.logpmf([12, 2, 8, 5], [10, 3, 10, 3]).sum())
    with pytest.raises(se.DataError, match="stream 'a'"):
        se.loglik(model, data.rename(columns={"a": "aa"}), method=method)


def test_an_impossible_count_is_named():
    model = se.sir(N=100, I0=5, beta=1, gamma=0.5, rho=0.5, noise="binomial")
    data, message = (
        series([1, 2, 500, 3]),
        r"500 cases at time 3 \(row 3\): the model predicts 0 to \d+",
    )
    with pytest.warns(se.EpiWarning, match=message):
        result = se.pfilter(model, data, seed=1)
    assert result.loglik == -np.inf
    assert np.isfinite(result.terms).tolist() == [True, True, False, True]
    assert not result.to_frame().isna().any().any()
    with pytest.warns(se.EpiWarning, match=message):
        assert se.loglik(model, data, seed=1).value == -np.inf


@METHODS
@pytest.mark.parametrize("size", [1e12, np.inf])
def test_a_huge_size_is_poisson(method, size):
    options = {"N": 1e5, "I0": 200, "beta": 1.5, "gamma": 1, "rho": 0.5}
    data = series([180, 330, 500, 790])
    huge, limit = (
        se.loglik(se.sir(**options, **noise), data, method=method, seed=1).value
        for noise in ({"k": size}, {"noise": "poisson"})
    )
    assert huge == pytest.approx(limit, abs=1e-6)


def test_threads_change_nothing():
    data = se.datasets.boarding_school_1978()
    runs = [se.pfilter(SCHOOL, data, particles=5001, seed=3, threads=n) for n in (1, 2, 4)]
    for run in runs[1:]:
        pd.testing.assert_frame_equal(run.to_frame(), runs[0].to_frame(), check_exact=True)
    assert se.pfilter(SCHOOL, data, particles=5001, seed=4).loglik != runs[0].loglik


def test_filtered_states_and_paths_match_the_posterior():
    # Half of the arrivals are seen, so the unseen ones are Poisson(5) whatever the count.
    model = steady(cases=se.Binomial("arrival", 0.5))
    runs = [
        se.pfilter(model, series([9, 2]), particles=2000, seed=s, paths=True) for s in range(30)
    ]
    assert_mean([run.states["X"][1] for run in runs], 21)
    assert_mean([run.paths.query("time == 1")["X"].mean() for run in runs], 14)
    assert (runs[0].paths.groupby("particle")["X"].diff().dropna() >= 2).all()


def test_memory_does_not_grow_with_the_series():
    model, peaks = se.sir(N=1e9, I0=1000, beta=1, gamma=1, k=10, dt=0.5), []
    for rows in (5, 40, 400):  # the first run only warms up
        data = se.read(series([1000] * rows))
        tracemalloc.start()
        se.pfilter(model, data, particles=20_000, seed=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


@pytest.mark.parametrize(
    "call",
    [
        lambda model: se.pfilter(model, series([1] * 1000), particles=10**6, paths=True),
        lambda model: se.simulate(model, range(1, 10_001), 100_000),
        lambda model: se.smooth(model, series([1] * 1000), particles=10**6),
    ],
)
def test_too_many_particles_are_refused_at_once(call):
    with pytest.raises(se.OptionError, match="limit of 1,000,000,000"):
        call(se.sir(N=100, I0=5, beta=1, gamma=1, k=5))


def test_particles_have_a_limit_of_their_own():
    with pytest.raises(se.OptionError, match=r"particles.*the limit is 1,000,000,000"):
        se.pfilter(se.sir(N=100, I0=5, beta=1, gamma=1, k=5), series([1, 2]), particles=10**12)
