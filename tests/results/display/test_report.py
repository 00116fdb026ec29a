import html
import json
import os
import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssm_epi as se
from ssm_epi.results.display.recipe import recipe_of
from ssm_epi.results.display.report import short_html, write_report

pytestmark = pytest.mark.filterwarnings("ignore::ssm_epi.EpiWarning")

HOSTILE = "<script>alert(1)</script> =1+1 $x^$ " + "w" * 60
SCHOOL = se.datasets.boarding_school_1978()
DAYS = pd.date_range("2021-03-01", periods=14)
DATED = SCHOOL.assign(time=DAYS)
BED = se.sir(N=763, I0=1, gamma=0.5, beta=se.Free(), observe="prevalence")
GENERATION = {1: 0.25, 2: 0.5, 3: 0.25}


def endemic():
    rng, susceptible, cases, rows = np.random.default_rng(1), 5e4, 300.0, []
    for time in range(80):
        rate = 24 * (1 + 0.2 * np.cos(2 * np.pi * time / 13))
        cases = float(rng.poisson(rate * susceptible * cases**0.97 / 1e6))
        susceptible += 400 - cases
        rows.append((time, cases, 400 + time % 3, 1e6))
    return pd.DataFrame(rows, columns=["time", "cases", "births", "population"])


def totals_with_a_gap():
    totals = DATED.assign(cases=DATED["cases"].cumsum()).drop(index=5)
    return se.read(totals, cumulative=True)


