"""The summary, figures, report and printed call of fits with groups."""

import html
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import ssm_epi as se
from ssm_epi.data.groups import grouped, in_group
from ssm_epi.models.groups.grouped import members_of, on_groups, pooled_names, shared_names
from ssm_epi.models.model import dynamics_of
from ssm_epi.parallel.fingerprint import fingerprint
from ssm_epi.results.display.headline import with_range
from ssm_epi.results.display.recipe import recipe_of
from ssm_epi.results.fit import amended, details_of
from ssm_epi.results.grouped_fit import member_fits

from saved_fits import QUICK, SIZES, SMALL, TOWNS, made

pytestmark = pytest.mark.filterwarnings("ignore::ssm_epi.EpiWarning")

CONTACTS = pd.DataFrame([[0.9, 0.1], [0.3, 0.6]], TOWNS[::-1], TOWNS[::-1])


def each(*values):
    return se.Each(dict(zip(TOWNS, values, strict=True)))


def many(count):
    """Return the panel's first group many times over."""
    fit, names = made("panel"), [f"g{place}" for place in range(count)]
    first = member_fits(fit)[TOWNS[0]]
    model = on_groups(first.model.with_params(k=se.Each(se.Free())), names)
    constants = {in_group("k", x): details_of(first).constants["k"] for x in names}
    data, members = grouped(dict.fromkeys(names, first.data)), dict.fromkeys(names, first)
    return amended(fit, model=model, data=data, constants=constants, _members=members)


def titles(figure):
    figure.set_dpi(20)
    figure.canvas.draw()  # which fails if a name is read as mathematics
    return [axes.get_title("left").replace("\\$", "$") for axes in figure.axes]


def test_the_summary_of_a_panel_has_a_row_for_each_group():
    fit = made("panel")
    text, now, intervals = fit.summary(0.8), fit.now(0.8).set_index("group"), fit.intervals(0.8)
    for town in TOWNS:
        (row,) = (x for x in text.splitlines() if x.startswith(f"  {town}"))
        assert with_range(now.loc[town]) in row
        assert with_range(intervals.loc[f"k[{town}]"]) in row
        assert ("ends at time 10" in row) == (town == TOWNS[1])
    assert f"I0   {with_range(intervals.loc['I0'])}" in re.sub(" {3,}", "   ", text)
    assert f"adding up to {fit.data.to_frame()['cases'].sum():,.0f}" in text
    assert "pooled (drawn towards each other): beta and k." in text
    assert "do not infect each other" in text
    assert "Pooling" in text


def test_groups_that_mix_have_one_r():
    fit = made("coupled")
    assert f"R now (time 12) is {with_range(fit.now())}" in fit.summary()
    assert "from their next-generation matrix" in fit.summary()


def test_many_groups_are_shown_briefly_and_that_is_said():
    fit = many(61)
    assert len(fit.summary().splitlines()) < 70
    assert "16 of the 61 groups" in fit.summary()
    assert fit._repr_html_().count("<tr>") < 30
    figure = fit.plot_diagnostics()
    assert len(figure.axes) == 24 + 1
    assert "24 largest of 61 groups" in figure.texts[0].get_text()


def test_a_block_likelihood_is_called_approximate_wherever_it_stands(tmp_path, monkeypatch):
    monkeypatch.setattr("ssm_epi.results.display.report_figures.pictures_of", lambda *_: ({}, []))
    exact = made("coupled")
    likelihood = details_of(exact).likelihood._replace(description="a filter")
    for measure, count in (("probability", 0), ("block approximation", 1)):
        fit = amended(exact, likelihood=likelihood._replace(measure=measure))
        fit.report(tmp_path / "a.html", overwrite=True)
        for text in (repr(fit), fit.summary(), fit._repr_html_()):
            assert len(re.findall(r"\d\W+approximate", text)) == count
        page = (tmp_path / "a.html").read_text(encoding="utf-8")
        assert len(re.findall(r"\d, approximate", page)) == 2 * count  # and the AIC


