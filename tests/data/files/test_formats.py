import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet
import pytest

import ssm_epi as se
from ssm_epi.data import limits
from ssm_epi.data.writing import csv_text

TABLE = pd.DataFrame({"date": pd.date_range("2021-03-11", periods=4), "n": [3, 0, 1204, 15300]})
TEXT = TABLE.to_csv(index=False).encode()


def zipped(**files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, each in files.items():
            archive.writestr(name.replace("_", "."), each)
    return content.getvalue()


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


ROWS = [["date", "n"], *TABLE.astype(object).to_numpy().tolist()]
BOOK = workbook(Notes=[["Read me"]], Cases=[["Cases by day"], [], *([None, *x] for x in ROWS)])


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "download").write_bytes(content)
        return se.read(tmp_path / "download", **options)

    return read


FORMS = {
    "gzip": gzip.compress(TEXT),
    "bzip2": bz2.compress(TEXT),
    "xz": lzma.compress(TEXT),
    "zip": zipped(cases_csv=TEXT, readme_txt="Counts"),
    "workbook": BOOK,
    "zipped workbook": zipped(cases_xlsx=BOOK),
    "parquet": TABLE.to_parquet(),
    "parquet with an index": TABLE.set_index("date").to_parquet(),
    "utf-16 unmarked": TEXT.decode().encode("utf-16-le"),
    "declared separator": b"sep=^\n" + TEXT.replace(b",", b"^"),
    "aligned columns": TABLE.to_string(index=False).encode(),
    "with row numbers": TABLE.to_csv().encode(),
    "keys above": b"Source:,Ministry\nUpdated:,2021-04-01\n" + TEXT,
    "notes below": TEXT
    + b"\nNote: some counts, all late, took 2, 3, or more days\nUpdated 2021-04-03 10:00\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(read, form):
    pd.testing.assert_frame_equal(
        read(FORMS[form]).to_frame(), TABLE.set_axis(["time", "n"], axis=1), check_dtype=False
    )


@pytest.mark.parametrize("form", ["gzip", "bzip2", "xz", "zip", "workbook", "parquet"])
def test_a_download_cut_short_is_refused(read, form):
    with pytest.raises(se.DataError, match="again"):
        read(FORMS[form][:-30])


def test_sheets_and_members_are_chosen(read):
    book = workbook(Cases=ROWS, Deaths=[["date", "died"], *ROWS[1:3]])
    with pytest.warns(se.EpiWarning, match="'Deaths' could be meant.*sheet="):
        assert len(read(book)) == 4
    assert len(read(book, sheet="deaths")) == len(read(book, sheet=1)) == 2
    assert len(read(book, value="died")) == 2
    with pytest.raises(se.DataError, match="Did you mean 'Deaths'"):
        read(book, sheet="Daeths")
    archive = zipped(a_csv=TEXT, b_csv=b"time,n\n1,2\n")
    with pytest.raises(se.DataError, match=r"'a\.csv' and 'b\.csv'.*sheet="):
        read(archive)
    assert len(read(archive, sheet="b.csv")) == 1


@pytest.mark.parametrize(
    ("encoding", "place"),
    [("cp1252", "Liège"), ("cp1250", "Łódź"), ("cp1251", "Москва"), ("cp932", "東京都")],
)
def test_code_pages(read, encoding, place):
    content = f"time,place,n\n1,{place},4\n2,Elsewhere,5\n".encode(encoding)
    assert len(read(content, where={"place": place})) == 1
    assert len(read(content, encoding=encoding)) == 2
    with pytest.warns(se.EpiWarning, match="encoding="):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"<!DOCTYPE html>\n<html>a, b</html>", {}, "web page"),
        (b'time,n\n1,"4\n2,5\n', {}, "line 2 is never closed"),
        (b"time,n\n1,4\n2,1,204\n", {}, "line 3 has more cells"),
        (b"time,n\n1,4\n2,\xe8\n", {"encoding": "utf-8"}, "Line 3"),
        (TEXT, {"encoding": "klingon"}, "not known"),
        (TEXT, {"sheet": "Cases"}, "does not apply"),
        (TEXT, {"separator": ".*"}, "one mark"),
    ],
)
def test_bad_files_name_the_cause(read, content, options, message):
    with pytest.raises(se.EpiError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    "pack", [bytes, gzip.compress, bz2.compress, lzma.compress, lambda text: zipped(a_csv=text)]
)
def test_the_size_limit_holds_for_what_is_unpacked(read, monkeypatch, pack):
    monkeypatch.setattr(limits, "MOST_BYTES", 100_000)
    with pytest.raises(se.DataError, match=r"limit of 0\.1 MB") as error:
        read(pack(TEXT + b"\n" * 100_000))
    assert ("unpacked" in str(error.value)) == (pack is not bytes)


