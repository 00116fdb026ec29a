"""The estimate of completeness, against the delays that made the reports."""

import numpy as np
import pandas as pd
import pytest
from late import DELAYS, FIRST_DAY, SHARES

import ssm_epi as se
from ssm_epi.data.releases import Releases
from ssm_epi.likelihoods.late.chain_ladder import chain_ladder
from ssm_epi.likelihoods.late.triangle import triangle_of


def history(reports, step=1.0, released=None):
    """Return the triangle of new reports [row, delay], as of the last row."""
    rows = len(reports)
    dates = np.arange(rows) if released is None else np.flatnonzero(released)
    row, date = (x.ravel() for x in np.meshgrid(np.arange(rows), dates, indexing="ij"))
    row, date = row[row <= date], date[row <= date]
    values = np.cumsum(reports, axis=1)[row, np.minimum(date - row, reports.shape[1] - 1)]
    releases = Releases(step * dates, step * row, step * date, 1.0 * values[:, None])
    return triangle_of(releases, 0, step * np.arange(rows), dated=True)


def shares(*triangles):
    return [np.exp(each.log_share) for each in chain_ladder(triangles)]


@pytest.mark.parametrize("step", [1.0, 7.0])
@pytest.mark.parametrize("delays", [DELAYS, [1.2, -0.15, -0.05], [0, 0.5, 0.5]])
def test_exact_reports_give_their_delay_even_if_counts_fall_or_start_at_zero(step, delays):
    counts = 1e5 * 1.03 ** np.arange(40)
    (found,) = shares(history(np.outer(counts, delays), step))
    np.testing.assert_allclose(found, np.cumsum(delays), atol=1e-3)


def test_rates_give_the_same_in_any_unit():
    (found,) = shares(history(np.outer(np.full(20, 1e-3), DELAYS)))
    np.testing.assert_allclose(found, SHARES, atol=1e-3)


@pytest.mark.parametrize("rows", range(50, 57))
def test_reports_that_wait_for_monday(rows):
    reports, row = np.zeros((rows, 6)), np.arange(rows)
    for delay, share in enumerate(DELAYS):
        day = (row + delay) % 7
        reports[row, delay + np.where(day > 4, 7 - day, 0)] += 1e4 * share
    (found,) = shares(history(reports))
    expected = [reports[rows - 1 - age, : age + 1].sum() / 1e4 for age in range(len(found))]
    np.testing.assert_allclose(found, expected, atol=0.01)


def test_daily_rows_with_weekly_releases():
    reports = np.outer(np.full(50, 1e4), np.full(10, 0.1))
    (found,) = shares(history(reports, released=np.arange(50) % 7 == 0))
    np.testing.assert_allclose(found[:10], np.arange(1, 11) / 10, atol=0.01)


def test_a_delay_that_has_just_grown_is_followed():
    delays = np.where(np.arange(100)[:, None] < 85, [0.6, 0.25, 0.1, 0.05], DELAYS)
    (found,) = shares(history(1e4 * delays))
    np.testing.assert_allclose(found, SHARES, atol=0.03)


def test_one_revision_of_the_whole_past_is_not_expected_again():
    reports = np.zeros((60, 60))
    reports[:, 0] = 1000
    reports[np.arange(55), 55 - np.arange(55)] = 300
    (found,) = shares(history(reports))
    np.testing.assert_allclose(found, 1, atol=1e-3)


def test_a_small_group_borrows_and_a_large_one_keeps_its_own():
    rng, errors = np.random.default_rng(0), []
    large = [history(np.outer(np.full(15, 1e4), x)) for x in (DELAYS, DELAYS, DELAYS[::-1])]
    for _ in range(20):
        small = history(rng.poisson(DELAYS, (15, 4)))
        alone, together = shares(small)[0], shares(small, *large[:2])[0]
        errors.append([abs(x[0] - SHARES[0]) for x in (alone, together)])
    assert np.mean(errors, axis=0)[1] < 0.5 * np.mean(errors, axis=0)[0]
    assert shares(*large)[2][0] == pytest.approx(DELAYS[-1], abs=0.01)


@pytest.mark.parametrize("sd", [0.1, 0.3])
def test_the_covariance_is_that_of_the_delays_own_noise(sd):
    """Each row's first report is off by a factor with a known sd, which the second makes up."""
    first = 0.3 * np.exp(sd * np.random.default_rng(0).standard_normal(200))
    (found,) = chain_ladder([history(1e5 * np.column_stack([first, 1 - first]))])
    # About 120 errors count, so an sd has a relative error of 1 / √240. The prior adds a little.
    assert np.sqrt(found.covariance[0, 0]) == pytest.approx(sd, rel=0.3)


def test_releases_a_day_early_or_late_count_as_on_time():
    weeks = FIRST_DAY + pd.to_timedelta(7 * np.arange(8), "D")
    rows = [
        (week, weeks[last] + pd.Timedelta(days=4 + last % 3 - 1), 1000 * (0.8 if at == last else 1))
        for last in range(8)
        for at, week in enumerate(weeks[: last + 1])
    ]
    data = se.read(pd.DataFrame(rows, columns=["week", "as_of", "n"]), time="week", as_of="as_of")
    (found,) = shares(triangle_of(data.releases, 0, data.times, dated=True))
    np.testing.assert_allclose(found, [0.8, 1], atol=1e-3)
