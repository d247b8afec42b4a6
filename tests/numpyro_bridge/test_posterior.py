"""Posteriors, against NumPyro's `log_density` of every value and against the forward algorithm."""

import itertools
import pickle
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpyro import distributions as dist
from numpyro import handlers
from numpyro.contrib.control_flow import cond, scan
from numpyro.infer.util import log_density
from scipy import special, stats

import prefixsim_jax as ps

pytestmark = pytest.mark.slow

B, C, N = dist.Bernoulli, dist.Categorical, dist.Normal
MOVES = np.array([[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0.3, 0.1, 0.6]])
MEANS = np.array([-1.0, 0.5, 2.0])
DATA = np.array([0.3, -1.2, 1.9])
SEEN = np.array([True, False, True])


def agrees(model, reference=None):
    mu = ps.from_numpyro(model)
    sites = mu.coding.by_name.values()
    ranges = [
        np.reshape(
            list(itertools.product(range(low, high + 1), repeat=np.prod(s, dtype=int))), (-1, *s)
        )
        for _, s, low, high in sites
    ]
    picks = np.indices([len(r) for r in ranges]).reshape(len(ranges), -1)
    values = {site.name: r[i] for site, r, i in zip(sites, ranges, picks, strict=True)}
    logs = jax.jit(jax.vmap(lambda v: log_density(reference or model, (), {}, v)[0]))(values)
    found = np.exp(mu.log_prob(mu.encode(values)))
    np.testing.assert_allclose(found, special.softmax(np.asarray(logs, float)), 2e-4, 1e-6)
    return mu


def step(z, y, name=""):
    z = numpyro.sample(f"z{name}", C(jnp.asarray(MOVES)[z]))
    numpyro.sample(f"y{name}", N(jnp.asarray(MEANS)[z], 0.7), obs=y)
    return z, None


def scanned(ys, reverse=False):
    scan(step, 0, ys, reverse=reverse)


def looped(ys):
    z = 0
    for t, y in enumerate(ys):
        z, _ = step(z, y, t)


def mixture(ys, late=False):
    def shift():
        return numpyro.sample("shift", B(0.3))

    g = None if late else shift()
    with numpyro.plate("data", len(ys)):
        z = numpyro.sample("z", C(MOVES[0] if late else jnp.asarray(MOVES)[g]))
    g = shift() if late else g
    with numpyro.plate("data", len(ys)):
        numpyro.sample("y", N(jnp.asarray(MEANS)[z] + g / 10), obs=ys)


def ring(n, beta):
    s = 2 * numpyro.sample("s", B(0.5).expand([n])) - 1
    numpyro.factor("energy", beta * jnp.sum(s * jnp.roll(s, 1)))


def masks_and_scales():
    with handlers.scale(scale=0.5):
        a = numpyro.sample("a", B(0.2))
    with numpyro.plate("data", 3), handlers.scale(scale=np.array([1.0, 2.0, 3.0])):
        z = numpyro.sample("z", B(0.3 + 0.4 * a).mask(~SEEN | (a == 1)))
        numpyro.sample("y", N(z + a).mask(SEEN), obs=np.where(SEEN, DATA, np.nan))


def partly_observed():
    a = numpyro.sample("a", B(0.2))
    with numpyro.plate("data", 3):
        x = numpyro.sample("x", B(0.3 + 0.4 * a), obs=np.array([1, 0, 0]), obs_mask=SEEN)
        numpyro.sample("y", dist.Poisson(1.0 + x), obs=np.array([0, 3, 1]))


def masked_steps():
    def masked(z, row):
        with numpyro.plate("pair", 2), handlers.mask(mask=row[1]):
            return step(z, row[0] + np.arange(2))

    scan(masked, jnp.zeros(2, int), (DATA, SEEN))


def clusters(n):
    with numpyro.plate("data", n):
        z = numpyro.sample("z", C(MOVES[0]))
        law = dist.MultivariateNormal(
            jnp.asarray(MOVES)[z], (1 + z[:, None, None]) * (np.eye(3) + 1)
        )
        numpyro.sample("y", law, obs=np.resize(DATA[::-1], (n, 3)) * np.arange(n)[:, None] / n)


