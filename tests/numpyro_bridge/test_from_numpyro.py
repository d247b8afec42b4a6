import itertools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.contrib.control_flow import scan
from numpyro.infer.util import log_density

import prefixsim_jax as ps


def network(wet):
    weather = numpyro.sample("weather", dist.Categorical(jnp.array([0.5, 0.3, 0.2])))
    with numpyro.plate("lawns", 2):
        lawns = numpyro.sample("lawns_wet", dist.Bernoulli(wet[weather]))
    numpyro.sample("boots", dist.Binomial(2, 0.1 + 0.4 * lawns.sum()))


def feedback():
    def step(seen, _):
        hidden = numpyro.sample("hidden", dist.Bernoulli(0.2 + 0.6 * seen))
        return numpyro.sample("seen", dist.Bernoulli(0.1 + 0.5 * hidden)), None

    last, _ = scan(step, 0, None, length=2)
    numpyro.sample("die", dist.Bernoulli(jnp.full(1, 0.3 + 0.4 * last)).to_event(1))


BITS = list(itertools.product([0, 1], repeat=2))


@pytest.mark.parametrize(
    ("model", "args", "ranges"),
    [
        pytest.param(
            network,
            (jnp.array([0, 0.5, 0.9]),),
            {"weather": range(3), "lawns_wet": BITS, "boots": range(3)},
            marks=pytest.mark.slow,
        ),
        (feedback, (), {"hidden": BITS, "seen": BITS, "die": [(0,), (1,)]}),
    ],
)
def test_a_model_as_the_input(model, args, ranges):
    rows = list(itertools.product(*ranges.values()))
    values = {name: jnp.array([row[i] for row in rows]) for i, name in enumerate(ranges)}
    expected = np.exp(jax.jit(jax.vmap(lambda v: log_density(model, args, {}, v)[0]))(values))
    mu = ps.from_numpyro(model, *args)
    x = mu.encode(values)
    np.testing.assert_allclose(np.exp(mu.log_prob(x)), expected, atol=1e-6)
    for name, value in mu.decode(x).items():
        np.testing.assert_array_equal(value, values[name])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(mu)).log_prob(x), mu.log_prob(x))


def recurrent(weights, length):
    def step(hidden, drive):
        z = numpyro.sample("z", dist.Bernoulli(logits=hidden.sum() + drive))
        return jnp.tanh(weights @ jax.nn.relu(hidden + z)), None

    scan(step, jnp.ones(2), jnp.linspace(-1, 1, length), reverse=True)


WEIGHTS = jnp.array([[0.5, -1.0], [0.25, 0.75]])


@pytest.mark.slow
def test_a_hidden_state_and_its_gradient():
    values = {"z": np.arange(12) % 3 % 2}

    def ours(weights):
        mu = ps.from_numpyro(recurrent, weights, 12)
        return mu.log_prob(mu.encode(values))

    def by_hand(weights):
        def step(hidden, given):
            drive, z = given
            log = jax.nn.log_sigmoid((2 * z - 1) * (hidden.sum() + drive))
            return jnp.tanh(weights @ jax.nn.relu(hidden + z)), log

        given = jnp.linspace(-1, 1, 12), values["z"]
        return jax.lax.scan(step, jnp.ones(2), given, reverse=True)[1].sum()

    found, expected = (jax.jit(jax.value_and_grad(f))(WEIGHTS) for f in (ours, by_hand))
    np.testing.assert_allclose(found[0], expected[0], rtol=1e-5)
    np.testing.assert_allclose(found[1], expected[1], rtol=1e-4)


def test_the_program_does_not_grow_with_the_sites_or_change_with_the_parameters():
    def size(mu):
        return len(str(jax.make_jaxpr(lambda mu: mu.advance(mu.start(), 3, 1))(mu)).splitlines())

    short, long, other = (
        ps.from_numpyro(recurrent, weights, length)
        for weights, length in [(WEIGHTS, 12), (WEIGHTS, 120), (2 * WEIGHTS, 12)]
    )
    assert size(long) < 1.2 * size(short)
    assert jax.tree.structure(short) == jax.tree.structure(other)
    assert any((a != b).any() for a, b in zip(*map(jax.tree.leaves, (short, other)), strict=True))


@pytest.mark.slow
def test_a_parameter_that_is_invalid_after_some_values_names_its_site(key):
    mu = ps.from_numpyro(network, jnp.array([0, 0.5, 1.4]))
    with pytest.raises(ValueError, match="site 'lawns_wet' has an invalid parameter"):
        mu.sample(key, 100)


def test_models_that_differ_only_in_a_derivative_share_no_compiled_code():
    @jax.custom_jvp
    def flat(x):
        return 0.5 * x

    @jax.custom_jvp
    def steep(x):
        return 0.5 * x

    flat.defjvps(lambda t, *_: 0 * t)
    steep.defjvps(lambda t, *_: 9 * t)

    def model(f):
        z = numpyro.sample("z", dist.Bernoulli(0.5))
        numpyro.sample("y", dist.Bernoulli(f(0.5 + z)))

    one, again, other = (jax.tree.structure(ps.from_numpyro(model, f)) for f in (flat, flat, steep))
    assert one == again != other
