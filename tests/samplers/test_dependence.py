"""A sampler whose samples are independent is accused with chance 1e-9, the false-failure rate.

The chance that a chain is missed has no such bound. `check_repeats` missed none of 1,200 Gibbs
chains like those below.
"""

import itertools
import math

import jax
import numpy as np
import pytest

import prefixsim_jax as ps
from prefixsim_jax import RepeatError, estimate_plain_tv
from prefixsim_jax.oracles import dependence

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


@pytest.mark.slow
def test_batches_sorted_by_a_variable_that_is_not_sampled_are_not_accused():
    rng = np.random.default_rng(0)
    oracle = ps.PythonOracle(lambda prefix, count: np.sort(rng.integers(4, size=count)) % 2, N)
    for _ in range(10_000):
        oracle.count((), 64)
    assert oracle.samples == 640_000


STRINGS = np.array(list(itertools.product([0, 1], repeat=N)))
RING = np.exp(((2 * STRINGS - 1) * np.roll(2 * STRINGS - 1, 1, 1)).sum(1))
RING /= RING.sum()
ISING = ps.Masses(lambda x: np.log(RING[x @ 2 ** np.arange(N)[::-1]]), N)


def gibbs(seed, sweeps=True, restarts=False):
    """A right Gibbs chain for each prefix on a ring of spins at beta = 1, from stationarity."""
    rng, states = np.random.default_rng(seed), {}

    def sample(prefix, count):
        if restarts or prefix not in states:
            masses = RING * (STRINGS[:, : len(prefix)] == prefix).all(1)
            states[prefix] = rng.choice(STRINGS, p=masses / masses.sum()).tolist()
        x, rows = states[prefix], []
        for _ in range(count):
            for i in range(len(prefix), N) if sweeps else [rng.integers(len(prefix), N)]:
                field = 2 * (x[i - 1] + x[(i + 1) % N]) - 2
                x[i] = int(rng.random() < 1 / (1 + math.exp(-2 * field)))
            rows.append(x.copy())
        return rows

    return ps.PythonOracle(sample, N)


@pytest.mark.parametrize("decide", [ps.decide_plain_tv, ps.decide_tv])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_markov_chain_is_refused_and_not_called_far(decide, restarts):
    with pytest.raises(RepeatError, match=r"successive samples depend on each other.*Markov"):
        decide(jax.random.key(0), gibbs(0, restarts=restarts), ISING, 0.05, 0.2)


def test_a_markov_chain_behind_masses_is_refused_too():
    chain = gibbs(0, sweeps=False)
    sampler = ps.Masses(ISING.log_prob, N, sample=lambda rng, count: chain.sample((), count))
    with pytest.raises(RepeatError, match="Markov"):
        ps.estimate_plain_tv(jax.random.key(0), sampler, ISING)


@pytest.mark.parametrize("sweeps", [True, False])
@pytest.mark.parametrize("batch_size", [1, 32])
def test_a_slow_chain_is_watched_until_it_moves(sweeps, batch_size):
    oracle = gibbs(1, sweeps)
    oracle.batch_size = batch_size
    with pytest.raises(RepeatError, match="Markov"):
        oracle.check_repeats(dependence.PATIENCE)


@pytest.mark.parametrize("decide", [ps.decide_plain_tv, ps.decide_tv])
def test_a_chain_that_never_moves_while_watched_gets_a_warning(decide):
    def sample(prefix, count):
        return [[*prefix, *[1] * (N - len(prefix))]] * count

    with pytest.warns(UserWarning, match="equal the one before.*Markov"):
        assert decide(jax.random.key(0), ps.PythonOracle(sample, N), ISING, 0.05, 0.2).far


def test_a_chain_of_tokens_is_refused():
    rng, x = np.random.default_rng(0), np.zeros(100, int)

    def step():
        x[rng.integers(100)] = rng.integers(50_000)
        return x.copy()

    oracle = ps.PythonOracle(lambda _, count: [step() for _ in range(count)], 100, 50_000)
    with pytest.raises(RepeatError, match="Markov"):
        oracle.check_repeats(dependence.PATIENCE)


@pytest.mark.parametrize(("ones", "most", "spent"), [(0.5, 5000, 96), (1, 5000, 2048), (1, 70, 70)])
def test_only_a_sampler_that_seldom_changes_pays_for_a_longer_look(ones, most, spent):
    rng = np.random.default_rng(0)
    oracle = ps.PythonOracle(lambda _, count: rng.random((count, 20)) < ones, 20)
    oracle.check_repeats(most)
    assert oracle.samples == spent


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, size: np.sort(rng.choice(64, size, p=RING)),
        lambda rng, size: np.repeat(
            order := rng.permutation(64), rng.multinomial(size, RING[order])
        ),
    ],
    ids=["sorted", "grouped"],
)
def test_the_false_alarm_rate_holds_where_it_can_be_seen(monkeypatch, draw):
    monkeypatch.setattr(dependence, "FALSE_ALARM", 0.1)
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(60):
        test = dependence.DependenceTest()
        try:
            for size in 1, 7, 32, 32, 32, 64, 500:
                test.check(STRINGS[draw(rng, size)])
        except RepeatError:
            alarms += 1
    # Pr[Bin(60, 0.1) > 22] is below 1e-7.
    assert alarms <= 22
