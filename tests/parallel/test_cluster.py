"""Every verb on a real Dask cluster, which listens on the loopback interface only."""

import os
import socket

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssm_epi as se

distributed = pytest.importorskip("distributed")

TRUTH = se.sir(N=1e4, beta=2, gamma=1, I0=10, rho=0.5, k=20, dt=0.25)
MODEL = TRUTH.with_params(beta=se.Free(prior=stats.lognorm(1, scale=2)), rho=se.Free())
DATA = se.simulate(TRUTH, range(1, 11), seed=1)[["time", "cases"]]

pytestmark = pytest.mark.filterwarnings("ignore:.*did not converge")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path_factory.mktemp("dask")),
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


def tables(workers):
    common = {"seed": 1, "workers": workers}
    fit = se.fit(MODEL, DATA, method="if2", starts=3, particles=200, iterations=5, **common)
    return [
        fit.tables["traces"],
        fit.tables["starts"],
        se.bootstrap(fit, replicates=6, **common).rt(),
        se.profile(fit, "beta", points=7, iterations=2, replicates=2, **common).table,
        se.posterior(fit, draws=20, warmup=20, chains=2, **common).tables["draws"],
    ]


def test_every_kind_of_worker_gives_the_same_tables(client):
    alone = tables(1)
    for workers in (2, client):
        for ours, theirs in zip(alone, tables(workers), strict=True):
            pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


def test_a_panel_is_fitted_and_filtered_alike_wherever_its_groups_run(client):
    truth = TRUTH.with_params(N=se.Each({"north": 1e4, "south": 4e3}))
    counts = se.simulate(truth, range(1, 11), seed=1)
    model = truth.with_params(beta=se.Free(), rho=se.Each(se.Free()))

    def results(workers):
        common = {"particles": 256, "seed": 1, "workers": workers}
        fit = se.fit(model, counts, iterations=2, **common)
        return fit.intervals(), fit.predicted(), se.pfilter(truth, counts, **common).terms

    alone = results(1)
    for workers in (2, client):
        for ours, theirs in zip(alone, results(workers), strict=True):
            assert ours.equals(theirs)


def test_a_worker_killed_during_a_study_changes_nothing(client, tmp_path):
    marker, model, own = tmp_path / "died", MODEL, os.getpid()

    def fatal_once(data, seed):
        if os.getpid() != own and not marker.exists():
            marker.touch()
            os._exit(1)
        return se.fit(model, data, method="moments", starts=1)

    def run(workers):
        options = {"times": range(1, 11), "replicates": 4, "seed": 1, "workers": workers}
        return se.study({"outbreak": TRUTH}, {"moments": fatal_once}, **options)

    disturbed, calm = run(client.scheduler.address), run(1)
    assert marker.exists()
    pd.testing.assert_frame_equal(disturbed.estimates, calm.estimates, check_exact=True)
    timeless = [each.table.drop(columns=["seconds", "seconds_se"]) for each in (disturbed, calm)]
    pd.testing.assert_frame_equal(*timeless, check_exact=True)
    assert np.all(calm.table["failures"] == 0)


def test_an_address_without_a_scheduler_is_refused(monkeypatch):
    monkeypatch.setattr("ssm_epi.parallel.cluster._CONNECT_SECONDS", 0.2)
    fit = se.fit(MODEL, DATA, method="moments")
    with socket.socket() as held:  # ours, and not listening
        held.bind(("127.0.0.1", 0))
        with pytest.raises(se.OptionError, match="No Dask scheduler answers"):
            se.bootstrap(fit, workers=f"tcp://127.0.0.1:{held.getsockname()[1]}")
