"""Time zones, numbered weeks, dates that start their period, and units."""

import numpy as np
import pandas as pd
import pytest

import ssm_epi as se
from ssm_epi.data.reading import as_data

from helpers import shared


@pytest.fixture
def read(tmp_path):
    def read(columns, **options):
        pd.DataFrame(columns).to_csv(tmp_path / "a.csv", index=False)
        return se.read(tmp_path / "a.csv", **options)

    return read


def times(data):
    return list(data.to_frame()["time"])


def in_utc(days, zone):
    return days.tz_localize(zone).tz_convert("UTC")


@pytest.mark.parametrize("step", ["1D", "7D"])
@pytest.mark.parametrize("first", ["2022-03-06", "2022-10-17"])
@pytest.mark.parametrize("zone", ["Europe/London", "America/St_Johns", "America/New_York"])
def test_local_midnights_in_utc(read, zone, first, step):
    days = pd.date_range(first, periods=28, freq=step)
    stamps = in_utc(days, zone)
    spellings = [stamps.strftime(x) for x in ("%FT%TZ", "%F %T+00:00", "%d %b %Y %H:%M")]
    for cells in (*spellings, stamps.as_unit("ms").astype("int64")):
        assert times(read({"date": cells, "n": 4})) == list(days)
    assert times(se.read(pd.Series(4, stamps))) == list(days)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Adelaide", "Pacific/Auckland"])
def test_midnights_east_of_greenwich_all_move_a_day(tmp_path, zone):
    days = pd.date_range("2022-03-14", periods=28)
    pd.DataFrame({"date": in_utc(days, zone), "n": 4}).to_parquet(tmp_path / "a.parquet")
    with pytest.warns(se.EpiWarning, match="time_zone="):
        assert times(se.read(tmp_path / "a.parquet")) == list(days)
    assert times(se.read(tmp_path / "a.parquet", time_zone=zone)) == list(days)
    assert times(se.read(tmp_path / "a.parquet", time_zone="UTC")) == list(days.shift(-1))


def test_with_no_change_of_clocks_the_zone_is_asked_for(read):
    days = pd.date_range("2022-03-14", periods=5)
    table = {"date": in_utc(days, "Asia/Tokyo"), "n": 4}
    with pytest.warns(se.EpiWarning, match="15:00 UTC.*time_zone='Asia/Tokyo'"):
        assert times(read(table)) == list(days.shift(-1))
    assert times(read(table, time_zone="+09:00")) == list(days)


def test_stamps_either_side_of_midnight_in_no_known_zone(read):
    cells = ["2022-06-01 00:00", "2022-06-02 00:01", "2022-06-02 23:58", "2022-06-04 00:00"]
    with pytest.warns(se.EpiWarning, match="nearest midnight"):
        assert times(read({"date": cells, "n": 4})) == list(pd.date_range("2022-06-01", periods=4))


def test_line_lists_and_wide_tables_have_zones_too(read):
    cells = ["2022-06-01T14:00:00Z", "2022-06-01T16:00:00Z", "2022-06-02T12:00:00-01:00"]
    data = read({"onset": cells}, line_list=True, time_zone="Asia/Tokyo")
    assert data.values[:, 0].tolist() == [1, 2]
    days = pd.date_range("2022-03-25", periods=5)
    wide = {"place": ["A"]} | dict.fromkeys(in_utc(days, "Europe/London").strftime("%FT%TZ"), 4)
    assert times(read(wide)) == list(days)


