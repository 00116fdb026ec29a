import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import ssm_epi as se

import twins
from helpers import series, shared

QUICK = {
    "auto": {"particles": 600, "iterations": 8},
    "if2": {"particles": 600, "iterations": 25},
    "moments": {},
}
METHODS = pytest.mark.parametrize("method", QUICK)
COUNTS = np.array([14, 9, 11, 6, 12, 10, 15, 8])
OUTBREAK = se.simulate(
    se.sir(N=1e5, beta=2, gamma=1, I0=10, rho=0.5, k=20, dt=0.1), range(1, 21), seed=1
)


def fit(model, data, method, **options):
    return se.fit(model, data, method=method, seed=1, **QUICK[method] | options)


def poisson_rate(rate):
    return se.Compartments(
        flows={"idle": ("X", None, 0)}, params={"rate": rate}, observe={"cases": se.Poisson("rate")}
    )


@METHODS
def test_a_poisson_mean_and_its_likelihood_interval(method):
    result = fit(poisson_rate(se.Free()), series(COUNTS), method)

    def loglik(rate):
        return stats.poisson.logpmf(COUNTS, rate).sum()

    best = COUNTS.mean()
    assert result.converged
    assert result.params["rate"] == pytest.approx(best, rel=0.02)
    assert result.loglik == pytest.approx(loglik(result.params["rate"]), abs=1e-6)
    for level in (0.5, 0.95):
        cut = loglik(best) - stats.chi2.ppf(level, 1) / 2
        ends = [optimize.brentq(lambda x, cut=cut: loglik(x) - cut, best, far) for far in (1, 50)]
        assert result.intervals(level).loc["rate", ["lower", "upper"]].tolist() == pytest.approx(
            ends, rel=0.005
        )


@METHODS
def test_a_prior_gives_the_conjugate_mode(method):
    result = fit(poisson_rate(se.Free(prior=stats.gamma(41, scale=1 / 8))), series(COUNTS), method)
    mode = (40 + COUNTS.sum()) / (8 + len(COUNTS))
    assert result.params["rate"] == pytest.approx(mode, rel=0.02)
    assert result.loglik == pytest.approx(stats.poisson.logpmf(COUNTS, result.params["rate"]).sum())


def test_bounds_hold_and_reaching_one_is_said():
    with pytest.warns(se.EpiWarning, match="rate is at its bound, 8"):
        result = fit(poisson_rate(se.Free(bounds=(1, 8))), series(COUNTS), "moments")
    assert 7.95 < result.params["rate"] <= 8


@METHODS
def test_a_penalised_spline_matches_a_plain_optimiser(method):
    counts = np.array([4, 9, 25, 31, 18, 22, 9, 3])
    result = fit(
        poisson_rate(se.Spline(degree=1, knots=range(1, 8), penalty=20)), series(counts), method
    )

    def cost(logs):  # the first coefficient sits at time 0
        return (
            10 * (np.diff(logs, 2) ** 2).sum()
            - stats.poisson.logpmf(counts, np.exp(logs[1:])).sum()
        )

    expected = np.exp(optimize.minimize(cost, np.full(9, 2.0)).x[1:])
    np.testing.assert_allclose(
        result.curve("rate")["estimate"], expected, rtol=0.1 if method == "if2" else 0.03
    )


@pytest.mark.parametrize("link", ["log", "identity"])
def test_unpenalised_steps_are_the_means_of_their_pieces(link):
    spline = se.Spline(degree=0, knots=[4.5], penalty=0, link=link)
    curve = fit(poisson_rate(spline), series(COUNTS + 1000), "moments").curve("rate")
    np.testing.assert_allclose(curve["estimate"], np.repeat([1010, 1011.25], 4), rtol=5e-4)


def test_smoothness_follows_the_data():
    rng, times = np.random.default_rng(2), np.arange(1, 121)
    truths = {"flat": np.full(120, 50.0), "wavy": 50 * np.exp(0.5 * np.sin(times / 5))}
    freedom = {}
    for name, truth in truths.items():
        result = fit(poisson_rate(se.Spline()), series(rng.poisson(truth)), "moments")
        curve, freedom[name] = result.curve("rate"), result.settings["effective_df"]["rate"]
        assert np.sqrt(np.mean(np.log(curve["estimate"] / truth) ** 2)) < 0.09  # the counts: 0.14
    assert freedom["flat"] < 6 < 12 < freedom["wavy"]


def test_small_counts_get_the_particle_likelihoods_interval():
    counts = [1, 0, 0, 2, 0, 0, 0, 1]
    model = se.sir(N=15, I0=1, beta=se.Free(), gamma=1, rho=0.9, noise="binomial", dt=0.25)
    grid = np.geomspace(0.15, 5, 36)

    def report(y, s0, s1, i1):
        return stats.binom.pmf(y, np.maximum(s0 - s1, 0), 0.9)

    exact = np.array(
        [
            twins.summed_likelihood(15, 1, twins.hazard_kernel(15, x, 1, 4, True), counts, report)
            for x in grid
        ]
    )
    result = se.fit(model, series(counts), seed=1)
    falls = exact.max() - np.interp(np.log(result.intervals().loc["beta"]), np.log(grid), exact)
    assert falls == pytest.approx([0, 1.92, 1.92], abs=0.6)


