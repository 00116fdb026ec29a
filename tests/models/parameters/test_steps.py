import numpy as np
import pandas as pd
import pytest

import ssm_epi as se

DOSES = pd.Series([0, 700, 0, 140, 70, 0], 7 * np.arange(1, 7))


def inflow(doses, **options):
    flows = {"entry": (None, "X", "v")}
    return se.Compartments(flows=flows, params={"v": doses}, **{"process": "ode", **options})


@pytest.mark.parametrize("corrected", [True, False])
def test_each_value_holds_over_the_period_that_ends_at_its_time(corrected):
    model = inflow(se.Steps(DOSES), dt_correction=corrected, dt=1)
    assert se.simulate(model, DOSES.index)["entry"].tolist() == pytest.approx((7 * DOSES).tolist())
    assert model.params["v"]([7, 7.01, 14, 14.01]).tolist() == [0, 700, 700, 0]


def test_steps_are_cut_where_a_value_changes():
    table = se.simulate(inflow(se.Steps(DOSES), dt=5), [10, 20, 30])
    assert table["entry"].tolist() == pytest.approx([2100, 2800, 980 + 140])


def test_a_report_reads_its_own_rows_value():
    days = pd.date_range("2021-03-01", periods=4)
    model = se.Equations(
        initial={"x": 0},
        step={"x": "x"},
        params={"tests": se.Steps(pd.Series([10, np.nan, 30, 5], days))},
        observe={"positive": se.Binomial("tests", 1)},
    )
    assert se.simulate(model, days)["positive"].tolist() == [10, 0, 30, 5]


def test_a_series_of_doses_is_warned_of_and_a_population_is_not():
    with pytest.warns(se.EpiWarning, match=r"series v looks like doses.*se\.Steps"):
        se.simulate(inflow(DOSES), DOSES.index)
    smooth = pd.Series([9000, 9100, 9150, 9300, 9280, 9400], DOSES.index)
    assert se.simulate(inflow(smooth), DOSES.index)["entry"][1] == pytest.approx(7 * 9050)


def test_bad_series_are_refused():
    with pytest.raises(se.ModelError, match="takes a pandas Series"):
        se.Steps([1, 2])
    with pytest.raises(se.ModelError, match="no finite value at time 14"):
        inflow(se.Steps(DOSES.replace(700, np.nan)))
    with pytest.raises(se.ModelError, match="Extend the curve"):
        se.simulate(inflow(se.Steps(DOSES)), [7, 49])
