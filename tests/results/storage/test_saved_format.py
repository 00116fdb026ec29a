"""What an earlier release saved must go on opening. See results/storage/versions.py."""

import dataclasses
import json
import zipfile

import numpy as np
import pytest

import ssm_epi as se
from ssm_epi.results.fit import Details, details_of
from ssm_epi.results.storage import versions
from ssm_epi.results.storage.declarations import DECLARERS
from ssm_epi.results.storage.schema import RECORDS

from helpers import ROOT
from saved_fits import SAMPLES, SIR, figures_of, format_now, made, markov

# Records whose fields are not their class's own, with the attributes that they account for.
DERIVED = {
    "model": {"_dynamics", "_params", "_dt", "_declaration", "_pilot", "_completeness"},
    "layout": {"dated", "entries", "size", "pooled"},
    "growth": {"rates"},
    "grouped_model": {"_members", "_shared", "_pooled", "_mixing", "_declaration"},
    "grouped_data": {*RECORDS["data"].fields, "members"},
    "grouped_fit": {*RECORDS["fit"].fields, "_members"},
}
NOT_OURS = ("prior", "table", "series", "index")


def attributes_of(tag):
    cls = RECORDS[tag].cls
    if dataclasses.is_dataclass(cls):
        names = {each.name for each in dataclasses.fields(cls)}
        return names - {"_details"} | set(Details.__annotations__) if "fit" in tag else names
    if issubclass(cls, tuple):
        return set(cls._fields)
    layout = details_of(made("diffusion")).coefficients.layout
    return set(vars({"model": SIR, "grouped_model": made("panel").model, "layout": layout}[tag]))


def recorded(version, name):
    return json.loads((SAMPLES / f"v{version}" / f"{name}.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("tag", [each for each in RECORDS if each not in NOT_OURS])
def test_the_schema_has_every_field_of_its_classes(tag):
    record = RECORDS[tag]
    saved = DERIVED.get(tag, {record.attributes.get(name, name) for name in record.fields})
    assert attributes_of(tag) == saved, "Update results/storage/schema.py, and see versions.py."


def test_the_schema_changes_only_with_the_version():
    assert format_now() == recorded(versions.VERSION, "format")
    assert set(versions.MIGRATIONS) == set(range(1, versions.VERSION))


def test_the_manual_lists_every_record_and_field():
    rows = (ROOT / "docs" / "saving.md").read_text(encoding="utf-8").splitlines()
    for tag, fields in format_now().items():
        (row,) = (x for x in rows if x.startswith("|") and f"`{tag}`" in x.split("|")[1])
        assert all(f"`{name}`" in row for name in fields), tag


@pytest.mark.filterwarnings("ignore::ssm_epi.EpiWarning")
@pytest.mark.parametrize(
    "path", sorted(SAMPLES.glob("v*/*.zip")), ids=lambda x: f"{x.parent.name}-{x.stem}"
)
def test_samples_of_every_version_open_whole_and_can_be_used(path):
    fit = se.load(path)
    found = figures_of(fit)
    for name, expected in recorded(path.parent.name[1:], "figures")[path.stem].items():
        tolerance = 1e-3 if name == "model" else 1e-8
        np.testing.assert_allclose(found[name], expected, rtol=tolerance, err_msg=name)
    assert "Log-likelihood" in fit.summary()
    if path.stem == "markov":
        fit = se.load(path, model=markov())
    if fit.model is None:
        assert se.bootstrap(fit, replicates=3, seed=1).settings["bootstrap"]["failed"] == 0
    else:
        assert np.isfinite(se.forecast(fit, 1, draws=4, seed=1)["estimate"]).all()


def test_every_version_has_samples_of_every_model_and_record():
    for version in range(1, versions.VERSION + 1):
        text = ""
        for path in (SAMPLES / f"v{version}").glob("*.zip"):
            with zipfile.ZipFile(path) as sample:
                text += sample.read("fit.json").decode()
        assert not {tag for tag in recorded(version, "format") if f'"@":"{tag}"' not in text}
    assert all(f'"declared_by":"{name}"' in text for name in DECLARERS)


def test_an_older_file_goes_through_each_migration(monkeypatch):
    def renamed(tag, fields):
        return tag, fields | {"description": "second"} if tag == "likelihood" else fields

    def extended(tag, fields):
        if tag == "likelihood":
            fields["description"] += ", third"
        return tag, fields

    newest = versions.VERSION
    monkeypatch.setattr(versions, "VERSION", newest + 2)
    monkeypatch.setitem(versions.MIGRATIONS, newest, renamed)
    monkeypatch.setitem(versions.MIGRATIONS, newest + 1, extended)
    assert "(second, third)" in se.load(SAMPLES / "v1" / "exact.zip").summary()
