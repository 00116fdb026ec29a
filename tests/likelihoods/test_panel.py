from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import ssm_epi as se
from ssm_epi.data.groups import grouped, said_of_each

SIZES = {"north": 20_000, "south": 5000, "isle": 900}
STATED = {"beta": 0.5, "gamma": 0.25, "I0": 12, "rho": 0.5, "k": 20}
PANEL = se.sir(N=se.Each(SIZES), **STATED)
PLAIN = {group: se.sir(N=size, **STATED) for group, size in SIZES.items()}
SERIES = {
    group: se.read(se.simulate(model, range(1, 21 + 3 * i), seed=i)[["time", "cases"]])
    for i, (group, model) in enumerate(PLAIN.items())
}
DATA = grouped(SERIES)


@pytest.mark.parametrize("method", ["moments", "trajectory"])
def test_a_panel_has_the_sum_of_its_groups_likelihoods(method):
    apart = [se.loglik(PLAIN[x], SERIES[x], method=method).value for x in SIZES]
    assert se.loglik(PANEL, DATA, method=method).value == pytest.approx(sum(apart))
    one = se.loglik(PANEL, grouped({"north": SERIES["north"]}), method=method)
    assert one.value == pytest.approx(apart[0])


def test_particles_give_that_sum_whatever_the_order_and_the_workers():
    apart = [se.loglik(PLAIN[x], SERIES[x], particles=1000, seed=2) for x in SIZES]
    found = se.loglik(PANEL, DATA, particles=1000, seed=1)
    error = np.sqrt(sum(x.se**2 for x in apart))
    assert abs(found.value - sum(x.value for x in apart)) < 4 * np.hypot(error, found.se)
    assert 0.4 < found.se / error < 2.5
    backwards = grouped(dict(reversed(SERIES.items())))
    with ThreadPoolExecutor(2) as pool:
        assert (
            se.loglik(PANEL, backwards, particles=1000, seed=1, workers=pool).value == found.value
        )


def test_the_filters_tables_are_by_group():
    found = se.pfilter(PANEL, DATA, particles=200, seed=1, paths=True)
    table = found.to_frame()
    assert list(table)[:5] == ["group", "time", "loglik", "ess", "S"]
    assert table.groupby("group").size().to_dict() == {x: len(y) for x, y in SERIES.items()}
    assert found.terms.sum() == pytest.approx(found.loglik)
    assert (table["S"] < table["group"].map(SIZES)).all()
    assert len(found.paths) == 200 * len(table)


def test_errors_name_the_group_and_workers_need_a_panel():
    with pytest.raises(se.ModelError, match=r"In the group 'south'.*beta"):
        se.loglik(
            PANEL.with_params(beta=se.Each({"north": 1, "south": se.Free(), "isle": 1})),
            DATA,
            particles=9,
        )
    with pytest.raises(se.OptionError, match="groups of a panel"):
        se.pfilter(PLAIN["isle"], SERIES["isle"], workers=2)


def test_what_many_groups_say_is_said_once():
    said = {"a": ["Odd.", "3 rows fail."], "b": ["Odd.", "1,200 rows fail.", "Own."], "c": ["Odd."]}
    assert said_of_each(said) == [
        "In every group: Odd.",
        "In the group 'a': 3 rows fail. The like holds for 'b'.",
        "In the group 'b': Own.",
    ]