def branching():
    a = numpyro.sample("a", dist.DiscreteUniform(2, 4))
    b = numpyro.sample("b", dist.Binomial(a, 0.4))
    observe = partial(numpyro.sample, "y", obs=1.0)
    cond(a > 2, lambda b: observe(N(b * 1.0)), lambda b: observe(N(-b * 1.0)), b)
    numpyro.factor("never", jnp.where(b == 1, -jnp.inf, 0))


MODELS = {
    "condition": handlers.condition(partial(looped, [0.3, None, 1.0]), {"z1": 2, "y1": 0.1}),
    "condition a scan": handlers.condition(
        lambda: scan(step, 0, None, length=3), {"y": jnp.asarray(DATA)}
    ),
    "around a scan": handlers.scale(handlers.mask(partial(scanned, DATA), SEEN), 2.0),
    "mixture": partial(mixture, DATA),
    "clusters": partial(clusters, 3),
    "ring": partial(ring, 5, 0.4),
    **{f.__name__: f for f in (masks_and_scales, partly_observed, masked_steps, branching)},
}


@pytest.mark.parametrize("name", MODELS)
def test_a_small_model_has_the_law_of_its_log_density(name):
    agrees(MODELS[name])


def test_a_reversed_scan():
    mu, paths = ps.from_numpyro(scanned, DATA, True), np.indices((3, 3, 3)).reshape(3, -1).T
    found = mu.log_prob(mu.encode({"z": paths[:, ::-1]}))
    np.testing.assert_allclose(found, path_posterior(DATA[::-1], paths), atol=1e-4)


def test_a_substituted_site_counts_as_in_log_density():
    mu = ps.from_numpyro(handlers.substitute(looped, {"z1": 2}), DATA[:2])
    weights = MOVES[0] * stats.norm.pdf(DATA[0], MEANS, 0.7) * MOVES[:, 2]
    found = np.exp(mu.log_prob(mu.encode({"z0": np.arange(3), "z1": np.full(3, 2)})))
    np.testing.assert_allclose(found, weights / weights.sum(), 1e-4)


@pytest.mark.parametrize(("law", "value"), [((), (3,)), ((3,), ())])
def test_a_law_and_a_value_of_unequal_rank_in_a_scan(law, value):
    def model(lined_up):
        def body(_, y):
            z = numpyro.sample("z", B(0.4))
            mean, y = z * (DATA if law else 1.0), y * (DATA if value else 1.0)
            mean, y = jnp.broadcast_arrays(mean, y) if lined_up else (mean, y)
            return None, numpyro.sample("y", N(mean), obs=y)

        scan(body, None, DATA)

    agrees(partial(model, False), partial(model, True))


# Maps from 4 entries to 4, with a few for each rule that tells what depends on what.
STEPS = [
    lambda x, z: x * jnp.roll(z, 1),
    lambda x, z: x[::-1] - z,
    lambda x, z: x[np.array([2, 2, 0, 1])] / 2,
    lambda x, z: x[z + np.array([0, 2, 1, 0])],
    lambda x, z: jnp.take_along_axis(x.reshape(2, 2), z.reshape(2, 2), 1).ravel(),
    lambda x, z: jnp.asarray(DATA)[z] + x[z[0]],
    lambda x, z: x.at[1].set(x[3]),
    lambda x, z: x.at[z[2]].add(1.0),
    lambda x, z: jnp.cumsum(x.reshape(2, 2), 0).T.ravel(),
    lambda x, z: (x.reshape(2, 2) @ MOVES[:2, :2]).ravel(),
    lambda x, z: jnp.einsum("bi,bj->bij", x.reshape(2, 2), z[:2, None] + 1.0).ravel(),
    lambda x, z: jnp.tile(x.reshape(2, 2).max(1), 2),
    lambda x, z: jax.nn.softplus(jnp.pad(x[1:], (0, 1))),
    lambda x, z: jnp.where(np.array([True, False, True, True]), x - x.mean(), 0),
    lambda x, z: jnp.sort(x),
    lambda x, z: x + x @ np.arange(4) / 5,
    lambda x, z: -(3 * z.sum() - z[0]) / 4 + x,
]


