"""Clusters that lack workers, lose them, or lose their scheduler. All are on the loopback."""

import contextlib
import json
import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import ssm_epi as se
from ssm_epi.parallel import cluster
from ssm_epi.parallel.run import Run

distributed = pytest.importorskip("distributed")

TRUTH = se.sir(N=1e4, beta=2, gamma=1, I0=10, rho=0.5, k=20, dt=0.25)
MODEL = TRUTH.with_params(beta=se.Free())
STUDY = {"times": range(1, 11), "seed": 1, "progress": False}


def local_cluster(folder, workers, **options):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(folder),
        **options,
    )


def test_a_cluster_without_workers_says_what_it_waits_for(tmp_path, monkeypatch):
    said = []
    with (
        local_cluster(tmp_path, 0, processes=False, protocol="tcp://") as empty,
        distributed.Client(empty, set_as_default=False) as client,
    ):
        monkeypatch.setattr(cluster.tqdm, "write", lambda x, **_: (said.append(x), empty.scale(1)))
        method = {"moments": lambda data, seed: se.fit(MODEL, data, method="moments")}
        study = se.study({"a": TRUTH}, method, replicates=2, workers=client, **STUDY)
        assert said == [
            f"Waiting for workers: the Dask scheduler at {empty.scheduler_address} has none. "
            "Ctrl-C stops the run."
        ]
    assert (study.table["failures"] == 0).all()


def test_a_piece_that_kills_its_worker_fails_after_three_deaths(tmp_path):
    def job(item, rng):
        if item:
            with (tmp_path / "deaths").open("a") as deaths:
                deaths.write("x")
            os._exit(1)
        return {"draw": rng.random()}

    with (
        local_cluster(tmp_path, 2) as pair,
        distributed.Client(pair, set_as_default=False) as client,
        Run(client, np.random.default_rng(1)) as run,
    ):
        results = run.map(job, {f"piece {x}": x == 2 for x in range(8)})
    assert (tmp_path / "deaths").read_text() == "xxx"
    assert "worker was lost 3 times" in results.pop(2).reason
    assert all("draw" in each for each in results)


@contextlib.contextmanager
def scheduler_and_worker(folder):
    """Yield the process of a scheduler that has one worker, and its address."""
    about, common = folder / "scheduler.json", ["--host=127.0.0.1", "--no-dashboard"]
    common += ["--dashboard-address=127.0.0.1:0", f"--scheduler-file={about}"]
    roles = {"scheduler": ["--port=0"], "worker": ["--nthreads=1", "--no-nanny"]}
    with contextlib.ExitStack() as stack:
        processes = []
        for role, flags in roles.items():
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *common, *flags]
            processes.append(stack.enter_context(subprocess.Popen(command, cwd=folder)))
            stack.callback(processes[-1].kill)
        while not (about.exists() and about.read_text().rstrip().endswith("}")):
            assert processes[0].poll() is None
            time.sleep(0.05)
        yield processes[0], json.loads(about.read_text())["address"]


def test_the_schedulers_death_ends_a_study_and_the_finished_pieces_are_kept(tmp_path):
    kept, hold, calls = tmp_path / "study", tmp_path / "hold", tmp_path / "calls"

    def moments(data, seed):
        with calls.open("a") as file:
            file.write("x")
        while hold.exists() and len(calls.read_text()) > 2:
            time.sleep(0.05)
        return se.fit(MODEL, data, method="moments", starts=1)

    def run(workers):
        options = {"replicates": 5, "workers": workers, "folder": kept, **STUDY}
        return se.study({"a": TRUTH}, {"moments": moments}, **options)

    def kill_after_two_pieces():
        while scheduler.poll() is None and len(list(kept.glob("*.npz"))) < 2:
            time.sleep(0.05)
        scheduler.kill()

    hold.touch()
    with scheduler_and_worker(tmp_path) as (scheduler, address):
        threading.Thread(target=kill_after_two_pieces, daemon=True).start()
        with pytest.raises(se.OptionError, match=f"Dask scheduler at {address} is lost"):
            run(address)
    hold.unlink()
    calls.unlink()
    assert (run(1).table["failures"] == 0).all()
    assert calls.read_text() == "xxx"
