"""The log mass of one string, from counts along its path (Definition 2.10)."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from prefixsim_jax import checks
from prefixsim_jax.distributions.base import Distribution
from prefixsim_jax.estimators.arrays import namespace, on_host, scan
from prefixsim_jax.estimators.log_mass.moments import moment_bounds
from prefixsim_jax.estimators.result import Estimate, accuracy, fraction, sample_limit
from prefixsim_jax.estimators.sides import Progress, Side, as_side, call, run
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
    enough if the sum of 1/p is at most vocabulary·n/c: on a set of mass at least 1 − c.

    `max_samples` and `progress` are as in `estimate_tv`. A `Distribution` is sampled too.
    """
    side, words = as_side(mu), unpack_one(key)
    vocabulary = side.oracle.vocabulary
    string = jnp.asarray(checks.strings(x, side.n, vocabulary=vocabulary))
    if string.ndim > 1:
        raise ValueError(f"x must be one string, got shape {string.shape}; use jax.vmap for more")
    radius, log_level, order, max_m = _sizes(side.n, eps, alpha, c, vocabulary)
    cap = sample_limit(max_samples, "max_samples")
    max_m = min(max_m, cap // side.n) if cap else max_m
    goal = _Goal(
        jnp.asarray(radius), jnp.asarray(log_level), jnp.asarray(order), checks.trials(max_m)
    )

    def step(state: _State) -> _State:
        return call(_step, [side], state, string, goal)

    def report(state: _State) -> Estimate:
        return Estimate.of(state.interval, state.samples, state.bits, "moments")

    return run([side], step, _start(words, string, goal, vocabulary), report, progress)


def log_mass_cost(
    n: int, eps: float = 0.1, alpha: float = 0.05, *, c: float = 0.1, vocabulary: int = 2
) -> int:
    """The most samples that `estimate_log_mass` can spend on a string of length n."""
    return n * _sizes(checks.positive_int(n, "n"), eps, alpha, c, checks.vocabulary(vocabulary))[-1]


def _sizes(
    n: int, eps: float, alpha: float, c: float, vocabulary: int
) -> tuple[float, float, int, int]:
    radius, log_level = math.log1p(accuracy(eps)), math.log(2 / fraction(alpha, "alpha"))
    order = math.ceil(2 * log_level / radius)
    scale = 4 * order * n / (fraction(c, "c") * radius)
    # A large vocabulary alone is no cause to refuse: sampling then gives up at the kernel's limit.
    max_m = max(math.ceil(2 * scale), min(math.ceil(vocabulary * scale), checks.max_trials()))
    return radius, log_level, order, max_m


@partial(jax.jit, static_argnums=3)
def _start(key: Words, x: Array, goal: _Goal, vocabulary: int) -> _State:
    none = jnp.zeros(len(x), int)
    valid = (checks.tokens(x, vocabulary) >= 0).all()
    value, low, high = jnp.where(valid, jnp.array([-jnp.inf, -jnp.inf, 0]), jnp.nan)
    m = jnp.minimum(4 * goal.order, goal.max_m)
    key = derive(key, Stream.CHILD, 0)
    return _State(key, m, none, none, (value, low, high), Count(), Count(), ~valid | (m == 0))


def _step(inputs: tuple[Side], state: _State, x: Array, goal: _Goal) -> _State:
    """Bring every edge to m samples, down to the first that has never been taken."""
    (side,), (state, x) = inputs, on_host((state, x))
    xp = namespace(state, x)

    def descend(carry: Any, depth: Array) -> tuple[Any, Any]:
        node, alive = carry
        node, edge = side.follow(node, depth, x[depth][None].astype(xp.int32), alive)
        more = xp.where(alive, state.m - state.trials[depth], 0)
        edges = jax.tree.map(lambda leaf: leaf[None], edge)
        found = xp.asarray(side.hits(state.key, depth, edges, more[None, None]))[0, 0]
        hits = xp.where(found < 0, -1, state.hits[depth] + found)
        return (node, alive & (hits > 0)), (more[0], hits[0])

    _, (more, hits) = scan(descend, (side.start(1), xp.ones(1, bool)), side.n, xp)
    return _update(state, more, hits, Count() + side.bits(more), goal)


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
