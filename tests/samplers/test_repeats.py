"""A sampler whose samples are independent is accused with chance 1e-9, the false-failure rate."""

import jax
import numpy as np
import pytest

import prefixsim_jax as ps
from prefixsim_jax.estimators.plain.estimate import estimate_plain_tv
from prefixsim_jax.oracles.python import RepeatError

N = 6
FAIR = ps.Masses(lambda x: np.full(len(x), -N * np.log(2)), N)


def reseeded(prefix, count):
    x = np.random.default_rng(1).integers(2, size=(count, N))
    x[:, : len(prefix)] = prefix
    return x


@pytest.mark.parametrize(
    "use",
    [
        lambda oracle: estimate_plain_tv(jax.random.key(0), oracle, FAIR),
        lambda oracle: ps.estimate_tv(jax.random.key(0), oracle, FAIR, 0.3),
        lambda oracle: ps.decide_tv(jax.random.key(0), oracle, FAIR, 0, 0.3),
        lambda oracle: [oracle.count((1,), 4 + i % 5) for i in range(50)],
        lambda oracle: ps.MemoSimulation(oracle, m=10**6).query([0] * N),
    ],
)
def test_a_sampler_that_starts_from_one_seed_is_refused(use):
    with pytest.raises(ps.SamplerError, match="batches repeat"):
        use(ps.PythonOracle(reseeded, N))


@pytest.mark.parametrize(
    "sample",
    [
        lambda rng, count: rng.permutation(reseeded((), count)),
        lambda rng, count: np.tile(rng.integers(2, size=N), (count, 1)),
    ],
    ids=["shuffled", "copies"],
)
def test_a_shuffled_batch_and_copies_of_one_sample_are_noticed(sample):
    rng = np.random.default_rng(0)
    oracle = ps.PythonOracle(lambda prefix, count: sample(rng, count), N)
    with pytest.raises(RepeatError):
        estimate_plain_tv(jax.random.key(0), oracle, FAIR)


def test_repeated_counts_are_noticed_in_sorted_batches():
    oracle = ps.PythonOracle(lambda prefix, count: np.arange(count) < 40, N)
    with pytest.raises(RepeatError):
        [oracle.count((), 100) for _ in range(20)]


def test_repeated_next_bits_are_noticed_also_late():
    rng = np.random.default_rng(0)
    oracle = ps.PythonOracle(lambda prefix, count: rng.integers(2, size=count), N)
    for _ in range(1000):
        oracle.count((), 8)
    oracle.sample = lambda prefix, count: [0, 1, 1, 0, 1, 0, 0, 0]
    with pytest.raises(RepeatError):
        [oracle.count((), 8) for _ in range(20)]


@pytest.mark.parametrize("p", [0, 1e-4, 0.02, 0.5, 1])
@pytest.mark.parametrize("m", [1, 2, 5, 300])
@pytest.mark.parametrize("order", [np.asarray, np.sort])
def test_independent_samples_are_not_accused(p, m, order):
    rng = np.random.default_rng(0)
    oracle = ps.PythonOracle(lambda prefix, count: order(rng.random(count) < p), N)
    for _ in range(500):
        oracle.count((), m)
    assert oracle.samples == 500 * m


def test_a_decision_counts_the_samples_of_its_check():
    rng = np.random.default_rng(0)
    oracle = ps.PythonOracle(lambda prefix, count: rng.integers(2, size=count), N)
    found = ps.decide_tv(jax.random.key(0), oracle, FAIR, 0, 0.01, max_samples=300)
    assert 96 <= found.samples == oracle.samples <= 300
    oracle.sample = lambda prefix, count: []
    with pytest.raises(ps.SamplerError, match="returned shape") as caught:
        ps.decide_tv(jax.random.key(0), oracle, FAIR, 0, 0.3)
    assert caught.value.estimate.decision == "undecided"


def test_batches_sorted_by_a_variable_that_is_not_sampled_are_not_accused():
    rng = np.random.default_rng(0)
    oracle = ps.PythonOracle(lambda prefix, count: np.sort(rng.integers(4, size=count)) % 2, N)
    for _ in range(10_000):
        oracle.count((), 64)
    assert oracle.samples == 640_000
