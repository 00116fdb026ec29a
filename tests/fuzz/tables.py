"""Tables of every shape and format that `se.read` takes, with cells, options and bytes changed."""

import bz2
import csv
import datetime
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd

import ssm_epi as se

from .mutations import NUMBERS, WORDS, attempt, damaged, few, garbled

MOMENTS = [datetime.datetime(2021, 3, 5, 12), datetime.date(1, 1, 1), datetime.time(3), None, True]
OPTIONS = {
    "time": ["date", "cases", ["year", "week"], ["date", "date"], 0, []],
    "value": ["cases", "date", ["cases", "deaths"], "region", []],
    "where": [{"region": "north"}, {"region": ["north", None]}, {"cases": 3}, {"date": ""}],
    "by": ["region", ["region", "date"], "cases"],
    "by_columns": [True],
    "cumulative": [True, False],
    "negatives": ["error", "keep"],
    "period": [1, 7, 0.5, 30, "uneven", 1e-9, 1e18],
    "dated_by": ["start", "end"],
    "unit": ["hours", "days", "weeks", "years"],
    "rolling": [1, 2, 7, 10**6],
    "rolling_mean": [3, 7],
    "absent": ["zero", "carried"],
    "repeats": ["sum", "last"],
    "line_list": [True],
    "incomplete": [0, 2, 10**6],
    "reported": ["received", "delay", "cases", "date"],
    "as_of": ["received", "delay", "date"],
    "until": ["2021-03-10", "2020-01-01", "2202-01-01", 5, -3, 1e18],
    "start": ["2021-02-20", "1700-01-01", 0, -1e18],
    "missing": [0, "", -99, ["north", 3], "Total"],
    "date_format": ["dmy", "ymd", "iso_week", "month", "excel", "%Y-%m-%d"],
    "time_zone": ["Europe/London", "+09:00"],
    "decimal": [".", ","],
    "separator": [",", ";", " ", "\t"],
    "encoding": ["utf-8", "latin-1", "utf-16", "hex", "idna"],
    "sheet": [0, 1, "Sheet", -1],
}


