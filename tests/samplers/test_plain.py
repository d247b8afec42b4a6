"""The plain estimator. Unless a test says otherwise, alpha = 1e-6 is its false-failure rate."""

import itertools
import pickle

import jax
import numpy as np
import pytest

import prefixsim_jax as ps
from prefixsim_jax import sat
from prefixsim_jax.estimators.plain.estimate import decide_plain_tv, estimate_plain_tv
from prefixsim_jax.estimators.plain.rounds import Plain, ScoredRound
from prefixsim_jax.estimators.stopping import StoppingRule

KEY, SURE = jax.random.key(0), 1e-6


def table(p, n, vocabulary=2, seed=0):
    """A sampler and masses from a table of all strings."""
    strings = np.array(list(itertools.product(range(vocabulary), repeat=n)))
    rng, place = np.random.default_rng(seed), vocabulary ** np.arange(n)[::-1]
    with np.errstate(divide="ignore"):
        logs = np.log(p)
    oracle = ps.PythonOracle(lambda _, k: strings[rng.choice(len(p), k, p=p)], n, vocabulary)
    return oracle, ps.Masses(lambda x: logs[x @ place], n, vocabulary)


def edited(n, edit, vocabulary=2):
    """Uniform strings, changed in place by `edit(x, rng)`."""
    rng = np.random.default_rng(0)

    def sample(prefix, count):
        assert prefix == ()
        edit(x := rng.integers(vocabulary, size=(count, n)), rng)
        return x

    return ps.PythonOracle(sample, n, vocabulary)


def cube(n):
    return sat.uniform(sat.Formula(n, [], range(1, n + 1)), 2**n)


@pytest.mark.parametrize(("n", "vocabulary"), [(1, 2), (8, 2), (3, 5)])
def test_both_ends_are_tight_on_a_small_support(n, vocabulary):
    p, q = np.random.default_rng(n).dirichlet(np.ones(vocabulary**n), 2)
    sampler, seen = table(p, n, vocabulary)[0], []
    target = table(q, n, vocabulary)[1]
    found = estimate_plain_tv(KEY, sampler, target, 0.04, SURE, progress=seen.append)
    assert all(each.low <= np.abs(p - q).sum() / 2 <= each.high for each in seen)
    assert max(found.high - found.value, found.value - found.low) <= 0.04 + 1e-9
    assert (found.samples, found.bits) == (sampler.samples, sampler.bits)
    assert not found.support_too_large


def test_strings_that_never_come_and_strings_that_should_not():
    q = np.append(0, np.full(63, 1 / 63))
    p = np.zeros(64)
    p[0], p[np.random.default_rng(0).permutation(63)[:21] + 1] = 0.1, 0.9 / 21
    found = estimate_plain_tv(KEY, table(p, 6)[0], sat_target(), 0.05, SURE)
    assert found.low <= np.abs(p - q).sum() / 2 <= found.high <= found.low + 0.1
    assert found.outsider == (0,) * 6
    assert found.outside == pytest.approx(0.1 * found.samples, rel=0.4)


def test_one_impossible_sample_proves_a_fault():
    """Each run meets that string, except with a chance below 1e-8."""
    q = np.append(0, np.full(63, 1 / 63))
    sampler, target = table(np.append(0.005, 0.995 * q[1:]), 6)[0], table(q, 6)[1]
    with pytest.warns(UserWarning, match="alone proves a fault"):
        found = decide_plain_tv(KEY, sampler, target, 0.01, 0.02, SURE, max_samples=4000)
    assert found.decision == "undecided"
    assert f"{found.outside} of the samples are impossible" in repr(found)
    assert decide_plain_tv(KEY, sampler, target, 0, 0.02, SURE, max_samples=4000).far


def test_what_the_target_is_asked_is_reported_and_kept_in_proportion():
    drawn, scored = [], []
    target = ps.Masses(
        lambda x: scored.append(len(x)) or np.full(len(x), -20 * np.log(2)),
        20,
        sample=lambda rng, k: drawn.append(k) or rng.integers(2, size=(k, 20)),
    )
    found = estimate_plain_tv(KEY, edited(20, lambda x, rng: None), target, max_samples=128)
    assert found.target_samples == sum(drawn) <= 3 * 128
    assert found.target_scored == sum(scored) - sum(drawn) <= 128
    assert f"drew {sum(drawn)} strings from the target" in repr(found)


def sat_target():
    return sat.uniform(sat.Formula(6, [range(1, 7)], range(1, 7)), 63)


@pytest.mark.parametrize(
    "size", [2, pytest.param(3, marks=pytest.mark.slow), pytest.param(4, marks=pytest.mark.slow), 9]
)
def test_a_parity_among_unbiased_bits_is_found_and_weighed_exactly(size):
    places, noise = np.arange(size) * 4 + 1, 0.1 if size < 9 else 0

    def edit(x, rng):
        x[:, places[0]] = (x[:, places[1:]].sum(1) + (rng.random(len(x)) < noise)) % 2

    found = estimate_plain_tv(KEY, edited(40, edit), cube(40), 0.1, SURE, max_samples=2000)
    assert 0.35 - noise < found.low <= 0.5 - noise
    assert (found.high, found.support_too_large) == (1, True)
    assert found.simplest.event == " xor ".join(f"x{i + 1}" for i in places) + " = 0"
    assert (found.simplest.reference, found.simplest.exact) == (0.5, True)


