import numpy as np
import pandas as pd
import pytest

import ssm_epi as se
from ssm_epi.data.known import known_on

from helpers import shared

NAN = np.nan


def releases(**tables):
    """`r5={1: 10}` is the release at time 5, with 10 cases at time 1."""
    rows = [(int(name[1:]), *cell) for name, table in tables.items() for cell in table.items()]
    return pd.DataFrame(rows, columns=["issue", "time", "cases"])


def counts(data):
    return data.values[:, 0]


def assert_known_on_is_until(table, dates, **options):
    whole = se.read(table, **options)
    for date in dates:
        then, early = known_on(whole, date), se.read(table, **options, until=date)
        pd.testing.assert_frame_equal(then.to_frame(), early.to_frame())
        np.testing.assert_array_equal(then.carried, early.carried)


def test_a_row_that_a_release_lacks_keeps_its_last_value():
    table = releases(r3={1: 10, 2: 20, 3: 5}, r4={2: 19, 3: 30, 4: 6}, r6={3: NAN, 4: 40, 5: 7})
    data = se.read(table, as_of="issue")
    np.testing.assert_array_equal(counts(data), [10, 19, NAN, 40, 7])
    assert "the latest lacks 2 rows, kept as last published: time 1 to time 2" in data.summary()
    assert data.releases.dates.tolist() == [3, 4, 6]
    assert counts(known_on(data, 5)).tolist() == [10, 19, 30, 6]
    assert_known_on_is_until(table, [3, 4, 5, 6, 9], as_of="issue")
    assert_known_on_is_until(table, [3, 4], as_of="issue", incomplete=1)
    with pytest.raises(se.DataError, match="No count was known on time 2"):
        known_on(data, 2)


@pytest.mark.parametrize("dated", [False, True])
def test_an_earlier_season_needs_no_release(dated):
    old = pd.DataFrame({"time": [1, 2, 3], "cases": [5, 6, 7]})
    table = pd.concat([old, releases(r4={3: 8, 4: 1}, r5={4: 9, 5: 2})])
    for name in ("time", "issue") if dated else ():
        table[name] = pd.to_datetime(table[name], unit="D")
    data = se.read(table, as_of="issue")
    assert (counts(data).tolist(), data.releases.dates.tolist()) == ([5, 6, 8, 9, 2], [4, 5])
    assert counts(known_on(data, 4)).tolist() == [5, 6, 8, 1]
    with pytest.raises(se.DataError, match="No count was known"):
        se.read(table, as_of="issue", until="1970-01-04" if dated else 3)


def test_totals_are_differenced_within_each_release():
    table = releases(r4={1: 10, 2: 12, 4: 20}, r5={2: 112, 3: 115, 4: 121, 5: 130})
    data = se.read(table, as_of="issue", cumulative=True)
    np.testing.assert_array_equal(counts(data), [NAN, 2, 3, 6, 9])
    then = known_on(data, 4)
    np.testing.assert_array_equal(counts(then), [NAN, 2, NAN, 8])
    assert then.carried[:, 0].tolist() == [False, False, True, False]
    with pytest.warns(se.EpiWarning, match="none has a total before that of time 3"):
        se.read(releases(r2={1: 1, 2: 3}, r4={3: 5, 4: 9}), as_of="issue", cumulative=True)


def test_absent_rows_are_zero_only_within_a_release():
    table = releases(r4={1: 1, 2: 2, 3: 3, 4: 4}, r6={2: 2, 4: 5, 6: 1})
    assert counts(se.read(table, as_of="issue", absent="zero")).tolist() == [1, 2, 0, 5, 0, 1]
    assert_known_on_is_until(table, [4, 6], as_of="issue", absent="zero")


def test_an_average_is_multiplied_up_in_every_release():
    table = releases(r4=dict.fromkeys(range(1, 5), 1.5), r6=dict.fromkeys(range(1, 7), 2.5))
    data = se.read(table, as_of="issue", rolling_mean=2)
    assert (counts(data).tolist(), counts(known_on(data, 4)).tolist()) == ([5, 5, 5], [3, 3])


