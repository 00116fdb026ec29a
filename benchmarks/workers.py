"""The speed-up from a second worker, and the time of 500 bootstrap refits of a long series.

One and two workers take turns, and each keeps its best time. The first call on local processes
includes their start, so it is shown apart.
"""

import argparse
import importlib.util
import time
import warnings

import numpy as np
import pandas as pd

import ssm_epi as se


def timed(work, workers):
    began = time.perf_counter()
    table = work(workers)
    return time.perf_counter() - began, table


def speed_up(title, work, one, two, rounds=3):
    turns = [(timed(work, one), timed(work, two)) for _ in range(rounds)]
    (alone, expected), (shared, table) = (
        min(runs, key=lambda run: run[0]) for runs in zip(*turns, strict=True)
    )
    print(
        f"{title:38} {alone:6.1f} s {shared:6.1f} s  {alone / shared:.2f} times (target 1.7); "
        f"identical: {table.equals(expected)}"
    )


def cluster(count):
    from distributed import Client, LocalCluster

    loopback = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return Client(
        LocalCluster(
            n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
            worker_dashboard_address="127.0.0.1:0", scheduler_kwargs=loopback,
        )
    )  # fmt: skip


def long_bootstrap(replicates):
    days = np.arange(700.0)
    beta = pd.Series(0.105 + 0.03 * np.sin(days / 30), days)
    truth = se.sir(N=14e6, I0=2000, beta=beta, gamma=0.1, observe="state")
    model = truth.with_params(beta=se.Spline(knots=30, penalty=0), gamma=se.Free())
    fit = se.fit(model, se.simulate(truth, days, seed=1), method="tau_leap")
    seconds, _ = timed(lambda _: se.bootstrap(fit, replicates=replicates, seed=1), 1)
    print(f"500 refits of 700 rows, one worker: {seconds * 500 / replicates:.0f} s (target 60)")


def main(quick):
    warnings.simplefilter("ignore", se.EpiWarning)
    truth = se.sir(N=763, I0=1, beta=1.9, gamma=0.47, rho=0.95, k=20, observe="prevalence", dt=0.1)
    model = truth.with_params(beta=se.Free(), gamma=se.Free())
    data, count = se.datasets.boarding_school_1978(), 4 if quick else 32

    def searches(workers, starts=count):
        fit = se.fit(model, data, method="if2", starts=starts, seed=1, workers=workers)
        return fit.tables["starts"]

    def study(workers):
        options = {"times": range(1, 15), "replicates": count, "seed": 1, "workers": workers}
        return se.study({"school": truth.with_params(I0=5)}, {"auto": model}, **options).estimates

    searches(1, starts=1)  # compiles
    speed_up("IF2, processes as they start", searches, 1, 2, rounds=1)
    speed_up("IF2, processes", searches, 1, 2)
    speed_up("Study, processes", study, 1, 2)
    if importlib.util.find_spec("distributed"):
        with cluster(2) as client:
            searches(client, starts=4)  # the workers import the package
            speed_up("Study, Dask", study, 1, client)
            client.shutdown()
    long_bootstrap(20 if quick else 500)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    main(parser.parse_args().quick)
