"""Under any handler, the result is the law that NumPyro samples or a refusal that names a site."""

import itertools
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.contrib.control_flow import cond, scan
from numpyro.infer.reparam import Reparam

import prefixsim_jax as ps

B = dist.Bernoulli
KINDS = [
    lambda p, parent: B(p),
    lambda p, parent: B(logits=4 * p - 2),
    lambda p, parent: dist.Categorical(jnp.stack([p / 2, 1 - p, p / 2])),
    lambda p, parent: dist.Categorical(logits=jnp.stack([p, -p, 3 * p])),
    lambda p, parent: dist.Binomial(parent + 1, p),
    lambda p, parent: dist.DiscreteUniform(parent - 1, parent + (p > 0.5)),
]


def generated(seed, inside):
    """Sites a, b and c with random laws, b in a random construct, and a under `inside`."""
    rng = np.random.default_rng(seed)
    tables = jnp.asarray(rng.permuted(np.tile([0.1, 0.4, 0.6, 0.9], (3, 1)), axis=1))
    kinds = rng.choice(KINDS, 2)

    def b(a):
        return numpyro.sample("b", kinds[0](tables[0, a % 4], a % 2))

    def in_plate(a):
        with numpyro.plate("twice", 2):
            return b(a).sum()

    def in_scan(a):
        return scan(lambda last, shift: (b(last % 2 + shift), None), a, jnp.array([0, 2]))[0]

    def in_cond(a):
        return cond(a > 0, b, lambda a: b(a + 2), a)

    def model():
        a = inside(lambda: numpyro.sample("a", B(0.3 * numpyro.param("rate", 1))))()
        last = [b, in_plate, in_scan, in_cond][seed % 4](a)
        numpyro.sample("c", kinds[1](tables[1, (a + last) % 4], a))

    return model


class Flipped(Reparam):
    def __call__(self, name, fn, obs):
        return None, 1 - numpyro.sample("not_" + name, B(1 - fn.probs))


SET = {"type": "sample", "value": 0, "is_observed": False, "infer": {}}
CHANGING = {
    "do, lift": lambda f: handlers.do(
        handlers.lift(f, {"rate": dist.DiscreteUniform(1, 2)}), {"a": 1}
    ),
    "substitute, scope": lambda f: handlers.scope(handlers.substitute(f, {"a": 1}), "in"),
    "reparam, block": lambda f: handlers.block(handlers.reparam(f, {"a": Flipped()}), hide=["c"]),
    "replay": partial(handlers.replay, trace={"a": SET}),
    "block a constant": lambda f: handlers.block(handlers.substitute(f, {"a": 1}), hide=["a"]),
}
NEUTRAL = {
    "mask": partial(handlers.mask, mask=False),
    "scale": partial(handlers.scale, scale=3.0),
    "infer_config": partial(handlers.infer_config, config_fn=lambda site: {"tag": 1}),
    "uncondition": lambda f: handlers.uncondition(handlers.condition(f, {"a": 1})),
    "trace": handlers.trace,
}
REFUSED = {
    "seed": (partial(handlers.seed, rng_seed=0), "'a' has a fixed or shared key"),
    "block": (partial(handlers.block, hide=["a"]), "'b' depends on something"),
}


def wrapped(seed, handler, around):
    return handler(generated(seed, lambda f: f)) if around else generated(seed, handler)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "name"), list(enumerate(CHANGING)))
def test_a_generated_model_under_handlers(agrees_with_numpyro, seed, name):
    agrees_with_numpyro(wrapped(seed, CHANGING[name], around=seed % 4 != 0))


@pytest.mark.parametrize("seed", [2, 3])
def test_handlers_that_leave_the_law_alone(seed):
    """Equal pytrees are one distribution."""
    bare = ps.from_numpyro(generated(seed, lambda f: f))
    for handler, around in itertools.product(NEUTRAL.values(), [False, True]):
        jax.tree.map(
            np.testing.assert_array_equal, ps.from_numpyro(wrapped(seed, handler, around)), bare
        )


def test_a_seed_around_the_whole_model_is_accepted_and_left_usable():
    model = generated(2, lambda f: f)
    seeded, bare = handlers.seed(model, 0), ps.from_numpyro(model)
    for each in seeded, handlers.scale(partial(handlers.seed(seeded, 1)), 2.0):
        jax.tree.map(np.testing.assert_array_equal, ps.from_numpyro(each), bare)
    assert seeded.rng_key == handlers.seed(model, 0).rng_key


@pytest.mark.parametrize(("name", "around"), [("block", False), ("block", True), ("seed", False)])
def test_handlers_that_leave_no_law_to_read(name, around):
    handler, message = REFUSED[name]
    for seed in 2, 3:
        with pytest.raises(ValueError, match=message):
            ps.from_numpyro(wrapped(seed, handler, around))