def test_consett():
    data = pd.read_csv(shared("data/clean/consett_measles_1948.csv")).head(42)
    free = dict.fromkeys(("beta", "S0", "rho"), se.Free())
    model = se.sir(
        N=38_000, gamma=2, I0=1, k=10, observe="removals", dt=1 / 7, dt_correction=False, **free
    )
    with pytest.warns(se.EpiWarning):
        result = se.fit(model, data, seed=1)
    assert any("cannot tell" in each for each in result.warnings)
    assert se.loglik(result.model, data, seed=2).value > -104.7


def test_a_seasonal_curve_from_no_starts():
    data = pd.read_csv(shared("reference/seasonal.csv")).query("replicate == 1")
    model = se.sir(
        N=5e6, beta=se.Spline(period=26), gamma=1, mu=1 / 1300, S0=se.Free(), rho=se.Free()
    )
    result = se.fit(model, data, method="moments")
    curve = result.curve("beta")
    truth = 500 / 26 * (1 + 0.15 * np.cos(2 * np.pi * curve["time"] / 26))
    assert np.sqrt(np.mean(np.log(curve["estimate"] / truth) ** 2)) < 0.035
    assert truth.between(curve["lower"], curve["upper"]).mean() > 0.9


@METHODS
@pytest.mark.parametrize("process", ["hazard", "gillespie"])
def test_two_streams_recover_the_truth(method, process):
    options = {"N": 600, "gamma": 0.5, "I0": 10, "noise": "poisson", "process": process}
    options["observe"] = {"cases": "incidence", "beds": "prevalence"}
    data = se.simulate(
        se.sir(beta=1.2, rho={"cases": 0.6, "beds": 0.3}, **options), range(1, 16), seed=4
    )
    result = fit(
        se.sir(beta=se.Free(), rho={"cases": se.Free(), "beds": 0.3}, **options), data, method
    )
    table = result.intervals(0.999)
    assert table["lower"].le([1.2, 0.6]).all()
    assert table["upper"].ge([1.2, 0.6]).all()
    assert (table["upper"] < 1.7 * table["lower"]).all()
    assert result.predicted()["stream"].tolist() == ["cases"] * 15 + ["beds"] * 15


@pytest.mark.filterwarnings("ignore:The model cannot explain")
@pytest.mark.filterwarnings("ignore:The model does not fit")
@pytest.mark.filterwarnings("ignore:With 600 particles")
def test_if2_climbs_from_a_poor_start_and_admits_when_it_has_not():
    model = se.sir(
        N=1e5, gamma=1, beta=se.Free(1.3), I0=se.Free(100), rho=se.Free(0.9), k=20, dt=0.1
    )
    result = se.fit(model, OUTBREAK, method="if2", particles=1000, iterations=60, seed=1)
    assert result.converged
    assert result.loglik > se.fit(model, OUTBREAK, method="moments").loglik - 0.7
    assert result.traces.loc[0, ["beta", "I0", "rho"]].tolist() == pytest.approx([1.3, 100, 0.9])
    with pytest.warns(se.EpiWarning, match="did not converge"):
        stuck = fit(
            model,
            OUTBREAK,
            "if2",
            iterations=3,
            rw_sd={"beta": 1e-3, "I0": 0},
            cooling_type="hyperbolic",
        )
    assert not stuck.converged
    np.testing.assert_allclose(stuck.traces["I0"], 100)


@pytest.mark.filterwarnings("ignore::ssm_epi.EpiWarning")
def test_trap_9_large_steps_stay_in_range():
    model = se.sir(N=1e5, gamma=1, beta=se.Free(0.001), I0=10, rho=se.Free(0.001), k=20, dt=0.25)
    traces = fit(model, OUTBREAK, "if2", rw_sd=30, iterations=4).traces
    assert (traces["beta"] > 0).all()
    assert traces["rho"].between(0, 1, inclusive="neither").all()
    assert np.isfinite(traces["loglik"][1:]).all()


@METHODS
def test_trap_14_a_search_loses_only_the_impossible_points(method):
    model = se.Compartments(
        flows={"arrival": (None, "X", "a - 50")},
        params={"a": se.Free(bounds=(0, 200))},
        observe={"cases": se.Binomial("arrival", 0.5)},
    )
    assert fit(model, series(COUNTS), method).params["a"] == pytest.approx(
        50 + 2 * COUNTS.mean(), abs=1.5
    )


@METHODS
@pytest.mark.parametrize(
    ("counts", "message"), [([np.nan] * 3, "blank"), ([0] * 9, "zero"), ([5], "single row")]
)
def test_traps_3_and_4_nothing_to_fit(method, counts, message):
    with pytest.raises(se.DataError, match=message):
        fit(se.sir(N=1000, gamma=0.2), series(counts), method)