@settings(max_examples=6, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sampled_from(STEPS), min_size=1, max_size=3), st.integers(0, 3))
def test_random_models(steps, ending):
    agrees(partial(composed, steps, ending))


def composed(steps, ending):
    z = numpyro.sample("z", B(np.array([0.2, 0.5, 0.6, 0.7])))
    x = z * np.array([0.5, -1.0, 0.8, 1.3])
    for each in steps:
        x = each(x, z)
    if ending == 0:
        numpyro.factor("f", x.sum() / 2)
    elif ending == 1:
        numpyro.sample("y", N(x).to_event(1), obs=np.arange(4) / 3)
    elif ending == 2:
        numpyro.sample("y", C(logits=x.reshape(2, 2)), obs=np.array([1, 0]))
    else:
        numpyro.factor("f", numpyro.sample("w", B(logits=x)) * np.arange(4) / 2)


def test_each_operation_keeps_its_dependence():
    def model():
        z = numpyro.sample("z", B(np.array([0.2, 0.5, 0.6, 0.7])))
        for i, each in enumerate(STEPS):
            numpyro.factor(f"f{i}", jnp.sin(each(z * np.array([0.5, -1.0, 0.8, 1.3]), z)) / 3)

    agrees(model)


def path_posterior(ys, paths):
    """The joint log density of each path, less the forward algorithm's log evidence."""
    seen = stats.norm.logpdf(ys[:, None], MEANS, 0.7)
    forward = np.array([0, -np.inf, -np.inf])
    for row in seen:
        forward = special.logsumexp(forward[:, None] + np.log(MOVES), 0) + row
    before = np.pad(paths, ((0, 0), (1, 0)))[:, :-1]
    joint = np.log(MOVES)[before, paths] + seen[np.arange(len(ys)), paths]
    return joint.sum(1) - special.logsumexp(forward)


@pytest.mark.parametrize(
    ("model", "n", "spread"), [(looped, 60, 1), (scanned, 60, 1), (scanned, 400, 9)]
)
def test_a_hidden_markov_model(key, model, n, spread):
    ys = spread * np.random.default_rng(0).normal(size=n)
    mu = ps.from_numpyro(model, ys)
    x, logs = mu.sample_and_log_prob(key, 20)
    paths = np.column_stack(list(mu.decode(x).values()))
    np.testing.assert_allclose(logs, path_posterior(ys, paths), atol=2e-3)


@pytest.mark.parametrize("late", [False, True])
def test_a_large_mixture_in_either_order(key, late):
    ys = np.random.default_rng(0).normal(size=300)
    mu = ps.from_numpyro(mixture, ys, late)
    x, logs = mu.sample_and_log_prob(key, 20)
    g, z = (np.asarray(mu.decode(x)[name]) for name in ("shift", "z"))
    weights = np.log(MOVES[[0, 0 if late else 1], None])
    each = weights + stats.norm.logpdf(ys[:, None], MEANS + np.array([0, 0.1])[:, None, None])
    total = special.logsumexp(np.log([0.7, 0.3]) + special.logsumexp(each, 2).sum(1))
    joint = np.log([0.7, 0.3])[g] + each[g[:, None], np.arange(300), z].sum(1)
    np.testing.assert_allclose(logs, joint - total, atol=2e-3)


def test_a_multivariate_likelihood_leaves_a_plate_independent():
    assert jax.eval_shape(lambda: ps.from_numpyro(clusters, 100).start()).shape == (100,)


def test_a_ring_and_its_gradient():
    def aligned(beta):
        return ps.from_numpyro(ring, 80, beta).log_prob(np.ones(80, int))

    def exact(beta):
        return 80 * beta - np.log((2 * np.cosh(beta)) ** 80 + (2 * np.sinh(beta)) ** 80)

    value, slope = jax.jit(jax.value_and_grad(aligned))(0.9)
    assert value == pytest.approx(exact(0.9), abs=1e-3)
    assert slope == pytest.approx((exact(0.9001) - exact(0.8999)) / 0.0002, rel=1e-3)


