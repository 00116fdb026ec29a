"""However a table is saved, it reads the same; whatever a file holds, no crash."""

import contextlib
import csv
import datetime as dt
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ssm_epi as se

pytestmark = pytest.mark.filterwarnings("ignore::ssm_epi.EpiWarning")

SPELLINGS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y %I:%M %p", "%d %b %Y",
             "%B %d, %Y", "%Y%m%d", "%Y-%m-%dT%H:%M:%SZ", "%a %d-%b-%y"]  # fmt: skip


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.csv"


@settings(max_examples=120)
@given(
    first=st.dates(dt.date(1990, 1, 1), dt.date(2040, 1, 1)),
    step=st.sampled_from([1, 7]),
    counts=st.lists(
        st.integers(0, 999) | st.integers(0, 10**7) | st.none(), min_size=2, max_size=30
    ),
    spelling=st.sampled_from(SPELLINGS),
    separator=st.sampled_from(",;\t|"),
    thousands=st.sampled_from(["", ",", ".", " ", "\u00a0", "'"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    case=st.sampled_from([str, str.upper, str.lower]),
    padding=st.sampled_from(["", "  "]),
    above=st.lists(st.sampled_from([[], ["Cases, by day; 2021"], ["Source", "WHO"], ["", ""]])),
    below=st.lists(st.sampled_from([[], ["Total", "", "12"], ["* provisional, revised"]])),
    random=st.randoms(),
)
def test_a_table_reads_the_same_however_it_is_saved(
    path, first, step, counts, spelling, separator, thousands, encoding, ending, case, padding,
    above, below, random,
):  # fmt: skip
    days = [first + dt.timedelta(step * row) for row in range(len(counts))]
    rows = [
        [day.strftime(spelling), "Liège", "" if n is None else f"{n:,}".replace(",", thousands)]
        for day, n in zip(days, counts, strict=True)
    ] + [[]]
    random.shuffle(rows)
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=ending).writerows(
        [f"{padding}{case(cell)}{padding}" for cell in row]
        for row in [*above[:3], ["Date", "Region", "Cases"], *rows, *below[:3]]
    )
    path.write_bytes(text.getvalue().encode(encoding))
    options = {"decimal": ","} if thousands == "." else {}
    try:
        data = se.read(path, **options)
    except se.DataError as error:
        if "ambiguous" not in str(error) and any(n is not None for n in counts):
            raise
        assert "%y" in spelling or max(day.day for day in days) <= 12 or set(counts) == {None}
        data = se.read(path, date_format=spelling, value="cases", **options)
    frame = data.to_frame()
    assert list(frame["time"].dt.date) == days
    np.testing.assert_array_equal(frame.iloc[:, 1:], np.array(counts, dtype=float)[:, None])


CELLS = ["date", "time", "n", "year", "week", "", "NA", "<5", "1", "2", "53", "2020", "-3", "1,5",
         "1.204", "1e999", "2021-03-01", "2021-03-02", "2021-02-30", "1/2/21", "13/2/21",
         "2021-W53", "2021-13", "9999-01-01", "Mar 2021", "Total", '"', "é", "\n", "=1+1",
         "20210301"]  # fmt: skip
OPTIONS = [{}, {"cumulative": True}, {"line_list": True}, {"repeats": "sum"}, {"period": 7},
           {"time": ["year", "week"]}, {"where": {"n": 1}}, {"date_format": "dmy"}, {"value": "n"},
           {"absent": "zero", "repeats": "last"}, {"time": "date"}, {"dated_by": "start"},
           {"rolling": 2}, {"absent": "carried"}, {"incomplete": 1},
           {"time_zone": "UTC"}]  # fmt: skip


@settings(max_examples=200)
@given(
    content=st.binary(max_size=60)
    | st.builds(
        lambda header, rows: "\n".join([header, *map(",".join, rows)]).encode(),
        st.sampled_from(["", "date,n", "time,n,n2", "year,week,n", "n,2021-03-01,2021-03-02"]),
        st.lists(st.lists(st.sampled_from(CELLS), min_size=1, max_size=3), max_size=5),
    ),
    options=st.sampled_from(OPTIONS),
)
def test_any_file_gives_a_sound_table_or_a_message(path, content, options):
    path.write_bytes(content)
    with contextlib.suppress(se.EpiError):
        data = se.read(path, **options)
        frame = data.to_frame()
        assert frame["time"].is_unique
        assert frame["time"].is_monotonic_increasing
        assert not np.isinf(data.values).any()
        assert "Span" in data.summary()
