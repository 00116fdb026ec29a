"""Reading long files. A million rows should take under 10 s, and the cost should be linear."""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import ssm_epi as se


def regions(rows, rng):
    days = pd.date_range("2020-01-01", periods=1000).repeat(rows // 1000)
    names = np.tile([f"Région {x}" for x in range(rows // 1000)], 1000)
    return pd.DataFrame({"date": days, "region": names, "cases": rng.integers(0, 50_000, rows)})


def long_table(path, rows, rng):
    regions(rows, rng).to_csv(path, index=False)
    return {"where": {"region": "Région 3"}}


def european_gzip(path, rows, rng):
    table = regions(rows, rng)
    table["cases"] = [f"{x:,}".replace(",", ".") for x in table["cases"]]
    style = {"sep": ";", "encoding": "cp1252", "date_format": "%d/%m/%Y", "compression": "gzip"}
    table.to_csv(path, index=False, **style)
    return {"repeats": "sum"}


def parquet(path, rows, rng):
    regions(rows, rng).to_parquet(path)
    return {"where": {"region": "Région 3"}}


def line_list(path, rows, rng):
    onsets = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 10**8, rows), unit="s")
    pd.DataFrame({"id": np.arange(rows), "onset": onsets}).to_csv(path, index=False)
    return {"line_list": True}


def us_line_list(path, rows, rng):
    options = line_list(path, rows, rng)
    table = pd.read_csv(path, parse_dates=["onset"])
    table.to_csv(path, index=False, date_format="%m/%d/%Y %I:%M %p")
    return options


def one_series(path, rows, rng):
    table = pd.DataFrame({"time": np.arange(rows) / 4, "cases": rng.integers(0, 10**7, rows)})
    table.to_csv(path, index=False)
    return {}


def seconds(write, rows):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table"
        options = write(path, rows, np.random.default_rng(1))
        began = time.perf_counter()
        se.read(path, **options)
        return time.perf_counter() - began


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the rows")
    rows = 100_000 if parser.parse_args().quick else 1_000_000
    warnings.simplefilter("ignore", se.EpiWarning)
    print(f"{rows:,} rows    seconds (target)   cost of ten times the rows (target)")
    for write in (long_table, european_gzip, parquet, line_list, us_line_list, one_series):
        seconds(write, 10_000)  # imports are not the reader's cost
        tenth, whole = seconds(write, rows // 10), seconds(write, rows)
        print(
            f"{write.__name__:16} {whole:6.2f} (< {rows / 1e5:g}) {whole / tenth:12.1f} (about 10)"
        )