def test_each_panel_shows_its_own_group():
    fit = made("panel")
    figure = fit.plot()
    assert titles(figure) == [*TOWNS] * 3
    for place, town in enumerate(TOWNS):
        counts, beta, r = figure.axes[place::2]
        np.testing.assert_array_equal(
            counts.lines[0].get_ydata(), fit.data.group(town).values[:, 0]
        )
        own, common = (x.get_ydata() for x in beta.lines)
        np.testing.assert_array_equal(own, fit.curve(f"beta[{town}]")["estimate"])
        np.testing.assert_array_equal(common, fit.curve("beta_common")["estimate"])
        expected = fit.rt().query("group == @town")["estimate"]
        np.testing.assert_array_equal(r.lines[1].get_ydata(), expected)
    assert figure.axes[4].get_ylim() == figure.axes[5].get_ylim()
    assert titles(fit.plot(groups=TOWNS[1])) == [TOWNS[1]] * 3


def test_what_is_shared_is_drawn_once():
    fit = made("coupled")
    figure = fit.plot()
    assert titles(figure) == [*TOWNS, "", ""]
    np.testing.assert_array_equal(figure.axes[-1].lines[1].get_ydata(), fit.rt()["estimate"])


def test_what_cannot_be_drawn_is_refused_by_name():
    fit = made("panel")
    for call, message in (
        (lambda: fit.plot(groups=["east"]), "no group 'east'"),
        (lambda: fit.plot_diagnostics(groups=[]), "groups is empty"),
        (lambda: made("diffusion").plot(groups="a"), "these have none"),
        (fit.plot_traces, "method='if2'"),
        (fit.plot_pairs, "se.bootstrap"),
        (fit.to_arviz, "se.posterior"),
    ):
        with pytest.raises(se.OptionError, match=message):
            call()


@pytest.mark.parametrize(("kind", "quantiles"), [("panel", True), ("coupled", False)])
def test_the_report_has_every_group_as_text_and_repeats_the_fit(kind, quantiles, tmp_path):
    fit, names = made(kind), {}
    options = {"draws": 4, "particles": 32, "seed": 1}
    fit.report(tmp_path / "a.html", forecast=se.forecast(fit, 2, quantiles=quantiles, **options))
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert page.count("<img") == 3
    assert "<b>" not in page + fit._repr_html_()
    section = html.unescape(re.search('id="forecast">(.*?)</section>', page, re.DOTALL)[1])
    last = se.forecast(fit, 2, **options).groupby("group").last()["estimate"]
    for town in TOWNS:
        assert re.search(
            rf"{re.escape(town)}</th>.*</td><td[^>]*>{last[town]:,.0f} <small>", section
        )
    assert f'<td>14</td><td class="number">{last["total"]:,.0f}</td>' in section
    for part in ("data-code", "call"):
        exec(html.unescape(re.search(f'id="{part}">(.*?)</pre>', page, re.DOTALL)[1]), names)
    pd.testing.assert_frame_equal(names["fit"].intervals(), fit.intervals())
    assert not plt.get_fignums()


def test_a_forecast_of_other_groups_is_refused(tmp_path):
    table = pd.DataFrame({"time": [20, 20], "estimate": 2.0, "lower": 1.0, "upper": 3.0})
    for fit, forecast in (
        (made("panel"), table),
        (made("panel"), table.assign(group=["east", "total"])),
        (made("seir"), table.assign(group=TOWNS)),
    ):
        with pytest.raises(se.OptionError, match="groups differ"):
            fit.report(tmp_path / "a.html", forecast=forecast)


def sir(**options):
    return se.sir(**{"N": SIZES, "gamma": 0.5, **options})


