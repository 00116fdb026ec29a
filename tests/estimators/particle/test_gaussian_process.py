import numpy as np
import pytest

from ssm_epi.estimators.particle.gaussian_process import regress

SLOPE, BEND = np.array([2.0, -1.0, 0.5]), np.diag([0.6, 0.0, -0.4])


def fitted(rng, count, noise):
    z = rng.standard_normal((3, count))
    values = 40 + SLOPE @ z + (z * (BEND @ z)).sum(axis=0) / 2 + noise * rng.standard_normal(count)
    return z, values


def slope_of(surface):
    return (surface(1e-4 * np.eye(3)) - surface(-1e-4 * np.eye(3))) / 2e-4


def test_a_quadratic_is_found_despite_a_failed_filter():
    z, values = fitted(np.random.default_rng(1), 150, 0.1)
    values[3] -= 500
    surface = regress(z, values)
    assert slope_of(surface) == pytest.approx(SLOPE, abs=0.06)
    np.testing.assert_allclose(surface.hessian(), BEND, atol=0.1)


def test_it_knows_the_error_of_its_slope():
    rng = np.random.default_rng(2)
    surfaces = [regress(*fitted(rng, 40, 1.0)) for _ in range(60)]
    errors = np.mean([((slope_of(each) - SLOPE) ** 2).sum() for each in surfaces])
    assert 0.6 < errors / np.mean([each.slope_variance for each in surfaces]) < 1.6
