import numpy as np
import pytest
from mixed import autoregression, kalman, named, reports_of

import ssm_epi as se
from ssm_epi.fitting.problem import pose
from ssm_epi.fitting.starts import guess
from ssm_epi.likelihoods.match_groups import as_one, match_groups
from ssm_epi.likelihoods.moments import program
from ssm_epi.likelihoods.moments.engine import BlockMomentEngine, MomentEngine

MATRIX = np.random.default_rng(1).random((5, 5)) / 5 + np.eye(5) / 2


@pytest.fixture
def in_array(monkeypatch):
    def choose(wanted):
        monkeypatch.setattr(program, "_MOST_CELLWISE", 0 if wanted else 1000)
        program.moment_programs.cache_clear()

    yield choose
    program.moment_programs.cache_clear()


def test_a_linear_model_of_many_states_has_kalmans_likelihood():
    matrix = np.random.default_rng(2).random((40, 40)) / 22
    counts = se.simulate(autoregression(matrix), range(1, 31), seed=1)
    found = se.loglik(autoregression(matrix), counts, method="moments").value
    assert found == pytest.approx(kalman(matrix, reports_of(counts)), abs=1e-7)


def test_the_limit_on_states_is_for_each_group():
    def apart(number):
        options = {"generation": se.Gamma(mean=5, sd=2), "I0": 50, "k": 20}
        return se.renewal(R=number, mixing=named(np.eye(40)), **options)  # 15 lags in each

    counts = se.simulate(apart(1.1), range(1, 6), seed=1)
    tied, by_blocks = (
        se.loglik(apart(number), counts, method="moments").value
        for number in (se.RandomWalk(1.1, 1e-9), 1.1)
    )
    assert tied == pytest.approx(by_blocks, abs=1e-6)


def small_counts():
    options = {"N": 300, "gamma": 0.3, "beta": 0.45, "I0": 2, "k": 8, "dt": 0.5}
    return se.sir(mixing=named(MATRIX[:3, :3]), rate_noise=0.2, **options), "beta"


def with_lags():
    options = {"generation": {1: 1, 2: 1}, "delay": {0: 1, 1: 1}, "R": 1.3, "I0": 30, "k": 8}
    return se.renewal(mixing=named(MATRIX[:2, :2]), noise="lognormal", **options), "R"


def with_mixed_draws():
    model = se.Equations(
        initial={"x": "poisson(20)"},
        step={"born": "poisson(growth * x)", "x": "mix(born) + 1"},
        params={"growth": 1.1},
        observe={"y": se.Poisson("mix(x)")},
        mixing=named(MATRIX[:3, :3]),
    )
    return model, "growth"


@pytest.mark.parametrize("stated", [small_counts, with_lags, with_mixed_draws])
def test_an_array_gives_what_the_cells_do_when_written_out(stated, in_array):
    truth, name = stated()
    counts = se.simulate(truth, range(1, 71), seed=1)
    free = truth.with_params(**{name: se.Spline(knots=66)})  # so many that it has segments
    problem, found = pose(*as_one(*match_groups(free, counts))), []
    theta = np.full(problem.layout.size, np.log(truth.params[name]))
    for wanted in (True, False):
        in_array(wanted)
        engine = MomentEngine(problem.with_step(truth.dt or 1).model, problem.data, problem.layout)
        assert engine.is_linear
        states = engine.states(theta[:, None])
        cells = [states[x] for x in sorted((x for x in states if "covariance" in x), key=str)]
        found.append([*engine.differentiate(theta, np.full(len(theta), 1e-6)), np.array(cells)])
    for first, second, error in zip(*found, (1e-10, 1e-3, 1e-3, 1e-8), strict=True):
        np.testing.assert_allclose(first, second, atol=error * np.abs(second).max(initial=0))


def test_blocks_lose_nothing_where_groups_do_not_meet():
    matrix = np.diag([0.9, 0.5, 0.7])
    counts = se.simulate(autoregression(matrix), range(1, 31), seed=1)
    problem = pose(*as_one(*match_groups(autoregression(matrix, a=se.Free(1)), counts)))
    engine = BlockMomentEngine(problem.with_step(1).model, problem.data, problem.layout)
    found = engine.logliks(guess(problem, {"a": 0.0})[0][:, None])
    assert engine.filter.by_blocks
    assert found[0] == pytest.approx(kalman(matrix, reports_of(counts)))
