"""Park 3.4: a constant transmission rate, by five methods, from single outbreaks."""

import ssm_epi as se

from papers import parser_for, run, scores, show

N = 100_000
OUTBREAK = se.sir(
    N=N, beta=2, gamma=1, I0=10, rho=0.7, k=10, noise="betabinomial", process="gillespie"
)
SIR = se.sir(N=N, beta=se.Free(), gamma=1, rho=se.Free())
PUBLISHED = {
    ("trajectory", "beta"): 0.80,
    ("gradient matching", "beta"): 0.73,
    ("TSIR", "R0"): 1.0,
    ("TSIR", "beta"): 0.31,
    ("particle", "beta"): 0.94,
    ("renewal, free sd", "R"): 0.91,
}


def outbreak(rng):
    table = se.simulate(OUTBREAK, range(1, 21), seed=rng)
    while table["infection"].sum() < N / 100:  # it died out early
        table = se.simulate(OUTBREAK, range(1, 21), seed=rng)
    return table[["time", "cases", "S"]].assign(population=N), {"beta": 2, "R0": 2, "R": 2}


def on_cases(model, **options):
    return lambda data, seed: se.fit(model, data[["time", "cases"]], seed=seed, **options)


def renewal(sd, dt):
    generation = se.Gamma(mean=1, sd=sd)
    return on_cases(
        se.renewal(generation=generation, R=se.Free(), N=N, rho=se.Free(), seeding="pulse", dt=dt)
    )


METHODS = {
    "trajectory": on_cases(SIR, method="trajectory"),
    "gradient matching": lambda data, seed: se.gradient_match(data, susceptibles="S", rho=0.7),
    "TSIR": lambda data, seed: se.tsir(data, susceptibles="S", rho=0.7),
    "particle": on_cases(SIR),
    "renewal, default step": renewal(1, None),
    "renewal, fine step": renewal(1, 1 / 20),
    # Park's variant. One outbreak hardly limits the sd, so it needs bounds.
    "renewal, free sd": renewal(se.Free(1, bounds=(0.5, 1.4)), 1 / 20),
}
SLOW = ("fine step", "free sd")

if __name__ == "__main__":
    options = parser_for(__doc__, quick=2).parse_args()
    study = run("park_outbreaks", {"outbreak": outbreak}, METHODS, options, SLOW, scale="log")
    table = scores(study).drop(columns="scenario")
    table["Park's coverage"] = table.set_index(["method", "quantity"]).index.map(PUBLISHED.get)
    show("Errors on the log scale. TSIR's beta is uncorrected, and its R0 corrected.", table)
