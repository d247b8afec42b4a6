"""Inputs written in JAX."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from prefixsim_jax import checks, loops
from prefixsim_jax.arrays import on_host, xp
from prefixsim_jax.chunking import path_bytes
from prefixsim_jax.distributions import walk
from prefixsim_jax.distributions.base import Distribution, State
from prefixsim_jax.estimators.engine import Spent
from prefixsim_jax.estimators.sides.base import Answers, Edges, Known, Side, Simulated
from prefixsim_jax.meshes import automatic
from prefixsim_jax.oracles.base import Oracle
from prefixsim_jax.oracles.cost import Count, from_digits
from prefixsim_jax.pytree import Pytree
from prefixsim_jax.random.binomial import INVALID, count_ones
from prefixsim_jax.random.keys import Stream, Words, derive, neighbour, pack
from prefixsim_jax.simulation.lazy import simulate

# The most that one path may hold of an oracle's states, if they are kept for all its depths.
_KEPT_BYTES = 2**18
# Outside a trace the kernel gets this many edges at a time, so that one program serves all shapes.
_PIECE = 4096


class JaxSide(Side, Pytree):
    """Any `Oracle`. An edge is its state, depth and token."""

    traceable = True

    def __init__(self, oracle: Oracle) -> None:
        self.oracle, self.n = oracle, oracle.n

    @property
    def light(self) -> bool:  # type: ignore[override]
        return not self.guarded or self.n * path_bytes(self.oracle) <= _KEPT_BYTES

    @partial(jax.jit, static_argnums=1)
    @automatic
    def start(self, lanes: int) -> State:
        return jax.vmap(self.oracle.start, axis_size=lanes)()

    @jax.jit
    @automatic
    def token(self, key: Words, state: State, depth: Array, wanted: Array) -> tuple[Array, ...]:
        keys = neighbour(key, depth * len(wanted) + jnp.arange(len(wanted), dtype=jnp.int32))
        token, answer = jax.vmap(self._token, (0, 0, None, 0))(keys, state, depth, wanted)
        return checks.tokens(token, self.oracle.vocabulary), answer

    def _token(self, key: Words, state: State, depth: Array, wanted: Array) -> tuple[Array, Array]:
        return self.oracle.token(pack(derive(key, Stream.COIN)), state, depth, wanted), jnp.ones(())

    @jax.jit
    @automatic
    def follow(self, state: State, depth: Array, token: Array, wanted: Array) -> tuple[Any, ...]:
        after = jax.vmap(self.oracle.advance, (0, None, 0))(state, depth, token)
        return after, (state, jnp.broadcast_to(depth, token.shape), token)

    @jax.jit
    @automatic
    def hits(self, key: Words, turn: Array, edges: Edges, m: Array) -> Array:
        hits = _at_each_edge(jax.vmap(self.oracle.hits, (0, None, None, None, 0)), 1)(
            _keys(key, turn, m.shape), *edges, m
        )
        return jnp.where(hits <= m, hits, INVALID).astype(int)

    @property
    def widest(self) -> int:
        return int(np.max(self.oracle.bits_per_sample(0)))

    def spent(self, digits: Array) -> Spent:
        samples = from_digits(digits)
        single = type(self.oracle).bits_per_sample is Oracle.bits_per_sample
        return Spent(samples, samples if single else self._bits(digits))

    @jax.jit
    @automatic
    def _bits(self, digits: Array) -> Count:
        def add(depth: Array, bits: Count) -> Count:
            return bits + from_digits(digits[:, depth]) * self.oracle.bits_per_sample(depth)

        return loops.fori_loop(0, self.n, add, Count())

    def simulated(self, key: Words, m: Array) -> Simulated:
        return _Lazy(self, key, m)


class BinomialSide(JaxSide):
    """A `BinomialOracle`. An edge is the chance to miss it and the chance to take it.

    Its counts are made up from those, so one that turns out to be unwanted can be thrown away.
    """

    guarded = False

    @partial(jax.jit, static_argnums=1)
    @automatic
    def start(self, lanes: int) -> State:
        return jax.vmap(self.oracle.start, axis_size=lanes)(), jnp.ones(lanes, bool)

    def _token(self, key: Words, state: State, depth: Array, wanted: Array) -> tuple[Array, Array]:
        # A node hashes its key itself, and `follow` finds out if it is invalid.
        return self.oracle._mu.node(state[0], depth, wanted).draw(pack(key))[0], jnp.ones(())

    @jax.jit
    @automatic
    def follow(self, state: State, depth: Array, token: Array, wanted: Array) -> tuple[Any, ...]:
        def one(state: State, reached: Array, token: Array) -> tuple[Any, ...]:
            miss, hit = self.oracle._mu.node(state, depth, reached).odds(token)
            edge = (
                jnp.where(reached, jnp.where(jnp.isnan(hit), hit, miss), 1),
                jnp.where(reached, hit, 0),
            )
            return (self.oracle.advance(state, depth, token), reached & (hit > 0)), edge

        return jax.vmap(one)(state[0], state[1] & wanted, token)

    def hits(self, key: Words, turn: Array, edges: Edges, m: Array) -> Array:  # type: ignore[override]
        """m may lack the last lanes."""
        if checks.is_traced((key, edges, m)):
            index = jnp.arange(m.size, dtype=np.uint32).reshape(m.shape)
            return _counts(key, turn, index, m, *(chance[None] for chance in edges))
        (miss, hit), used = on_host(edges), m.shape[1]
        index = xp.arange(len(m) * hit.size, dtype=np.uint32).reshape(len(m), *hit.shape)
        miss, hit = miss[None, :used], hit[None, :used]
        # A bad chance is a fault even where it gets no samples.
        needed = (m != 0) | ~(xp.minimum(miss, hit) >= 0)
        return _in_pieces(partial(_counts, key, turn), needed, index[:, :used], m, miss, hit)


def _in_pieces(f: Callable[..., Array], needed: Array, *arrays: Any) -> Array:
    """An elementwise `f` of the broadcast arrays where it is `needed`, and 0 elsewhere."""
    count = np.count_nonzero(needed)
    columns = [np.zeros((-(-count // _PIECE), _PIECE), x.dtype) for x in arrays]
    for column, x in zip(columns, arrays, strict=True):
        column.ravel()[:count] = np.broadcast_to(x, needed.shape)[needed]
    found = np.zeros(needed.shape, jax.dtypes.canonicalize_dtype(int))
    found[needed] = np.ravel([f(*piece) for piece in zip(*columns, strict=True)])[:count]
    return xp.asarray(found)


@jax.jit
@automatic
def _counts(key: Words, turn: Array, index: Array, m: Array, miss: Array, hit: Array) -> Array:
    return count_ones(neighbour(derive(key, Stream.DRAW, turn), index), m, miss, hit)


class NoisySide(JaxSide):
    """A `NoisyOracle`, whose answers are probabilities."""

    noisy, light = True, False

    def _token(self, key: Words, state: State, depth: Array, wanted: Array) -> tuple[Array, Array]:
        return self.oracle.draw(pack(key), state, depth)

    @jax.jit
    @automatic
    def answers(self, key: Words, turn: Array, edges: Edges, m: Array) -> Answers:
        keys = _keys(key, turn, m.shape[1:])
        return Answers(*_at_each_edge(self.oracle.sums, 0)(keys, *edges, m))


def _keys(key: Words, turn: Array, shape: tuple[int, ...]) -> Array:
    index = jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape)
    return pack(derive(derive(key, Stream.DRAW, turn), Stream.PATH, index))


def _at_each_edge(f: Any, key_axis: int) -> Any:
    """Maps `f(key, state, depth, token, m)` over lanes and edges. The rows of m stay in front."""
    for _ in range(2):
        f = jax.vmap(f, (key_axis, 0, 0, 0, 1), 1 if key_axis else (1, 0, 0))
    return f


class JaxKnown(Known, Pytree):
    """A `Distribution`."""

    traceable = True

    def __init__(self, mu: Distribution) -> None:
        self.mu, self.n = mu, mu.n

    @partial(jax.jit, static_argnums=2)
    @automatic
    def draw(self, key: Words, lanes: int, paths: Array) -> tuple[Array, Array]:
        return self.mu.sample_and_log_prob(pack(key), (lanes,))

    @jax.jit
    @automatic
    def score(self, x: Array, paths: Array) -> Array:
        return self.mu.log_prob(x)


class _Lazy(Simulated):
    def __init__(self, side: JaxSide, key: Words, m: Array) -> None:
        self.side, self.m, self.simulation = side, m, simulate(pack(key), side.oracle, m=m)

    def draw(self, key: Words, count: int) -> tuple[Array, Array, Spent]:
        paths = walk.draw(self.simulation, key, (count,))
        return paths.x, paths.log_prob, self._cost(paths)

    def query(self, x: Array) -> tuple[Array, Spent]:
        paths = walk.query(self.simulation, x)
        return paths.log_prob, self._cost(paths)

    def _cost(self, paths: walk.Paths) -> Spent:
        depths = np.arange(self.side.n, dtype=np.int32)
        visits = (on_host(paths.nodes)[None] > depths[:, None]).sum(1)
        return Spent(*(each * self.m for each in self.side.spent(visits[None])))
