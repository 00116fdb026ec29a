import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from ssm_epi.kernels.registers import padded
from ssm_epi.kernels.resampling import resample


def run(log_weights, offset):
    count = len(log_weights)
    weights, state = np.zeros(padded(count)), np.arange(float(padded(count)))[None]
    weights[:count] = log_weights
    means, parents = np.empty(1), np.empty(len(weights) + 1, dtype=np.int32)
    return *resample(weights, count, offset, state, means, parents), means[0], parents[:count]


@given(
    st.lists(st.floats(-1010, -1000) | st.just(-np.inf), min_size=1, max_size=70).filter(
        lambda values: max(values) > -np.inf
    ),
    st.floats(0, 1, exclude_max=True),
)
def test_children_are_within_one_of_their_expectation(log_weights, offset):
    term, ess, mean, parents = run(log_weights, offset)
    count, shares = len(log_weights), special.softmax(log_weights)
    assert term == pytest.approx(special.logsumexp(log_weights) - np.log(count))
    assert ess == pytest.approx(1 / (shares @ shares))
    assert mean == pytest.approx(shares @ np.arange(count))
    children = np.bincount(parents, minlength=count)
    assert (np.abs(children - count * shares) <= 1 + 1e-9).all()
    assert not children[shares == 0].any()


def test_unbiased_over_offsets():
    shares = np.array([0.1, 0.0, 0.55, 0.05, 0.3])
    with np.errstate(divide="ignore"):
        runs = [run(np.log(shares), offset)[-1] for offset in (np.arange(100) + 0.5) / 100]
    np.testing.assert_allclose(np.bincount(np.concatenate(runs)) / 500, shares, atol=1e-12)


def test_all_weights_zero():
    term, ess, _, parents = run([-np.inf] * 20, 0.3)
    assert (term, ess, parents.tolist()) == (-np.inf, 0, list(range(20)))
