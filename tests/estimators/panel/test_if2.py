import pytest
from grouped_fits import by_groups

import ssm_epi as se

SIZES = se.Each({"a": 20_000, "b": 3000, "c": 6000})
SIR = se.sir(N=SIZES, beta=0.5, gamma=0.25, I0=15, k=30, rho=0.4, dt=1)
DATA = by_groups(se.simulate(SIR, range(1, 31), seed=1))
SMALL = {"method": "if2", "seed": 1, "particles": 256, "replicates": 3, "proposal": "guided"}


@pytest.mark.parametrize("pooled", [False, True])
def test_a_far_start_climbs_to_the_maximum(pooled):
    model = SIR.with_params(beta=se.Free(), rho=se.Each(se.Free(), pooled=pooled))
    data = by_groups(se.simulate(SIR, range(1, 51), seed=1))  # past every peak, so rho shows
    top = se.fit(model, data, method="moments").intervals(0.8)
    fit = se.fit(
        model,
        data,
        starts={"beta": 0.7, "rho": 0.25, "rho[b]": 0.6},
        iterations=40,
        cooling=0.02,
        **SMALL,
    )
    assert fit.traces.iloc[0, 2:].to_dict() == pytest.approx(
        {"beta": 0.7, "rho[a]": 0.25, "rho[b]": 0.6, "rho[c]": 0.25}
    )
    assert fit.converged
    assert fit.params.between(top["lower"], top["upper"]).all()
    assert {fit.model.group(x).params["beta"] for x in "abc"} == {fit.params["beta"]}


def test_a_search_that_stops_short_says_so_and_can_go_on(tmp_path):
    model = SIR.with_params(beta=se.Free())
    options = {
        "starts": {"beta": 0.54},
        "iterations": 2,
        "rw_sd": 1e-4,
        "folder": tmp_path,
        **SMALL,
    }
    with pytest.warns(se.EpiWarning):
        short = se.fit(model, DATA, **options)
    assert not short.converged
    assert short.warnings[0].startswith("IF2 did not converge")
    assert len(list(tmp_path.iterdir())) == 2  # the run's record, and its one search
    further = se.fit(model, DATA, starts=short, iterations=20, **SMALL)
    assert further.converged
    assert further.traces["iteration"].tolist() == list(range(23))