@METHODS
@pytest.mark.filterwarnings("ignore:The counts are too few")
def test_trap_4_leading_zeros_keep_their_rows_and_are_marked(method):
    result = fit(se.sir(N=1e5, gamma=0.2), series([0, 0, 0, 0, 1, 2, 4, 7, 12]), method)
    for table in (result.rt(), result.curve("beta")):
        assert table["informative"].tolist() == [False] * 4 + [True] * 5
        assert (table["lower"] < table["upper"]).all()
    assert len(result.predicted()) == 9


def test_trap_2_a_fit_to_an_impossible_count_says_so():
    model = se.sir(N=100, gamma=0.2, I0=2, beta=se.Free(), rho=0.5, noise="binomial", dt=0.5)
    with pytest.warns(se.EpiWarning) as caught:
        result = fit(model, series([1, 2, 500, 3]), "auto")
    assert (result.loglik, result.converged) == (-np.inf, False)
    assert result.warnings == tuple(str(each.message) for each in caught)
    assert "500 at time 3" in " ".join(result.warnings)


@pytest.mark.parametrize("method", ["auto", "if2"])
def test_trap_13_workers_change_nothing(method):
    model = se.sir(N=1e5, gamma=1, beta=se.Free(), rho=0.5, dt=0.1)
    fits = [
        fit(model, OUTBREAK, method, particles=1500, iterations=5, workers=n) for n in (1, 2, 4)
    ]
    for other in fits[1:]:
        assert other.loglik == fits[0].loglik
        pd.testing.assert_frame_equal(other.traces, fits[0].traces, check_exact=True)
        pd.testing.assert_frame_equal(other.rt(), fits[0].rt(), check_exact=True)


@METHODS
@pytest.mark.parametrize("beta", [se.Free(), se.Spline()])
def test_trap_17_parameters_that_cannot_be_parted(method, beta):
    model = se.sir(N=1e5, gamma=1, beta=beta, rho=se.Free(), S0=se.Free(), dt=0.1)
    with pytest.warns(se.EpiWarning, match="cannot tell beta, S0.* rho.* apart"):
        result = fit(model, OUTBREAK, method)
    # Half the susceptibles, all reported, at twice the rate, is the same epidemic.
    assert result.intervals().loc["rho", "upper"] > 0.95
    assert result.intervals().loc["S0", "lower"] < 55_000
    assert result.curve("beta")["upper"].min() > 3.6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "if3"}, "Did you mean 'if2'"),
        ({"particels": 5}, "Did you mean 'particles'"),
        ({"method": "moments", "particles": 5}, "option of method='auto' and 'if2'"),
        ({"method": "if2", "rw_sd": {"rat": 1}}, "Did you mean 'rate'"),
        ({"method": "if2", "initial_values": ["rat"]}, "Did you mean 'rate'"),
        ({"starts": {"rate": -1}}, "rate must be from 0"),
    ],
)
def test_trap_18_options(options, message):
    with pytest.raises(se.OptionError, match=message):
        se.fit(poisson_rate(se.Free()), series(COUNTS), **options)


def test_progress_is_shown_only_when_asked_or_watched(capsys):
    fit(poisson_rate(se.Free()), series(COUNTS), "moments")
    assert capsys.readouterr().err == ""
    fit(poisson_rate(se.Free()), series(COUNTS), "if2", iterations=300, progress=True)
    assert "Iterated filtering" in capsys.readouterr().err


LONG_WORK = """
import ssm_epi as se
data = se.datasets.boarding_school_1978()
model = se.sir(N=763, gamma=0.5, beta=se.Free(), observe="prevalence")
se.fit(model, data, method="moments")
se.pfilter(model.with_params(beta=2, I0=1, k=9), data)
print("ready", flush=True)
try:
    {}
except KeyboardInterrupt:
    print("stopped", flush=True)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize(
    "call",
    [
        "se.fit(model, data, method='if2', iterations=10**6)",
        "se.fit(model, data, particles=2_000_000, workers=2)",
        "se.simulate(se.sir(N=1e10, I0=1e9, beta=2, gamma=1, k=1, process='gillespie'), [9])",
    ],
)
def test_trap_20_ctrl_c(call):
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
        + LONG_WORK.format(call)
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "ready\n"
            time.sleep(1.5)
            child.send_signal(signal.SIGINT)
            # Left alone it would run for hours; the allowance is for a busy machine.
            assert child.communicate(timeout=5)[0] == "stopped\n"
        finally:
            child.kill()


def test_large_exact_states_get_a_direct_likelihood_by_default():
    options = {"N": 1e5, "gamma": 0.2, "observe": "state"}
    data = se.simulate(se.sir(beta=0.4, I0=2000, process="gillespie", **options), range(8), seed=1)
    result = se.fit(se.sir(beta=se.Free(), **options), data, seed=1)
    assert result.method == "tau_leap"
    assert result.params["beta"] == pytest.approx(0.4, rel=0.03)
