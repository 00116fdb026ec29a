"""A growing epidemic looks as if it had turned, until the dates of its reports are read too."""

import warnings

import numpy as np
import pandas as pd

import ssm_epi as se

GENERATION = {2: 0.2, 3: 0.3, 4: 0.3, 6: 0.2}
DAYS = pd.date_range("2024-09-01", periods=50)
DELAYS = [0.2, 0.3, 0.2, 0.15, 0.1, 0.05]  # the share that is reported 0, 1, 2, ... days late

epidemic = se.simulate(se.renewal(generation=GENERATION, R=1.15, I0=60, k=100), DAYS, seed=1)
reports = np.random.default_rng(1).multinomial(epidemic["cases"], DELAYS)
triangle = pd.DataFrame(reports, DAYS.rename("date")).rename_axis(columns="delay").stack()

if __name__ == "__main__":
    data = se.read(triangle.rename("cases").reset_index(), reported="delay", until=DAYS[-1])
    fit = se.fit(se.renewal(generation=GENERATION), data, method="moments")
    print(fit.summary())
    weeks = se.nowcast(fit, window=7, seed=1)
    print(weeks.tail())
    fit.plot().savefig("late_reports.png")

    as_complete = se.renewal(generation=GENERATION, reporting_delay=False)
    with warnings.catch_warnings(action="ignore"):  # which say that the last rows look incomplete
        uncorrected = se.fit(as_complete, data, method="moments")
    print(f"Without the correction, R now is {uncorrected.now()['estimate']:.2f}.")
