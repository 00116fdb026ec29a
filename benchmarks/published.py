"""Measles in 20 towns and cholera in Dhaka: at the published values, and fitted with no starts.

Every end is scored by fresh filters, which the fit never saw. Run it on one core.
"""

import argparse
import time
import warnings

from published_models import dhaka, measles, towns

import ssm_epi as se

DHAKA = -3748.0


def case(name):
    return (*dhaka(), DHAKA) if name == "Dhaka" else (*measles(name), towns()["loglik"][name])


def scored(model, data):
    found = se.loglik(model, data, particles=options.particles, replicates=3, seed=99)
    return found.value, found.se


def at_published(name):
    model, data, values, published = case(name)
    value, error = scored(model.with_params(**values), data)
    print(f"{name:18} published {published:8.1f}, here {value:8.1f} ± {error:.1f}", flush=True)


def unaided(name, seed):
    model, data, _, published = case(name)
    began = time.perf_counter()
    fit = se.fit(model, data, seed=seed, progress=False)
    seconds, (value, error) = time.perf_counter() - began, scored(fit.model, data)
    verdict = "converged" if fit.converged else f"NOT converged: {fit.warnings[0][26:90]}"
    print(
        f"{name:18} seed {seed}: {value:8.1f} ± {error:.1f}, {value - published:+5.1f} on the "
        f"published, {seconds:4.0f} s, {verdict}",
        flush=True,
    )


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="only the published values")
parser.add_argument("--fit", nargs="+", metavar="NAME[:SEED]", help="only these fits")
parser.add_argument("--particles", type=int, default=10_000, help="in each fresh filter")
options = parser.parse_args()
warnings.simplefilter("ignore", se.EpiWarning)

everything = [*(f"London:{seed}" for seed in range(2, 6)), *towns().index, "Dhaka"]
for name in [] if options.fit else ("London", "Hastings", "Halesworth", "Dhaka"):
    at_published(name)
for each in options.fit or ([] if options.quick else everything):
    name, _, seed = each.partition(":")
    unaided(name, int(seed or 1))