def two_streams():
    model = se.Compartments(
        flows={"infection": ("S", "I", "beta * I / N"), "recovery": ("I", None, "gamma")},
        initial={"S": "N - 2", "I": 2},
        params={"N": 763, "beta": 1.0, "gamma": pd.Series([0.4, 0.6], [0, 14])},
        observe={"cases": se.NegBin("I", size=10), "beds": se.Poisson("0.1 * I")},
        dt=0.5,
    ).with_params(beta=se.Free(1.5, prior=stats.gamma(4, scale=0.5)))
    return se.fit(model, SCHOOL.assign(beds=SCHOOL["cases"] // 10), method="moments")


def backlog():
    counts = np.random.default_rng(1).poisson(100, 30)
    counts[14] = 900
    model = se.renewal(generation=se.Gamma(mean=3, sd=1), R=se.Free(), k=100)
    table = pd.DataFrame({"time": range(1, 31), "cases": counts})
    return se.fit(model, table, method="moments", outliers="missing")


EYAM = se.sir(N=261, beta=se.Free(), gamma=se.Free(), observe="state")
KINDS = {
    "particles": lambda: se.fit(BED, SCHOOL, seed=3, particles=200, iterations=3),
    "totals": lambda: se.fit(
        se.renewal(generation=GENERATION, R=se.Spline(basis="cr", knots=[DAYS[6]]), k=20),
        totals_with_a_gap(),
        method="moments",
    ),
    "streams": two_streams,
    "backlog": backlog,
    "states": lambda: se.fit(EYAM, se.datasets.eyam_1666(), method="tau_leap", seed=1),
    "trajectory": lambda: se.fit(BED, DATED, method="trajectory", seed=1),
    "trend_filter": lambda: se.trend_filter(DATED, generation=se.Gamma(mean=3, sd=1), degree=1),
    "infectiousness": lambda: se.trend_filter(
        SCHOOL, infectiousness=SCHOOL["cases"].shift().to_numpy(), degree=0, penalty=0.5
    ),
    "tsir": lambda: se.tsir(endemic(), period=13),
    "gradient_match": lambda: se.gradient_match(endemic(), period=13, knot_spacing=3),
}


def text_of(page, name):
    return html.unescape(re.search(rf'<pre id="{name}">(.*?)</pre>', page, re.DOTALL)[1])


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr("ssm_epi.results.display.report_figures._address", lambda *_: "data:,")


@pytest.mark.parametrize("kind", KINDS)
def test_the_printed_call_gives_the_same_fit(kind, tmp_path, no_pictures):
    fit, names = KINDS[kind](), {}
    write_report(fit, tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    exec(text_of(page, "data-code"), names)
    exec(text_of(page, "call"), names)
    assert names["fit"].loglik == pytest.approx(fit.loglik, rel=1e-9)
    pd.testing.assert_frame_equal(names["fit"].rt(), fit.rt())
    assert all(each in html.unescape(page) for each in fit.warnings)
    assert not re.search(r"\bnan\b", re.sub("<pre.*?</pre>", "", page, flags=re.DOTALL))
    assert fit.method in short_html(fit)
    assert not plt.get_fignums()


def test_the_call_says_what_it_cannot_repeat():
    fit = se.bootstrap(se.fit(BED, SCHOOL, method="moments"), replicates=3, interval="normal")
    recipe, names = recipe_of(fit), {}
    exec(f"{recipe.data}\n{recipe.call}", names)
    assert names["fit"].settings["bootstrap"]["interval"] == "normal"
    assert "seed of the bootstrap" in recipe.caveats[0]


@pytest.fixture(scope="module")
def fit():
    model = se.sir(N=763, I0=1, gamma=0.5, beta=se.Free(), observe={HOSTILE: "prevalence"})
    return se.fit(model, DATED, method="moments")


@pytest.mark.parametrize("quantiles", [False, True])
def test_a_forecast_in_either_layout(fit, quantiles, tmp_path, no_pictures):
    options = {"draws": 8, "particles": 32, "seed": 1}
    table = se.forecast(fit, 3, quantiles=quantiles, level=0.5, **options)
    write_report(fit, tmp_path / "a.html", forecast=table, level=0.5)
    text = re.sub("<.*?>", " ", (tmp_path / "a.html").read_text(encoding="utf-8"))
    assert table.attrs["assumptions"][0] in text
    last = se.forecast(fit, 3, level=0.5, **options).iloc[-1]
    assert "2021-03-17 {estimate:.0f} {lower:.0f} to {upper:.0f}".format(**last) in " ".join(
        text.split()
    )


def test_refusals_leave_the_file_alone(fit, tmp_path, no_pictures):
    path = tmp_path / "a.html"
    path.write_text("mine")
    for options, message in [
        ({}, "overwrite=True"),
        ({"overwrite": True, "level": 95}, "level"),
        ({"overwrite": True, "forecast": 14}, "se.forecast"),
        ({"overwrite": True, "forecast": fit.predicted()}, "not of this fit"),
    ]:
        with pytest.raises(se.OptionError, match=message):
            write_report(fit, path, **options)
    assert (path.read_text(), len(list(tmp_path.iterdir()))) == ("mine", 1)
    write_report(fit, path, overwrite=True)
    assert path.read_text(encoding="utf-8").startswith("<!doctype html>")


_INSPECT = """<script>onload = () => {
  const seen = [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => ({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    title: page.querySelector("h1").textContent,
    headline: page.querySelector(".headline").innerText,
    scripts: page.scripts.length,
    scales: [...page.images].map(each => each.clientWidth / each.naturalWidth || 0),
    drawn: [...page.images].every(each => each.naturalWidth > 0),
    addresses: [...page.querySelectorAll("[src], [href], [srcset]")].map(each =>
      (each.getAttribute("src") ?? each.getAttribute("href") ?? each.srcset).slice(0, 5)),
  }));
  document.body.textContent = JSON.stringify(seen);
}</script>"""


def test_in_a_browser_on_a_phone_and_a_desk(fit, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("there is no chromium on PATH")
    ahead = se.forecast(fit, 7, draws=8, particles=32, seed=1)
    write_report(fit, tmp_path / "a.html", title=HOSTILE, forecast=ahead)
    page = html.escape((tmp_path / "a.html").read_text(encoding="utf-8"))
    frames = "".join(f'<iframe width="{x}" srcdoc="{page}"></iframe>' for x in (375, 1200))
    (tmp_path / "b.html").write_text(f'<meta charset="utf-8">{_INSPECT}{frames}', encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom "
    flags += "--disable-background-networking --disable-component-update --hide-scrollbars"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    places = [f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "b.html").as_uri()]
    done = subprocess.run([browser, *flags.split(), *places], capture_output=True, timeout=120)
    body = re.search("<body>(.*)</body>", done.stdout.decode(), re.DOTALL)[1]
    phone, desk = json.loads(html.unescape(body))
    for seen in (phone, desk):
        assert (seen["overflow"], seen["scripts"], seen["title"]) == (0, 0, HOSTILE)
        assert seen["headline"].startswith("R now (2021-03-14) is")
        assert (seen["drawn"], len(seen["scales"])) == (True, 3)
        assert min(seen["scales"]) > 0.75  # a figure that shrank more could not be read
        assert all(each == "data:" or each[0] == "#" for each in seen["addresses"])
    assert "<script" not in short_html(fit)