@pytest.mark.parametrize(
    ("cell", "options", "message"),
    [
        ("2022-06-01", {"time_zone": "Asia/Tokyo"}, "no time of day"),
        ("1", {"time_zone": "UTC"}, "plain numbers"),
        ("2022-06-01 10:00 CST", {"time_zone": "UTC"}, "row 2.*letters"),
        ("2022-06-01", {"time_zone": "Europe/Londn"}, "Did you mean 'Europe/London'"),
        ("2022-06-01", {"unit": "weeks"}, "count in days"),
        ("1", {"unit": "week"}, "Did you mean 'weeks'"),
        ("2022-06-01", {"dated_by": "start"}, "period="),
        ("2022-W10", {"dated_by": "start"}, "already dated"),
        ("Mar 2022", {"dated_by": "start"}, "already dated"),
        ("2022-03-07 to 2022-03-13", {"dated_by": "start"}, "already dated"),
        ("2022-06-01", {"dated_by": "start", "line_list": True}, "period=7"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(read, cell, options, message):
    with pytest.raises(se.EpiError, match=message):
        read({"time": [cell], "n": 4}, **options)


def mmwr(first, last, spelling):
    saturdays = pd.date_range(first, last, freq="7D")
    middle = saturdays - pd.Timedelta(days=3)  # a week belongs to the year of its Wednesday
    return list(saturdays), [spelling.format(x.year, (x.day_of_year + 6) // 7) for x in middle]


@pytest.mark.parametrize(
    ("name", "spelling", "first"),
    [("SE", "{}{:02}", "2014-01-04"), ("when", "{}{:02}", "2014-01-04"),
     ("week", "{}-W{:02}", "2014-01-04"), ("epi_week", "{}-W{:02}", "2015-01-10")],
)  # fmt: skip
def test_the_years_with_a_week_53_show_the_system(read, name, spelling, first):
    saturdays, cells = mmwr(first, "2017-06-03", spelling)
    assert times(read({name: cells, "n": 4}, time=name)) == saturdays


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [("week", "2015-01-10", "2016-06-04"), ("epi_week", "2018-01-06", "2018-06-02")],
)
def test_weak_evidence_of_the_system_is_not_taken_in_silence(read, name, first, last):
    saturdays, cells = mmwr(first, last, "{}-W{:02}")
    with pytest.warns(se.EpiWarning, match="date_format='iso_week'"):
        assert times(read({name: cells, "n": 4})) == saturdays


def test_six_digits_may_be_months_or_plain_numbers(read):
    ends = pd.date_range("2020-10-31", periods=6, freq="ME")
    assert times(read({"t": ends.strftime("%Y%m"), "n": 4})) == list(ends)
    assert not read({"t": [100001, 100002, 100003], "n": 4}).dated
    with pytest.warns(se.EpiWarning, match="plain numbers.*'ymd'"):
        read({"t": [200130, 200131, 200201, 200202], "n": 4}, period="uneven")


@pytest.mark.parametrize("step", ["7D", "ME"])
def test_a_misdated_row_is_named(read, step):
    days = pd.Series(pd.date_range("2018-01-07", periods=30, freq=step))
    days[12] -= pd.Timedelta(days=4)
    message = rf"but for {days[12]:%F} \(row 14\)"
    with pytest.warns(se.EpiWarning, match=message):
        read({"date": days, "n": 4})
    with pytest.raises(se.DataError, match=message):
        read({"date": days, "n": 4}, dated_by="start")


@pytest.mark.parametrize("total", [40_000, 21_987_650, 1_500_000_000])
def test_real_dates_win_over_counts_that_could_be_dates(read, total):
    days = pd.date_range("2021-01-01", periods=5)
    table = {"date": days, "n": 4, "totalByDeathDate": total + np.arange(5)}
    assert times(read(table, value="n")) == list(days)
    with pytest.raises(se.DataError, match="time="):
        read({"date": days, "n": 4, "report_date": days.strftime("%Y%m%d")}, value="n")


@pytest.mark.parametrize("step", ["1D", "7D", "14D", "MS", "QS", "YS"])
@pytest.mark.parametrize("cumulative", [False, True])
def test_starts_move_to_the_last_day_of_their_period(read, step, cumulative):
    edges = pd.date_range("2019-01-01", periods=7, freq=step)
    data = read({"date": edges[:-1], "n": 4}, dated_by="start", cumulative=cumulative)
    assert times(data) == list(edges[1:] - pd.Timedelta(days=1))


def test_starts_with_gaps_numbers_and_line_lists(read):
    months = ["2020-01-01", "2020-02-01", "2020-04-01", "2020-05-01"]
    data = read({"date": months, "n": 4}, dated_by="start", absent="zero")
    assert times(data) == list(pd.date_range("2020-01-31", periods=5, freq="ME"))
    assert times(read({"time": [0, 7, 14], "n": 4}, dated_by="start")) == [7, 14, 21]
    cases = {"onset": ["2021-03-01", "2021-03-15", "2021-03-01"]}
    data = read(cases, line_list=True, period=7, dated_by="start")
    assert (data.label(0), data.values[:, 0].tolist()) == ("2021-03-07", [2, 0, 1])


@pytest.mark.parametrize(
    ("name", "step"),
    [("date", "MS"), ("date", "QS"), ("week_start", "7D"), ("Week commencing", "7D"),
     ("data_iniSE", "7D"), ("SDATE", "7D")],
)  # fmt: skip
def test_dates_that_look_like_starts(read, name, step):
    days = pd.date_range("2019-01-01", periods=6, freq=step)
    with pytest.warns(se.EpiWarning, match="dated_by='start'"):
        assert times(read({name: days, "n": 4})) == list(days)
    assert times(read({name: days, "n": 4}, dated_by="end")) == list(days)
    assert not read({name: pd.date_range("2019-01-01", periods=6), "n": 4}).warnings


def test_numbered_weeks_and_their_unit(read):
    table = {"week": [1, 2, 3], "n": 4}
    with pytest.warns(se.EpiWarning, match="4.7 weeks.*unit='days'"):
        assert times(read(table)) == [1, 2, 3]
    assert times(read(table, unit="weeks")) == [1, 2, 3]
    data = read(table, unit="days", period=1)
    assert (times(data), data.start, data.unit) == ([7, 14, 21], 0, "days")
    assert times(read({"day": [7, 14], "n": 4}, unit="weeks")) == [1, 2]
    data = read({"time": [1, 2], "n": 4}, unit="months")
    assert (times(data), data.unit) == ([1, 2], "months")


def test_a_frame_given_to_a_verb_keeps_the_warning_of_its_unit_for_the_result():
    assert "unit='days'" in as_data(pd.DataFrame({"week": [1, 2, 3], "n": 4})).warnings[0]


@pytest.mark.parametrize("name", se.datasets.__all__)
def test_shipped_series_raise_no_warning(name):
    frame = getattr(se.datasets, name)()
    assert not se.read(frame, period="uneven" if "S" in frame else "auto").warnings


@pytest.mark.filterwarnings("ignore:The series has a row")
@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("cases/infodengue.csv", {"time": "SE", "value": "casos"}, ("2014-01-04", 575, 271_916)),
        ("cases/singapore.csv", {}, ("2015-01-10", 260, 46_372)),
        (
            "cases/flunet.csv",
            {"time": "EDATE", "value": "ALL_INF", "where": {"Country": "Germany"}},
            ("2014-01-05", 214, 5998),
        ),
        (
            "data/more/raw/uk_dashboard_deaths.csv",
            {"value": "newDeaths28DaysByDeathDate"},
            ("2020-02-29", 321, 88_284),
        ),
    ],
)
def test_published_files(name, options, expected):
    data = se.read(shared(name), **options)
    assert (data.label(0), np.isfinite(data.values).sum(), np.nansum(data.values)) == expected


def test_a_far_time_is_refused_unless_the_times_are_said_to_be_uneven(read):
    table = {"time": [*range(1, 29), 2_900_000], "n": 4}
    with pytest.raises(se.DataError, match=r"2900000 in row 30.*period='uneven'"):
        read(table)
    assert len(read(table, period="uneven")) == 29


@pytest.mark.filterwarnings("ignore::ssm_epi.EpiWarning")
def test_two_outbreaks_years_apart_are_no_slip(read):
    days = pd.date_range("2003-03-01", periods=20).append(pd.date_range("2020-03-01", periods=20))
    assert times(read({"date": days, "n": 4}))[-1] == days[-1]
