"""Decisions on Python inputs, which compile nothing. At alpha = 1e-7, that is the failure rate."""

import pickle

import jax
import numpy as np
import pytest
from scipy import stats

import prefixsim_jax as ps

KEY, SURE = jax.random.key(0), 1e-7


def chances(distance):
    """At that distance from chances(0)."""
    return np.array([0.5, 0.2, 0.5, 0.1 + distance])


def known(distance):
    p = chances(distance)
    return ps.PythonModel(lambda x: np.log([[1 - p[x.shape[1]], p[x.shape[1]]]] * len(x)), 4, 2)


def sampled(distance, seed=0, log=None):
    p, rng = chances(distance), np.random.default_rng(seed)

    def sample(prefix, count):
        if log is not None:
            log.append((prefix, count))
        return rng.random(count) < p[len(prefix)]

    return ps.PythonOracle(sample, 4)


@pytest.mark.parametrize("source", [known, sampled])
@pytest.mark.parametrize(("distance", "right"), [(0, "close"), (0.1, "close"), (0.5, "far")])
def test_it_stops_at_the_first_batch_that_decides(source, distance, right):
    seen = []
    found = ps.decide_tv(KEY, source(distance), known(0), 0.1, 0.5, SURE, progress=seen.append)
    assert (found.decision, found.close, found.far) == (right, right == "close", right == "far")
    assert {each.decision for each in seen[:-1]} == {"undecided"}
    assert all(each.low <= distance + 1e-6 and distance <= each.high for each in seen)


def test_the_error_rate_holds_at_a_threshold():
    """A wrong "far" has chance 0.1 at most. A rule that looked each batch at 0.1 would fail."""
    keys = jax.random.split(KEY, 60)
    wrong = sum(ps.decide_tv(key, known(0.2), known(0), 0.2, 0.6, 0.2).far for key in keys)
    assert wrong <= stats.binom.isf(1e-7, 60, 0.1)


def test_a_far_sampler_is_rejected_for_a_fraction_of_an_estimate():
    """The ratio is about 20, and its log deviates by about 0.25."""
    found = ps.decide_tv(KEY, sampled(0.6), known(0), 0.05, 0.3, SURE)
    assert found.far
    assert 4 * found.samples < ps.estimate_tv(KEY, sampled(0.6), known(0), 0.125, SURE).samples


@pytest.mark.parametrize("cap", [1, 50, 300])
def test_running_out_is_undecided_and_never_a_pass(cap):
    mu = sampled(0)
    found = pickle.loads(pickle.dumps(ps.decide_tv(KEY, mu, known(0), 0, 0.1, max_samples=cap)))
    assert (found.decision, found.close, found.far) == ("undecided", False, False)
    assert found.samples == mu.samples <= cap
    with pytest.raises(TypeError, match="neither true nor false"):
        bool(found)


def test_the_key_and_the_answers_fix_the_requests():
    logs = [], []
    for log in logs:
        ps.decide_tv(KEY, sampled(0.6, log=log), sampled(0, 1), 0.05, 0.3)
    assert logs[0] == logs[1] != []


@pytest.mark.parametrize(
    ("near", "far", "message"),
    [
        (0.3, 0.3, "below far"),
        (0.4, 0.1, "below far"),
        (-0.1, 0.3, "near must"),
        (0, np.nan, "far"),
    ],
)
def test_bad_thresholds_are_named(near, far, message):
    with pytest.raises(ValueError, match=message):
        ps.decide_tv(KEY, known(0), known(0), near, far)
