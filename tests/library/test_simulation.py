import math
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import prefixsim_jax as ps
from prefixsim_jax.oracles.cost import from_digits

PROBS = np.array([0.2, 0.5, 0.9, 1e-8, 0.4, 1 - 1e-7, 0.3, 0.7])


@pytest.mark.slow
def test_query_sample_and_eager_tree_are_one_distribution(key, x64, all_strings):
    """A node's count is the same integer in four compiled programs, up to the largest m."""
    mu, strings = ps.Product(PROBS), all_strings(8)
    for m in (3, 6400, 10**7, 2**53 if x64 else 2**31 - 1):
        sim, tree = ps.simulate(key, mu, m=m), ps.learn(key, mu, m=m)
        table = np.asarray(tree.log_prob(strings))
        assert np.exp(table).sum() == pytest.approx(1, abs=1e-5)
        np.testing.assert_array_equal(sim.log_prob(strings), table)
        np.testing.assert_array_equal(sim.log_prob(strings[77]), table[77])
        x, log_prob = sim.sample_and_log_prob(key, 20_000)
        np.testing.assert_array_equal(log_prob, table[np.asarray(x) @ 2 ** np.arange(8)[::-1]])


def test_constants_in_the_program_change_nothing(key, all_strings):
    mu, strings, m = ps.Product(PROBS), all_strings(8), 2**31 - 1
    folded = jax.jit(lambda: ps.simulate(key, mu, m=m).log_prob(strings))()
    np.testing.assert_array_equal(folded, ps.simulate(key, mu, m=m).log_prob(strings))


def test_nodes_are_independent_binomials(key, fits):
    m, mu = 30, ps.Product([0.5, 0.4, 0.5])
    f = jax.jit(jax.vmap(lambda k: ps.learn(k, mu, m=m).f))(jax.random.split(key, 50_000))
    counts = np.rint(np.asarray(f) * m).astype(int)
    assert fits(np.bincount(counts[:, 2], minlength=m + 1), stats.binom.pmf(range(m + 1), m, 0.4))
    # Parities are fair to 1e-20, so any two dependent nodes would skew their 128 patterns.
    assert fits(np.bincount((counts % 2) @ 2 ** np.arange(7)), np.full(128, 1 / 128))


def test_ten_thousand_bits_and_forced_edges(key):
    n, m = 10_000, 10**6
    probs = np.resize([0.5, 0, 1, 0.5], n)
    sim = ps.simulate(key, ps.Product(probs), delta=0.01)
    x = np.tile(probs > 0, (2, 1))
    x[1, 5] = True
    log_prob, cost = sim.query(x)
    # The error is a sum of 5,000 terms of variance 1/m: 7 deviations, a 3e-12 false-failure rate.
    assert float(log_prob[0]) == pytest.approx(-5000 * math.log(2), abs=7 * math.sqrt(5000 / m))
    assert log_prob[1] == -np.inf
    assert cost.value == (n + 6) * m


@pytest.mark.slow
def test_transformations_and_legacy_keys():
    x = np.array([1, 0, 1])

    def query(key, m=50):
        return ps.simulate(key, ps.Product([0.3, 0.5, 0.6]), m=m).log_prob(x)

    keys = jax.random.split(jax.random.key(0), 4)
    expected = np.array([query(key) for key in keys])
    assert len(set(expected)) > 1
    assert query(jax.random.key_data(keys[0])) == expected[0]
    with (
        jax.numpy_rank_promotion("raise"),
        jax.numpy_dtype_promotion("strict"),
        jax.checking_leaks(),
    ):
        np.testing.assert_array_equal(jax.vmap(query)(keys, jnp.full(4, 50)), expected)
    np.testing.assert_array_equal(jax.lax.scan(lambda _, k: ((), query(k)), (), keys)[1], expected)


def test_gradients_flow_past_a_simulation(key):
    def loss(probs):
        mu = ps.Product(probs)
        x, simulated = ps.simulate(key, mu, m=100).sample_and_log_prob(key)
        return mu.log_prob(x) - simulated, x

    gradient, x = jax.grad(loss, has_aux=True)(jnp.array([0.25, 0.5]))
    np.testing.assert_allclose(gradient, np.where(x, [4, 2], [-4 / 3, -2]), rtol=1e-6)


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_lowers_for_accelerators(key, platform):
    def use(key, mu):
        return ps.simulate(key, mu, m=99).draw(key, 500)[:2], ps.learn(key, mu, m=99).f

    lowered = jax.export.export(jax.jit(use), platforms=[platform])(key, ps.Product(PROBS))
    assert "custom_call" not in lowered.mlir_module()
    assert "f64>" not in lowered.mlir_module()


