"""The parts that all estimators share."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

from prefixsim_jax.estimators.betting import Capital, Moments, Sum
from prefixsim_jax.estimators.stopping import Interval, StoppingRule

bettors = st.lists(st.tuples(st.floats(-50, 50), st.floats(0.01, 100)), min_size=1, max_size=6)


@given(bettors)
def test_the_bound_lies_between_the_best_bettor_and_the_mixture(bettors):
    payoffs, bets = np.array(bettors).T
    found = Capital.start(len(bets)).add(payoffs[:, None], bets[:, None]).bound(3.0)
    root = optimize.brentq(lambda theta: special.logsumexp(payoffs - 3 - theta * bets), -1e5, 1e5)
    assert ((payoffs - 3) / bets).max() <= found <= root + 1e-9


def test_there_is_no_bound_before_a_bet():
    assert Capital.start(2, 3).bound(3.0).tolist() == [-np.inf] * 2


@given(st.lists(st.floats(-9, 9), min_size=2, max_size=20).map(np.array), st.integers(1, 19))
def test_each_mean_comes_from_earlier_values_alone(z, split):
    split = min(split, len(z) - 1)
    moments, first, _ = Moments.start().add(z, np.arange(len(z)) < split)
    moments, second, _ = moments.add(z[split:], np.ones(len(z) - split, bool))
    expected = [0, *(z[:i].mean() for i in range(1, len(z)))]
    np.testing.assert_allclose([*first[:split], *second], expected, atol=1e-9)
    assert moments.mean == pytest.approx(z.mean(), abs=1e-9)


@given(st.floats(-1, 2), st.floats(-1, 1), st.floats(0, 1), st.floats(0.01, 0.5))
def test_a_run_stops_just_when_its_interval_is_short(value, low, width, eps):
    found = Interval(*np.array([value, low, low + width])).centred(eps)
    if abs(width - 2 * eps) > 1e-3:
        assert StoppingRule(eps).met(found) == (width < 2 * eps)


def test_a_compiled_sum_does_not_drift():
    def add(_, total):
        return total.plus(0.1)

    assert jax.lax.fori_loop(0, 10**6, add, Sum.zeros()).total == pytest.approx(1e5, rel=1e-6)
