import numpy as np
import pandas as pd
import pytest

import ssm_epi as se
from ssm_epi.data.groups import side_by_side
from ssm_epi.data.known import known_on
from ssm_epi.data.times import try_axis

from helpers import shared

FIRST = pd.Timestamp("2024-03-01")
LINES = {"time": "onset", "reported": "report"}


def days(numbers):
    return FIRST + pd.to_timedelta(np.asarray(numbers), "D")


def axis(number):
    return try_axis(days([number]))[0][0]


def line_list(cases=300, span=40, least=0):
    rng = np.random.default_rng(1)
    onset = rng.integers(span, size=cases)
    report = onset + least + rng.poisson(3, cases)
    town = rng.choice(["a", "b", "c"], cases, p=[0.6, 0.38, 0.02])
    return pd.DataFrame({"onset": days(onset), "report": days(report), "town": town})


def triangle(rows=12, delays=4, step=1):
    row, delay = np.divmod(np.arange(rows * delays), delays)
    count = (10 + row) * (delays - delay)
    return pd.DataFrame({"onset": days(step * row), "delay": delay, "cases": count})


def test_a_column_of_report_dates_is_not_offered_as_groups():
    with pytest.raises(se.DataError, match=r"reported='report'.*groups with by='town'\."):
        se.read(line_list().assign(cases=1), time="onset")


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.to_frame(), other.to_frame())
    for name, own in getattr(one, "members", {"": one}).items():
        twin = other.group(name) if name else other
        assert (own.start, own.lead_in) == (twin.start, twin.lead_in)
        for part in ("dates", "times", "known", "values"):
            np.testing.assert_array_equal(getattr(own.releases, part), getattr(twin.releases, part))


@pytest.mark.parametrize("least", [0, 2])
def test_every_count_on_every_date_is_the_number_of_cases_reported_by_then(least):
    cases = line_list(least=least)
    data = se.read(cases, **LINES, until="2024-04-05")
    np.testing.assert_array_equal(data.to_frame()["time"], days(range(36)))
    np.testing.assert_array_equal(np.diff(data.releases.dates), 1)
    for date in range(10, 36):
        seen = cases[cases["report"] <= days([date])[0]]
        expected = [
            (seen["onset"] == x).sum() if x <= days([date])[0] else np.nan for x in days(range(36))
        ]
        np.testing.assert_array_equal(
            data.releases.counts_on(data.times, axis(date))[:, 0], expected
        )
    np.testing.assert_array_equal(data.values[:, 0], expected)


@pytest.mark.filterwarnings("ignore::ssm_epi.EpiWarning")
@pytest.mark.parametrize("options", [{}, {"by": "town"}, {"incomplete": 1, "start": "2024-02-01"}])
@pytest.mark.parametrize("date", [5, 9, 20, 38])
def test_until_is_known_on_and_needs_no_later_row(options, date):
    cases, until = line_list(least=1), days([date])[0]
    whole = se.read(cases.sort_values("report"), **LINES, **options)
    early = se.read(cases.sort_values("report"), **LINES, **options, until=until)
    cut = se.read(
        cases[cases["report"] <= until].sort_values("report"), **LINES, **options, until=until
    )
    assert_same(early, cut)
    assert early.summary() == cut.summary()
    then = known_on(whole, axis(date))
    if "by" in options:
        assert set(then.groups) == set(early.groups)
        for name in early.groups:
            assert_same(then.group(name), early.group(name))
    else:
        assert_same(then, early)


def test_every_layout_of_a_triangle_reads_alike(tmp_path):
    long = triangle()
    long["report"] = long["onset"] + pd.to_timedelta(long["delay"], "D")
    padded = long.assign(cases=long["cases"].where(long["report"] <= "2024-03-12"))
    known = padded.dropna()
    expected = se.read(known.drop(columns="report"), reported="delay")
    assert expected.values[-3:, 0].tolist() == [19 * 9, 20 * 7, 21 * 4]
    assert_same(se.read(known, reported="report"), expected)
    assert_same(se.read(long, reported="report", until="2024-03-12"), expected)
    assert_same(se.read(padded, reported="report"), expected)
    assert_same(se.read(padded.fillna(0), reported="report"), expected)
    cases = known.loc[known.index.repeat(known["cases"]), ["onset", "report"]]
    assert_same(se.read(cases, reported="report"), expected)
    assert_same(
        se.read(
            cases.assign(wait=cases["report"] - cases["onset"]),
            time="onset",
            reported="wait",
            line_list=True,
        ),
        expected,
    )
    totals = known.assign(cases=known.groupby("onset")["cases"].cumsum())
    assert_same(se.read(totals, as_of="report", cumulative=False), expected)
    by_delay = padded.pivot(index="onset", columns="delay", values="cases")
    for table in (
        by_delay,
        by_delay.add_prefix("d"),
        by_delay.add_prefix("value_").add_suffix("d"),
        known.pivot(index="onset", columns="report", values="cases")
        .fillna(0)
        .rename(columns=lambda x: f"{x:%F}"),
    ):
        table.to_csv(tmp_path / "wide.csv")
        assert_same(se.read(tmp_path / "wide.csv", reported="delay"), expected)


