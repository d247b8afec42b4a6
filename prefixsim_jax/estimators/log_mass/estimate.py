"""The log mass of one string, from counts along its path (Definition 2.10)."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from prefixsim_jax import checks, loops
from prefixsim_jax.distributions.base import Distribution
from prefixsim_jax.estimators.result import Estimate, accuracy, fraction, sample_limit
from prefixsim_jax.estimators.sides import Progress, Side, as_side, run, scan, traceable
from prefixsim_jax.oracles.base import Oracle
from prefixsim_jax.oracles.cost import Count
from prefixsim_jax.oracles.python import PythonOracle
from prefixsim_jax.random.keys import Stream, Words, derive, unpack_one


class _Goal(NamedTuple):
    radius: Array
    log_level: Array
    order: Array
    max_m: Array


class _State(NamedTuple):
    key: Words
    m: Array
    hits: Array
    trials: Array
    interval: tuple[Array, Array, Array]
    samples: Count
    bits: Count
    done: Array


def estimate_log_mass(
    key: Array,
    mu: Distribution | Oracle | PythonOracle,
    x: ArrayLike,
    eps: float = 0.1,
    alpha: float = 0.05,
    *,
    c: float = 0.1,
    max_samples: int | None = None,
    progress: Progress | None = None,
) -> Estimate:
    """The natural log of the mass of `x`, of shape (n,), from samples alone.

    The interval is valid for every x; its low end is -inf if the mass may be 0. Sampling stops
    once both ends are within log(1 + eps) of the value, which takes about 2·n·S·log(2/alpha)/eps²
    samples, where S sums (1 − p)/p over the edges of x. It gives up at `log_mass_cost`, which is
    enough if the sum of 1/p is at most 2n/c: on a set of mass at least 1 − c.

    `max_samples` and `progress` are as in `estimate_tv`. A `Distribution` is sampled too.
    """
    side, words = as_side(mu), unpack_one(key)
    string = jnp.asarray(checks.strings(x, side.n))
    if string.ndim > 1:
        raise ValueError(f"x must be one string, got shape {string.shape}; use jax.vmap for more")
    radius, log_level, order, max_m = _sizes(side.n, eps, alpha, c)
    cap = sample_limit(max_samples, "max_samples")
    max_m = min(max_m, cap // side.n) if cap else max_m
    goal = _Goal(
        jnp.asarray(radius), jnp.asarray(log_level), jnp.asarray(order), checks.trials(max_m)
    )

    def step(state: _State) -> _State:
        return (_compiled_step if traceable([side]) else _step)(state, side, string, goal)

    def report(state: _State) -> Estimate:
        return Estimate(*state.interval, state.samples, state.bits, "moments")

    return run([side], step, _start(words, string, goal), report, progress)


def log_mass_cost(n: int, eps: float = 0.1, alpha: float = 0.05, *, c: float = 0.1) -> int:
    """The most samples that `estimate_log_mass` can spend on a string of length n."""
    return n * _sizes(checks.positive_int(n, "n"), eps, alpha, c)[-1]


def _sizes(n: int, eps: float, alpha: float, c: float) -> tuple[float, float, int, int]:
    radius, log_level = math.log1p(accuracy(eps)), math.log(2 / fraction(alpha, "alpha"))
    order = math.ceil(2 * log_level / radius)
    return radius, log_level, order, math.ceil(8 * order * n / (fraction(c, "c") * radius))


def moment_bounds(hits: Array, trials: Array, order: Array, log_level: Array) -> tuple[Array, ...]:
    """The log of the product of hits/trials, and how far below and above it the truth can lie.

    Markov's inequality on falling and rising factorial moments of this order (claim E.5). Each
    end fails with chance at most exp(−log_level), at all sample sizes together. If an edge has no
    hit, the first number leaves it out and the second is infinite.
    """
    k, m = hits.astype(float), trials.astype(float)
    base = jnp.where(hits > 0, k / m, 1)

    def add(j: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        j = j.astype(float)
        falling = jnp.log1p(-j * (m - k) / (k * (m - j)))
        rising = jnp.log1p((j + 1) * (m - k) / (k * (m + j + 1)))
        rising = jnp.where(hits > 0, rising, jnp.log((j + 1) / (m + j + 1)))
        return sums[0] - falling.sum(0), sums[1] + rising.sum(0)

    start = jnp.zeros(hits.shape[1:]) + log_level
    below, above = loops.fori_loop(jnp.zeros_like(order), order, add, (start, start))
    below = jnp.where((hits >= order).all(0), below, jnp.inf)
    return jnp.log(base).sum(0), below / order.astype(float), above / order.astype(float)


@jax.jit
def _start(key: Words, x: Array, goal: _Goal) -> _State:
    none = jnp.zeros(len(x), int)
    valid = ((x == 0) | (x == 1)).all()
    value, low, high = jnp.where(valid, jnp.array([-jnp.inf, -jnp.inf, 0]), jnp.nan)
    m = jnp.minimum(4 * goal.order, goal.max_m)
    key = derive(key, Stream.CHILD, 0)
    return _State(key, m, none, none, (value, low, high), Count(), Count(), ~valid | (m == 0))


def _step(state: _State, side: Side, x: Array, goal: _Goal) -> _State:
    """Bring every edge to m samples, down to the first that has never been taken."""

    def descend(carry: Any, depth: Array) -> tuple[Any, Any]:
        node, alive = carry
        bit, more = _wanted(state, x, depth, alive)
        ones = side.count(state.key, node, depth, jnp.int32(0), more)
        hits, alive = _taken(state, depth, bit, more, ones)
        return (side.advance(node, depth, bit), alive), (more, hits)

    _, (more, hits) = scan([side], descend, (side.start(1), jnp.ones(1, bool)), side.n)
    return _update(state, more[:, 0], hits[:, 0], side.bits(more), goal)


_compiled_step = jax.jit(_step)


@jax.jit
def _wanted(state: _State, x: Array, depth: Array, alive: Array) -> tuple[Array, Array]:
    return x[depth, None].astype(jnp.int32), jnp.where(alive, state.m - state.trials[depth], 0)


@jax.jit
def _taken(state: _State, depth: Array, bit: Array, more: Array, ones: Array) -> tuple[Array, ...]:
    hits = jnp.where(ones < 0, -1, state.hits[depth] + jnp.where(bit == 1, ones, more - ones))
    return hits, (more > 0) & (hits > 0)


@jax.jit
def _update(state: _State, more: Array, hits: Array, bits: Count, goal: _Goal) -> _State:
    trials = state.trials + more
    centre, below, above = moment_bounds(hits, trials, goal.order, goal.log_level)
    centre = jnp.where((hits >= 0).all(), centre, jnp.nan)
    low, high = centre - below, jnp.minimum(centre + above, 0)
    narrow = below + above <= 2 * goal.radius
    value = jnp.where(narrow, jnp.clip(centre, high - goal.radius, low + goal.radius), centre)
    value += jnp.where((hits > 0).all(), 0, -jnp.inf)

    # All of the width but this part falls like 1/m.
    fixed = 2 * goal.log_level / goal.order.astype(float)
    growth = jnp.clip(1.02 * (below + above - fixed) / (2 * goal.radius - fixed), 1.05, 8)
    m = jnp.ceil(jnp.minimum(state.m.astype(float) * growth, goal.max_m.astype(float)))
    return _State(
        derive(state.key, Stream.CHILD, 1),
        jnp.where(m < goal.max_m.astype(float), m.astype(int), goal.max_m),
        hits,
        trials,
        (value, low, high),
        state.samples + more,
        state.bits + bits,
        narrow | (state.m == goal.max_m) | jnp.isnan(centre),
    )
