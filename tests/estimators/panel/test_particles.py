from types import SimpleNamespace

import numpy as np
import pytest

from ssm_epi.estimators.panel.particles import _left_behind
from ssm_epi.estimators.particle.replicated_filter import LoglikEstimate
from ssm_epi.estimators.particle.select_estimate import Candidates


def said_if_the_estimate_scores(value):
    own, other = np.zeros(1), np.ones(1)
    scores = {
        "moments": LoglikEstimate(own, value, 0.1, value, 0.05),
        "if2": LoglikEstimate(other, -100, 0.1, -100, 0.05),
    }
    return _left_behind(Candidates(scores, SimpleNamespace(theta=own), [], None))


@pytest.mark.parametrize(
    ("value", "lead"),
    [(-107, "7.0 log-likelihood units higher"), (-np.inf, "at which the counts are possible")],
)
def test_a_group_says_how_far_it_is_behind_a_point_that_particles_prefer(value, lead):
    (message,) = said_if_the_estimate_scores(value)
    assert lead in message


def test_a_lead_within_a_confidence_interval_is_no_failure():
    assert said_if_the_estimate_scores(-101) == []