def test_a_table_that_was_cut_at_its_last_event_gets_no_rows_of_zeros():
    data = se.read(triangle(), reported="delay")
    assert data.values[:, 0].tolist() == [10 * (10 + x) for x in range(12)]
    assert data.releases.dates[-1] == axis(14)
    assert len(se.read(line_list(cases=2000), **LINES)) == 40
    with pytest.warns(se.EpiWarning, match="stops at 2024-03-12.*absent='zero'"):
        assert_same(se.read(triangle(), reported="delay", until="2024-04-01"), data)
    assert len(se.read(triangle(), reported="delay", until="2024-04-01", absent="zero")) == 32


def test_an_outbreak_that_has_died_out_is_zero_up_to_the_date():
    cases = pd.DataFrame({"onset": days([0, 1, 1, 4, 9]), "report": days([2, 2, 6, 8, 10])})
    data = se.read(cases, **LINES, until="2024-03-20")
    assert data.values[:, 0].tolist() == [1, 2, 0, 0, 1, 0, 0, 0, 0, 1] + [0] * 10
    assert "no report yet for 10 rows at the end" in data.summary()


def test_a_count_can_be_revised_downwards_but_not_below_zero():
    table = triangle().astype({"cases": float})
    table.loc[[3, 7], "cases"] = -5, -500
    with pytest.warns(se.EpiWarning, match="Negative counts.*2024-03-02"):
        data = se.read(table, reported="delay")
    history = data.releases.counts_on(data.times[:2, None], data.times[None, :5])[..., 0]
    np.testing.assert_array_equal(history, [[40, 70, 90, 85, 85], [np.nan, 44, 77, 99, np.nan]])
    assert se.read(table, reported="delay", negatives="keep").values[1, 0] == -401


def test_weekly_rows_wait_for_their_week_to_end():
    table = pd.DataFrame(
        {"week": days([6, 6, 6, 13, 13, 20]), "report": days([3, 8, 15, 11, 16, 17])}
    )
    table["cases"] = [1, 2, 4, 8, 16, 32]
    data = se.read(table, reported="report")
    assert data.values[:, 0].tolist() == [7, 24]
    assert "row 6, whose period was not over" in data.summary()
    history = data.releases.counts_on(data.times[0], np.array([axis(x) for x in (5, 6, 7, 8)]))
    np.testing.assert_array_equal(history[:, 0], [np.nan, 1, 1, 3])
    starts = table.assign(week=table["week"] - pd.Timedelta(days=6))
    assert_same(se.read(starts, reported="report", dated_by="start"), data)


def test_the_delays_of_weekly_rows_count_weeks_or_days():
    table = triangle(step=7)
    weeks = se.read(table.rename(columns={"delay": "delay_weeks"}), reported="delay_weeks")
    np.testing.assert_array_equal(weeks.releases.dates, axis(0) + 7 * np.arange(15))
    assert_same(se.read(table.assign(delay=7 * table["delay"]), reported="delay"), weeks)
    with pytest.warns(se.EpiWarning, match="periods of 7 d.*delay_days"):
        assert_same(se.read(table, reported="delay"), weeks)
    starts = table.assign(onset=table["onset"] - pd.Timedelta(days=6), delay=7 * table["delay"])
    assert_same(se.read(starts, reported="delay", dated_by="start"), weeks)
    daily = se.read(table.rename(columns={"delay": "delay_days"}), reported="delay_days")
    assert daily.releases.dates[-1] == axis(80)


def test_months():
    table = pd.DataFrame({"month": ["2024-01"] * 2 + ["2024-02"] * 2 + ["2024-03"]})
    table = table.assign(delay_months=[0, 1, 0, 1, 0], cases=[1, 2, 4, 8, 16])
    data = se.read(table, reported="delay_months")
    np.testing.assert_array_equal(data.releases.dates, data.times)
    assert known_on(data, data.times[1]).values[:, 0].tolist() == [3, 4]


