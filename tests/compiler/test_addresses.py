"""Whatever reaches the machine, it is not run on memory that is not its own."""

import numpy as np
import pytest

import ssm_epi as se
from ssm_epi.compiler import addresses, runner
from ssm_epi.kernels.opcodes import Op

from helpers import series

DATA = series([4, 9, 12, 8, 5, 3])
CURVE = se.sir(N=1000, I0=5, beta=se.Spline(knots=2), gamma=0.5, dt=0.5)
RENEWAL = se.renewal(generation=se.Gamma(mean=5, sd=2), R=1.1, I0=5, k=10, dt=0.25)


def a_far_register(program, code):
    code.instructions[0, 1] = program.memory_size


def a_far_coefficient(value):
    def damage(_, code):
        _, _, column, by_period, _ = code.instructions[code.instructions[:, 0] == Op.COMBINE][0]
        (code.periods if by_period else code.steps)[-1, column] = value

    return damage


def too_many_lags(_, code):
    code.constants[code.instructions[code.instructions[:, 0] == Op.RECALL][0, 4]] = 1e6


@pytest.mark.parametrize(
    ("model", "damage", "words"),
    [
        (RENEWAL, a_far_register, "its registers"),
        (RENEWAL, too_many_lags, "lags of an interval"),
        *((CURVE, a_far_coefficient(x), "coefficients of a curve") for x in (-1, 1e6, np.nan)),
    ],
)
def test_code_with_a_bad_address_is_refused(model, damage, words, monkeypatch):
    def check(program, code):
        copy = code._make(np.array(each) for each in code)
        if {Op.COMBINE, Op.RECALL} & set(code.instructions[:, 0]):
            damage(program, copy)
        addresses.check_code(program, copy)

    monkeypatch.setattr(runner, "check_code", check)
    with pytest.raises(se.ModelError, match=words):
        se.fit(model, DATA, method="moments") if model is CURVE else se.pfilter(model, DATA)


@pytest.mark.parametrize("steps", [[0, 4, 2], [1, 2], [0.0, 2.0], [0, np.iinfo(np.int64).min]])
def test_steps_that_do_not_follow_each_other_are_refused(steps):
    with pytest.raises(se.ModelError, match="its steps"):
        addresses.check_steps(np.array(steps))


def test_a_sweep_past_the_last_period_is_refused(monkeypatch):
    sweep = runner.Runner.sweep

    def a_period_late(self, program, code, key, first, record):
        sweep(self, program, code, key, first + 1, record)

    monkeypatch.setattr(runner.Runner, "sweep", a_period_late)
    with pytest.raises(se.ModelError, match="its periods"):
        se.simulate(RENEWAL, [1, 2, 3])
