"""What is particular to tokens. The laws of small models are in the conformance suite."""

import json
import math
import pickle

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import prefixsim_jax as ps
from prefixsim_jax import chunking
from prefixsim_jax.random import categorical, multinomial


def fixed(params, state, token, position):
    return state, params


def independent(logits, n=2, end=None):
    return ps.TokenModel(fixed, jnp.asarray(logits), (), n, len(logits), end)


@pytest.fixture(scope="module")
def large():
    """256,000 bfloat16 logits, with mass at the ends of blocks and in the short last one."""
    logits = np.full(256_000 - 3, -np.inf)
    logits[[0, 63, 64, 4095, 4096, 255_935, 255_936, 255_996]] = np.arange(8) / 4 + 50
    logits[100_000] = -150
    return independent(logits.astype(jnp.bfloat16), n=1), special.log_softmax(logits)


def test_a_large_vocabulary(large, key, fits):
    lm, logs = large
    x, log_prob = map(np.asarray, lm.sample_and_log_prob(key, 1000))
    np.testing.assert_allclose(log_prob, logs[x[:, 0]], rtol=1e-6)
    support = np.flatnonzero(logs > -np.inf)
    assert fits((x == support).sum(axis=0), np.exp(logs[support]))
    np.testing.assert_allclose(lm.log_prob([[100_000], [1]]), logs[[100_000, 1]], rtol=1e-6)


def test_memory_is_bounded_by_the_state_and_the_vocabulary(large, key):
    program = jax.jit(lambda lm: lm.sample(key, 10**5)).lower(large[0]).compile()
    assert program.memory_analysis().temp_size_in_bytes < 2**29
    cached = ps.TokenModel(fixed, jnp.zeros(3), jnp.zeros(2**22), 2, 3)
    assert chunking.lanes_for(cached) == 7
    assert chunking.lanes_for(cached, paths=8) == 4
    assert chunking.lanes_for(cached, paths=1000, batch_size=100) == 100


def test_a_tiny_chance_wins_exactly_when_its_clock_is_that_early(monkeypatch):
    """A running sum cannot tell 1e-12 between two halves from 0, whatever its uniform."""
    logits = jnp.log(jnp.array([0.5, 1e-12, 0.5]))
    for clock, winner in (1.9e-12, 1), (2.1e-12, 0):
        clocks = jnp.array([[1, clock, 2]])
        monkeypatch.setattr(categorical, "_exponentials", lambda *_, clocks=clocks: clocks)
        assert categorical.pick.__wrapped__(None, logits, logits.max()) == winner


def test_a_token_costs_one_call_and_batches_change_no_draw(key):
    positions = []

    def step(params, state, token, position):
        jax.debug.callback(lambda at: positions.append(int(at)), position)
        return state, params

    lm = ps.TokenModel(step, jnp.arange(3.0), None, 4, 3)
    x = lm.sample(key, 6)
    jax.effects_barrier()
    assert sorted(positions) == [0, 1, 2, 3]
    np.testing.assert_array_equal(lm.sample(key, 6, batch_size=4), x)


@pytest.mark.parametrize(
    "make",
    [
        lambda seed: eqx.nn.MLP(1, 3, 4, 1, key=jax.random.key(seed)),
        lambda seed: nnx.Linear(1, 3, rngs=nnx.Rngs(seed)),
    ],
    ids=["equinox", "flax"],
)
def test_modules_as_parameters_and_a_cache_as_state(make, compilations):
    def step(params, cache, token, position):
        cache = {"seen": cache["seen"].at[position].set(token)}
        logits = params["net"](cache["seen"].sum(keepdims=True) / params["heat"])
        return cache, logits.at[params["barred"] :].set(-jnp.inf)

    for seed in 0, 1:
        params = {"net": make(seed), "heat": 1.0 + seed, "barred": 2}
        lm = ps.TokenModel(step, params, {"seen": jnp.zeros(2, int)}, 2, 3)
        first, second = (params["net"](jnp.full(1, t / params["heat"]))[:2] for t in (0, 1))
        expected = special.log_softmax(first)[1] + special.log_softmax(second)[0]
        assert float(lm.log_prob([1, 0])) == pytest.approx(expected, rel=1e-5)
        assert type(lm.params["net"]) is type(params["net"])
        assert compilations() == 1, "new parameters recompiled"


