"""Models whose estimates have distributions in closed form."""

import numpy as np

import ssm_epi as se

from helpers import series

COUNTS = np.array([14, 9, 11, 6, 12, 10, 15, 8])
LEVELS = np.array([21.3, 17.2, 22.9, 18.4, 19.6, 24.1, 20.2, 16.9, 21.7, 19.1])


def reports(distribution, **params):
    return se.Compartments(
        flows={"idle": ("X", None, 0)}, params=params, observe={"cases": distribution}
    )


def poisson_fit(rate=None, counts=COUNTS, method="moments", **options):
    model = reports(se.Poisson("rate"), rate=rate or se.Free())
    return se.fit(model, series(counts), method=method, **options)


def normal_fit(method="moments", **options):
    model = reports(se.Normal("mean", "sd"), mean=se.Free(), sd=se.Free())
    return se.fit(model, series(LEVELS), method=method, **options)
