import numpy as np
import pandas as pd
import pytest

import ssm_epi as se

from quick_fits import DAYS, GENERATION, renewal_counts


@pytest.mark.filterwarnings("ignore:A naive model")
def test_a_model_that_does_not_fit_says_so():
    stated = {"generation": GENERATION, "R": se.Free(), "rho": 0.5}
    with pytest.warns(se.EpiWarning) as said:
        se.fit(se.renewal(noise="poisson", **stated), renewal_counts(1.02, k=10), method="moments")
    assert any("lie in their one-step 95% ranges" in str(each.message) for each in said)
    waves = renewal_counts(pd.Series(np.exp(0.25 * np.sin(DAYS / 8)), DAYS), I0=5000)
    with pytest.warns(se.EpiWarning, match="come in runs"):
        se.fit(se.renewal(**stated), waves, method="moments")