def test_a_cache_kept_in_the_parameters_is_refused():
    def step(params, state, token, position):
        params["seen"] += token
        return state, jnp.zeros(3)

    with pytest.raises(ValueError, match="changed params in place"):
        ps.TokenModel(step, {"seen": jnp.int32(0)}, (), 2, 3).log_prob([0, 0])


def test_bits_by_their_log_odds():
    for odds in jnp.float32(17), jnp.bfloat16(6.5), jnp.float32(200):
        mu = ps.Autoregressive(fixed, odds, (), 1, logits=True)
        assert float(mu.log_prob([0])) == pytest.approx(-np.logaddexp(0, float(odds)), rel=1e-6)


logits = st.lists(st.sampled_from([-np.inf, -300, -80, -3, 0, 0.001, 2]), min_size=2, max_size=2)


@given(logits, logits)
def test_divergences_of_tokens(ours, theirs):
    p, q = (special.log_softmax(np.float32([0, *x]).astype(float)) for x in (ours, theirs))
    mu, tau = (independent(np.float32([0, *x])) for x in (ours, theirs))
    terms = [
        np.inf if b == -np.inf else np.exp(a) * (a - b)
        for a, b in zip(p, q, strict=True)
        if a > -np.inf
    ]
    assert float(ps.kl(mu, tau, "nats")) == pytest.approx(2 * sum(terms), rel=1e-3, abs=1e-12)
    distance = np.abs(np.exp(p[:, None] + p) - np.exp(q[:, None] + q)).sum() / 2
    assert float(ps.tv(mu, tau)) == pytest.approx(distance, abs=1e-6)


@pytest.mark.parametrize("bad", [[0, np.nan, 0], [0, np.inf, 0], [-np.inf] * 3])
def test_invalid_logits(bad, key):
    lm = independent(np.float32(bad))
    for use in lambda: lm.log_prob([0, 0]), lambda: lm.sample(key), lambda: ps.masses(lm):
        with pytest.raises(ValueError, match=r"logits hold NaN or \+inf, or are all -inf"):
            use()
    x, log_prob = jax.jit(ps.TokenModel.sample_and_log_prob)(lm, key)
    assert (x.tolist(), np.isnan(log_prob)) == ([-1, -1], True)


def test_one_nan_among_many_logits_is_not_lost(large, key):
    lm = independent(large[0].params.at[7].set(jnp.nan), n=1)
    with pytest.raises(ValueError, match="NaN"):
        lm.log_prob([[100_000], [0]])


