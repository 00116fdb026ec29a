"""How many cases a third less transmission would avert, and what a week's wait would cost."""

import pandas as pd

import ssm_epi as se

GENERATION = {2: 0.2, 3: 0.3, 4: 0.3, 6: 0.2}
DAYS = pd.date_range("2024-09-01", periods=60)
WEEK_LATER = pd.Series(2 / 3, pd.date_range("2024-11-07", "2024-11-27"))

truth = se.renewal(generation=GENERATION, R=1.2, I0=40, rho=0.5, k=60)
counts = se.simulate(truth, DAYS, seed=1)[["time", "cases"]]

if __name__ == "__main__":
    fit = se.fit(se.renewal(generation=GENERATION, rho=0.5), counts, method="moments")
    held = {"R": "held"}
    futures = se.scenarios(
        fit,
        28,
        {
            "no measures": {"future": held},
            "measures now": {"future": held, "factors": {"R": 2 / 3}},
            "measures in a week": {"future": held, "factors": {"R": WEEK_LATER}},
        },
        draws=50,
        seed=1,
    )
    print(futures)
    print(futures.difference("measures in a week", "measures now", summed=True))
    futures.plot().savefig("scenarios.png")