def test_a_line_list_by_the_week_ends_on_the_date():
    cases = line_list()
    data = se.read(cases, **LINES, period=7, until="2024-04-04")
    seen = cases[cases["report"] <= "2024-04-04"]
    np.testing.assert_array_equal(data.times, axis(6) + 7 * np.arange(5))
    assert data.values[:, 0].tolist() == np.bincount((seen["onset"] - FIRST).dt.days // 7).tolist()
    assert set(np.diff(data.releases.dates)) == {1}


def test_numbered_times_with_their_unit():
    table = triangle().assign(onset=lambda x: x.index // 4 + 1).rename(columns={"onset": "week"})
    data = se.read(table, reported="delay", unit="days", until=35)
    assert data.times.tolist() == data.releases.dates.tolist() == [7, 14, 21, 28, 35]
    assert data.values[-2:, 0].tolist() == [13 * 7, 14 * 4]
    table = table.assign(seen=table["week"] + table["delay"])
    assert_same(se.read(table, reported="seen", unit="days", until=35), data)


def test_several_streams_and_groups_keep_their_columns_side_by_side():
    one = triangle().assign(deaths=lambda x: x["cases"] // 10)
    table = pd.concat(
        [one.assign(town="a"), one[8:].assign(town="b", cases=lambda x: 2 * x["cases"])]
    )
    data = side_by_side(se.read(table, reported="delay", by="town"))
    assert data.columns == ("cases[a]", "deaths[a]", "cases[b]", "deaths[b]")
    np.testing.assert_array_equal(
        data.releases.counts_on(data.times[[1, 3]], data.times[[1, 4]]),
        [[44, 4, np.nan, np.nan], [91, 8, 182, 8]],
    )


def test_doubtful_rows_are_named():
    cases = line_list()
    cases.loc[4, "report"] = pd.NaT
    cases.loc[6, "report"] = cases.loc[6, "onset"] - pd.Timedelta(days=2)
    with pytest.warns(se.EpiWarning) as caught:
        data = se.read(cases, **LINES)
    assert "nothing in row 5" in str(caught[0].message)
    assert "before its event in row 7" in str(caught[1].message)
    assert data.values.sum() == len(cases) - 1

    table = triangle().assign(cases=lambda x: x["cases"].mask(x.index == 5))
    with pytest.warns(se.EpiWarning, match="unknown in row 6"):
        assert np.isnan(se.read(table, reported="delay").values[1, 0])
    assert se.read(table, reported="delay", absent="zero").values[1, 0] == 77
    with pytest.warns(se.EpiWarning, match="totals so far.*as_of='delay'"):
        se.read(
            triangle().assign(cases=lambda x: x.groupby("onset")["cases"].cumsum()),
            reported="delay",
        )


@pytest.mark.parametrize(
    ("year", "outcome"), [(2029, pytest.warns), (2042, pytest.raises), (2204, pytest.raises)]
)
def test_a_mistyped_year_is_named(year, outcome):
    cases = line_list()
    cases.loc[9, "report"] = pd.Timestamp(year, 3, 20)
    with outcome(se.DataError if outcome is pytest.raises else se.EpiWarning, match="row 10"):
        se.read(cases, **LINES)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (line_list(), {}, "reported=.*as_of="),
        (line_list(), {"time": "report", "reported": "onset"}, "wrong way round"),
        (line_list(), {"reported": "report", "as_of": "report"}, "not both"),
        (line_list(), {"reported": "reprot"}, "Did you mean 'report'"),
        (line_list(), {"time": "onset", "reported": "town"}, "'a' in row|'b' in row"),
        (line_list(), {"time": "onset", "reported": "onset"}, "cannot hold both"),
        (line_list(), {"as_of": "report"}, "reported='report'"),
        (line_list(), {**LINES, "until": "2020-01-01"}, "No count was known on 2020-01-01"),
        (line_list(), {**LINES, "until": 12}, "until must be a date"),
        (line_list().assign(report=45400), LINES, "plain numbers, such as 45400"),
        (triangle(), {}, "reported='delay'"),
        (triangle(), {"reported": "delay", "cumulative": True}, "as_of='delay'"),
        (triangle(), {"reported": "delay", "rolling": 7}, "does not go with reported"),
        (pd.concat([triangle().assign(age=x) for x in "xy"]), {"reported": "delay"}, "by='age'"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(se.EpiError, match=message):
        se.read(table, **options)


def test_the_german_triangle():
    table = pd.read_csv(shared("hubs/nowcast/triangle_DE.csv.gz"), parse_dates=["reference_date"])
    data = se.read(table, reported="delay", by="age_group", missing="00+", until="2021-11-24")
    report = table["reference_date"] + pd.to_timedelta(table["delay"], "D")
    seen = table[(report <= "2021-11-24") & (table["age_group"] != "00+")]
    expected = seen.groupby(["age_group", "reference_date"])["count"].sum()
    np.testing.assert_array_equal(data.values[:, 0], expected)
