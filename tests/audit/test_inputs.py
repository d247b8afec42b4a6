"""Samples in every form, under every transformation. A right sampler fails with chance 1e-6."""

import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax

import prefixsim_jax as ps

N, V = 6, 5
TABLE = np.random.default_rng(0).normal(size=(V, V)).astype(np.float32)
TABLE[1, 4] = -np.inf


def step(table, state, token, position):
    return state, table[token]


def logits(x):
    return TABLE[x[:, -1] if x.shape[1] else np.zeros(len(x), int)]


JAX, PYTHON = ps.TokenModel(step, TABLE, (), N, V), ps.PythonModel(logits, N, V)


def draw(rows, temperature=1.0, end=None):
    rng, found = np.random.default_rng(1), []
    for _ in range(rows):
        row = [0]
        while len(row) <= N and (len(row) == 1 or row[-1] != end):
            row.append(rng.choice(V, p=softmax(TABLE[row[-1]].astype(float) / temperature)))
        found.append(row[1:])
    return found


def same(found, other):
    assert (found.tokens, found.rows) == (other.tokens, other.rows)
    assert found.rejected_at == other.rejected_at
    np.testing.assert_allclose(found.curve[1], other.curve[1], atol=2e-3, rtol=1e-4)
    assert found.low == pytest.approx(other.low, abs=1e-4)


@settings(max_examples=10)
@given(st.lists(st.integers(0, N), min_size=1, max_size=12), st.integers(1, 5))
def test_batches_have_no_part_in_the_result(lengths, size):
    rows = [row[:k] for row, k in zip(draw(13, 0.5), [N, *lengths], strict=False)]
    same(ps.audit(iter(rows), PYTHON, batch_size=size), ps.audit(rows, PYTHON))


def test_more_rows_continue_the_same_evidence():
    rows, seen = draw(60, 0.5), []
    whole = ps.audit(rows, JAX, progress=seen.append, batch_size=20)
    same(seen[0], ps.audit(rows[:20], PYTHON))
    assert whole.p_value <= seen[0].p_value
    tokens, evidence = whole.curve
    assert (evidence[tokens < whole.rejected_at] < np.log(100)).all()
    assert whole.p_value <= np.exp(-evidence.max())


@pytest.mark.parametrize("model", [JAX, PYTHON])
def test_an_impossible_token_rejects_at_once(model):
    found = ps.audit([[2, 0, 3], [1, 4, 2]], model, 1e-12)
    assert (found.rejected_at, found.p_value, found.causes) == (5, 0, {"impossible": None})
    assert found.worst[0][:4] == (1, 1, 4, -np.inf)


def test_a_rare_impossible_token_is_within_a_tolerance():
    assert not ps.audit([*draw(50), [1, 4]], PYTHON, 1e-6, near=0.05).rejected
    assert ps.audit([[1, 4]] * 50, PYTHON, 1e-6, near=0.05).rejected


def test_end_tokens_count_once_and_padding_not_at_all():
    rows, model = draw(200, end=3), ps.TokenModel(step, TABLE, (), N, V, end=3)
    found = ps.assert_samples_from(rows, model)
    assert found.tokens == sum(map(len, rows))
    assert ps.audit([row + [3] * (N - len(row)) for row in rows], model).tokens == found.tokens
    assert ps.audit([[3, 0]], model).causes == {"impossible": None}
    with pytest.warns(UserWarning, match="stripped"):
        ps.audit([[token for token in row if token != 3] for row in rows], model)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        ([], "no tokens"),
        ([[], []], "no tokens"),
        ([0, 1, 2], "row 0 must be a sequence"),
        (["some text"], "tokenised again"),
        ([[0], [0, V]], "row 1 holds 5 at position 1"),
        ([[0, -1]], "do not pad"),
        ([[0.5]], "holds 0.5"),
        ([[np.nan]], "holds nan"),
        ([[0] * (N + 1)], "without its prompt"),
    ],
)
def test_bad_samples_are_refused(samples, message):
    with pytest.raises(ValueError, match=message):
        ps.audit(samples, PYTHON)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": ps.Masses(np.zeros, N, V)}, "next-token laws"),
        ({"alpha": 1}, "alpha"),
        ({"near": -0.1}, "near"),
        ({"prompts": [[0]]}, "takes no prompts"),
        ({"suspects": [PYTHON]}, "map names"),
        ({"suspects": {"top_k": PYTHON}}, "no listed cause"),
        ({"suspects": {"a": ps.PythonModel(logits, N, 2)}}, "vocabularies"),
        ({"model": ps.TokenModel(step, TABLE * np.nan, (), N, V)}, "NaN"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ps.audit([[0, 1]], **{"model": PYTHON} | options)


def test_a_failing_source_keeps_the_audit_so_far():
    def rows():
        yield from draw(8)
        raise ps.SamplerError("the server is gone")

    with pytest.raises(ps.PartialEstimateError, match="gone") as caught:
        ps.audit(rows(), PYTHON, batch_size=4)
    same(caught.value.estimate, ps.audit(draw(8), PYTHON))


@pytest.mark.slow
def test_under_jit_and_vmap():
    x = np.array([draw(50, 0.4), draw(50), draw(50)])
    x[2, 7, 2] = V
    found = jax.jit(jax.vmap(lambda x: ps.audit(x, JAX, 1e-6, batch_size=16)))(x)
    assert found.rejected.tolist() == [True, False, True]
    assert np.isnan([found.p_value[2], found.low[2]]).all()
    first, eager = jax.tree.map(lambda leaf: leaf[0], found), ps.audit(x[0], JAX, 1e-6)
    same(first, eager)
    assert first.causes == eager.causes
    with pytest.raises(TypeError, match="outside jit"):
        jax.jit(lambda x: ps.audit(x, PYTHON))(x[0])


@pytest.mark.slow
@pytest.mark.parametrize("x64", [False, True])
def test_a_monitor_rides_in_a_decoding_loop(x64):
    @jax.jit
    def decode(key, temperature):
        def one(carry, key):
            monitor, tokens = carry
            z = jnp.asarray(TABLE)[tokens]
            tokens = jax.random.categorical(key, z / temperature)
            return (monitor.update(z, tokens), tokens), None

        start = ps.Monitor(16, 100, V, 1e-6), jnp.zeros(16, int)
        return jax.lax.scan(one, start, jax.random.split(key, 100))[0][0].result

    with jax.enable_x64(x64):
        right, cold = (decode(jax.random.key(0), t) for t in (1.0, 0.6))
        assert (right.rejected, right.tokens, cold.rejected) == (False, 1600, True)
        low, high = cold.causes["temperature"]
    assert low <= 0.6 <= high


def test_a_monitor_of_one_row_is_an_audit():
    (row,), monitor = draw(1), ps.Monitor(1, N, V)
    for before, token in zip([0, *row], row, strict=False):
        monitor = monitor.update(TABLE[[before]], [token])
    monitor = monitor.update(np.full((1, V), np.nan), [0], active=False)
    same(monitor.result, ps.audit([row], PYTHON))
    with pytest.raises(ValueError, match="outside the vocabulary"):
        ps.Monitor(1, N, V).update(TABLE[:1], [V])


@pytest.mark.slow
def test_memory_does_not_grow_with_the_rows():
    def peak(rows):
        tracemalloc.start()
        ps.audit(([0, 2, 0] for _ in range(rows)), PYTHON, batch_size=100)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(6000) < 1.05 * peak(600)
