"""Tables with groups. Each group must be what its rows give when they are read alone."""

import warnings

import numpy as np
import pandas as pd
import pytest

import ssm_epi as se
from ssm_epi.data.cells.date_columns import Calendar

DATES = pd.date_range("2024-03-03", periods=12, freq="7D")
COUNTS = np.random.default_rng(3).poisson([[20], [50], [9]], (3, 12))
WIDE = pd.DataFrame(dict(zip(["south", "01", "NA"], COUNTS, strict=True)), DATES.rename("date"))
LONG = WIDE.reset_index().melt("date", var_name="town", value_name="cases")


def table(data):
    frame = data.to_frame().pivot(index="time", columns="group", values=data.columns[0])
    return frame[list(data.groups)].to_numpy()


def written(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    return tmp_path / "a.csv"


def warned(source, **options):
    with pytest.warns(se.EpiWarning) as caught:
        data = se.read(source, **options)
    assert tuple(str(each.message) for each in caught) == data.warnings
    return data


SHAPES = {
    "long": (LONG, {"by": "town"}),
    "shuffled": (LONG.sort_values("date", ascending=False, kind="stable"), {"by": "Town"}),
    "wide": (WIDE.reset_index(), {"by_columns": True}),
    "by date": (WIDE.T.rename(columns=lambda x: f"{x:%m/%d/%y}").reset_index(), {"by": "index"}),
    "cases": (LONG.loc[LONG.index.repeat(LONG.cases), ["date", "town"]], {"by": "town"}),
}


@pytest.mark.parametrize("suffix", ["", "csv", "parquet", "xlsx"])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_and_format_gives_the_same_groups(shape, suffix, tmp_path):
    source, options = SHAPES[shape]
    if suffix:
        frame, source = source, tmp_path / f"a.{suffix}"
        getattr(frame, f"to_{suffix.replace('xlsx', 'excel')}")(source, index=False)
    more = {"line_list": True, "period": 7} if shape == "cases" else {}
    data = se.read(source, **options, **more)
    assert (data.groups, data.columns) == (("south", "01", "NA"), ("cases",))
    np.testing.assert_array_equal(table(data), COUNTS.T)
    assert data.group("01").to_frame()["time"].tolist() == DATES.tolist()


def test_levels_of_an_index_or_of_the_columns_name_groups():
    series = LONG.assign(age=5.0).set_index(["town", "age", "date"])["cases"]
    assert se.read(series, by=["town", "age"]).groups == ("south/5", "01/5", "NA/5")
    unstacked = series.droplevel("age").to_frame().unstack("town", sort=False)
    np.testing.assert_array_equal(table(se.read(unstacked, by_columns=True)), COUNTS.T)
    two = pd.concat({"young": WIDE, "old": WIDE * 3}, axis=1).reset_index()
    assert se.read(two, by_columns=True).groups[2:4] == ("young/NA", "old/south")
    rows = pd.concat({"young": WIDE, "old": WIDE * 3}, names=["age"])
    both = se.read(rows, by="age", by_columns=True)
    np.testing.assert_array_equal(table(both), table(se.read(two, by_columns=True)))


@pytest.mark.parametrize(
    "options",
    [
        {"cumulative": True, "negatives": "keep"},
        {"absent": "zero"},
        {"absent": "carried"},
        {"period": 7},
        {"period": "uneven"},
        {"rolling": 2},
        {"rolling_mean": 3},
        {"incomplete": 2},
        {"start": "2024-01-01"},
        {"dated_by": "start"},
        {"missing": [9, 20]},
        {"repeats": "last"},
        {"where": {"kind": "x"}},
    ],
    ids=str,
)
def test_an_option_does_to_each_group_what_it_does_to_one_series(options):
    frame = LONG.assign(deaths=LONG.cases // 3, kind="x").drop(index=[4, 17, 18])
    with warnings.catch_warnings(action="ignore", category=se.EpiWarning):
        data = se.read(frame, by="town", **options)
        for town, rows in frame.groupby("town"):
            alone, own = se.read(rows.drop(columns="town"), **options), data.group(town)
            pd.testing.assert_frame_equal(own.to_frame(), alone.to_frame())
            np.testing.assert_array_equal(own.carried, alone.carried)
            assert (own.start, own.lead_in) == (alone.start, alone.lead_in)


def test_the_unit_is_the_tables():
    frame = LONG.assign(week=np.tile(np.arange(1, 13), 3)).drop(columns="date")
    assert warned(frame, by="town").warnings[0].startswith("The times are not in days")
    data = se.read(frame, by="town", unit="days", incomplete=1)
    assert (data.unit, data.group("NA").times[-1]) == ("days", 84)
    assert np.isnan(table(data)).sum(axis=0).tolist() == [1, 1, 1]


def test_one_group_shows_the_formats_for_all(tmp_path):
    rows = "a;01/02/2024;1.200\na;02/02/2024;1.300\nb;13/02/2024;0,5\nb;14/02/2024;2\n"
    data = se.read(written(tmp_path, f"town;date;cases\n{rows}"), by="town").group("a")
    assert (data.label(0), data.values[:, 0].tolist()) == ("2024-02-01", [1200, 1300])
    wide = written(tmp_path, "day;a;b\n1;1.200;1.100.000\n2;1.300;7\n")
    assert table(se.read(wide, by_columns=True))[0].tolist() == [1200, 1_100_000]


def test_dates_are_read_once_however_many_groups(tmp_path, monkeypatch):
    calls, days = [], Calendar.days
    monkeypatch.setattr(Calendar, "days", lambda *x: calls.append(1) or days(*x))
    many = pd.concat([LONG.assign(town=LONG.town + f"-{i}").drop(index=5) for i in range(70)])
    many.to_csv(tmp_path / "a.csv", index=False)
    data = warned(tmp_path / "a.csv", by="town", incomplete=1)
    assert (len(calls), len(data.groups), len(data.warnings)) == (1, 210, 1)
    assert data.warnings[0].startswith("In the groups 'south-0', 'south-1', ")
    assert "65 more" in data.warnings[0]
    assert len(data.summary()) < 1200
    assert not any(data.group(name).warnings for name in data.groups)


def test_a_sparse_group_has_the_tables_period():
    frame = LONG[(LONG.town == "south") | LONG.index.isin([13, 16, 30])]
    data = warned(frame, by="town")
    assert "In the group '01': The series has a row every 7 d, but none" in data.warnings[0]
    assert np.isnan(data.group("01").values[:, 0]).tolist() == [False, True, True, False]
    assert data.group("NA").times[0] - data.group("NA").start == 7
    expected = np.where(LONG.index.isin(frame.index), LONG.cases, 0).reshape(3, 12).T
    np.testing.assert_array_equal(table(se.read(frame, by="town", absent="zero")), expected)


def test_a_line_list_spans_the_table_in_every_group():
    cases = pd.DataFrame({"onset": DATES[[0, 1, 1, 3]], "ward": list("abba")})
    data = se.read(cases, by="ward", line_list=True, period=7)
    assert table(data).T.tolist() == [[1, 0, 0, 1], [0, 2, 0, 0]]


def test_groups_may_keep_their_own_weekdays_and_periods():
    later = LONG.date + pd.to_timedelta((LONG.town == "01").astype(int), "D")
    data = se.read(LONG.assign(date=later), by="town", dated_by="start")
    assert [data.group(x).label(0) for x in ("south", "01")] == ["2024-03-09", "2024-03-10"]
    assert len(data) == 36
    daily = pd.DataFrame({"date": pd.date_range(DATES[0], periods=12), "cases": COUNTS[0]})
    data = warned(pd.concat([LONG, daily.assign(town="d")]), by="town", dated_by="start")
    assert "every 7 d in 'south', '01' and 'NA'; every 1 d in 'd'" in data.warnings[0]
    assert [data.group(x).label(0) for x in ("south", "d")] == ["2024-03-09", "2024-03-03"]


def test_the_incomplete_rows_are_the_tables_last():
    data = se.read(LONG.drop(index=[23, 33, 34, 35]), by="town", incomplete=2)
    assert [np.isnan(data.group(x).values).sum() for x in data.groups] == [2, 1, 0]


def test_a_column_begins_at_its_first_count():
    wide = WIDE.astype(float).assign(ID=COUNTS[0][::-1], empty=np.nan, id=range(12), note="fine")
    wide.iloc[:3, 1] = wide.iloc[-1, 2] = np.nan
    data = warned(wide, by_columns=True)
    assert {x: len(data.group(x)) for x in data.groups} == {
        "south": 12,
        "01": 9,
        "NA": 12,
        "ID": 12,
    }
    assert "of 'empty', for want of any count" in data.warnings[0]
    assert "made of 'KW'" in warned(WIDE.assign(KW=COUNTS[0][::-1]), by_columns=True).warnings[0]
    assert "3 blanks before the first count in '01'" in data.summary()
    assert se.read(wide, by_columns=True, value=["empty", "NA"]).groups == ("empty", "NA")
    zeros = se.read(wide, by_columns=True, absent="zero", missing="empty")
    assert np.isnan(zeros.group("01").values).sum() == 3


@pytest.mark.parametrize(
    ("town", "cases", "warning", "mark"),
    [
        (None, COUNTS[0], "nothing under 'town' in rows 37, 38", ""),
        ("Total", COUNTS.sum(axis=0), "of 'Total' are the sum.*missing='Total'", "Total"),
        ("South", COUNTS[0], "'south' / 'South'", "South"),
        ("west", np.nan, "No count is known for 'west'", "west"),
    ],
)
def test_a_doubtful_group_is_kept_and_named_until_it_is_left_out(town, cases, warning, mark):
    frame = pd.concat([LONG, pd.DataFrame({"date": DATES, "town": town, "cases": cases})])
    with pytest.warns(se.EpiWarning, match=warning):
        assert len(se.read(frame, by="town").groups) == 4
    assert se.read(frame, by="town", missing=mark).groups == ("south", "01", "NA")


def test_a_code_for_unknown_counts_drops_no_group():
    frame = LONG.replace({"town": {"01": "0"}})
    assert "0" in se.read(frame, by="town", missing=["0", 0]).groups


def test_a_total_is_found_within_each_region():
    ages = WIDE.assign(all=WIDE.sum(axis=1))
    rows = pd.concat({"x": ages, "y": ages * 2}, names=["region"])
    (said,) = warned(rows, by="region", by_columns=True).warnings
    assert "of 'x/all' and 'y/all' are the sum" in said


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (LONG, {"value": "cases"}, "Read them as groups with by='town'"),
        (LONG, {"by": "twn"}, "Did you mean 'town'"),
        (LONG.assign(town=LONG.town.drop_duplicates()), {"by": "town"}, "the name in every row"),
        (LONG, {"by": []}, "by names no column"),
        (LONG, {"by": "town", "value": "town"}, "both the groups and the counts"),
        (LONG, {"by": "date", "time": "date"}, "both the times and the groups"),
        (LONG, {"by_columns": True, "line_list": True}, "no columns of counts"),
        (LONG[:12], {"by": "town", "missing": "south"}, "Every group is listed"),
        (LONG[1:], {"by": "town", "start": "2024-03-05"}, "In the group '01': start must"),
        (
            pd.concat([LONG.assign(age="young"), LONG[12:24].assign(age="old")]),
            {"by": "town"},
            r"In the group '01': Rows 13 and 37 .* by=\['town', 'age'\]",
        ),
        (
            pd.DataFrame({"a": ["x/y", "x"], "b": ["z", "y/z"], "day": 1, "cases": 2}),
            {"by": ["a", "b"]},
            "would both be the group 'x/y/z'",
        ),
        (SHAPES["by date"][0], {"by_columns": True}, "its groups are rows"),
        (SHAPES["by date"][0].assign(all="x"), {"by": "all"}, "In the group 'x': .* and 3 rows"),
        (WIDE.set_axis([1, "1", "b"], axis=1), {"by_columns": True}, "Two columns are named '1'"),
    ],
)
def test_a_refusal_names_the_group_or_the_remedy(frame, options, message):
    with pytest.raises(se.EpiError, match=message):
        se.read(frame, **options)