def test_traced_data():
    ys, paths = np.random.default_rng(0).normal(size=(2, 12)), np.arange(12)[None] % 3

    def log_prob(ys):
        mu = ps.from_numpyro(scanned, ys)
        return mu.log_prob(mu.encode({"z": paths}))

    expected = [path_posterior(row, paths) for row in ys]
    np.testing.assert_allclose(jax.jit(jax.vmap(log_prob))(ys), expected, 1e-5)


def test_a_posterior_is_compared_with_a_prior_in_another_order_and_pickled():
    def prior():
        numpyro.sample("z1", dist.DiscreteUniform(-1, 2))
        numpyro.sample("z0", dist.DiscreteUniform(0, 2))

    mu = pickle.loads(pickle.dumps(ps.from_numpyro(handlers.seed(partial(looped, DATA[:2]), 0))))
    logs = path_posterior(DATA[:2], np.indices((3, 3)).reshape(2, -1).T)
    expected = (abs(np.exp(logs) - 1 / 12).sum() + 3 / 12) / 2
    assert ps.tv(ps.from_numpyro(prior), mu) == pytest.approx(expected, abs=1e-5)


def observing(law, value):
    z = numpyro.sample("z", C(np.array([0.5, 0.5, 0])))
    numpyro.sample("y", law(z), obs=value)


def test_an_invalid_parameter_does_not_count_where_the_prior_is_zero():
    mu = ps.from_numpyro(observing, lambda z: B(z * 0.75), 1)
    np.testing.assert_array_equal(ps.masses(mu), [0, 1, 0, 0])


def test_impossible_traced_data_gives_nan():
    def log_prob(y):
        return ps.from_numpyro(observing, lambda z: B(0.0 * z), y).log_prob(np.array([0, 1]))

    np.testing.assert_allclose(
        jax.jit(jax.vmap(log_prob))(np.arange(2)), [np.log(0.5), np.nan], 1e-6
    )


def subsampled():
    z = numpyro.sample("z", B(0.5))
    with numpyro.plate("data", 3, subsample_size=2) as i:
        numpyro.sample("y", N(z), obs=jnp.asarray(DATA)[i])


def tied(n):
    numpyro.factor("f", jnp.sin(numpyro.sample("z", B(0.5).expand([n])).sum()))


def lattice(n):
    s = numpyro.sample("s", B(0.5).expand([n, n]))
    numpyro.factor("f", (s[1:] * s[:-1]).sum() + (s[:, 1:] * s[:, :-1]).sum())


def ragged():
    z = numpyro.sample("z", dist.Binomial(np.array([1, 2, 3]), 0.5).mask(SEEN))
    numpyro.factor("f", z)


def test_a_small_model_with_no_structure_is_enumerated():
    logs = np.sin(np.bitwise_count(np.arange(2**20)).astype(float))
    mu, picked = ps.from_numpyro(tied, 20), np.arange(0, 2**20, 9973)
    found = mu.log_prob(picked[:, None] >> np.arange(20) & 1)
    np.testing.assert_allclose(found, special.log_softmax(logs)[picked], atol=1e-4)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (partial(observing, lambda z: B(0.0 * z), 1), "probability 0.*'y'"),
        (partial(observing, lambda z: dist.Binomial(3, 1.0 + 0 * z), 2), "probability 0.*'y'"),
        (partial(observing, lambda z: C(jnp.eye(3)[z]), 2), "probability 0.*allow them all"),
        (partial(observing, N, np.nan), "'y' is impossible, or NaN"),
        (partial(observing, lambda z: B(z + 0.5), 1), "'y' has an invalid"),
        (partial(observing, lambda z: dist.Poisson(z - 0.5), 0), "'y' has an invalid"),
        (partial(observing, lambda z: dist.Unit(1 / z), np.empty(0)), r"'y' .* \+inf"),
        (lambda: observing(lambda z: N(numpyro.sample("m", N())), 0.0), "'m' is Normal"),
        (subsampled, "'y' depends on .* a subsampled plate"),
        (ragged, "'z' may be masked"),
        (partial(tied, 500), r"'f' ties together at least 500 .* 2\*\*500"),
        (partial(lattice, 30), r"900 latent entries .* limit is 2\*\*25"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(ValueError, match=message):
        ps.from_numpyro(model)
