"""The filter beside `particles` and a plain numba loop; then its threads, scaling and memory.

Needs the extra `particles`. The contestants take turns, and each keeps its best time.
"""

import argparse
import platform
import time
import tracemalloc

import numpy as np
import pandas as pd

import ssm_epi as se

import rivals
from workloads import workload


def ours(work, count, seed, threads=1):
    return se.pfilter(work.model, work.data, particles=count, seed=seed, threads=threads).loglik


def race(contestants, work, count, rounds):
    """Return each one's nanoseconds per particle and step, and its mean log-likelihood."""
    for run in contestants.values():
        run(work, 200, 0)
    seconds, logliks = {name: [] for name in contestants}, {name: [] for name in contestants}
    for seed in range(rounds):
        for name, run in contestants.items():
            began = time.perf_counter()
            logliks[name].append(run(work, count, seed))
            seconds[name].append(time.perf_counter() - began)
    steps = count * len(work.cases) / work.dt
    return {name: (1e9 * min(seconds[name]) / steps, np.mean(logliks[name])) for name in seconds}


def peak_megabytes(rows, count):
    model = se.sir(N=1e9, beta=1, gamma=1, I0=1000, k=10, dt=0.1)
    data = se.read(pd.Series(1000, range(1, rows + 1)))
    tracemalloc.start()
    se.pfilter(model, data, particles=count, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the particles")
    share = 10 if parser.parse_args().quick else 1
    count = 20_000 // share
    print(
        f"{platform.machine()}, NumPy {np.__version__}; ns per particle-step, {count:,} particles"
    )
    contestants = {"ssm_epi": ours, "particles": rivals.with_particles, "numba": rivals.with_numba}
    for name, rounds in (("school", 7), ("outbreak", 7), ("seasonal", 3)):
        work = workload(name)
        results = race(contestants, work, count, rounds)
        print(f"\n{name}: pomp's log-likelihood {work.loglik:.2f}")
        for who, (cost, loglik) in results.items():
            print(f"  {who:10}{cost:7.1f} ns {cost / results['ssm_epi'][0]:5.1f}x  {loglik:9.2f}")

    work = workload("outbreak")
    pair = {threads: lambda *given, threads=threads: ours(*given, threads) for threads in (1, 2)}
    costs = race(pair, work, 100_000 // share, 9)
    print(f"\noutbreak, two threads against one: {costs[1][0] / costs[2][0]:.2f}x")
    for size in (1000, 10_000, 100_000, 1_000_000 // share):
        print(f"outbreak, {size:9,} particles: {race({'': ours}, work, size, 3)[''][0]:.1f} ns")
    for rows in (100, 1000):
        print(f"peak memory, {rows:4} rows: {peak_megabytes(rows, count):.2f} MB")


if __name__ == "__main__":
    main()
