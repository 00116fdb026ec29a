"""The default fit of three more models from pomp's literature, with no starting values.

Each is fitted to series that are simulated from it. A search that finds the maximum ends above
the log-likelihood of the true values, by about half the number of parameters.
"""

import argparse
import math
import time
import warnings

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

import ssm_epi as se

FREE, SHARE, SIGNED = se.Free(), se.Free(bounds=(0, 1)), se.Free(bounds=(-math.inf, math.inf))


def polio():
    """Martinez-Bakker, King and Rohani (2015), with made-up births: six cohorts of infants."""
    times = 1932 + np.arange(4, 253) / 12
    bump = BSpline.basis_element(np.arange(-2, 3), extrapolate=False)
    seasons = {
        f"xi{j + 1}": pd.Series(np.nan_to_num(bump((6 * times - j + 3) % 6 - 3)), times)
        for j in range(6)
    }
    births = pd.Series(np.interp(times, [1932, 1941, 1953], [4200, 4700, 7400]), times)
    model = se.Equations(
        initial={
            **{f"SB{j}": "B" for j in range(1, 7)},
            "IB": 0,
            "SO": "SO_0 * P",
            "IO": "IO_0 * P",
        },
        step={
            "pressure": "beta * (IO + IB) / P + psi",
            "spread": "sigma_dem**2 / pressure + sigma_env**2",
            "force": "pressure * gamma(1 / spread, spread)",
            "spared": "exp(-(delta + force) * dt)",
            "struck": "(1 - spared) * force / (delta + force)",
            "IB": "(SB1 + SB2 + SB3 + SB4 + SB5 + SB6) * struck",
            "IO": "SO * struck",
            "SO": "(SB6 + SO) * spared",
            **{f"SB{j}": f"SB{j - 1} * spared" for j in range(6, 1, -1)},
            "SB1": "B",
        },
        params={
            **seasons,
            "B": births,
            "P": pd.Series([3.0e6, 3.5e6], times[[0, -1]]),
            "delta": 1 / 60,
            "beta": f"exp({' + '.join(f'b{j} * xi{j}' for j in range(1, 7))})",
            **{f"b{j}": SIGNED for j in range(1, 7)},
            **dict.fromkeys(["psi", "tau", "sigma_dem", "sigma_env"], FREE),
            **dict.fromkeys(["rho", "SO_0", "IO_0"], SHARE),
        },
        observe={"cases": se.RoundedNormal("rho * IO", "sqrt((tau * IO)**2 + rho * IO)")},
    )
    truth = dict(zip(["b1", "b2", "b3", "b4", "b5", "b6"], [3, 0, 1.5, 6, 5, 3], strict=True))
    truth |= {"psi": 0.002, "rho": 0.01, "tau": 0.001, "sigma_dem": 0.04, "sigma_env": 0.5}
    return model, truth | {"SO_0": 0.12, "IO_0": 0.001}, times[1:]


def ebola():
    """King et al. (2015), in weeks: three latent stages."""
    model = se.seir(
        N=6.19e6,
        beta="R0 * gamma",
        sigma=7 / 11.4,
        latent_stages=3,
        gamma=1,
        E0=FREE,
        imports=0,
        rho=FREE,
        observe="onsets",
        params={"R0": FREE},
        dt=0.1,
    )
    return model, {"R0": 1.4, "rho": 0.2, "k": 8, "E0": 60, "I0": 40}, np.arange(1, 41)


def ricker():
    """The chaotic map of Wood (2010), as in King, Nguyen and Ionides (2016)."""
    model = se.Equations(
        initial={"N": "N_0"},
        step={"N": "r * N * exp(-N + normal(0, sigma))"},
        params=dict.fromkeys(["r", "sigma", "phi", "N_0"], FREE),
        observe={"cases": se.Poisson("phi * N")},
    )
    return model, {"r": math.exp(3.8), "sigma": 0.3, "phi": 10, "N_0": 7}, np.arange(1, 51)


MODELS = {each.__name__: each for each in (polio, ebola, ricker)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one series of each")
    parser.add_argument("--only", choices=MODELS, nargs="+", default=list(MODELS))
    options = parser.parse_args()
    warnings.simplefilter("ignore", se.EpiWarning)
    for name in options.only:
        model, truth, times = MODELS[name]()
        for seed in range(1 if options.quick else 5):
            table = se.simulate(model.with_params(**truth), times, seed=seed)[["time", "cases"]]
            data, began = se.read(table, cumulative=False), time.perf_counter()
            fit = se.fit(model, data, seed=seed, progress=False)
            seconds = time.perf_counter() - began
            ours, true = (
                se.loglik(each, data, particles=20_000, replicates=3, seed=99).value
                for each in (fit.model, model.with_params(**truth))
            )
            print(f"{name} {seed}: {ours - true:+.1f} over the truth, {seconds:.0f} s, {fit!r}")
