"""What happens on the disk, and to files that are not what they should be."""

import io
import json
import os
import pickle
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ssm_epi as se
from ssm_epi.parallel.fingerprint import fingerprint
from ssm_epi.results.storage import archive

from bad_inputs import edited_fit
from saved_fits import SAMPLES

SAMPLE = SAMPLES / "v1" / "trajectory.zip"


@pytest.fixture(scope="module")
def fit():
    return se.load(SAMPLE)


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("files") / "fit.zip"


def member(name):
    with zipfile.ZipFile(SAMPLE) as sample:
        return sample.read(name)


def altered(path, changes, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(SAMPLE) as sample, zipfile.ZipFile(path, "w", method) as copy:
        for name, content in ({x: sample.read(x) for x in sample.namelist()} | changes).items():
            if content is not None:
                copy.writestr(name, content)
    return path


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def test_a_file_is_json_and_plain_arrays_and_is_always_the_same(fit, tmp_path):
    fit.save(tmp_path / "a")
    se.load(str(tmp_path / "a")).save(tmp_path / "b")
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    with np.load(tmp_path / "a", allow_pickle=False) as members:
        document = json.loads(members["fit.json"], parse_constant=pytest.fail)
        np.testing.assert_array_equal(
            members[document["data"]["values"]["member"]], fit.data.values
        )
    assert "ssm_epi" not in json.dumps(document)


def test_what_may_be_replaced(fit, tmp_path):
    path = tmp_path / "fit.zip"
    path.write_text("a year's work")
    with pytest.raises(se.OptionError, match=r"not a saved fit.*overwrite=True"):
        fit.save(path)
    assert path.read_text() == "a year's work"
    path.chmod(0o600)
    mode = path.stat().st_mode
    fit.save(path, overwrite=True)
    with pytest.warns(se.EpiWarning, match="replaces the fit"):
        se.load(SAMPLES / "v1" / "tsir.zip").save(path)
    assert (se.load(path).method, path.stat().st_mode) == ("tsir", mode)
    assert list(tmp_path.iterdir()) == [path]


def test_bad_paths(fit, tmp_path):
    for path, words in [(tmp_path, "folder"), (tmp_path / "no" / "fit", "not exist"), (3, "path")]:
        with pytest.raises(se.OptionError, match=words):
            fit.save(path, overwrite=True)
    for path, words in [(tmp_path, "not a file"), (tmp_path / "fit", "does not exist")]:
        with pytest.raises(se.DataError, match=words):
            se.load(path)


@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_write_that_fails_leaves_the_old_file(fault, fit, tmp_path, monkeypatch):
    def fail(_):
        raise fault

    path = tmp_path / "fit.zip"
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises((se.OptionError, KeyboardInterrupt)):
        fit.save(path, overwrite=True)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize(
    "content", [b"", b"time,cases\n1,2\n", pickle.dumps({}), SAMPLE.read_bytes()[:5000]], ids=len
)
def test_foreign_and_truncated_files(content, scratch):
    scratch.write_bytes(content)
    with pytest.raises(se.DataError, match=r"fit\.zip' is not a saved fit, or is damaged"):
        se.load(scratch)


def edited(old, new):
    assert old.encode() in member("fit.json")
    return {"fit.json": member("fit.json").replace(old.encode(), new.encode())}


FAULTS = {
    "not a saved fit": {"manifest.json": None},
    "newer version": {"manifest.json": '{"format": "ssm-epi fit", "version": 99}'},
    "which version": {"manifest.json": '{"format": "ssm-epi fit", "version": "1"}'},
    "no item named 'arrays/0.npy'": {"arrays/0.npy": None},
    "does not hold numbers": {"arrays/0.npy": npy(np.array([{}]))},
    "not as long as it says": {"arrays/0.npy": npy(np.zeros(9))[:-8]},
    "'data' do not fit together": {"arrays/0.npy": npy(np.arange(3.0))},
    "holds no fit": {"fit.json": "[]"},
    "recursion": {"fit.json": "[" * 100_000},
    "unknown record 'math.sqrt'": edited('"@":"band"', '"@":"math.sqrt"'),
    "unknown kind of model": edited('"Compartments"', '"read"'),
    "unknown prior": edited('"distribution":"gamma"', '"distribution":"describe"'),
    "should not have, finished": edited('"converged"', '"finished":true,"converged"'),
    "'method' .* wrong type": edited('"method":"trajectory"', '"method":3'),
    "rate of the flow": edited("beta * I / 5000", "print('ran')"),
}


@pytest.mark.parametrize("words", FAULTS)
def test_each_fault_is_named(words, scratch, capsys):
    with pytest.raises(se.DataError, match=words):
        se.load(altered(scratch, FAULTS[words]))
    assert not capsys.readouterr().out


@pytest.mark.parametrize(
    ("place", "narrow"),
    [
        ("data/times", lambda x: x.astype(np.int8)),
        ("data/values", lambda x: x.astype(np.uint16)),
        ("model/params/beta/basis/active", lambda x: x.astype(np.int8)),
        ("data/start", 0),
        ("model/params/N", 100_000),
        ("model/params/beta/link/lower", 0),
    ],
)
def test_a_number_of_a_narrower_type_is_widened(place, narrow, tmp_path):
    loaded = se.load(edited_fit(tmp_path, "thin_plate", place, narrow))
    assert fingerprint(loaded) == fingerprint(se.load(SAMPLES / "v5" / "thin_plate.zip"))


@given(st.floats(0, 1, exclude_max=True), st.integers(0, 7))
def test_a_flipped_bit_is_noticed_or_changes_nothing(fit, scratch, place, bit):
    content = bytearray(SAMPLE.read_bytes())
    content[int(place * len(content))] ^= 1 << bit
    scratch.write_bytes(content)
    try:
        loaded = se.load(scratch)
    except se.DataError:
        return
    assert fingerprint(loaded) == fingerprint(fit)


def test_limits(fit, tmp_path, monkeypatch):
    path = tmp_path / "fit.zip"
    with path.open("wb") as file:
        file.truncate(archive.MOST_BYTES + 1)
    with pytest.raises(se.DataError, match="size limit of 500 MB"):
        se.load(path)
    with pytest.raises(se.DataError, match=r"fit\.json is over the size limit of 20 MB"):
        se.load(altered(path, {"fit.json": b" " * (archive.MOST_JSON_BYTES + 1)}))
    with pytest.raises(se.DataError, match="not a saved fit"):
        se.load(altered(path, {}, zipfile.ZIP_BZIP2))
    with pytest.raises(se.DataError, match="50,000 members"):
        se.load(altered(path, {f"{i}{'x' * 60_000}": b"" for i in range(90)}))

    monkeypatch.setattr(archive, "MOST_BYTES", 100_000)
    often = json.dumps([{"@": "array", "member": "large"}] * 9)
    for changes in ({"spare": bytes(100_000)}, {"large": npy(np.zeros(2000)), "fit.json": often}):
        with pytest.raises(se.DataError, match="unpacked, it is over the size limit"):
            se.load(altered(path, changes))
    monkeypatch.setattr(archive, "MOST_BYTES", 1000)
    with pytest.raises(se.OptionError, match=r"too large.*fewer draws"):
        fit.save(tmp_path / "large.zip")
    assert list(tmp_path.iterdir()) == [path]
