"""Park 3.1: one series of prevalence, read as incidence, as removals and as prevalence."""

import ssm_epi as se

from papers import parser_for, run, show, with_error

TRUTH = {"beta": 2, "gamma": 1, "rho": 0.7, "I0": 10}
KINDS = ("incidence", "removals", "prevalence")
PATH = se.sir(N=100_000, **TRUTH, k=10, observe="prevalence", process="ode")


def series(rng):
    table = se.simulate(PATH, range(1, 21), seed=rng)
    cases = rng.binomial(table["I"].round().astype(int), rng.beta(7, 3, len(table)))
    return table[["time"]].assign(cases=cases), TRUTH


def read_as(kind, gamma):
    free = se.Free()
    return se.sir(N=100_000, beta=free, gamma=gamma, rho=free, observe=kind, process="ode")


METHODS = {
    f"{kind}, gamma {name}": read_as(kind, gamma)
    for name, gamma in {"free": se.Free(), "known": 1}.items()
    for kind in KINDS
}

if __name__ == "__main__":
    options = parser_for(__doc__, quick=2).parse_args()
    study = run("park_series", {"prevalence": series}, METHODS, options)
    medians = study.estimates.groupby(["method", "quantity"], sort=False)["estimate"].median()
    show(f"Median estimates; the truth is {TRUTH}", medians.unstack(sort=False).reset_index())
    table = study.table
    table["cell"] = with_error(table["coverage"], table["coverage_se"], 2)
    index = ["method", "replicates", "unconverged"]
    show("Coverage", table.pivot(index=index, columns="quantity", values="cell").reset_index())
    each = study.estimates.pivot(
        index=["quantity", "replicate"], columns="method", values="estimate"
    )
    if "removals, gamma free" in each:
        free = each.filter(like="free")
        gaps = (free.div(free["removals, gamma free"], axis=0) - 1).abs().groupby("quantity")
        show("Median relative gap to the fit as removals", gaps.median().reset_index())
