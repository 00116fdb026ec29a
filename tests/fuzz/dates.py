"""Columns of times in every spelling, and the options that take a date."""

import csv
import datetime

import pandas as pd

import ssm_epi as se

from .mutations import NUMBERS, WORDS, few, garbled
from .tables import MOMENTS, use

PATTERNS = [
    "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d", "%d %b %Y", "%B %d, %Y", "%d-%b-%y",
    "%a %d %B %Y", "%G-W%V", "%G-W%V-%u", "%G%V", "KW %V/%G", "%G-%V", "%Y-%m", "%b %Y", "%m/%Y",
    "%Y", "%Y.%j", "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%dT%H:%M:%S+09:00",
    "%d/%m/%Y %I:%M %p", "%Y-%m-%d %H:%M:%S.%f UTC", "2021-03-01 to %Y-%m-%d", "X%m.%d.%y",
]  # fmt: skip
NAMES = ["date", "week", "epiweek", "SE", "month", "time", "week_start", "year", "day", "hours"]
FORMATS = ["dmy", "mdy", "ymd", "iso_week", "mmwr_week", "month", "excel", "%", "%Q", "%d%d", "%z"]
ZONES = ["Europe/London", "Asia/Tokyo", "America/Sao_Paulo", "UTC", "+09:00", "-23:59", "+99:99"]
PIECES = [*"0123456789", *"-/.:TWZ+ ", "00", "13", "53", "60", "99", "pm", "Mar", "年", " to "]
ORIGINS = [
    (2021, 3, 1),
    (2020, 12, 21),
    (2021, 10, 20),
    (1969, 12, 25),
    (1678, 1, 1),
    (2261, 12, 1),
]


def spelling(rng):
    """Return a way to write a moment, and its `strptime` pattern if it has one."""
    epoch = datetime.datetime(1970, 1, 1)
    others = [
        lambda x: (x - epoch).total_seconds(),
        lambda x: int((x - epoch).total_seconds() * 1000),
        lambda x: (x - epoch).days + 25569,
        lambda x: x.year + x.timetuple().tm_yday / 365,
        lambda x: f"{x.year}年{x.month}月{x.day}日",
        lambda x: x,
        lambda x: x.date(),
        lambda x: x.replace(tzinfo=datetime.timezone(datetime.timedelta(hours=9))),
        lambda x: pd.Period(x, "W"),
    ]
    pattern = rng.choice(PATTERNS)
    return (
        (rng.choice(others), None) if rng.random() < 0.25 else (lambda x: f"{x:{pattern}}", pattern)
    )


def changed(rng, cell, moment):
    odd = rng.choice(rng.choice((NUMBERS, WORDS, MOMENTS)))
    return rng.choice([odd, spelling(rng)[0](moment)] + [garbled(rng, str(cell), PIECES)] * 4)


def case(rng, folder):
    first = datetime.datetime(*rng.choice(ORIGINS[:3] * 3 + ORIGINS), rng.choice((0, 0, 15, 23)))
    step = datetime.timedelta(rng.choice((1, 1, 7, 7, 30.44, 365.25, 0.25)))
    moments = [first + step * at for at in range(rng.choice((1, 2, 4, 9, 29)))]
    (write, pattern), name = spelling(rng), rng.choice(NAMES)
    columns, options, roll = {name: list(map(write, moments))}, {}, rng.random()
    if roll < 0.15:
        parts = rng.choice(({"year": "%G", "week": "%V"}, {"year": "%Y", "month": "%b"}))
        parts = rng.choice((parts, {"year": "%Y", "month": "%m", "day": "%d"}))
        columns = {x: [f"{moment:{y}}" for moment in moments] for x, y in parts.items()}
        options["time"] = list(parts)
    elif roll < 0.35:
        columns["received"] = [write(moment + step * rng.randrange(3)) for moment in moments]
        options |= {"time": name, rng.choice(("reported", "as_of")): "received"}
    for _ in range(few(rng) - (rng.random() < 0.2)):
        cells, at = rng.choice(list(columns.values())), rng.randrange(len(moments))
        cells[at] = changed(rng, cells[at], moments[at])
    offered = {
        "date_format": rng.choice((rng.choice(FORMATS), pattern, garbled(rng, pattern or "%Y"))),
        "time_zone": rng.choice((rng.choice(ZONES), garbled(rng, rng.choice(ZONES)))),
        "dated_by": "start",
        "period": rng.choice((1, 7, "uneven")),
        "until": rng.choice((str(moments[-1].date()), changed(rng, moments[-1], moments[-1]))),
        "start": changed(rng, (first - 9 * step).date(), first - 9 * step),
        "line_list": True,
    }
    options |= {x: offered[x] for x in rng.sample(sorted(offered), rng.choice((0, 0, 1, 1, 2)))}
    if "line_list" not in options:
        columns["cases"] = [rng.randrange(50) for _ in moments]
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    (folder / "input.txt").write_text("\n".join(map(ascii, [options, *rows])))
    if rng.random() < 0.3:
        source = pd.DataFrame(columns, dtype=object)
    else:
        with (source := folder / "table.csv").open("w", encoding="utf-8", newline="") as file:
            across = rng.random() < 0.1
            csv.writer(file, escapechar="\\").writerows(zip(*rows, strict=True) if across else rows)
    use(se.read(source, **options))
