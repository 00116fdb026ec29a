"""Inputs that could fill the memory, crash or never end, each with the words of its refusal.

A maker writes its input into a folder, and returns the call that must be refused. The tests check
the words, and `benchmarks/refusals.py` times the calls.
"""

import functools
import io
import json
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow
import pyarrow.parquet

import ssm_epi as se
from ssm_epi.cli.model_file import read_model

from saved_fits import FREE, SAMPLES, SIR, counts

VAST = 1e10
DAYS = pd.date_range("2022-03-01", periods=29).strftime("%Y-%m-%d").to_list()


def rezipped(content, change):
    """Return a zip archive after `change` has altered its mapping of names to bytes."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    with zipfile.ZipFile(copy := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return copy.getvalue()


def edited_fit(folder, kind, place, new):
    """Write a sample with another value at a place such as data/start, or a changed array."""

    def change(members):
        holder = document = json.loads(members["fit.json"])
        *outer, last = place.split("/")
        for key in outer:
            holder = holder[key]
        if callable(new):
            np.save(
                array := io.BytesIO(), new(np.load(io.BytesIO(members[holder[last]["member"]])))
            )
            members["new.npy"], holder[last]["member"] = array.getvalue(), "new.npy"
        else:
            holder[last] = new
        members["fit.json"] = json.dumps(document)

    (folder / "fit.zip").write_bytes(
        rezipped((SAMPLES / "v5" / f"{kind}.zip").read_bytes(), change)
    )
    return folder / "fit.zip"


def saved(kind, place, new):
    return lambda folder: functools.partial(se.load, edited_fit(folder, kind, place, new))


def call(function, *arguments, **options):
    return lambda _: functools.partial(function, *arguments, **options)


def after_a_fit(function, *arguments, **options):
    fit = functools.partial(se.load, SAMPLES / "v5" / "auto.zip")
    return lambda _: functools.partial(function, fit(), *arguments, **options)


def fitting(model, **options):
    return lambda _: functools.partial(lambda data: se.fit(model(), data, **options), counts())


def file(content, read=se.read, **options):
    def make(folder):
        (folder / "input").write_bytes(content() if callable(content) else content.encode())
        return functools.partial(read, folder / "input", **options)

    return make


def mistyped(column, **options):
    table = pd.DataFrame({"date": DAYS, "reported": DAYS, "cases": 5})
    table.loc[11, column] = "2202-03-12"
    table = table if options else table.drop(columns="reported")
    return file(table.to_csv(index=False), **options)


def parquet(column, **options):
    table = pyarrow.table({"time": np.arange(len(column)), "note": column})
    pyarrow.parquet.write_table(table, content := io.BytesIO(), store_schema=False, **options)
    return content.getvalue()


def repeated_text():
    return pyarrow.DictionaryArray.from_arrays(np.zeros(6000, np.int32), ["x" * 1_000_000])


def repeated_in_lists():
    return pyarrow.ListArray.from_arrays([0, 3000, 6000], repeated_text())


def workbook(change):
    book = openpyxl.Workbook()
    for row in [["date", "cases"], *([pd.Timestamp(day), 5] for day in DAYS)]:
        book.active.append(row)
    book.save(content := io.BytesIO())
    part = "xl/worksheets/sheet1.xml"
    return rezipped(content.getvalue(), lambda x: x.update({part: change(x[part].decode())}))


def far_cell(sheet):
    far = '<row r="1000000"><c r="XFD1000000"><v>1</v></c></row></sheetData>'
    return re.sub("<dimension[^>]*>", "", sheet).replace("</sheetData>", far)


def sir(**options):
    return lambda: se.sir(N=1e5, gamma=0.8, **{"beta": se.Free(), **options})


def repeating(every):
    return se.Compartments(
        flows={"death": ("A", None, "0.1")},
        initial={"A": 100},
        observe={"deaths": se.Poisson("death")},
        events={"cull": se.Event("A", None, count=1, at=0, every=every)},
    )


def tied_groups(_):
    groups = list("abcdefghijklmnopqrst")
    model = se.renewal(
        R=se.RandomWalk(1.1, 0.1),
        generation=se.Gamma(mean=380, sd=3),
        mixing=pd.DataFrame(np.eye(20), groups, groups),
        I0=10,
        k=20,
    )
    table = pd.DataFrame({"group": groups * 2, "day": np.repeat([1, 2], 20), "cases": 5})
    return functools.partial(se.loglik, model, se.read(table, by="group"), method="moments")


LONG = se.Gamma(mean=1e6, sd=1e5)
NAN = {"@": "number", "text": "nan"}
OVER = r"is 10,000,000,000, and the limit is"
REFUSALS = {
    "fit: a NaN start": (saved("auto", "data/start", NAN), "'data' do not fit"),
    "fit: empty draws": (saved("auto", "draws/vectors", lambda x: x[:, :0]), "'draws' do not fit"),
    "fit: an empty band": (
        saved("bootstrap", "constants/beta/draws", lambda x: x[:, :0]), "do not fit",
    ),
    "fit: dates for numbers": (
        saved("auto", "data/values", lambda x: x.astype("M8[D]")), "'values'.*wrong type",
    ),
    "fit: an index out of range": (
        saved("thin_plate", "model/params/beta/basis/active", lambda x: x + 100), "do not fit",
    ),
    "fit: a lost setting": (saved("trend_filter", "settings", {}), "do not fit"),
    "fit: an infinite estimate": (
        saved("renewal", "draws/estimate", lambda x: x + np.inf), "'draws' do not fit",
    ),
    "table: a vast time": (file("day,cases\n1e308,3"), "time 1e.308, which is too large"),
    "table: a list for a column": (file("day,cases\n1,3", value=[[1, 2]]), "must name a column"),
    "table: an encoding": (file("day,cases\n1,3", encoding="\0"), "is not known"),
    "delay": (fitting(sir(delay=LONG)), "delay with a mean of 1,000,000"),
    "generation: renewal": (
        fitting(lambda: se.renewal(generation=LONG)), "generation interval.*limit",
    ),
    "generation: too many states": (
        fitting(lambda: se.renewal(generation=se.Gamma(mean=1000, sd=3))), "states, and the limit",
    ),
    "generation: too many states in all groups": (tied_groups, "shared random walk ties"),
    "generation: trend filter": (
        lambda _: functools.partial(se.trend_filter, counts(), generation=LONG),
        "mean of 1,000,000",
    ),
    "event: every 1e-320": (
        call(se.simulate, repeating(1e-320), [1, 2]), "more than 1,000,000 times",
    ),
    "date: 2202": (mistyped("date"), "2202-03-12 in row 13"),
    "date: reported in 2202": (mistyped("reported", reported="reported"), "2202-03-12 in row 13"),
    "size: starts": (fitting(lambda: FREE, starts=VAST), f"starts=? {OVER}"),
    "size: iterations": (fitting(lambda: FREE, iterations=VAST), f"iterations=? {OVER}"),
    "size: particles": (fitting(lambda: FREE, particles=VAST), f"particles=? {OVER}"),
    "size: knots": (call(se.Spline, knots=10**10), f"knots=? {OVER}"),
    "size: paths simulated": (call(se.simulate, SIR, [1, 2], n=VAST), f"n=? {OVER}"),
    "size: replicates": (after_a_fit(se.bootstrap, replicates=VAST), f"replicates=? {OVER}"),
    "size: points": (after_a_fit(se.profile, "beta", points=VAST), f"points=? {OVER}"),
    "size: draws of a forecast": (after_a_fit(se.forecast, 3, draws=VAST), f"draws=? {OVER}"),
    "size: draws of a smoother": (after_a_fit(se.smooth, draws=VAST), f"draws=? {OVER}"),
    "size: draws of a posterior": (after_a_fit(se.posterior, draws=VAST), f"draws=? {OVER}"),
    "size: draws times rows": (after_a_fit(se.forecast, 5000, draws=1e6), "1,000,000 draws of"),
    "size: 400 digits": (after_a_fit(se.forecast, 3, draws=10**400), "draws.*over 300 digits"),
    "toml: 400 digits": (file(f"gamma = 1\nN = {10**400}", read_model), "N is too large"),
    "toml: 5,000 digits": (file(f"N = {'9' * 5000}", read_model), "not valid TOML"),
    "toml: deep": (file(f"N = {'[' * 100}{']' * 100}", read_model), "N is nested"),
    "toml: empty": (file("# to be written\n", read_model), "states no model"),
    "parquet: a dictionary of 6 GB": (file(lambda: parquet(repeated_text())), "unpacked.*500 MB"),
    "parquet: the same in lists": (file(lambda: parquet(repeated_in_lists())), "unpacked.*500 MB"),
    "workbook: a far cell": (file(lambda: workbook(far_cell)), "reach to XFD1000000"),
    "workbook: a date of -1e18": (
        file(lambda: workbook(lambda x: x.replace("<v>44625</v>", "<v>-1e18</v>"))), "row 6",
    ),
}  # fmt: skip
