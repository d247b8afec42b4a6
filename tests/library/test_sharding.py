"""The library inside a caller's `jax.shard_map`, and on sharded inputs."""

import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import NamedSharding, PartitionSpec

import prefixsim_jax as ps

X = np.array([1, 0, 1])


def chain():
    return ps.MarkovChain(0.5, [0.2, 0.7], n=3)


def coins(key):
    return ps.Product(jax.random.uniform(key, (3,), minval=0.1, maxval=0.9))


def on_each_shard(use, check_vma=True):
    mesh, rows = jax.make_mesh((1,), ("rows",)), PartitionSpec("rows")
    keys = jax.random.split(jax.random.key(0), 2)
    sharded = jax.shard_map(
        jax.vmap(use), mesh=mesh, in_specs=rows, out_specs=rows, check_vma=check_vma
    )
    return jax.jit(sharded), jax.device_put(keys, NamedSharding(mesh, rows)), keys


@pytest.mark.parametrize("check_vma", [True, False])
@pytest.mark.slow
def test_a_sharded_query_is_the_plain_one(check_vma):
    def query(key):
        return ps.simulate(key, chain(), m=50).log_prob(X)

    sharded, placed, keys = on_each_shard(query, check_vma)
    np.testing.assert_array_equal(sharded(placed), [query(key) for key in keys])


USES = {
    "binomial": lambda key: ps.binomial(key, 1000, jnp.full(300, 0.3)).sum(),
    "learn": lambda key: ps.tv(ps.learn(key, chain(), m=50), chain()),
    "kl": lambda key: ps.kl(coins(key), chain()),
    "signs": lambda key: (
        ps.RandomSigns(jax.random.key(1), 3, 0.1).signs(coins(key).sample(key)).sum()
    ),
    "sampled": lambda key: ps.simulate(
        key, ps.PrefixOracle(chain().sample_under, 3), m=50
    ).log_prob(X),
    "tokens": lambda key: (
        ps.simulate(
            key,
            ps.TokenModel(lambda p, s, t, i: (s + t, p * s), jax.random.normal(key, (3,)), 0, 3, 3),
            m=9,
        )
        .sample(key)
        .sum()
    ),
    "closure": lambda key: jax.vmap(
        lambda p: ps.simulate(
            key, ps.MarginalOracle(lambda key, *_: jax.random.bernoulli(key, p), 3), m=9
        ).log_prob(X)
    )(jnp.array([0.2, 0.7])).sum(),
    "mass": lambda key: ps.estimate_log_mass(key, ps.BinomialOracle(chain()), X, 0.3, 0.1).value,
    "multilevel": lambda key: (
        ps.estimate_tv(jax.random.key(1), ps.BinomialOracle(coins(key)), chain(), 0.3, 0.1).value
    ),
    "corollary": lambda key: (
        ps.estimate_tv(key, chain(), chain(), 0.3, 0.1, method="corollary").value
    ),
}


@pytest.mark.parametrize("name", USES)
@pytest.mark.slow
def test_loops_keep_their_types(name):
    sharded, placed, _ = on_each_shard(USES[name])
    assert sharded.eval_shape(placed).shape == (2,)


@pytest.mark.slow
def test_inputs_sharded_along_explicit_axes():
    """Every use is traced, with a mesh in force and without; those named here also run."""
    script = Path(__file__).with_name("on_two_devices.py")
    subprocess.run([sys.executable, script, "tokens", "keys", "binomials"], check=True)