def test_the_size_limit_holds_within_a_workbook(read, monkeypatch):
    monkeypatch.setattr(limits, "MOST_BYTES", len(BOOK) + 1)
    with pytest.raises(se.DataError, match="unpacked"):
        read(BOOK)


def test_the_limit_on_rows(read, monkeypatch):
    with pytest.raises(se.DataError, match="limit is 10,000,000"):
        read(TEXT + b"1,1\n" * 10_000_000)
    monkeypatch.setattr(limits, "MOST_ROWS", 3)
    for form in ("gzip", "workbook", "parquet"):
        with pytest.raises(se.DataError, match="rows, and the limit is 3"):
            read(FORMS[form])


@pytest.mark.parametrize("metadata", ["{}", "[1]", '{"columns": [{}], "index_columns": [7]}', "{"])
def test_parquet_is_read_whatever_its_metadata_for_pandas(read, metadata):
    table = pyarrow.table(TABLE).replace_schema_metadata({"pandas": metadata})
    pyarrow.parquet.write_table(table, content := io.BytesIO())
    data = read(content.getvalue())
    assert list(data.to_frame()["n"]) == list(TABLE["n"])
    assert "metadata for pandas is damaged" in data.summary()


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "PLAIN"])
def test_parquet_texts_count_towards_the_limit_however_they_are_packed(read, monkeypatch, encoding):
    monkeypatch.setattr("ssm_epi.data.limits.MOST_BYTES", 100_000)
    table = pd.DataFrame({"time": range(200), "n": 1, "note": "x" * 1000})
    options = {"use_dictionary": False, "column_encoding": {"note": encoding}}
    assert len(read(table[:50].to_parquet(**options))) == 50
    with pytest.raises(se.DataError, match="unpacked"):
        read(table.to_parquet(**options))


def test_a_million_rows(read):
    days = pd.date_range("2020-01-01", periods=1000).strftime("%d/%m/%Y")
    lines = (f"{day};R{x};{x + at}\n" for at, day in enumerate(days) for x in range(1000))
    data = read(
        f"date;region;n\n{''.join(lines)}".encode(), where={"region": "R7"}, cumulative=False
    )
    np.testing.assert_array_equal(data.to_frame()["n"], 7 + np.arange(1000))


def test_formulas_stay_text_in_csv(read):
    texts = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1", "a\r=1", "<script>", None]
    table = pd.DataFrame({"=1+1": -2.5, "region": texts}, pd.Index(["=A1"] * 9, name="@name"))
    back = pd.read_csv(io.StringIO(csv_text(table, index=True)))
    assert list(back) == ["'@name", "'=1+1", "region"]
    assert list(back["region"][:8]) == [f"'{text}" for text in texts[:6]] + texts[6:8]
    assert (set(back["'@name"]), set(back["'=1+1"])) == ({"'=A1"}, {-2.5})
    assert read(csv_text(TABLE.rename(columns={"n": "=1+1"})).encode()).columns == ("=1+1",)
