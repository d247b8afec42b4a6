import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import prefixsim_jax as ps

F = [0.3, 0.0, 0.6, 0.5, 0.5, 1.0, 0.25]


@pytest.mark.slow
def test_real_samples_have_the_binomial_law(key, fits):
    m, oracle = 37, ps.PrefixOracle(ps.MarginalTree(F).sample_under, 3)
    f = jax.vmap(lambda k: ps.learn(k, oracle, m=m).f)(jax.random.split(key, 2000))
    counts = np.rint(np.asarray(f) * m).astype(int)
    assert fits(np.bincount(counts[:, 0], minlength=m + 1), stats.binom.pmf(range(m + 1), m, 0.3))
    assert (counts[:, 1] == 0).all()


@pytest.mark.slow
def test_each_call_is_charged_and_none_is_below_a_zero_edge(key):
    asked = []

    def answer(_, prefix, length):
        asked.append(tuple(np.asarray(prefix)[: int(length)].tolist()))
        return np.int32(length == 1)

    def sample(key, prefix, length):
        arguments = jax.random.bits(key), prefix, length
        return jax.pure_callback(answer, jnp.int32(0), *arguments, vmap_method="sequential")

    m, oracle = 35, ps.MarginalOracle(sample, 3)
    log_prob, cost = ps.simulate(key, oracle, m=m).query(
        np.array([[0, 1, 0], [1, 1, 1], [0, 0, 0]])
    )
    assert log_prob.tolist() == [0, -np.inf, -np.inf]
    assert cost.value == len(asked) == (3 + 1 + 2) * m
    asked.clear()
    assert ps.learn(key, oracle, m=m).cost.value == 3 * m
    assert sorted(asked) == [()] * m + [(0,)] * m + [(0, 1)] * m


@pytest.mark.slow
def test_a_sampler_may_close_over_batched_parameters(key):
    def query(p):
        oracle = ps.MarginalOracle(lambda key, *_: jax.random.bernoulli(key, p), 2)
        return ps.simulate(key, oracle, m=1100).log_prob(np.ones(2))

    assert jax.jit(jax.vmap(query))(jnp.array([0.0, 1.0])).tolist() == [-np.inf, 0]


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        (lambda key, prefix, length: jnp.zeros(2), r"must return shape \(3,\), got \(2,\)"),
        (lambda key, prefix, length: jnp.full(3, length == 0), "broke its prefix"),
        (lambda key, prefix, length: jnp.full(3, 2), "other than 0 and 1"),
    ],
)
@pytest.mark.slow
def test_a_faulty_jax_sampler_is_named(key, sample, message):
    with pytest.raises(ValueError, match=message):
        ps.simulate(key, ps.PrefixOracle(sample, 3), m=4).log_prob(np.ones(3))


@pytest.mark.slow
def test_intervals_of_a_size_that_is_no_power_of_two(key):
    masses, tree, m = jnp.array([0.1, 0.0, 0.3, 0.2, 0.4]), ps.IntervalTree(5), 20_000

    def sample(key, low, high):
        inside = (low <= jnp.arange(1, 6)) & (jnp.arange(1, 6) <= high)
        return 1 + jax.random.categorical(key, jnp.log(masses * inside))

    def python_sample(low, high, count, rng=np.random.default_rng(0)):  # noqa: B008
        weights = np.asarray(masses, float)[low - 1 : high]
        return low + rng.choice(len(weights), count, p=weights / weights.sum())

    for sim in (
        ps.simulate(key, tree.oracle(sample), m=m),
        ps.MemoSimulation(tree.python_oracle(python_sample), m=m),
    ):
        found = np.exp(sim.log_prob(tree.encode(np.arange(1, 6))))
        assert found.sum() == pytest.approx(1, abs=1e-6), "no mass on the empty leaves"
        # Hoeffding puts each of 3 edges within 0.025 except with probability 3e-11.
        np.testing.assert_allclose(found, masses, atol=0.075)
        assert set(tree.decode(sim.sample(key, 4)).tolist()) <= {1, 3, 4, 5}


@pytest.mark.slow
def test_subcubes_of_larger_alphabets(key):
    tree = ps.SubcubeTree([3, 5])
    oracle = tree.oracle(lambda key, low, high: jax.random.randint(key, (2,), low, high + 1))
    log_prob = ps.simulate(key, oracle, m=20_000).log_prob(tree.encode([[0, 0], [2, 4]]))
    # Each of 5 edges is within 0.025 of a chance of at least 1/5, except with probability 3e-11.
    np.testing.assert_allclose(log_prob, -np.log(15), atol=0.3)
    table = np.arange(15).reshape(3, 5) / 105
    exact = tree.distribution(table).log_prob(tree.encode([[1, 2], [2, 4]]))
    np.testing.assert_allclose(np.exp(exact), [7 / 105, 14 / 105], rtol=1e-6)


@given(st.integers(1, 2**31 - 1))
@pytest.mark.slow
def test_codes_round_trip_at_the_largest_size(x):
    tree = ps.IntervalTree(2**31 - 1)
    bits = tree.encode(x)
    assert "".join(map(str, bits.tolist())) == f"{x - 1:031b}"
    assert tree.decode(bits) == x
    assert tree.condition(bits, 31) == (x, x)


def test_elements_outside_the_domain():
    tree = ps.IntervalTree(5)
    for x in (0, 6, 2.5):
        with pytest.raises(ValueError, match="outside the domain"):
            tree.encode(x)
    assert jax.jit(tree.encode)(6).tolist() == [-1] * 3
    assert tree.decode([1, 1, 1]) == -1
