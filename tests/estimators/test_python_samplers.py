"""Each interval is at alpha = 1e-7, which is then the test's false-failure rate."""

import pickle

import jax
import numpy as np
import pytest

import prefixsim_jax as ps

KEY = jax.random.key(0)
SURE = 1e-7


def test_two_samplers_are_charged_exactly_and_never_asked_outside_their_support(hard, sampler):
    mu, tau = sampler(hard.f, 1), sampler(hard.g, 2, whole=True)
    found = ps.estimate_tv(KEY, mu.oracle, tau.oracle, 0.25, SURE)
    assert found.low - 1e-6 <= hard.distance <= found.high + 1e-6
    assert found.high - found.low <= 0.5
    assert (found.samples, found.bits) == (mu.samples + tau.samples, mu.bits + tau.bits)
    assert type(found.samples) is int


def test_against_masses_on_either_side_with_progress(hard, sampler, as_masses):
    for order in (1, -1):
        mu, seen = sampler(hard.f), []
        sides = (mu.oracle, as_masses(hard.g))[::order]
        found = ps.estimate_tv(KEY, *sides, 0.25, SURE, progress=seen.append)
        assert all(e.low - 1e-6 <= hard.distance <= e.high + 1e-6 for e in seen)
        assert (np.diff([e.high - e.low for e in seen]) <= 0).all()
        assert (np.diff([e.samples for e in seen]) > 0).all()
        assert seen[-1].samples == found.samples == mu.samples


def test_one_used_oracle_on_both_sides(pair, sampler):
    mu = sampler(pair.f, whole=True)
    mu.oracle.count((), 10)
    found = ps.estimate_tv(KEY, mu.oracle, mu.oracle, 0.3, SURE)
    assert found.low == 0
    assert (found.samples + 10, found.bits + 80) == (mu.samples, mu.bits)
    assert mu.oracle.samples == mu.samples


@pytest.mark.slow
def test_a_sampler_against_a_jax_oracle_and_a_distribution_against_masses(pair, sampler, as_masses):
    for mu, tau in (sampler(pair.f).oracle, pair.hidden[1]), (as_masses(pair.f), pair.tau):
        found = ps.estimate_tv(KEY, mu, tau, 0.25, SURE)
        assert 0 < found.low <= pair.distance <= found.high < 1


@pytest.mark.parametrize("cap", [5, 150, 1000, 30_000])
def test_the_sampler_itself_sees_no_more_than_the_cap(pair, sampler, as_masses, cap):
    mu = sampler(pair.f)
    found = ps.estimate_tv(KEY, mu.oracle, as_masses(pair.g), 0.01, SURE, max_samples=cap)
    assert found.samples == mu.samples <= cap
    assert found.low <= pair.distance <= found.high


def test_a_failure_keeps_what_was_paid_for(pair, sampler, as_masses):
    mu = sampler(pair.f, fails_after=100_000)
    with pytest.raises(ps.SamplerError, match="raised ConnectionError: out of credit") as caught:
        ps.estimate_tv(KEY, mu.oracle, as_masses(pair.g), 0.1, SURE)
    kept = pickle.loads(pickle.dumps(caught.value)).estimate
    assert 0 < kept.low <= pair.distance <= kept.high < 1
    assert kept.samples == kept.bits == mu.samples


def test_the_corollary_runs_on_the_memoised_simulation(pair, sampler, as_masses):
    mu, tau = sampler(pair.f, 1), sampler(pair.g, 2)
    for other in (tau.oracle, as_masses(pair.g)):
        before = mu.samples + tau.samples
        found = ps.estimate_tv(KEY, other, mu.oracle, 0.3, 1 / 3, method="corollary")
        # 145 paths have a deviation of at most 0.042.
        assert abs(found.value - pair.distance) <= 0.3
        assert found.samples == mu.samples + tau.samples - before


@pytest.mark.parametrize(
    ("log_prob", "message"),
    [
        (lambda x: np.zeros(x.shape), "returned shape"),
        (lambda x: np.full(len(x), np.nan), "nan, which is not the log of a mass"),
        (lambda x: np.full(len(x), 0.25), "0.25, which is not the log of a mass"),
        (lambda x: 1 / 0, "raised ZeroDivisionError"),
    ],
)
def test_bad_masses_are_named(pair, sampler, log_prob, message):
    mu = sampler(pair.f)
    with pytest.raises(ps.SamplerError, match=message) as caught:
        ps.estimate_tv(KEY, mu.oracle, ps.Masses(log_prob, 8), 0.25)
    assert caught.value.estimate.samples == mu.samples


def test_tracing_is_refused_before_anything_is_spent(pair, sampler):
    mu = sampler(pair.f)
    calls = (
        lambda key: ps.estimate_tv(key, mu.oracle, pair.tau, 0.25),
        lambda key: ps.estimate_tv(key, mu.oracle, pair.tau, 0.25, method="corollary"),
        lambda key: ps.estimate_tv(key, *pair.hidden, progress=print),
        lambda key: ps.estimate_log_mass(key, mu.oracle, [0] * 8),
    )
    for call in calls:
        with pytest.raises(TypeError, match="outside jit"):
            jax.eval_shape(call, KEY)
    assert mu.samples == 0
