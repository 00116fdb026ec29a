"""Whether the intervals of four examples cover the truth, over simulated epidemics."""

import argparse
import runpy
import warnings
from pathlib import Path

import pandas as pd

import ssm_epi as se

EXAMPLES = ("covariate", "vaccination", "variant", "wastewater")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="three epidemics each")
parser.add_argument("--epidemics", type=int, default=100)
parser.add_argument("--only", choices=EXAMPLES, nargs="+", default=EXAMPLES)
options = parser.parse_args()
warnings.simplefilter("ignore", se.EpiWarning)

for name in options.only:
    example = runpy.run_path(str(Path(__file__).parent.parent / "examples" / f"{name}.py"))
    tables, converged = [], []
    for seed in range(3 if options.quick else options.epidemics):
        fit = se.fit(example["model"], example["counts"](100 + seed), seed=seed, progress=False)
        converged.append(fit.converged)
        for parameter, truth in example["TRUTH"].items():
            table = fit.curve(parameter)
            truth = truth[table["time"]].to_numpy() if isinstance(truth, pd.Series) else truth
            found = {
                "parameter": parameter,
                "covered": ((table["lower"] <= truth) & (truth <= table["upper"])).mean(),
                "estimate / truth": (table["estimate"] / truth).mean(),
                "width / truth": ((table["upper"] - table["lower"]) / abs(truth)).mean(),
            }
            tables.append(found)
    print(f"{name}: {sum(converged)} of {len(converged)} converged")
    print(pd.DataFrame(tables).groupby("parameter", sort=False).mean().round(3), flush=True)
