"""Small public series that ship with the package.

Each function returns a new DataFrame, with its source in `frame.attrs["citation"]`.
"""

from importlib import resources

import pandas as pd

__all__ = ["boarding_school_1978", "eyam_1666", "flu_baltimore_1918", "sars_hong_kong_2003"]


def sars_hong_kong_2003() -> pd.DataFrame:
    """Return the daily onsets of SARS in Hong Kong in 2003.

    The counts are from Cori et al. (2009), as distributed with the R package EpiEstim. The serial
    interval has a mean of 8.4 days (Lipsitch et al. 2003).

    Returns:
        A DataFrame with the columns `time` (day 1 to 107) and `cases`.
    """
    return _load("sars_hong_kong_2003", "Cori et al. (2009), PLoS Computational Biology 5(8)")


def flu_baltimore_1918() -> pd.DataFrame:
    """Return the daily onsets of influenza in Baltimore in 1918.

    The counts are from Frost and Sydenstricker (1919), as distributed with the R package EpiEstim,
    which pairs them with a serial interval of mean 2.6 days.

    Returns:
        A DataFrame with the columns `time` (day 1 to 92) and `cases`.
    """
    return _load(
        "flu_baltimore_1918", "Frost and Sydenstricker (1919), Public Health Reports 34, 491-504"
    )


def boarding_school_1978() -> pd.DataFrame:
    """Return the number of boys in bed with influenza at an English school of 763, in 1978.

    The counts are from the report in the British Medical Journal (1978). They are prevalence, not
    new cases, so fit them with `observe="prevalence"`.

    Returns:
        A DataFrame with the columns `time` (day 1 to 14) and `cases`.
    """
    return _load(
        "boarding_school_1978",
        "Anonymous (1978), Influenza in a boarding school, British Medical Journal 1, 587",
    )


def eyam_1666() -> pd.DataFrame:
    """Return the course of the plague in Eyam in 1666, in a village of 261 people.

    The numbers are from Raggett (1982). They are states, so fit them with `observe="state"`.

    Returns:
        A DataFrame with the columns `time` (in months), `S` (susceptible) and `I` (infectious).
    """
    return _load("eyam_1666", "Raggett (1982), Journal of Applied Statistics 9, 212-225")


def _load(name: str, citation: str) -> pd.DataFrame:
    with (resources.files("ssm_epi.data") / "series" / f"{name}.csv").open("rb") as file:
        frame = pd.read_csv(file)
    frame.attrs["citation"] = citation
    return frame
