import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.extend.random import threefry_2x32
from scipy import special, stats

import prefixsim_jax as ps
from prefixsim_jax.random import arithmetic, keys, rejection

DRAWS = 2**20
SMALL_MEANS = [(1, 0.5), (2, 0.9), (19, 0.5), (6400, 1e-3), (10**6, 9.99e-6), (2**31 - 1, 1e-13)]
LARGE_MEANS = [(20, 0.5), (100, 0.87), (6400, 0.3), (10**8, 0.5), (2**31 - 1, 5e-9)]
EXTREME = [(2**31 - 1, 0.3), (2**31 - 1, 1 - 2**-24), (2**24 + 1, 0.75)]
DOUBLE_ONLY = [(2**53, 0.5), (2**53, 0.3), (2**53, 3e-16), (2**53 - 1, 1e-14), (2**40, 1 - 1e-11)]


def rounded(p):
    return float(jnp.asarray(p, float))


def cells(draws, m, p):
    """Counts and probabilities of up to 40 cells that reach 5 deviations out."""
    if p > 0.5:
        return cells(m - draws, m, 1 - p)
    mean, sigma = m * p, np.sqrt(m * p * (1 - p))
    cuts = np.unique(np.clip(np.floor(mean + sigma * np.linspace(-5, 5, 39)), 0, m))
    # SciPy's CDF fails near 2**53, where the limits are within 1e-7 (Berry-Esseen, Le Cam).
    if sigma > 1e7:
        cdf = stats.norm.cdf((cuts + 0.5 - mean) / sigma)
    else:
        cdf = stats.poisson.cdf(cuts, mean) if p < 1e-10 else stats.binom.cdf(cuts, m, p)
    counts = np.bincount(np.searchsorted(cuts.astype(np.int64), draws), minlength=cuts.size + 1)
    return counts, np.diff(cdf, prepend=0, append=1)


def test_law_in_every_regime(key, x64, fits):
    for i, (m, p) in enumerate(SMALL_MEANS + LARGE_MEANS + EXTREME + DOUBLE_ONLY * x64):
        draws = np.asarray(ps.binomial(jax.random.fold_in(key, i), m, np.full(DRAWS, p)), np.int64)
        assert 0 <= draws.min() <= draws.max() <= m
        assert fits(*cells(draws, m, rounded(p))), (m, p)
        if m * p * (1 - p) > 1e4:
            assert fits(np.bincount(draws % 16), np.full(16, 1 / 16)), f"low bits of {m, p}"


def test_the_law_test_sees_a_variance_two_percent_high(fits):
    rng = np.random.default_rng(0)
    draws = np.rint(rng.normal(5e7, np.sqrt(2.5e7 * 1.02), 4 * DRAWS)).astype(np.int64)
    assert not fits(*cells(draws, 10**8, 0.5))


def test_neighbouring_lanes_and_seeds_are_independent(fits):
    a, b = (np.asarray(ps.binomial(jax.random.key(s), 1, np.full(DRAWS, 0.5))) for s in (0, 1))
    for x, y in ((a[::2], a[1::2]), (a, b), (a[1:], b[:-1]), (a[:-1], b[1:])):
        assert fits(np.bincount(2 * x + y), np.full(4, 0.25))


def grid(x64):
    """Candidates over the whole range of the method, densest where the hat is tightest."""
    limit = 2**53 if x64 else 2**31 - 1
    means = np.concatenate([np.linspace(10.001, 40, 61), np.geomspace(41, limit / 2, 30)])
    pairs = [(np.ceil(mean / p), p) for mean in means for p in (0.5, 0.47, 0.4, 0.25, 0.1, 1e-5)]
    m, p = np.array([pair for pair in pairs if pair[0] <= limit]).T
    edge = np.concatenate([np.linspace(1e-3, 0.5, 2000), np.geomspace(2.0**-33, 1e-3, 300)])
    u, m, p = np.broadcast_arrays(np.concatenate([edge, -edge])[:, None], m, p)
    return jnp.asarray(u, float), jnp.asarray(m.astype(np.int64), int), jnp.asarray(p, float)


