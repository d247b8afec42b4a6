"""Run by test_transformations.py: estimates on inputs that are sharded along explicit axes."""

import contextlib

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

import prefixsim_jax as ps

jax.config.update("jax_num_cpu_devices", 2)
MESH = jax.make_mesh((2,), ("rows",))
KEY, KEYS = jax.random.key(0), jax.random.split(jax.random.key(0), 2)
# At distance 0.4 from FAIR.
PROBS, FAIR = np.array([0.5, 0.5, 0.5, 0.9], np.float32), np.full(4, 0.5)


def sampled(key, probs, **options):
    mu, tau = ps.BinomialOracle(ps.Product(probs)), ps.Product(FAIR)
    return ps.estimate_tv(key, mu, tau, 0.2, 1e-7, **options)


def known(key, probs):
    return ps.decide_tv(key, ps.Product(probs), ps.Product(FAIR), 0.05, 0.2, 1e-7)


def divergence(key, probs):
    return ps.estimate_kl(key, ps.Product(probs), ps.Product(FAIR), 0.2)


def sharded(x):
    return jax.device_put(x, NamedSharding(MESH, PartitionSpec("rows")))


for context in contextlib.nullcontext, lambda: jax.set_mesh(MESH):
    with context():
        for use in sampled, known, divergence, lambda *args: sampled(*args, method="corollary"):
            jax.jit(use).trace(KEY, sharded(PROBS))
            jax.jit(jax.vmap(use, (0, None))).trace(sharded(KEYS), PROBS)
for found in sampled(KEY, sharded(PROBS)), jax.vmap(known, (0, None))(sharded(KEYS), PROBS):
    assert ((np.array(found.low) <= 0.4) & (np.array(found.high) >= 0.4)).all()
    assert (np.array(found.low) > 0).all()
for found in divergence(KEY, sharded(PROBS)), jax.vmap(divergence, (0, None))(sharded(KEYS), PROBS):
    np.testing.assert_allclose(found.value, 0.9 * np.log2(1.8) + 0.1 * np.log2(0.2), rtol=1e-4)
print("ok")
