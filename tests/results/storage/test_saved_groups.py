"""Saving fits with groups. Those of saved_fits.py also go through the tests of every kind."""

import copy
import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest

import ssm_epi as se
from ssm_epi.likelihoods.predictions import Drawn
from ssm_epi.models.groups.grouped import as_grouped, pooled_names, shared_names
from ssm_epi.parallel.fingerprint import fingerprint
from ssm_epi.results.fit import amended, details_of

from saved_fits import SIZES, SMALL, TOWNS, made, markov, tables_of

pytestmark = pytest.mark.filterwarnings("ignore::ssm_epi.EpiWarning")


def again(fit, folder, model=None):
    fit.save(folder / "fit.zip", overwrite=True)
    return se.load(folder / "fit.zip", model)


def each(*values):
    return se.Each(dict(zip(TOWNS, values, strict=True)))


@pytest.mark.parametrize("kind", ["panel", "coupled"])
def test_further_work_gives_the_same(kind, tmp_path):
    fits = made(kind), again(made(kind), tmp_path)
    for verb in (
        lambda fit: se.forecast(fit, 2, draws=4, particles=32, seed=1),
        lambda fit: se.smooth(fit, draws=4, particles=32, seed=1),
        lambda fit: se.simulate(fit.model, range(1, 5), seed=1),
    ):
        pd.testing.assert_frame_equal(*map(verb, fits), check_exact=True)


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_copies_and_pickles_are_whole_and_keep_what_was_left_out(copied):
    for fit in (made("panel"), made("coupled")):
        for found, expected in zip(
            *(tables_of(x).values() for x in (copied(fit), fit)), strict=True
        ):
            pd.testing.assert_frame_equal(found, expected)
    model = as_grouped(copied(se.sir(N=1e4, gamma=0.2, k=se.Free())))
    assert (pooled_names(model), "k" in shared_names(model)) == ({"beta", "I0"}, True)


def test_each_comes_back_wherever_it_may_stand(tmp_path):
    curve = pd.Series([0.4, 0.6], [0, 20])
    models = [
        se.renewal(generation=se.Gamma(mean=each(3, 4), sd=1), rho=each(curve, se.Steps(curve))),
        se.sir(N=SIZES, gamma=0.5, beta=se.RandomWalk(se.Each(se.Free()), sd=each(0.1, 0.2))),
        se.sir(N=SIZES, gamma=0.5, events={"jab": se.Event("S", "R", count=each(5, 9), at=3)}),
        se.sir(N=1e4, gamma=se.Each(se.Free(), pooled=True)),
        se.sir(N=1e4, gamma=0.5, rho=se.Each({"@": 0.5, "b": se.Free()})),
        se.sir(N=1e4, gamma=0.5, k=se.Free()),
    ]
    loaded = again(amended(made("diffusion"), settings={"all": models}), tmp_path).settings["all"]
    for found, model in zip(loaded, models, strict=True):
        assert fingerprint(found) == fingerprint(model)
        assert pooled_names(as_grouped(found)) == pooled_names(as_grouped(model))


def test_a_markov_panel_gets_its_functions_back(tmp_path):
    model = markov(params={"decay": se.Each(se.Free(0.7, bounds=(0, 1))), "noise": each(0.7, 1.0)})
    table = se.simulate(model.with_params(decay=0.8), range(1, 9), seed=1)
    fit = se.fit(model, se.read(table, by="group", value="cases", negatives="keep"), **SMALL)
    bare = again(fit, tmp_path)
    assert bare.summary() == fit.summary()
    with pytest.raises(se.ModelError, match=r"se\.load\(path, model=model\)"):
        se.forecast(bare, 1, draws=2)
    loaded = again(bare, tmp_path, model)
    ahead = (se.forecast(x, 2, draws=4, particles=32, seed=1) for x in (loaded, fit))
    pd.testing.assert_frame_equal(*ahead)
    for given in (loaded.model, details_of(loaded).call.model):
        assert len(se.simulate(given.with_params(decay=0.5), [1, 2], seed=1)) == 4
    assert "code of initial differs" in again(fit, tmp_path, markov(initial=start)).warnings[-1]
    with pytest.raises(se.ModelError, match=r"must be the se\.Markov"):
        again(fit, tmp_path, made("panel").model)


def start(x, p):
    x.level = 1.0


def swap(mapping):
    for key in list(mapping)[:1]:
        mapping[key] = mapping.pop(key)


@pytest.mark.parametrize(
    ("kind", "damage"),
    [
        ("panel", lambda x: x["members"].popitem()),
        ("panel", lambda x: x.update(members=None)),
        (
            "panel",
            lambda x: x["members"].update(
                dict(zip(TOWNS[::-1], list(x["members"].values()), strict=True))
            ),
        ),
        ("panel", lambda x: swap(x["data"]["members"])),
        ("panel", lambda x: x["model"].update(members={})),
        ("panel", lambda x: x["model"].update(declared_by="seir")),
        ("panel", lambda x: x["members"][TOWNS[0]].update(model=x["model"])),
        ("panel", lambda x: x["curves"].update(beta=x["members"][TOWNS[1]]["reproduction"])),
        ("coupled", lambda x: x["model"].update(mixing=None)),
        ("coupled", lambda x: x["model"]["mixing"]["index"].update(values=["p", "q"])),
        ("coupled", lambda x: x["constants"].update({"rho[c]": x["constants"].popitem()[1]})),
        ("coupled", lambda x: x["coefficients"]["layout"]["pooled"][0].reverse()),
    ],
)
def test_parts_that_do_not_belong_together_are_refused(kind, damage, tmp_path):
    made(kind).save(tmp_path / "a.zip")
    with (
        zipfile.ZipFile(tmp_path / "a.zip") as old,
        zipfile.ZipFile(tmp_path / "b.zip", "w") as new,
    ):
        document = json.loads(old.read("fit.json"))
        damage(document)
        for name in old.namelist():
            new.writestr(name, json.dumps(document) if name == "fit.json" else old.read(name))
    with pytest.raises(se.DataError, match="is damaged"):
        se.load(tmp_path / "b.zip")


@pytest.mark.parametrize("last", [9.0, 2.0**16, 2.0**32, -1.0, 0.5, np.nan, np.inf])
def test_drawn_counts_take_less_room_and_lose_nothing(last, tmp_path):
    draws = np.append(np.arange(59_999.0), last).reshape(2, -1)
    found = again(amended(made("diffusion"), settings={"drawn": Drawn(draws)}), tmp_path)
    np.testing.assert_array_equal(found.settings["drawn"].draws, draws, strict=True)
    with zipfile.ZipFile(tmp_path / "fit.zip") as saved:
        assert (max(x.file_size for x in saved.infolist()) < 3 * draws.size) == (last == 9)
