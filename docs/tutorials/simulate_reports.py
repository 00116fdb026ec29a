"""Write reports.csv: a simulated epidemic in two regions, as an agency might publish it."""

from pathlib import Path

import numpy as np
import pandas as pd

import ssm_epi as se

DAYS = pd.date_range("2024-09-02", "2024-12-06")
TURNS = pd.to_datetime(["2024-08-25", "2024-09-25", "2024-10-15", "2024-11-02", "2024-11-16"])
TRUE_R = {"North": [1.35, 1.35, 0.8, 0.8, 1.25], "South": [1.1, 1.15, 1.15, 1.0, 0.85]}
SHARE_BY_DELAY = [0.08, 0.2, 0.22, 0.17, 0.12, 0.08, 0.06, 0.04, 0.02, 0.01]


def reports_of(region: str, rng: np.random.Generator) -> pd.DataFrame:
    """Simulate a region's cases, and spread each day's over the days on which they are reported."""
    R = pd.Series(TRUE_R[region], TURNS)
    R[DAYS[-1]] = R.iloc[-1]
    model = se.renewal(
        generation=se.Gamma(mean=4.7, sd=2.9), R=R, I0=40, k=80, weekday={"Sat": 0.7, "Sun": 0.6}
    )
    cases = se.simulate(model, DAYS, seed=rng)["cases"]
    dates = DAYS.repeat(len(SHARE_BY_DELAY))
    delays = pd.to_timedelta(np.tile(range(len(SHARE_BY_DELAY)), len(DAYS)), unit="D")
    counts = rng.multinomial(cases, SHARE_BY_DELAY).ravel()
    table = pd.DataFrame(
        {"Region": region, "Test date": dates, "Report date": dates + delays, "Cases": counts}
    )
    return table[(table["Cases"] > 0) & (table["Report date"] <= DAYS[-1])]


rng = np.random.default_rng(1)
table = pd.concat(reports_of(region, rng) for region in TRUE_R)
text = table.to_csv(sep=";", index=False, date_format="%d/%m/%Y", lineterminator="\n")
Path(__file__).with_name("reports.csv").write_text(
    f"Confirmed cases by date of test and date of report\n\n{text}\nSource: simulated data\n",
    encoding="utf-8",
)
