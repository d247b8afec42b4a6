"""Tokens and the three kinds of access. Each interval is at alpha = 1e-7, its failure rate."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import prefixsim_jax as ps
from prefixsim_jax.estimators.sides import as_known, as_side
from prefixsim_jax.estimators.tv.edges import Design
from prefixsim_jax.estimators.tv.observe import observe
from prefixsim_jax.estimators.tv.sandwich import telescope

KEY, SURE, N = jax.random.key(0), 1e-7, 2
# Row t is the law after the token t. Each side has a token that the other lacks.
F = np.array([[0.5, 0.3, 0.2], [0.1, 0.0, 0.9], [0.6, 0.2, 0.2]])
G = np.array([[0.2, 0.3, 0.5], [0.4, 0.5, 0.1], [0.0, 0.3, 0.7]])


def mass(table, x):
    return table[0, x[..., 0]] * table[x[..., 0], x[..., 1]]


STRINGS = np.array(list(itertools.product(range(3), repeat=N)))
DISTANCE = np.abs(mass(F, STRINGS) - mass(G, STRINGS)).sum() / 2


def step(table, state, token, position):
    return state, jnp.log(table[token])


def model(table):
    return ps.TokenModel(step, jnp.asarray(table), (), N, len(table))


def wobbly(table, key, prefix, length):
    """Half of the time the law itself, and else one token of it: right on average."""
    law, (coin, pick) = table[jnp.where(length, prefix[length - 1], 0)], jax.random.split(key)
    one = jax.nn.one_hot(jax.random.categorical(pick, jnp.log(law)), 3)
    return jnp.where(jax.random.bernoulli(coin), law, one)


def access(kind, table, seed=0):
    rng = np.random.default_rng(seed)

    def law(prefix):
        assert len(prefix) == 0 or table[0, prefix[0]] > 0
        return table[prefix[-1] if prefix else 0]

    def answers(prefix, count):
        ones = rng.multinomial(1, law(prefix), count)
        # Sorted, as a function may well return them.
        return np.where(np.sort(rng.random((count, 1)), 0) < 0.5, law(prefix), ones)

    with np.errstate(divide="ignore"):
        logs = np.log(table)
    return {
        "exact": lambda: model(table),
        "samples": lambda: ps.BinomialOracle(model(table)),
        "noisy": lambda: ps.NoisyOracle(jax.tree_util.Partial(wobbly, jnp.asarray(table)), N, 3),
        "python exact": lambda: ps.PythonModel(
            lambda x: logs[x[:, -1] if x.shape[1] else np.zeros(len(x), int)], N, 3
        ),
        "python samples": lambda: ps.PythonOracle(
            lambda prefix, count: np.sort(rng.choice(3, count, p=law(prefix))), N, 3
        ),
        "python noisy": lambda: ps.PythonNoisyOracle(answers, N, 3, seed=seed),
    }[kind]()


@pytest.mark.parametrize(
    "kinds",
    [
        ("exact", "exact"),
        ("samples", "samples"),
        ("python exact", "python exact"),
        ("python exact", "exact"),
        ("python noisy", "python exact"),
        ("python noisy", "python samples"),
        pytest.param(("noisy", "noisy"), marks=pytest.mark.slow),
        pytest.param(("python samples", "noisy"), marks=pytest.mark.slow),
    ],
    ids=", ".join,
)
def test_every_kind_of_access_finds_the_distance(kinds):
    mu, tau = access(kinds[0], F, 1), access(kinds[1], G, 2)
    found = ps.estimate_tv(KEY, mu, tau, 0.15, SURE)
    assert found.low <= DISTANCE <= found.high <= found.low + 0.3
    assert 0 < found.samples <= ps.tv_cost(mu, tau, 0.15, SURE).samples
    if all(isinstance(side, ps.PythonOracle) for side in (mu, tau)):
        assert found.samples == mu.samples + tau.samples


@pytest.mark.parametrize("kind", ["python samples", "python noisy"])
@pytest.mark.parametrize("both", [False, True])
def test_the_lower_statistic_of_equal_distributions_has_mean_zero(kind, both):
    """With 2 or 3 answers an edge, a wrong size bias moves it by 0.1. Six deviations are 0.07."""
    other = as_side(access(kind, F, 2)) if both else as_known(access("python exact", F))
    design = Design(*np.array([3000, 1, 2, 2, 3]), np.ones(4), np.float64(np.inf))
    found = observe((as_side(access(kind, F, 1)), other), tuple(np.uint32([1, 2])), design, 3000)
    lower = telescope(found.values, found.reached[None], design.reach)[0]
    assert abs(lower.mean()) <= 6 * stats.sem(lower) < 0.1


def test_little_noise_costs_few_samples():
    exact = [
        ps.PythonNoisyOracle(lambda p, k, t=t: [t[p[-1] if p else 0]] * k, N, 3) for t in (F, G)
    ]
    cheap = ps.estimate_tv(KEY, *exact, 0.1, SURE)
    assert cheap.low <= DISTANCE <= cheap.high
    assert (
        cheap.samples
        < ps.estimate_tv(KEY, *(access("samples", t) for t in (F, G)), 0.15, SURE).samples
    )


def test_a_vast_vocabulary_costs_what_its_support_does():
    def spent(vocabulary):
        def sampler(table, rng):
            return ps.PythonOracle(
                lambda p, k: rng.choice(3, k, p=table[p[-1] if p else 0]), N, vocabulary
            )

        pair = [sampler(table, np.random.default_rng(i)) for i, table in enumerate((F, G))]
        found = ps.estimate_tv(KEY, *pair, 0.15, SURE)
        assert found.low <= DISTANCE <= found.high <= found.low + 0.3
        return found.samples, pair

    (small, _), (vast, pair) = spent(3), spent(2**24)
    assert vast < 3 * small
    assert ps.tv_cost(*pair, 0.01).samples > 10**9
    assert ps.estimate_tv(KEY, *pair, 0.01, max_samples=1000).samples <= 1000
    with pytest.raises(ValueError, match="past the limit"):
        ps.estimate_tv(KEY, *pair, 0.01, method="single")


@pytest.mark.parametrize("method", ["single", "corollary"])
def test_the_fixed_methods_take_tokens(method):
    pair = access("python noisy", F), access("python exact", G)
    found = ps.estimate_tv(KEY, *pair, 0.25, 1e-7 if method == "single" else 0.4, method=method)
    # The corollary's 209 paths have a deviation of at most 0.035.
    assert abs(found.value - DISTANCE) <= 0.25
    assert found.samples == pair[0].samples <= ps.tv_cost(*pair, 0.25, 1e-7, method=method).samples


def test_a_model_is_called_with_full_batches():
    rows, inner = [], access("python exact", G)
    tau = ps.Masses(lambda x: rows.append(len(x)) or inner.log_prob(x), N, 3)
    tau.max_listed = 0
    found = ps.estimate_tv(KEY, access("python exact", F), tau, 0.03, batch_size=64)
    assert rows == [64] * (found.samples // 64) != []


def test_batch_size_bounds_what_a_model_is_asked_at_once():
    sizes, inner = [], access("python exact", G)
    tau = ps.Masses(lambda x: sizes.append(len(x)) or inner.log_prob(x), N, 3)
    ps.estimate_tv(KEY, access("python exact", F), tau, 0.1, batch_size=5)
    assert max(sizes) == 5


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ([0.5, 0.5], "returned shape"),
        ([2.0, -1.0, 0.0], "-1.0, which is no chance"),
        ([np.nan, 0.5, 0.5], "nan, which is no chance"),
        ([0.5, 0.2, 0.1], "sums to 0.8"),
    ],
)
def test_bad_noisy_answers_are_named(answer, message):
    mu = ps.PythonNoisyOracle(lambda prefix, count: [answer] * count, N, 3)
    with pytest.raises(ps.SamplerError, match=message):
        ps.estimate_tv(KEY, mu, access("python exact", G))


def test_bad_jax_inputs_are_named():
    with pytest.raises(ValueError, match="different vocabularies"):
        ps.estimate_tv(KEY, model(F), ps.Product([0.5] * N))
    broken = np.where(np.eye(3) * [0, 0, 1], np.nan, G)
    for kind in "exact", "samples":
        for tables in (F, broken), (broken, F):
            with pytest.raises(ValueError, match="NaN"):
                ps.estimate_tv(KEY, *(access(kind, table) for table in tables), 0.15)


@pytest.mark.slow
def test_a_noisy_jax_answer_that_is_no_distribution_raises():
    with pytest.raises(ValueError, match="invalid"):
        ps.estimate_tv(KEY, access("noisy", F), access("noisy", G / 2), 0.15)


@pytest.mark.slow
def test_a_jax_function_that_samples_whole_strings():
    mu = ps.PrefixOracle(model(F).sample_under, N, 3)
    found = ps.estimate_tv(KEY, mu, access("python exact", G), 0.15, SURE)
    assert found.low <= DISTANCE <= found.high <= found.low + 0.3
    assert found.samples < found.bits < N * found.samples