@pytest.mark.parametrize("replayed", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_values_set_in_a_scan(replayed):
    def model():
        def step(*_):
            a = numpyro.sample("a", B(0.3))
            return 0, numpyro.sample("b", B(jnp.where(a, 0.9, 0.2)))

        scan(step, 0, None, length=2)

    a = jnp.array([1, 0])
    trace = {"a": {"type": "sample", "name": "a", "value": a, "is_observed": False, "infer": {}}}
    mu = ps.from_numpyro(
        handlers.replay(model, trace) if replayed else handlers.substitute(model, {"a": a})
    )
    x = mu.encode({"a": [[1, 0], [1, 1]], "b": [[1, 1], [1, 1]]})
    np.testing.assert_allclose(np.exp(mu.log_prob(x)), [0.9 * 0.2, 0], rtol=1e-5)


def from_key():
    numpyro.sample("z", B(jax.random.uniform(numpyro.prng_key())))


def one_key_twice():
    key = numpyro.prng_key()
    numpyro.sample("y", B(0.5), rng_key=key)
    numpyro.sample("z", B(0.5), rng_key=key)


def one_seed_twice():
    key = numpyro.prng_key()
    for name in "yz":
        with handlers.seed(rng_seed=key):
            numpyro.sample(name, B(0.5))


def folded(*numbers):
    key = numpyro.prng_key()
    for name, number in zip("yz", numbers, strict=True):
        own = jax.random.split(key)[0] if number is None else jax.random.fold_in(key, number)
        numpyro.sample(name, B(0.5), rng_key=own)


def test_keys_with_different_numbers_folded_in_are_fresh():
    assert ps.from_numpyro(folded, 0, 1).n == 2


def picked(first, second):
    keys = jax.random.split(numpyro.prng_key(), 3)
    numpyro.sample("y", B(0.5), rng_key=first(keys))
    numpyro.sample("z", B(0.5), rng_key=second(keys))


def scanned_and_picked():
    keys = jax.random.split(numpyro.prng_key())
    scan(lambda _, key: (0, numpyro.sample("y", B(0.5), rng_key=key)), 0, keys)
    numpyro.sample("z", B(0.5), rng_key=keys[1])


def test_different_rows_of_a_split_are_fresh_however_they_are_picked():
    assert ps.from_numpyro(partial(picked, lambda k: k[1], lambda k: k[1:][1])).n == 2


def subsampled():
    with numpyro.plate("rows", 3, subsample_size=2) as rows:
        numpyro.sample("z", B(jnp.array([0.1, 0.5, 0.9])[rows]))


def in_a_scan(model):
    return lambda: scan(lambda *_: (0, model()), 0, None, length=2)


def hidden_in_a_scan():
    def step(*_):
        return 0, numpyro.sample("z", B(0.2 + 0.6 * numpyro.sample("hidden", B(0.5))))

    with handlers.block(hide=["hidden"]):
        scan(step, 0, None, length=2)


def coin(p=0.5):
    return numpyro.sample("z", B(p))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (from_key, "depends on something"),
        (in_a_scan(from_key), "depends on something"),
        (subsampled, "depends on something"),
        (hidden_in_a_scan, "depends on something"),
        (lambda: coin(numpyro.param("p", jax.random.uniform)), "depends on something"),
        (one_key_twice, "has a fixed or shared key"),
        (partial(folded, 1, 1), "has a fixed or shared key"),
        (partial(folded, 0, None), "has a fixed or shared key"),
        (partial(picked, lambda k: k[1], lambda k: k[1:][0]), "has a fixed or shared key"),
        (partial(picked, lambda k: k[1], lambda k: [*k][1]), "has a fixed or shared key"),
        (scanned_and_picked, "has a fixed or shared key"),
        (one_seed_twice, "has a fixed or shared key"),
        (in_a_scan(one_key_twice), "has a fixed or shared key"),
        (in_a_scan(handlers.seed(coin, 0)), "has a fixed or shared key"),
        (lambda: jax.vmap(coin)(jnp.ones(2) / 2), "is drawn inside a JAX"),
        (lambda: jax.lax.fori_loop(0, 2, lambda *_: coin(), 0), "is drawn inside a JAX"),
        (lambda: (coin(), coin()), "is sampled twice"),
        (handlers.substitute(coin, {"z": 2}), "has an invalid parameter, or a value set outside"),
    ],
)
def test_other_randomness_is_refused(model, message):
    with pytest.raises(ValueError, match=f"site 'z' {message}"):
        ps.from_numpyro(model)