def test_ids_out_of_range_under_jit():
    x = jnp.array([[0, 3], [-1, 0], [0.5, 0], [257, 0], [2, 1]])
    found = jax.jit(independent(np.float32([0, 0, 0])).log_prob)(x)
    np.testing.assert_allclose(found, [np.nan] * 4 + [-math.log(9)], rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda lm: lm.log_prob([0, 3]), "token ids from 0 to 2.*got 3 at index 1"),
        (lambda lm: lm.log_prob([0, 0.5]), "token ids"),
        (lambda lm: lm.log_prob([0]), "length n = 2"),
        (lambda lm: lm.log_prob([0, 0], batch_size=0), "batch_size must be at least 1"),
        (lambda lm: ps.kl(lm, ps.Product([0.5] * 2)), "different vocabularies"),
        (lambda lm: ps.tv(lm, independent([0.0] * 3, n=3)), "different lengths"),
        (lambda lm: ps.masses(independent([0.0] * 3, n=16)), "n = 15 for a vocabulary of 3"),
        (lambda lm: independent([0.0] * 3, end=3), "end must be a token id from 0 to 2"),
        (lambda lm: independent([0.0]), "vocabulary must lie between 2"),
        (lambda lm: ps.TokenModel(fixed, lm.params, (), 2, 4).log_prob([0, 0]), r"\(4,\), got \(3"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(independent(np.float32([0, 0, 0])))


def test_m_has_the_factor_of_the_vocabulary(key):
    assert ps.simulate(key, independent([0.0] * 5), 0.3).m == 27
    assert ps.MemoSimulation(ps.PythonOracle(print, 2, 5), 0.3).m == 27


def test_all_counts_agree_with_each_tokens_branch():
    """2,500 tokens take several blocks on the lowest level."""
    counts = np.arange(2500) % 7

    @jax.jit
    def both(counts):
        sums = multinomial.sums(counts)
        tree = (lambda node, count: sums[2 * node + 1]), sums[1], len(counts)
        branch = jax.vmap(lambda t: multinomial.descend(*tree, lambda _, k, *c: (t >> k) & 1)[1])
        return multinomial.counts(*tree), branch(jnp.arange(len(counts)))

    np.testing.assert_array_equal(both(counts), [counts, counts])


@pytest.mark.slow
def test_a_sampled_node_is_a_multinomial_of_exactly_m_runs(key, fits):
    """200 paths at once, so that every shape of round is used."""
    m, chances = 1024 + 32 + 5, np.array([0.2, 0.0, 0.8])
    oracle = ps.MarginalOracle(lambda key, *_: jax.random.categorical(key, jnp.log(chances)), 1, 3)
    shares = jax.jit(jax.vmap(lambda k: ps.learn(k, oracle, m=m).chances[0]))(
        jax.random.split(key, 200)
    )
    counts = np.rint(np.asarray(shares) * m).astype(int)
    assert (counts.sum(axis=1) == m).all()
    assert fits(counts.sum(axis=0), chances)
    below = stats.binom.cdf(205, m, 0.2)
    assert fits(np.bincount(counts[:, 0] > 205), [below, 1 - below])


def test_a_memo_over_tokens_is_saved_and_opened(tmp_path, key, fits):
    rng, path = np.random.default_rng(0), tmp_path / "tokens.json"
    oracle = ps.PythonOracle(lambda prefix, count: rng.choice([0, 7, 299], count), 2, 300)
    memo = ps.MemoSimulation(oracle, m=9)
    x, log_prob = memo.sample_and_log_prob(key, 3000)
    strings, first, seen = np.unique(x, axis=0, return_index=True, return_counts=True)
    assert np.exp(log_prob[first]).sum() == pytest.approx(1)
    assert fits(seen, np.exp(log_prob[first]))
    memo.save(path)
    assert json.loads(path.read_text())["version"] == 2
    again = ps.MemoSimulation.load(path, ps.PythonOracle(print, 2, 300))
    np.testing.assert_array_equal(again.log_prob(strings), log_prob[first])
    assert (again.samples, again.query([1, 1])) == (oracle.samples, -np.inf)
    with pytest.raises(ValueError, match="vocabulary = 300, but the oracle has vocabulary = 2"):
        ps.MemoSimulation.load(path, ps.PythonOracle(print, 2))


@pytest.mark.parametrize("made", [False, True])
def test_a_simulation_refuses_the_other_precision(key, made):
    with jax.enable_x64(made):
        sim = ps.simulate(key, ps.Product([0.3]), m=100)
        stored = pickle.dumps(sim)
        assert pickle.loads(stored).m == 100
    with jax.enable_x64(not made):
        for use in lambda: pickle.loads(stored), lambda: sim.log_prob([1]):
            with pytest.raises(ValueError, match=f"made with x64 {'on' if made else 'off'}"):
                use()


def test_a_tree_too_large_for_the_present_precision_is_refused():
    with jax.enable_x64():
        tree = ps.IntervalTree(2**40)
    with pytest.raises(ValueError, match="with x64"):
        tree.decode(np.ones(40))


def lowest(low, high, count):
    return [low] * count


def test_a_trees_python_oracle_can_be_pickled():
    oracle = pickle.loads(pickle.dumps(ps.IntervalTree(6).python_oracle(lowest)))
    assert oracle.count((1,), 5) == 0


def test_a_forced_coin_trips_no_nan_check():
    with jax.debug_nans():
        found = ps.tv(ps.Product(np.zeros(30)), ps.Product(np.full(30, 0.01)))
    assert float(found) == pytest.approx(1 - 0.99**30, rel=1e-5)


def test_a_subclass_over_bits_may_have_a_vocabulary_of_its_own():
    """As a model that writes its tokens in binary does."""

    class Binary(ps.Distribution):
        def __init__(self):
            self.n, self.vocabulary = 2, 4

        def marginal(self, state, depth):
            return 1 / self.vocabulary

    assert float(Binary().log_prob([1, 1])) == pytest.approx(math.log(1 / 16))
    assert float(ps.tv(Binary(), ps.Product([0.25] * 2))) == 0
    assert ps.BinomialOracle(Binary()).vocabulary == 2
