"""Small public series that ship with the package.

Each function returns a new DataFrame, with its source in `frame.attrs["citation"]`.
"""

from importlib import resources

import pandas as pd

__all__ = ["boarding_school_1978", "eyam_1666", "flu_baltimore_1918", "sars_hong_kong_2003"]


def sars_hong_kong_2003() -> pd.DataFrame:
    """Daily onsets of SARS in Hong Kong, 2003: `time` (day 1 to 107) and `cases`.

    From Cori et al. (2009), as distributed with the R package EpiEstim. The serial interval has
    a mean of 8.4 days (Lipsitch et al. 2003).
    """
    return _load("sars_hong_kong_2003", "Cori et al. (2009), PLoS Computational Biology 5(8)")


def flu_baltimore_1918() -> pd.DataFrame:
    """Daily onsets of influenza in Baltimore, 1918: `time` (day 1 to 92) and `cases`.

    From Frost and Sydenstricker (1919), as distributed with the R package EpiEstim, which pairs
    it with a serial interval of mean 2.6 days.
    """
    return _load(
        "flu_baltimore_1918", "Frost and Sydenstricker (1919), Public Health Reports 34, 491-504"
    )


def boarding_school_1978() -> pd.DataFrame:
    """Boys in bed with influenza at an English school of 763: `time` (day 1 to 14) and `cases`.

    The counts are prevalence. From the report in the British Medical Journal (1978).
    """
    return _load(
        "boarding_school_1978",
        "Anonymous (1978), Influenza in a boarding school, British Medical Journal 1, 587",
    )


def eyam_1666() -> pd.DataFrame:
    """Plague in the village of Eyam, 1666: `time` (months), `S` and `I`, of 261 people.

    From Raggett (1982).
    """
    return _load("eyam_1666", "Raggett (1982), Journal of Applied Statistics 9, 212-225")


def _load(name: str, citation: str) -> pd.DataFrame:
    with (resources.files("ssm_epi.data") / "series" / f"{name}.csv").open("rb") as file:
        frame = pd.read_csv(file)
    frame.attrs["citation"] = citation
    return frame