@pytest.mark.parametrize(
    "stated",
    [
        lambda: sir(N=1e4),
        lambda: sir(N=1e4, k=se.Free(), beta=se.Spline()),
        lambda: sir(mixing=CONTACTS, I0=se.Free(), rho=each(0.5, se.Free())),
        lambda: sir(dt=each(0.5, 0.25), gamma=se.Each(se.Free(), pooled=True)),
        lambda: sir(N=1e4).with_params(k=se.Free(), rho=each(0.2, pd.Series([0.2, 0.4], [0, 20]))),
        lambda: sir().with_params(**{f"N[{TOWNS[0]}]": 5e4}, beta=se.Each(se.Spline())),
        lambda: sir(beta=se.RandomWalk(se.Each(se.Free()))).with_params(beta_sd=0.1),
        lambda: sir().with_params(beta=se.Each(se.RandomWalk(order=2))).with_params(beta_sd=0.1),
        lambda: sir(beta=1.0).with_params(beta="2 * gamma"),
        lambda: se.renewal(generation=se.Gamma(mean=each(3, 4), sd=1)),
    ],
)
def test_the_printed_model_shares_and_pools_the_same(stated):
    fit, names = made("panel"), {}
    recipe = recipe_of(amended(fit, call=details_of(fit).call._replace(model=stated())))
    exec(recipe.call.partition("\nfit = ")[0], names)
    found, expected = (on_groups(x, TOWNS) for x in (names["model"], stated()))
    assert not recipe.caveats
    for part in (shared_names, pooled_names, lambda x: fingerprint(dict(x.params))):
        assert part(found) == part(expected)
    for x, y in zip(members_of(found).values(), members_of(expected).values(), strict=True):
        assert (dynamics_of(x), x.dt) == (dynamics_of(y), y.dt)
    assert found.equations() == expected.equations()


def test_what_follows_from_shared_values_alone_is_given_once():
    model = se.renewal(generation={1: 1.0}, R=se.Free(), I0=each(100, 40), k=20, weekday=False)
    counts = pd.DataFrame({"time": range(1, 9), TOWNS[0]: [100, 104] * 4, TOWNS[1]: [41, 38] * 4})
    data = se.read(counts, by_columns=True, cumulative=False)
    fit = se.fit(model, data, **QUICK)
    assert f"R now (time 8) is {with_range(fit.intervals().loc['R'])}" in fit.summary()
    assert titles(fit.plot()) == [*TOWNS, ""]
    params = {"rate": se.Free(50), "size": each(2, 1), "weekly": "7 * rate", "own": "size * rate"}
    model = se.Compartments(
        flows={"arrival": (None, "X", "weekly / 7 * own / rate")},
        params=params,
        observe={"cases": se.Poisson("arrival")},
        process="ode",
    )
    fit = se.fit(model, data, profiles=False)
    rate = data.to_frame()["cases"].sum() / (8 * 3)
    assert fit.curve("weekly")["estimate"].tolist() == pytest.approx([7 * rate] * 8, rel=1e-3)
    assert list(fit.curve("own")["group"].unique()) == list(TOWNS)
    assert fit.summary().count("weekly") == 1


def test_the_searches_of_separate_groups_are_drawn_for_one_at_a_time():
    model = se.sir(N=SIZES, I0=200, beta=se.Each(se.Free()), gamma=0.8, rho=0.5, k=30, dt=0.5)
    fit = se.fit(model, made("panel").data, method="if2", starts=2, profiles=False, **SMALL)
    figure = fit.plot_traces(f"beta[{TOWNS[1]}]")
    traces = details_of(member_fits(fit)[TOWNS[1]]).tables["traces"]
    drawn = np.concatenate([line.get_ydata() for line in figure.axes[1].lines])
    np.testing.assert_array_equal(drawn, traces["beta"])
    assert len(titles(fit.plot_pairs())) == 3
    with pytest.raises(se.OptionError, match="all be of one group"):
        fit.plot_pairs([f"beta[{town}]" for town in TOWNS])
