import numpy as np
import pytest

import ssm_epi as se

from quick_fits import OUTBREAK, fit


@pytest.mark.filterwarnings("ignore:The model cannot explain")
@pytest.mark.filterwarnings("ignore:The model does not fit")
@pytest.mark.filterwarnings("ignore:With 600 particles")
@pytest.mark.filterwarnings("ignore:A naive model")
def test_if2_recovers_from_a_poor_start_and_admits_when_it_has_not():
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
def test_large_steps_stay_in_range():
    model = se.sir(N=1e5, gamma=1, beta=se.Free(0.001), I0=10, rho=se.Free(0.001), k=20, dt=0.25)
    traces = fit(model, OUTBREAK, "if2", rw_sd=30, iterations=4).traces
    assert (traces["beta"] > 0).all()
    assert traces["rho"].between(0, 1, inclusive="neither").all()
    assert np.isfinite(traces["loglik"][1:]).all()
