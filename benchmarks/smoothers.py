"""Each basis beside mgcv; then COVID-19 in Ireland in 2020, with conditional AIC by basis."""

import argparse
import time

import numpy as np
import pandas as pd
from scipy import stats

import ssm_epi as se

from workloads import shared

MGCV_DF = {"cr": 13.40, "bs": 12.82, "ps": 12.09, "tp": 13.50, "gp": 12.29}  # REML, 15 functions
PUBLISHED_GAPS = {"cr": 0.0, "tp": 0.14, "gp": 1.24}


def beside_mgcv():
    table = pd.read_csv(shared("reference/smoothers.csv"))
    print("basis  largest gap (target 0.05)     df   mgcv (target: within 0.5)")
    for basis, theirs in MGCV_DF.items():
        spline = se.Spline(basis=basis, knots=11 if basis in ("bs", "ps") else 13, link="identity")
        model = se.Compartments(
            flows={"none": ("A", "B", 0)},
            params={"f": spline, "sd": se.Free()},
            observe={"y": se.Normal("f", "sd")},
        )
        fit = se.fit(model, se.read(table, time="x", value="y"), method="trajectory")
        gap = np.abs(fit.curve("f")["estimate"] - table[basis]).max()
        print(f"{basis:5} {gap:12.4f} {fit.settings['effective_df']['f']:20.2f} {theirs:6.2f}")


def ireland(bases, figure):
    daily = pd.read_csv(shared("data/clean/ireland_covid_2020.csv"), parse_dates=["date"])
    weekly = daily.set_index("date")["cases"]["2020-03-02":"2020-12-27"].resample("W").sum()
    # The share reported and the two priors are assumptions.
    model = se.sir(
        N=4_853_506,
        gamma=se.Free(prior=stats.lognorm(0.2, scale=1 / 6)),
        I0=se.Free(prior=stats.lognorm(1, scale=10)),
        rho=0.3,
        process="ode",
        dt=1,
    )
    fits, rows = {}, {}
    for basis in bases:
        began = time.perf_counter()
        fit = fits[basis] = se.fit(
            model.with_params(beta=se.Spline(basis=basis)), weekly, method="trajectory"
        )
        seconds, df = time.perf_counter() - began, fit.settings["effective_df"]["beta"]
        rows[basis] = {"loglik": fit.loglik, "df of beta": df, "cAIC": fit.aic, "seconds": seconds}
    table = pd.DataFrame(rows).T.sort_values("cAIC")
    table["gap"] = table["cAIC"] - table["cAIC"].min()
    table["published gap"] = pd.Series(PUBLISHED_GAPS)
    print("\nIreland 2020: daily steps, weekly totals\n", table.round(2).to_string(na_rep=""))

    best = fits[table.index[0]]
    paths = best.predicted()[["time", "observed", "estimate"]].round({"estimate": 0})
    paths = paths.assign(beta=best.curve("beta")["estimate"], R=best.rt()["estimate"])
    print("\n", paths[::4].round({"beta": 3, "R": 2}).to_string(index=False))
    if figure:
        best.plot().savefig(figure)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the three published bases")
    parser.add_argument("--figure", help="where to save Ireland's incidence, β(t) and R(t)")
    options = parser.parse_args()
    beside_mgcv()
    ireland(PUBLISHED_GAPS if options.quick else MGCV_DF, options.figure)


if __name__ == "__main__":
    main()
