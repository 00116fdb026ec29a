"""Saved fits of every version and kind, with their records, arrays and bytes changed."""

import functools
import io
import json
import zipfile
from pathlib import Path

import numpy as np

import ssm_epi as se

from .mutations import attempt, damaged, edit, few, places
from .tables import zipped

SAMPLES = sorted((Path(__file__).parents[1] / "results" / "saved").glob("v*/*.zip"))
NEWEST = [each for each in SAMPLES if each.parent == SAMPLES[-1].parent]
NOT_FINITE = [{"@": "number", "text": text} for text in ("nan", "inf", "-inf")]
TYPES = ["i1", "u1", "i4", "i8", "u8", "f2", "f4", ">f8", "g", "?", "M8[D]", "m8[s]"]
FILLS = [np.nan, np.inf, -np.inf, 0, -1, 1e9, 1e300, -1e300, 1e-300]
FEW = {"draws": 2, "particles": 16, "seed": 1}


@functools.cache
def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def changed_array(rng, content):
    array = np.load(io.BytesIO(content))
    roll = rng.random()
    if roll < 0.3:
        array = array.astype(rng.choice(TYPES))
    elif roll < 0.65 and array.size and array.dtype.kind in "fiu":
        where = rng.choice((rng.randrange(array.size), 0, -1, slice(None)))
        array.flat[where] = np.array(rng.choice(FILLS)).astype(array.dtype)
    else:
        array = np.atleast_1d(array)
        shapes = [array[:0], array[..., :0], array[:1], array[..., :1], array[1:], array[::-1]]
        shapes += [array.T, array.ravel(), array[None], np.repeat(array, 2, -1), np.float64(1)]
        array = rng.choice(shapes)
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def change(rng, document, members):
    """Tables hold most of a document's values, so each field's name gets an equal chance."""
    by_name = {}
    for holder, key in places(document):
        if isinstance(holder, dict) and key != "@":
            by_name.setdefault((str(holder.get("@")), key), []).append((holder, key))
    among = rng.choice(list(by_name.values()))
    if rng.random() < 0.55:
        edit(rng, document, [*NOT_FINITE, None], among if rng.random() < 0.8 else None)
        return
    arrays = [[x[y] for x, y in each if isinstance(x[y], dict)] for each in by_name.values()]
    arrays = [[x for x in each if str(x.get("member")) in members] for each in arrays]
    if any(arrays):
        node, name = rng.choice(rng.choice(list(filter(None, arrays)))), f"new/{len(members)}.npy"
        members[name] = changed_array(rng, members[node["member"]])
        node["member"] = name


def use(rng, fit, folder):
    repr(fit)
    for table in (fit.summary, fit.intervals, fit.rt, fit.now, fit.predicted, fit.diagnostics):
        attempt(table)
    for name in fit.model.params if fit.model else ():
        attempt(fit.curve, name)
    runs = [
        lambda: se.pfilter(fit.model, fit.data, particles=16, seed=1),
        lambda: se.loglik(fit.model, fit.data, method="moments"),
        lambda: se.forecast(fit, 2, **FEW),
        lambda: se.smooth(fit, **FEW),
        lambda: se.nowcast(fit, **FEW),
        lambda: fit.save(folder / "again.zip", overwrite=True),
    ]
    if fit.model is None:
        runs[:-1] = [lambda: se.bootstrap(fit, replicates=2, seed=1)]
    if fit.data.lead_in < 1000:  # a longer one is allowed, and takes its time
        attempt(rng.choice(runs))
    if rng.random() < 0.01:
        attempt(fit.report, folder / "report.html", overwrite=True)


def case(rng, folder):
    sample = rng.choice(rng.choice((NEWEST, NEWEST, SAMPLES)))
    members = dict(members_of(sample))
    document = json.loads(members["fit.json"])
    for _ in range(few(rng)):
        change(rng, document, members)
    members["fit.json"] = json.dumps(document).encode()
    if rng.random() < 0.05:
        name = rng.choice(sorted(members))
        members[name] = damaged(rng, members[name])
    content = zipped(members)
    (folder / "input.txt").write_text(str(sample))
    (folder / "fit.zip").write_bytes(damaged(rng, content) if rng.random() < 0.03 else content)
    use(rng, se.load(folder / "fit.zip"), folder)