def test_the_hat_covers_the_binomial():
    """Against the most that the mass can be within one unit below a point. That envelope is smooth
    in m, p and u, so unlike the mass itself it has no peaks for a grid to step over."""
    edge = np.concatenate([np.geomspace(1e-9, 0.02, 600), np.linspace(0.02, 0.5, 600)])
    means = np.concatenate([np.linspace(10, 30, 21), np.geomspace(31, 1e8, 60)])
    u, mean = np.concatenate([edge, -edge]), means[:, None]
    for p in [*np.linspace(0.02, 0.5, 25), 1e-3]:
        m, sigma = mean / p, np.sqrt(mean * (1 - p))
        with jax.enable_x64():
            distance, hat = map(np.asarray, jax.jit(rejection.transform)(u, sigma, p))
        x = mean + 0.5 + distance
        assert (np.where(np.isinf(hat), np.inf, x).min(axis=1) < 0).all(), "k = 0 is proposed"
        k = np.clip(np.clip((m + 1) * p - 0.5, x - 1, x), 0, m)
        log_mass = k * np.log(p) + (m - k) * np.log1p(-p) - special.betaln(k + 1, m - k + 1)
        ratio = np.exp(log_mass) / (m + 1) * sigma * np.sqrt(2 * np.pi) / hat
        assert 0.99 < np.where((x >= 0) & (x <= m + 1), ratio, 0).max() < 0.999


def test_the_hat_is_the_density_of_the_transform():
    with jax.enable_x64():
        u = jnp.array([-0.4, -0.1, -0.01, 1e-6, 1e-3, 0.05, 0.3])
        (_, hat), (slope, _) = jax.jvp(
            lambda u: rejection.transform(u, 4.0, 0.2), [u], [-jnp.ones_like(u)]
        )
        np.testing.assert_allclose(hat * slope, hat[0] * slope[0], rtol=1e-12)


def test_the_shortcut_encloses_the_mass_at_working_precision(x64):
    @jax.jit
    def heights(u, m, p):
        candidate = rejection.propose(u, m, p)
        bounds = rejection.log_mass_bounds(candidate, m, p)
        return candidate.hat, rejection.mass(candidate, m, p), *bounds

    hat, mass, centre, radius = (np.asarray(a, float) for a in heights(*grid(x64)))
    assert 0.99 < (mass / hat).max() <= 1
    # Below this the shortcut's verdict cannot matter: no height is that small.
    visible = mass > 1e-30
    assert (np.abs(np.log(mass[visible]) - centre[visible]) < 0.9 * radius[visible]).all()
    assert ((centre - radius)[~visible] < np.log(1e-30)).all()


