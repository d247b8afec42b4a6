"""`estimate_log_mass(whole=True)`. Each random check fails falsely with chance below 1e-6."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import prefixsim_jax as ps
from prefixsim_jax.estimators.log_mass.rounds import draw_round
from prefixsim_jax.estimators.sides import as_side
from prefixsim_jax.oracles.noisy import PythonNoisyOracle
from prefixsim_jax.random.keys import unpack_one

KEY = jax.random.key(0)
SURE = 1e-7
# A chain on 3 tokens: the first is drawn from row 0, and each later one from its predecessor's.
CHAIN = np.array([[0.2, 0.5, 0.3], [0.6, 0.0, 0.4], [0.1, 0.1, 0.8]])
X = np.array([1, 2, 2, 0])
CHANCES = np.array([0.5, 0.4, 0.8, 0.1])
N = len(X)


def in_jax(key, prefix, length):
    x, last = [], 0
    for i, u in enumerate(jax.random.uniform(key, (N,))):
        drawn = (u >= jnp.asarray(CHAIN.cumsum(1)[:, :2], float)[last]).sum().astype(prefix.dtype)
        last = jnp.where(i < length.astype(int), prefix[i], drawn)
        x.append(last)
    return jnp.stack(x)


def in_python(seed=0):
    rng = np.random.default_rng(seed)

    def sample(prefix, count):
        assert all(CHAIN[a, b] for a, b in zip((0, *prefix), prefix, strict=False))
        x = np.zeros((count, N + 1), int)
        x[:, 1 : len(prefix) + 1] = prefix
        for i in range(len(prefix), N):
            x[:, i + 1] = (rng.random((count, 1)) >= CHAIN.cumsum(1)[x[:, i], :2]).sum(1)
        return x[:, 1:]

    return ps.PythonOracle(sample, N, vocabulary=3)


def step(logits, state, token, position):
    return state, logits[token]


with np.errstate(divide="ignore"):
    MODEL = ps.TokenModel(step, jnp.asarray(np.log(CHAIN), float), (), N, 3)
PREFIX = ps.PrefixOracle(in_jax, N, vocabulary=3)


@pytest.fixture(params=["model", "prefix", "python"])
def source(request):
    return {"model": MODEL, "prefix": PREFIX, "python": in_python()}[request.param]


@pytest.mark.slow
def test_the_counts_are_independent_binomials(source):
    m, runs, side = 6, 3000, as_side(source)

    def one(key):
        return draw_round(side, key, X.astype(np.int32), np.full(N, m), np.ones(N, bool), True)

    if side.traceable:
        on_device = jax.tree.map(jnp.asarray, (X.astype(np.int32), np.full(N, m), np.ones(N, bool)))
        draw = jax.vmap(lambda key: draw_round(side, unpack_one(key), *on_device, True))
        trials, hits, started = map(np.asarray, jax.jit(draw)(jax.random.split(KEY, runs)))
    else:
        trials, hits, started = np.array([one((0, 0)) for _ in range(runs)]).transpose(1, 0, 2)
    assert (trials == m).all()
    assert (started == m - np.pad(hits[:, :-1], ((0, 0), (1, 0)))).all()
    # Each edge's law, and that of each product of neighbours, by the DKW inequality.
    masses = stats.binom.pmf(np.arange(m + 1), m, CHANCES[:, None])
    room = np.sqrt(np.log(2 / 1e-8) / (2 * runs))
    for i in range(N):
        found = np.bincount(hits[:, i], minlength=m + 1) / runs
        assert abs((found - masses[i]).cumsum()).max() < room
    for i in range(N - 1):
        found = np.bincount(hits[:, i] + hits[:, i + 1], minlength=2 * m + 1) / runs
        assert abs((found - np.convolve(masses[i], masses[i + 1])).cumsum()).max() < room


def test_the_interval_holds_and_the_cost_falls(source):
    found = ps.estimate_log_mass(KEY, source, X, 0.2, SURE, whole=True)
    plain = ps.estimate_log_mass(KEY, MODEL, X, 0.2, SURE)
    for each in (found, plain):
        assert each.low <= np.log(CHANCES).sum() <= each.high <= each.low + 2 * np.log(1.2) + 1e-5
    # Each run stops within a few percent of one m.
    share = (1 + (1 - CHANCES[:-1]).sum()) / N
    assert found.samples / plain.samples == pytest.approx(share, rel=0.25)
    started = np.append(1, 1 - CHANCES[:-1])
    length = started @ np.arange(N, 0, -1) / started.sum()
    assert found.bits / found.samples == pytest.approx(length, rel=0.02)
    if isinstance(source, ps.PythonOracle):
        assert (found.samples, found.bits) == (source.samples, source.bits)


def test_a_string_of_mass_zero_is_not_followed(source):
    found = ps.estimate_log_mass(KEY, source, [1, 1, 2, 2], whole=True, max_samples=20_000)
    assert found.low == found.value == -np.inf < found.high < -4


@pytest.mark.parametrize("cap", [3, 50, 20_000])
def test_a_cap_is_kept_and_mostly_spent(source, cap):
    found = ps.estimate_log_mass(KEY, source, X, 0.01, SURE, c=0.9, whole=True, max_samples=cap)
    assert found.low <= np.log(CHANCES).sum() <= found.high
    assert (0.95 * cap if cap > 1000 else 0) <= found.samples <= cap


@pytest.mark.parametrize("cap", [4000, 2**32])
def test_a_cap_serves_where_the_full_cost_is_past_the_limit_on_m(cap):
    certain = ps.PythonOracle(lambda prefix, count: np.ones((count, N)), N)
    assert ps.log_mass_cost(N, c=1e-7) // N > 2**31
    found = ps.estimate_log_mass(KEY, certain, np.ones(N), c=1e-7, whole=True, max_samples=cap)
    assert -0.1 < found.low <= found.high == 0


@pytest.mark.slow
def test_a_certain_string_costs_one_sample_for_all_its_edges():
    mu, x = ps.Product(np.ones(8)), np.ones(8)
    found, plain = (ps.estimate_log_mass(KEY, mu, x, whole=whole) for whole in (True, False))
    assert (8 * found.samples, found.bits) == (plain.samples, plain.bits)


@pytest.mark.slow
def test_under_vmap_a_bad_string_gives_nan_and_spoils_no_other():
    def estimate(x):
        return ps.estimate_log_mass(KEY, PREFIX, x, 0.5, SURE, whole=True)

    found = jax.jit(jax.vmap(estimate))(jnp.array([X, [1, 2, 7, 0]]))
    assert found.low[0] <= np.log(CHANCES).sum() <= found.high[0]
    assert np.isnan(found.value[1])


@pytest.mark.slow
def test_a_sampler_that_ignores_its_prefix_is_caught():
    deaf = ps.PrefixOracle(lambda key, prefix, length: in_jax(key, prefix, 0 * length), N, 3)
    with pytest.raises(ValueError, match="sampler"):
        ps.estimate_log_mass(KEY, deaf, X, whole=True)


class OnlyCounts(ps.PythonOracle):
    def __init__(self):
        self.n, self.samples, self.bits = N, 0, 0

    def count(self, prefix, m):
        return m


@pytest.mark.parametrize(
    ("oracle", "error"),
    [
        (ps.MarginalOracle(lambda key, prefix, length: 1, N, 3), TypeError),
        (PythonNoisyOracle(lambda prefix, count: np.full((count, 3), 1 / 3), N, 3), TypeError),
        (ps.PythonOracle(lambda prefix, count: np.ones(count, int), N, 3), ValueError),
        (OnlyCounts(), TypeError),
    ],
    ids=["marginal", "noisy", "python", "subclass"],
)
def test_an_oracle_of_next_tokens_is_refused(oracle, error):
    with pytest.raises(error, match="whole=True needs samples that are whole strings"):
        ps.estimate_log_mass(KEY, oracle, X, whole=True)
