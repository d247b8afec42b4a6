"""Following paths from the root to a leaf: the chain rule in log space (Algorithms 7 and 8)."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from prefixsim_jax import checks, loops, meshes
from prefixsim_jax.chunking import lanes_for, map_chunks
from prefixsim_jax.distributions.nodes import Node
from prefixsim_jax.random.keys import Stream, Words, derive, neighbour, pack

FREE = -2

Choose = Callable[[Node, Any, Array], tuple[Array, Array]]


class Walkable(Protocol):
    """What a walk needs of a `Distribution`."""

    n: int

    def start(self) -> Any: ...

    def node(self, state: Any, depth: Array, reached: Array) -> Node: ...

    def advance(self, state: Any, depth: Array, bit: Array) -> Any: ...


class Paths(NamedTuple):
    """Strings, their natural-log masses, and how many nodes each path consulted."""

    x: Array
    log_prob: Array
    nodes: Array


def _like_strings(mu: Walkable, x: Array, *_: Any) -> Paths:
    batch = meshes.along(x, x.ndim - 1)
    return Paths._make([meshes.along(x), batch, batch])


@partial(jax.jit, static_argnums=2)
@partial(meshes.automatic, layout=_like_strings)
def query(mu: Walkable, x: Array, batch_size: int | None = None) -> Paths:
    def one(wanted: Array, x: Array) -> tuple[Array, Array]:
        given = checks.tokens(x, checks.letters(mu)).astype(_storage(mu))
        path = _follow(mu, wanted, lambda node, token, _: _read(node, token), given)
        return path.log_prob, path.nodes

    total, most = math.prod(x.shape[:-1]), lanes_for(mu, batch_size=batch_size)
    log_prob, nodes = map_chunks(
        lambda lanes, x: jax.vmap(one)(lanes < total, x), x.reshape(total, mu.n), total, most
    )
    return Paths(x, log_prob.reshape(x.shape[:-1]), nodes.reshape(x.shape[:-1]))


@partial(jax.jit, static_argnums=(2, 3))
@meshes.automatic
def draw(mu: Walkable, key: Words, shape: tuple[int, ...], batch_size: int | None = None) -> Paths:
    total, most = math.prod(shape), lanes_for(mu, batch_size=batch_size)

    def one(lane: Array) -> Paths:
        own = derive(key, Stream.PATH, lane)
        return _follow(mu, lane < total, lambda node, _, depth: _draw(node, own, depth))

    paths = map_chunks(lambda lanes, _: jax.vmap(one)(lanes), None, total, most)
    return jax.tree.map(lambda y: y.reshape(shape + y.shape[1:]), paths)


@jax.jit
@meshes.automatic
def complete(mu: Walkable, key: Words, prefix: Array, length: Array) -> Paths:
    """Draw what follows `prefix[:length]`. A prefix of mass 0 has no conditional: all -1."""

    def choose(node: Node, token: Array, depth: Array) -> tuple[Array, Array]:
        chosen = jnp.where(token == FREE, _draw(node, key, depth)[0], token)
        return _read(node, chosen)

    given = jnp.where(jnp.arange(mu.n) < length, checks.tokens(prefix, checks.letters(mu)), FREE)
    path = _follow(mu, jnp.asarray(True), choose, given)
    return path._replace(x=jnp.where(path.log_prob > -jnp.inf, path.x, -1))


def _read(node: Node, token: Array) -> tuple[Array, Array]:
    token = token.astype(jnp.int32)
    return token, node.log_chance(jnp.maximum(token, 0))


def _draw(node: Node, key: Words, depth: Array) -> tuple[Array, Array]:
    return node.draw(pack(neighbour(key, depth)))


def _storage(mu: Walkable) -> Any:
    return jnp.int8 if checks.letters(mu) <= 128 else jnp.int32


def _follow(mu: Walkable, wanted: Array, choose: Choose, given: Array | None = None) -> Paths:
    """One path, on which `choose(node, given[depth], depth)` gives a token and its log chance."""

    def step(carry: Any, level: tuple[Any, Array]) -> tuple[Any, Array]:
        state, total, lost, nodes = carry
        wish, depth = level
        reached = total > -jnp.inf
        token, log_chance = choose(mu.node(state, depth, reached), wish, depth)
        valid = (token >= 0) & (token < checks.letters(mu))
        # Kahan's sum: a plain float32 sum of 10,000 logs can be off by 0.3.
        term = jnp.where(valid, jnp.where(reached, log_chance, 0), jnp.nan) - lost
        summed = total + term
        lost = jnp.where(summed > -jnp.inf, (summed - total) - term, 0)
        state = mu.advance(state, depth, jnp.where(valid, token, 0))
        return (state, summed, lost, nodes + reached.astype(jnp.int32)), token.astype(_storage(mu))

    start = mu.start(), jnp.where(wanted, jnp.zeros(()), -jnp.inf), jnp.zeros(()), jnp.int32(0)
    (_, total, _, nodes), x = loops.scan(step, start, (given, jnp.arange(mu.n, dtype=jnp.int32)))
    return Paths(jnp.where(jnp.isnan(total), -1, x).astype(jnp.int32), total, nodes)
