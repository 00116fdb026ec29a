import pandas as pd
import pytest
from click.testing import CliRunner

import ssm_epi as se
from ssm_epi.cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    school = se.datasets.boarding_school_1978()
    school.to_csv("one.csv", index=False)
    pd.concat([school.assign(house="A"), school.assign(house="B")]).to_csv("flu.csv", index=False)
    return lambda line: CliRunner().invoke(main, line, catch_exceptions=False)


@pytest.fixture
def undrawn(monkeypatch):
    """Rendering the figures takes most of a small run."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
