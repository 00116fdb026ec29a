import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ssm_epi as se


def reports(cumulative, active):
    dates = pd.date_range("2021-03-01", periods=len(active))
    return pd.DataFrame({"date": dates, "cumulative_cases": cumulative, "active_cases": active})


REVISED = reports([5, 8, 9, 12, 14], [5, 3, 8, 10, 9])  # removals so far: 0, 5, 1, 2, 5


def test_the_states_of_a_simulation_come_back_and_can_be_scored():
    model = se.sir(N=200, beta=0.5, gamma=0.2, I0=10, observe="state")
    states = se.simulate(model, range(6), seed=1)[["time", "S", "I"]]
    table = states.assign(total=200 - states["S"]).drop(columns="S")
    data = se.states_from_cases(table, N=200, cumulative="total", active="I")
    pd.testing.assert_frame_equal(data.to_frame(), states, check_dtype=False)
    first, second = (se.pfilter(model, each, particles=5000, seed=1) for each in (data, states))
    assert -np.inf < first.loglik == second.loglik


@pytest.mark.parametrize(
    ("negatives", "S", "infectious"),
    [
        ("missing", [95, 91, 88, 86], [5, 8, 10, 9]),
        ("adjust", [95, 92, 91, 88, 86], [5, 7, 8, 10, 9]),
        ("keep", [95, 92, 91, 88, 86], [5, 3, 8, 10, 9]),
    ],
)
def test_negative_removals_are_named(negatives, S, infectious):
    with pytest.warns(se.EpiWarning, match=r"removals are negative at 2021-03-03 \(-4\)"):
        frame = se.states_from_cases(REVISED, N=100, negatives=negatives).to_frame()
    assert (list(frame["S"]), list(frame["I"])) == (S, infectious)


def test_absent_and_blank_days_are_named():
    table = reports([1, 2, 3, 4, 5], [1, 2, 3, np.nan, 5]).drop(index=1)
    with pytest.warns(se.EpiWarning, match="2 times: 2021-03-02 and 2021-03-04"):
        assert len(se.states_from_cases(table, N=100)) == 3


@pytest.mark.filterwarnings("ignore::ssm_epi.EpiWarning")
@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=2, max_size=6))
def test_the_fewest_rows_are_left_out(rows):
    active, removed = np.array(rows).T
    totals = np.column_stack([active + removed, removed])
    most = max(
        len(kept)
        for size in range(1, len(rows) + 1)
        for kept in itertools.combinations(totals, size)
        if (np.diff(kept, axis=0) >= 0).all()
    )
    table = reports(active + removed, active)
    for negatives, length in (("missing", most), ("adjust", len(rows))):
        states = se.states_from_cases(table, N=10, negatives=negatives).to_frame()
        assert len(states) == length
        assert (np.diff([states["S"], states["S"] + states["I"]]) <= 0).all()
        assert (states["I"] >= 0).all()


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (REVISED, {"negatives": "error"}, r"2021-03-03 \(-4\)"),
        (REVISED, {"N": 13}, "exceeds N = 13 at 2021-03-05"),
        (REVISED, {"active": "active"}, "Did you mean 'active_cases'"),
        (reports([1, 2], [1, 3]), {}, "exceeds 'cumulative_cases' at 2021-03-02"),
    ],
)
def test_impossible_reports_are_refused(table, options, message):
    with pytest.raises(se.EpiError, match=message):
        se.states_from_cases(table, **{"N": 100, **options})