def test_mass_against_high_precision(x64):
    u, m, p = (a.ravel()[:: a.size // 400] for a in grid(x64))
    candidate = jax.jit(rejection.propose)(u, m, p)
    found = jax.jit(rejection.mass)(candidate, m, p)
    with mpmath.workdps(50):
        for k, m_, p_, value in zip(*(a.tolist() for a in (candidate.k, m, p, found)), strict=True):
            q = 1 - mpmath.mpf(p_)
            pmf = mpmath.binomial(m_, k) * (1 - q) ** k * q ** (m_ - k) if 0 <= k <= m_ else 0
            expected = float(pmf * mpmath.sqrt(2 * mpmath.pi * m_ * p_ * q))
            assert value == pytest.approx(expected, rel=1e-12 if x64 else 3e-5, abs=1e-12)


@given(st.integers(0, 2**31 - 1), st.floats(0, 0.5, width=32, allow_subnormal=False))
def test_the_mean_is_split_exactly(m, p):
    whole, fraction = jax.jit(arithmetic.split_mean)(jnp.int32(m), jnp.float32(p))
    numerator, denominator = p.as_integer_ratio()
    assert abs((m * numerator - int(whole) * denominator) / denominator - float(fraction)) < 3e-7


@given(st.lists(st.integers(0, 2**32 - 1), min_size=4, max_size=4))
def test_the_hash_is_jaxs_threefry(words):
    words = jnp.array(words, jnp.uint32)
    ours = keys.threefry((words[0], words[1]), words[2], words[3])
    np.testing.assert_array_equal(ours, threefry_2x32(words[:2], words[2:]))


def test_certain_outcomes(key, x64):
    limit = 2**53 if x64 else 2**31 - 1
    drawn = ps.binomial(key, np.array([limit, limit, 0, 7]), np.array([0, 1, 0.5, 1]))
    assert drawn.tolist() == [0, limit, 0, 7]


@pytest.mark.slow
def test_a_draw_ignores_its_batch_and_its_program(key, x64):
    rng = np.random.default_rng(1)
    size = 40_000
    m = np.exp(rng.uniform(0, np.log(2**53 if x64 else 2**31 - 1), size)).astype(np.int64)
    p = rng.uniform(size=size) ** 3
    together = ps.binomial(key, m, p)
    others = np.where(np.arange(size) % 2, 0.5, p)
    np.testing.assert_array_equal(ps.binomial(key, m, others)[::2], together[::2])

    split = jax.random.split(key, size)
    wide = jax.vmap(ps.binomial)(split, m, p)
    alone = jax.lax.map(lambda lane: ps.binomial(*lane), (split, jnp.asarray(m), jnp.asarray(p)))
    np.testing.assert_array_equal(alone, wide)


@pytest.mark.parametrize("busy", [0, 1, 150, 313])
def test_skipping_idle_blocks_changes_no_draw(key, busy):
    """Of 313 blocks of 128 lanes, the last one short, some hold a single lane with trials."""
    rng, m = np.random.default_rng(busy), np.full(40_000, 1000)
    wanted = np.zeros(len(m), bool)
    wanted[np.minimum(128 * rng.permutation(313)[:busy] + rng.integers(128), len(m) - 1)] = True
    dense, sparse = (np.array(ps.binomial(key, trials, 0.3)) for trials in (m, m * wanted))
    assert dense.min() > 0
    np.testing.assert_array_equal(sparse, dense * wanted)


def test_constant_parameters_draw_the_same(key):
    folded = jax.jit(lambda key: ps.binomial(key, 2**31 - 1, jnp.full(DRAWS, 0.3)))(key)
    np.testing.assert_array_equal(folded, ps.binomial(key, 2**31 - 1, np.full(DRAWS, 0.3)))


def test_legacy_keys_and_shapes():
    p = np.full((2, 2), 0.4)
    typed = ps.binomial(jax.random.key(3), 50, p)
    assert typed.shape == (2, 2)
    assert jnp.issubdtype(typed.dtype, jnp.integer)
    np.testing.assert_array_equal(ps.binomial(jax.random.PRNGKey(3), 50, p), typed)
    assert ps.binomial(jax.random.key(3, impl="rbg"), 50, p).shape == (2, 2)
    assert ps.binomial(jax.random.key(3), 50, np.zeros(0)).shape == (0,)


@pytest.mark.parametrize(
    ("m", "p", "message"),
    [
        (2**31, 0.5, "past the limit.*jax_enable_x64"),
        (10**30, 0.5, "past the limit"),
        (np.array([2**32 + 5]), 0.5, "past the limit"),
        (-1, 0.5, "m must be a whole number"),
        (2.5, 0.5, "m must be a whole number"),
        (5, [0.5, 1.5], r"p must lie in \[0, 1\], got 1.5 at index 1"),
        (5, np.nan, "got nan"),
    ],
)
def test_bad_input_is_refused(key, m, p, message):
    with pytest.raises(ValueError, match=message):
        ps.binomial(key, m, p)


def test_bad_input_under_jit_is_marked(key):
    m, p = jnp.array([5.0, 5, 5, -2, 2.5, 3e9, 5]), jnp.array([1.5, -0.1, np.nan, 0.5, 0.5, 0.5, 1])
    assert jax.jit(ps.binomial)(key, m, p).tolist() == [-1] * 6 + [5]


def test_a_million_deep_nodes_have_distinct_keys(key):
    root = keys.derive(keys.unpack(key), keys.Stream.SIMULATION)
    paths = jnp.arange(2**20, dtype=jnp.uint32)

    def descend(depth, node):
        # The 20 free bits lie 500 levels apart.
        return keys.child(root, node, 500 * depth, (paths >> depth.astype(jnp.uint32)) & 1)

    start = tuple(jnp.full(paths.shape, word) for word in root)
    low, high = (np.asarray(word, np.uint64) for word in jax.lax.fori_loop(0, 20, descend, start))
    # Some pair of random keys would collide with chance 3e-8.
    assert np.unique(low << 32 | high).size == paths.size