def sound_table(rng):
    """Return the rows of a table, its header first, and the options that read it."""
    count, step = rng.choice((1, 2, 3, 5, 12, 29, 29, 70)), rng.choice((1, 1, 7))
    dated = rng.random() < 0.75
    places = range(count)

    def time(at):
        day = datetime.date(2021, 3, 1) + datetime.timedelta(step * at)
        return str(day) if dated else step * at

    def cases():
        return rng.randint(0, rng.choice((3, 60)))

    regions = ("north", "south", "Total")[: rng.randint(1, 3)]
    ages = [(x, y) for x in places[:12] for y in range(4) if x + y < count]
    shapes = [
        lambda: ([["date", "cases"]] + [[time(x), cases()] for x in places], {}),
        lambda: (
            [["date", "cases", "deaths"]] + [[time(x), 9 * x + cases(), x] for x in places],
            {"cumulative": True},
        ),
        lambda: (
            [["region", "date", "cases"]]
            + [[y, time(x), cases()] for x in places for y in regions],
            rng.choice(({"by": "region"}, {"where": {"region": "north"}})),
        ),
        lambda: (
            [["date", *regions]] + [[time(x), *(cases() for _ in regions)] for x in places],
            {"by_columns": True},
        ),
        lambda: (
            [["region", *map(time, places)]] + [[y, *(cases() for _ in places)] for y in regions],
            {"by": "region"},
        ),
        lambda: (
            [["year", "week", "cases"]] + [[2020 + x // 52, 1 + x % 52, cases()] for x in places],
            {"time": ["year", "week"]},
        ),
        lambda: (
            [["date", "received", "region"]]
            + [[time(x), time(x + y), rng.choice(regions)] for x, y in ages],
            {"line_list": True, "time": "date"} | rng.choice(({}, {"reported": "received"})),
        ),
        lambda: (
            [["date", "received", "region", "cases"]]
            + [[time(x), time(x + y), z, cases()] for x, y in ages for z in regions],
            {"time": "date", "by": "region", rng.choice(("reported", "as_of")): "received"},
        ),
        lambda: (
            [["date", "delay", "cases"]] + [[time(x), y, cases()] for x, y in ages],
            {rng.choice(("reported", "as_of")): "delay"},
        ),
        lambda: (
            [["date", "d0", "d1", "d2"]] + [[time(x), cases(), cases(), 0] for x in places],
            {"reported": "delay"},
        ),
        lambda: (
            [["date", *map(time, places[-3:])]]
            + [[time(x), *(cases() if x <= y else "" for y in places[-3:])] for x in places],
            {rng.choice(("reported", "as_of")): "received"},
        ),
    ]
    return rng.choice(shapes)()


def change(rng, rows):
    at = rng.randrange(len(rows))
    row, roll = rows[at], rng.random()
    column = rng.randrange(len(row)) if row else None
    odd = rng.choice(rng.choice((NUMBERS, WORDS, WORDS, MOMENTS)))
    if column is None or roll < 0.08:
        rows.insert(at, rng.choice((list(row), [], ["Cases by day"], [*row, odd])))
    elif roll < 0.55:
        row[column] = odd
    elif roll < 0.75:
        row[column] = garbled(rng, str(row[column]), [*"0123456789-.,", *WORDS])
    elif roll < 0.83:
        for each in rows[1:]:
            each[column : column + 1] = [odd]
    elif roll < 0.9:
        row[column] = rng.choice(rng.choice(rows) or [""])
    elif roll < 0.95:
        del rows[at + 1 : at + rng.choice((2, 5, 99))]
    else:
        del row[column]


def as_text(rng, rows):
    text = io.StringIO()
    csv.writer(text, delimiter=rng.choice(",,,;\t| "), escapechar="\\").writerows(rows)
    encoding = rng.choice(("utf-8",) * 6 + ("utf-8-sig", "utf-16", "utf-32", "cp1252", "shift_jis"))
    content = text.getvalue().encode(encoding, "replace")
    packers = (gzip.compress, bz2.compress, lzma.compress, lambda x: zipped({"a.csv": x}))
    return rng.choice(packers)(content) if rng.random() < 0.1 else content


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def as_workbook(rng, rows):
    def storable(cell):
        if isinstance(cell, str) and re.fullmatch(r"202\d-03-[0-2][1-9]", cell, re.ASCII):
            return datetime.date.fromisoformat(cell)
        return cell if isinstance(cell, float) else re.sub("[\0-\x1f]", "", str(cell))

    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append([storable(cell) for cell in row])
    book.save(buffer)
    with zipfile.ZipFile(buffer) as archive:
        parts = {x: archive.read(x).decode() for x in archive.namelist() if "docProps" not in x}
    name = rng.choice(["xl/worksheets/sheet1.xml"] * 8 + list(parts))
    stored = list(re.finditer(r'(?<=<v>)[^<]*|(?<==")[^"]*', parts[name]))
    if stored and rng.random() < 0.6:
        start, stop = rng.choice(stored).span()
        far = ["XFD1048576", "A1:ZZZZZZZ99999999999", "A4294967295", "B2:A1", "d", "s", "e", "b"]
        odd = rng.choice(rng.choice((NUMBERS, far)))
        parts[name] = f"{parts[name][:start]}{odd}{parts[name][stop:]}"
    return zipped(parts)


def as_frame(rng, rows):
    frame = pd.DataFrame(rows[1:], dtype=object).reindex(columns=range(len(rows[0])))
    kinds = [object, "string", "category", float, "Int64", np.int8, complex, "datetime64[s]"]
    for at in frame:
        try:
            kind = rng.choice(kinds) if rng.random() < 0.2 else None
            frame[at] = frame[at].astype(kind) if kind else frame[at].infer_objects()
        except (ValueError, TypeError, OverflowError, AssertionError):
            continue
    return frame.set_axis(pd.Index(rows[0], dtype=object), axis=1)


def as_parquet(rng, rows):
    frame = as_frame(rng, rows)
    frame.columns = list(map(str, frame.columns))
    try:
        return frame.to_parquet(compression=rng.choice((None, None, "zstd")))
    except Exception:  # Parquet has no mixed columns, nor two of one name
        return as_text(rng, rows)


def use(data):
    for each in (data, *map(data.group, data.groups[:2])) if hasattr(data, "groups") else [data]:
        repr(each)
        attempt(each.summary)
        attempt(each.to_frame)


def case(rng, folder):
    rows, options = sound_table(rng)
    for _ in range(few(rng) - (rng.random() < 0.3)):
        change(rng, rows)
    for name in rng.sample(sorted(OPTIONS), rng.choice((0, 0, 1, 1, 2))):
        options[name] = rng.choice(OPTIONS[name] if rng.random() < 0.9 else NUMBERS + WORDS)
    source = rng.choice([as_text] * 6 + [as_frame] * 2 + [as_workbook, as_parquet])(rng, rows)
    (folder / "input.txt").write_text("\n".join(map(ascii, [options, *rows])))
    if isinstance(source, bytes):
        (folder / "table").write_bytes(damaged(rng, source) if rng.random() < 0.25 else source)
        source = folder / "table"
    use(se.read(source, **options))