def test_wide_tables_of_releases():
    long = releases(r3={1: 10, 2: 20, 3: 5}, r4={2: 19, 3: 30, 4: 6})
    long[["issue", "time"]] = long[["issue", "time"]].map("2024-03-0{}".format)
    for rows, columns in (("issue", "time"), ("time", "issue")):
        data = se.read(long.pivot(index=rows, columns=columns, values="cases"), as_of="issue")
        assert counts(data).tolist() == [10, 19, 30, 6]
        assert counts(known_on(data, data.times[2])).tolist() == [10, 20, 5]
    towns = se.read(long.assign(york=[NAN] * 4 + [1, 2]), as_of="issue", by_columns=True)
    assert counts(towns.group("york")).tolist() == [1, 2]
    assert known_on(towns, data.times[2]).groups == ("cases",)


def test_the_last_release_of_a_day_stands_and_a_part_of_a_week_is_left_out():
    table = pd.DataFrame({"week": ["2024-03-02", "2024-03-09", "2024-03-09", "2024-03-16"]})
    table["issue"] = ["2024-03-13 09:00"] * 2 + ["2024-03-13 17:00"] * 2
    with pytest.warns(se.EpiWarning, match="before the end of the period of 2024-03-16"):
        data = se.read(table.assign(cases=[1, 2, 3, 4]), as_of="issue", until="2024-03-13")
    assert counts(data).tolist() == [1, 3]
    assert data.releases.dates.tolist() == [data.times[-1] + 4]


def test_mistakes_are_named():
    table = releases(
        **{f"r{n}": {t: 100 // (n - t + 1) ** 2 for t in range(1, n + 1)} for n in range(1, 16)}
    )
    with pytest.warns(se.EpiWarning, match="dwindle.*reported='issue'"):
        se.read(table, as_of="issue", cumulative=False)
    with pytest.raises(se.DataError, match="wrong way round"):
        se.read(table, time="issue", as_of="time")
    with pytest.raises(se.DataError, match="Rows 1 and 121 are both"):
        se.read(pd.concat([table, table]), as_of="issue")


def test_later_rows_of_a_plain_table_decide_nothing(tmp_path):
    weeks = "".join(f"2024-03-{day:02},{day}\n" for day in (3, 10, 17))
    (tmp_path / "x.csv").write_text(
        f"date,cases\n{weeks}2024-03-18,<5\n2024-03-19,-2\n2024-03-20,oops\n"
    )
    data = se.read(tmp_path / "x.csv", until="2024-03-17")
    assert (counts(data).tolist(), data.warnings) == ([3, 10, 17], ())
    assert "every 7 d" in data.summary()
    starts = se.read(tmp_path / "x.csv", until="2024-03-17", dated_by="start")
    assert (counts(starts).tolist(), starts.label(-1)) == ([3, 10], "2024-03-16")


@pytest.mark.parametrize("options", [{}, {"incomplete": 2}, {"cumulative": True}])
def test_known_on_without_releases(options):
    table = pd.DataFrame({"time": [*range(1, 10), *range(4, 10)], "town": ["a"] * 9 + ["b"] * 6})
    assert_known_on_is_until(table.assign(cases=table.index), [7, 8.5], by="town", **options)


def test_a_plain_line_list_is_counted_up_to_the_date():
    cases = pd.DataFrame({"onset": [f"2024-03-{x:02}" for x in (1, 2, 2, 9, 20)]})
    data = se.read(cases, line_list=True, until="2024-03-04")
    assert counts(data).tolist() == [1, 2, 0, 0]
    assert counts(se.read(cases, line_list=True, until="2024-03-14", period=7)).tolist() == [3, 1]


def test_the_influenza_releases():
    table = pd.read_csv(shared("hubs/flusight/vintages_2024-25.csv.gz"), dtype={"location": str})
    options = {
        "time": "date",
        "value": "value",
        "by": "location",
        "as_of": "as_of",
        "missing": "US",
    }
    date = sorted(set(table["as_of"]))[8]
    data = se.read(table, **options, until=date)
    expected = table[(table["as_of"] == date) & (table["location"] != "US")]
    np.testing.assert_array_equal(counts(data), expected["value"])
    then = known_on(se.read(table, **options), data.group("01").releases.dates[-1])
    pd.testing.assert_frame_equal(then.to_frame(), data.to_frame())
