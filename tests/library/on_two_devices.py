"""Run by test_sharding.py with two devices: traces each use on inputs with explicit axes."""

import contextlib
import sys

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

import prefixsim_jax as ps

jax.config.update("jax_num_cpu_devices", 2)
MESH = jax.make_mesh((2,), ("rows",))
KEY, KEYS = jax.random.key(0), jax.random.split(jax.random.key(0), 4)
X, PROBS = np.arange(16).reshape(4, 4) % 3 % 2, np.array([0.2, 0.4, 0.5, 0.7], np.float32)
LOGITS = np.log(np.arange(1, 17, dtype=np.float32)).reshape(4, 4)


def step(params, state, token, position):
    return state, params[token]


def model(logits=LOGITS):
    return ps.TokenModel(step, logits, (), 4, 4)


def coin(key, prefix, length):
    return jax.random.bernoulli(key, 0.3 + 0.4 * prefix[length - 1])


USES = {
    "log_prob": (X, lambda x: ps.Product(PROBS).log_prob(x)),
    "tokens": (X, lambda x: model().log_prob(x)),
    "parameters": (LOGITS, lambda logits: model(logits).sample(KEY, 3)),
    "keys": (KEYS, jax.vmap(lambda key: model().sample(key))),
    "binomial": (PROBS, lambda p: ps.binomial(KEY, 100, p)),
    "simulate": (X, lambda x: ps.simulate(KEY, ps.Product(PROBS), m=50).query(x)),
    "simulations": (KEYS, jax.vmap(lambda key: ps.simulate(key, model(), m=50).log_prob(X[0]))),
    "binomials": (KEYS, jax.vmap(lambda key: ps.binomial(key, 100, np.full(200, 0.3)))),
    "sampled": (X, lambda x: ps.simulate(KEY, ps.MarginalOracle(coin, 4), m=5).log_prob(x)),
    "samplers": (
        KEYS,
        jax.vmap(lambda key: ps.simulate(key, ps.MarginalOracle(coin, 4), m=5).log_prob(X[0])),
    ),
    "under": (X, jax.vmap(lambda x: ps.Product(PROBS).sample_under(KEY, x, 2))),
    "learn": (PROBS, lambda p: ps.learn(KEY, ps.Product(p), m=50).f),
    "kl": (PROBS, lambda p: ps.kl(ps.Product(p), ps.MarkovChain(0.5, [0.2, 0.7], n=4))),
    "chain": (LOGITS[:, :2] / 3, lambda rows: ps.masses(ps.MarkovChain(0.5, rows))),
    "tv": (LOGITS, lambda logits: (ps.tv(model(logits), model()), ps.kl(model(), model(logits)))),
    "table": (PROBS / 1.8, lambda table: ps.MarginalTree.from_masses(table).f),
    "signs": (X, ps.RandomSigns(KEY, 4, 0.1).signs),
    "coins": (PROBS, lambda p: ps.bernoulli_kl(p, PROBS[::-1])),
    "decode": (X, lambda x: ps.SubcubeTree([3, 4]).encode(ps.SubcubeTree([4, 4]).decode(x) // 2)),
}


def check(name, run):
    plain, use = USES[name]
    sharded = jax.device_put(plain, NamedSharding(MESH, PartitionSpec("rows")))
    for context in contextlib.nullcontext, lambda: jax.set_mesh(MESH):
        with context():
            jax.jit(use).lower(sharded)
    if run:
        jax.tree.map(np.testing.assert_allclose, use(sharded), use(jnp.asarray(plain)))


if __name__ == "__main__":
    for name in USES:
        check(name, run=name in sys.argv[1:])
