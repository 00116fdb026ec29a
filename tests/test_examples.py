"""Each example is run, and what it finds is compared with an answer obtained another way."""

import runpy

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssm_epi as se

from helpers import ROOT, log_sd
from state_data import EXACT, events


def check_backtest(result, data, **_):
    """The score is twice the mean pinball loss, against the weeks' totals."""
    rows, weeks = result.forecasts, data.set_index("time").iloc[:, 0].rolling(7).sum()
    error = rows["value"] - weeks[rows["time"]].to_numpy()
    assert result.overall["wis"] == pytest.approx(
        2 * np.mean(((error > 0) - rows["quantile"]) * error)
    )


def check_bases_by_aic(fits, weekly, **_):
    counts = weekly.iloc[:, 1].to_numpy()
    for fit in fits.values():
        mean, size = se.trajectory(fit)["estimate"].to_numpy(), fit.params["k"]
        loglik = stats.nbinom.logpmf(counts, size, size / (size + mean)).sum()
        df = fit.settings["effective_df"]["beta"] + len(fit.params)
        assert fit.loglik == pytest.approx(loglik)
        # A constant under a prior counts as a little less than one.
        assert fit.aic == pytest.approx(2 * df - 2 * loglik, abs=0.2)


def check_cases_and_admissions(fit, data, **_):
    """The simulation's hidden flows give the rates directly."""
    share = data["admission"].sum() / (data["admission"] + data["recovery"]).sum()
    assert fit.params["severe"] == pytest.approx(share, rel=0.15)
    contacts = (data["S"] * data["I"] / 1e6).rolling(2).mean()
    for rows in (slice(10, 30), slice(50, 80)):
        rate = data["infection"][rows].sum() / contacts[rows].sum()
        assert fit.curve("beta")["estimate"][rows].mean() == pytest.approx(rate, rel=0.1)


def check_constants(model, counts, TRUTH, **_):
    """The truth lies within the 99.99% interval of every constant."""
    table = se.fit(model, counts(2), method="moments").intervals(0.9999)
    truth = pd.Series(TRUTH)[table.index].astype(float)
    assert truth.between(table["lower"], table["upper"]).all(), table
    assert (table["upper"] - table["lower"] < 2 * truth.abs()).drop("k").all(), table


check_covariate = check_vaccination = check_variant = check_constants


def check_wastewater(fit, BETA, **_):
    errors = np.log(fit.curve("beta")["estimate"] / BETA[1:].to_numpy())
    assert errors.abs().mean() < 0.3 * np.log(BETA).std()


def check_eyam(fits, data, **_):
    new, gone, contacts, stays = map(np.sum, events(data, 261))
    one_step = fits["tau-leap, 1 step"].params[["beta", "gamma"]].tolist()
    assert one_step == pytest.approx([new / contacts, gone / stays], rel=1e-4)
    for name, tolerance in {"exact": 1e-4, "tau-leap, auto": 0.03, "particles": 0.08}.items():
        assert fits[name].params.to_dict() == pytest.approx(EXACT, rel=tolerance)


def check_influenza_1918(fit, data, **_):
    """In an SIR model R = 1 + r / γ, with r the growth rate of the counts."""
    for rows in (np.arange(15, 32), np.arange(48, 70)):
        growth = np.polyfit(rows, np.log(data.iloc[rows, 1] + 0.5), 1)[0]
        assert fit.rt()["estimate"][rows].mean() == pytest.approx(1 + 2.6 * growth, abs=0.12)


def check_late_reports(fit, uncorrected, weeks, epidemic, **_):
    """The simulation knows the true R, and the counts that were still to be reported."""
    assert fit.now(0.999)["lower"] < 1.15 < fit.now(0.999)["upper"]
    assert uncorrected.now()["estimate"] < 0.9
    assert weeks["estimate"].iloc[-1] == pytest.approx(epidemic["cases"].tail(7).sum(), rel=0.1)


def check_random_walk(fits, epidemic, **_):
    for fit in fits.values():
        errors = np.log(fit.curve("beta")["estimate"] / epidemic["beta"])
        assert errors.std() < 0.6 * np.log(epidemic["beta"]).std()


def check_scenarios(futures, fit, GENERATION, **_):
    """Each median grows at the rate r that solves R Σ w(s) exp(-r s) = 1."""
    lags, weights = map(np.array, zip(*GENERATION.items(), strict=True))
    now = fit.rt()["estimate"].iloc[-1]
    for name, R in {"no measures": now, "measures now": now * 2 / 3}.items():
        medians = futures.paths(name).groupby("time")["infection"].median().to_numpy()
        growth = np.polyfit(np.arange(14), np.log(medians[-14:]), 1)[0]
        assert R * weights @ np.exp(-growth * lags) == pytest.approx(1, abs=0.02)


def check_school_by_if2(fit, model, **_):
    other = se.fit(model, se.datasets.boarding_school_1978(), method="moments")
    assert (np.abs(np.log(fit.params / other.params)) < log_sd(other.intervals())).all()


def check_three_regressions(sars, year, **_):
    counts, sources = sars.data.values[:, 0], np.zeros(len(sars.data))
    for lag, weight in enumerate(stats.gamma.pdf(range(1, 31), 8.4**2 / 3.8**2, 0, 3.8**2 / 8.4)):
        sources[lag + 1 :] += weight * counts[: -lag - 1]
    rows = slice(50, 80)
    fitted = np.average(sars.rt()["estimate"][rows], weights=sources[rows])
    assert fitted == pytest.approx(counts[rows].sum() / sources[rows].sum(), rel=0.08)
    # The level is tied to the unknown number of susceptibles, so the seasons' shape is compared.
    for name in ("tsir", "gradient_match"):
        assert np.std(np.log(year[name] / year["truth"])) < 0.6 * np.std(np.log(year["truth"]))


def check_which_interval(rows, model, data, **_):
    expected = se.fit(model, data, method="moments").intervals().loc["beta"]
    for name, found in rows.items():
        assert np.abs(np.log(found / expected)).max() < 1.5 * log_sd(expected), name


@pytest.mark.filterwarnings("ignore:The likelihood of 'walk' is integrated")
@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda x: x.stem)
def test_an_example_finds_what_another_way_finds(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    globals()[f"check_{path.stem}"](**runpy.run_path(str(path), run_name="__main__"))
