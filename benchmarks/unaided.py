"""The default fit of every real series: does it converge, and do the counts support its R(t)?

The counts support the R that their own growth implies. That growth is from one window to the next,
for windows of ½, 1, 2 and 4 generations with one case added to each, and is the fastest from a
generation before a row to the row after it. `spike` is the most by which the estimate exceeds both
that R and 1, as a factor, on any row from the first case on. Over 1.5 counts as a spike that the
counts do not support.
"""

import argparse
import re
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ssm_epi as se

from real_counts import from_files, from_flusight

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="every tenth state, and no other series")
parser.add_argument("--only", default="", help="a regular expression for the names")
parser.add_argument("--method", default="auto")
parser.add_argument("--figures", type=Path, help="a folder for the plots and the fits")
options = parser.parse_args()
warnings.simplefilter("ignore", se.EpiWarning)
UNSUPPORTED = 1.5


def supported(data, mean, sd):
    """Return the highest R, by row, that the growth of the counts implies (Euler and Lotka)."""
    table = data.to_frame()
    times = table["time"]
    times = (times - times[0]).dt.days if data.dated else times
    times, counts = times.to_numpy(float), table.iloc[:, 1].interpolate().bfill().to_numpy()
    period = np.median(np.diff(times))
    edges, total = np.append(times[0] - period, times), np.append(0, np.cumsum(counts))
    rates = []
    for generations in (0.5, 1, 2, 4):
        width = max(generations * mean, period)
        at = np.clip(edges, edges[0] + width, edges[-1] - width)
        before, here, after = (np.interp(at + x, edges, total) for x in (-width, 0, width))
        rates.append(np.log((after - here + 1) / (here - before + 1)) / width)
    recent = pd.Series(np.max(rates, axis=0)).rolling(3 + int(mean / period), min_periods=1).max()
    fastest = recent.shift(-1).ffill().to_numpy()[1:]
    return (1 + np.maximum(fastest, 0) * sd**2 / mean) ** (mean / sd) ** 2


def judged(name, generation, source):
    mean, sd = generation
    data, began = se.read(source[0], **source[1]), time.perf_counter()
    model = se.renewal(generation=se.Gamma(mean=mean, sd=sd))
    fit = se.fit(model, data, method=options.method, seed=1)
    seconds, rt = time.perf_counter() - began, fit.rt()
    table = fit.predicted()[~np.isnan(fit.data.values[:, 0])]  # without the rows set aside
    ahead = se.forecast(fit, 4 * np.median(np.diff(data.times)), draws=40, seed=1)
    begun = np.nancumsum(data.values[:, 0]) > 0  # before that, R(t) is only extended
    if options.figures:
        fit.save(options.figures / f"{name}.zip", overwrite=True)
        fit.plot().savefig(options.figures / f"{name}.png", dpi=80)
        plt.close("all")
    return {
        "rows": len(data),
        "converged": fit.converged,
        "spike": (rt["estimate"] / supported(data, mean, sd))[begun].max(),
        "highest R": rt["estimate"].max(),
        "covered": table["observed"].between(table["lower"], table["upper"]).mean(),
        "imports": fit.params.get("imports", 0.0),
        "forecast": ahead["upper"].max() / (table["observed"].max() + 1),
        "seconds": seconds,
    }


series = list(from_flusight())[::10] if options.quick else [*from_flusight(), *from_files()]
rows, errors = {}, 0
for name, generation, source in series:
    if not re.search(options.only, name):
        continue
    try:
        rows[name] = judged(name, generation, source)
        said = "  ".join(f"{x} {y:.4g}" for x, y in rows[name].items())
    except se.EpiError as error:
        errors, said = errors + 1, f"ERROR {error}"
    print(f"{name:36}{said}", flush=True)

table = pd.DataFrame.from_dict(rows, orient="index")
print(f"\nThe worst twenty\n{table.nlargest(20, 'spike').round(2).to_string()}\n")
print(f"{len(table) + errors} series, {(table['imports'] > 0).sum()} with imports estimated")
print(f"errors: {errors}; not converged: {(~table['converged']).sum()}; ", end="")
print(f"unsupported spikes: {(table['spike'] > UNSUPPORTED).sum()} (targets: none)")
print(f"one-step coverage: {table['covered'].min():.2f} to {table['covered'].max():.2f}")