@pytest.mark.slow
def test_a_perfect_sampler_on_a_large_support_stops_without_a_finding():
    found = estimate_plain_tv(KEY, edited(24, lambda x, rng: None), cube(24), 0.1, SURE)
    assert (found.low, found.samples, found.support_too_large) == (0, 10_000, True)
    assert found.value < 0.05 < 0.99 < found.high


@pytest.mark.slow
def test_a_copied_token_is_found_against_a_target_that_is_sampled():
    def edit(x, rng):
        x[:, 7] = np.where(rng.random(len(x)) < 0.5, x[:, 2], x[:, 7])

    target = ps.Masses(
        lambda x: np.full(len(x), -10 * np.log(1000)),
        10,
        1000,
        sample=lambda rng, k: rng.integers(1000, size=(k, 10)),
    )
    found = estimate_plain_tv(KEY, edited(10, edit, 1000), target, 0.1, SURE, max_samples=2000)
    assert 0.35 < found.low <= 0.4995
    assert (found.simplest.event, found.simplest.exact) == ("x[2] = x[7]", False)


@pytest.mark.slow
def test_a_slight_bias_in_every_bit_is_found_by_the_mass():
    from scipy.stats import binom

    distance = np.abs(np.subtract(*binom.pmf(np.arange(101), 100, [[0.2], [0.3]]))).sum() / 2
    sampler, target = ps.Product(np.full(100, 0.2)), ps.Product(np.full(100, 0.3))
    found = estimate_plain_tv(KEY, sampler, target, 0.01, SURE, max_samples=1024)
    assert distance - 0.2 < found.low <= distance
    assert found.simplest.event.startswith("the target's log mass >")
    np.testing.assert_allclose(found.frequencies, 0.2, atol=0.1)


def test_each_end_keeps_its_error_rate_at_all_times():
    # Each end is as close to its limit as it can be: the event is fixed and has chance 1/2.
    rng, lows, highs = np.random.default_rng(0), 0, 0
    sizes = np.repeat(32 * 2 ** np.arange(4), 3)
    estimator = Plain(StoppingRule(0.1), 0.4, 2000)
    radii = [estimator.radius(k) for k in sizes.cumsum()]
    for _ in range(150):
        state, rounds = estimator.init(), [rng.integers(2, size=size) for size in sizes]
        for hits in rounds:
            state = estimator.update(state, ScoredRound(hits - 0.2, -0.2, 1, 0, 0))
        lows += state.low > 0.3
        highs += (np.cumsum(list(map(np.sum, rounds))) / sizes.cumsum() + radii < 0.5).any()
        assert state.low > 0.15
    # Pr[Bin(150, 0.2) > 58] is below 1e-7.
    assert max(lows, highs) <= 58


@pytest.mark.parametrize(
    ("ones", "cap", "decision"), [(0.5, None, "close"), (0.9, None, "far"), (0.6, 40, "undecided")]
)
def test_a_decision_stops_once_a_side_is_ruled_out(ones, cap, decision):
    sampler, seen = table(np.array([1 - ones, ones]), 1)[0], []
    found = decide_plain_tv(
        KEY, sampler, cube(1), 0.05, 0.2, SURE, max_samples=cap, progress=seen.append
    )
    assert (found.decision, found.close) == (decision, decision == "close")
    assert found.low <= ones - 0.5 <= found.high
    assert all(each.decision == "undecided" for each in seen[3:-1])
    assert found.samples == sampler.samples
    assert decision != "far" or found.witness.event == "x1 = 1"


def test_a_large_support_is_never_called_close():
    found = decide_plain_tv(KEY, edited(24, lambda x, rng: None), cube(24), 0.05, 0.3, SURE)
    assert (found.decision, found.support_too_large) == ("undecided", True)


def test_a_failure_keeps_a_valid_estimate():
    def edit(x, rng):
        if sampler.samples > 500:
            raise OSError("gone")
        x[:, 0] = 1

    sampler = edited(3, edit)
    with pytest.raises(ps.PartialEstimateError, match="gone") as caught:
        estimate_plain_tv(KEY, sampler, cube(3), 0.01, SURE)
    kept = pickle.loads(pickle.dumps(caught.value)).estimate
    assert 0 < kept.low <= 0.5 <= kept.high < 1
    assert kept.samples == sampler.samples


@pytest.mark.parametrize(
    ("sampler", "target", "message"),
    [
        (ps.PythonOracle(lambda _, k: np.zeros(k), 3), cube(3), "whole strings"),
        (ps.PythonOracle(print, 3), cube(4), "different lengths"),
        (ps.PythonOracle(print, 3, 5), cube(3), "different vocabularies"),
        (ps.PythonOracle(print, 3), ps.PythonOracle(print, 3), "needs known masses"),
        (print, cube(3), "must be a PythonOracle"),
    ],
)
def test_bad_input_is_named(sampler, target, message):
    with pytest.raises((TypeError, ValueError), match=message):
        estimate_plain_tv(KEY, sampler, target)