def test_working_memory_does_not_grow_with_the_paths(key):
    def scratch(paths):
        sim, x = ps.simulate(key, ps.Product(PROBS), m=99), jax.ShapeDtypeStruct((paths, 8), bool)
        return jax.jit(sim.log_prob).lower(x).compile().memory_analysis().temp_size_in_bytes

    assert scratch(2**22) < 2**22 * 8 * 2 + 2**23


def test_m_from_delta(key):
    mu = ps.Product([0.5] * 3)
    assert [ps.simulate(key, mu, delta).m for delta in (0.3, 0.1, 0.07, 5)] == [10, 30, 43, 1]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"delta": 0}, ValueError, "delta must be positive"),
        ({"delta": -1}, ValueError, "delta must be positive"),
        ({"delta": math.nan}, ValueError, "delta must be positive"),
        ({"delta": 1e-12}, ValueError, "past the limit.*x64"),
        ({"m": 0}, ValueError, "at least 1"),
        ({}, TypeError, "exactly one of"),
        ({"delta": 0.1, "m": 5}, TypeError, "exactly one of"),
    ],
)
def test_bad_accuracy_is_refused(key, arguments, error, message):
    with pytest.raises(error, match=message):
        ps.simulate(key, ps.Product(PROBS), **arguments)


def test_other_bad_input(key):
    mu = ps.Product(PROBS)
    with pytest.raises(TypeError, match=r"jax.random.key\(seed\)"):
        ps.simulate(0, mu, m=5)
    with pytest.raises(TypeError, match="MemoSimulation"):
        ps.simulate(key, ps.PythonOracle(print, 3), m=5)
    with pytest.raises(ValueError, match="limit is n = 24"):
        ps.learn(key, ps.Product([0.5] * 40), m=5)
    assert np.isnan(jax.jit(lambda m: ps.simulate(key, mu, m=m).log_prob(np.ones(8)))(0))


@jax.jit
def spend(values, m):
    return ps.Count(values) * m + values[0]


@given(st.lists(st.integers(0, 2**31 - 1), min_size=4, max_size=4), st.integers(0, 2**53))
def test_counts_are_exact(values, m):
    total = spend(jnp.array(values), ps.Count(m))
    assert total.value == sum(values) * m + values[0]


def test_counts_of_long_arrays_and_batches():
    assert ps.Count(jnp.full(100_000, 2**31 - 1)).value == 100_000 * (2**31 - 1)
    batch = jax.vmap(lambda k: ps.Count(k) * 10**10)(jnp.arange(3))
    assert batch.value.tolist() == [0, 10**10, 2 * 10**10]


def test_import_is_light_and_changes_no_setting():
    program = """
import sys, jax
before = dict(jax.config.values)
import prefixsim_jax
assert all(jax.config.values[name] == value for name, value in before.items())
heavy = {"verify", "numpyro", "funsor", "flint", "sympy", "typer", "rich", "matplotlib", "jinja2"}
assert not heavy & set(sys.modules), heavy & set(sys.modules)
assert not jax._src.xla_bridge.backends_are_initialized()
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda key: ps.simulate(ps.Product([0.5]), key, 0.1), "key must come from"),
        (lambda key: ps.Autoregressive({}, print, (), 3), "step must be a function"),
        (lambda key: ps.Product([0.5] * 3).sample_under(key, [1], 1), "padded prefix must have"),
        (lambda key: ps.MemoSimulation(ps.PythonOracle(print, 3), m=1).draw(key), "NumPy gen"),
    ],
)
def test_misplaced_arguments_are_named(key, call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(key)


@given(st.lists(st.integers(0, 2**31 - 1), min_size=6, max_size=6))
def test_a_count_from_digits(values):
    expected = sum(value << 16 * (i // 2) for i, value in enumerate(values))
    assert from_digits(jnp.array(values).reshape(3, 2)).value == expected
