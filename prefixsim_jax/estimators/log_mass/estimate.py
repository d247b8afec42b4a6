"""The log mass of one string, from counts along its path (Definition 2.10)."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from prefixsim_jax import checks, loops, meshes
from prefixsim_jax.distributions.base import Distribution
from prefixsim_jax.estimators.arrays import on_host
from prefixsim_jax.estimators.log_mass.moments import moment_bounds
from prefixsim_jax.estimators.log_mass.rounds import Round, check_whole, draw_round
from prefixsim_jax.estimators.result import Estimate, accuracy, fraction, sample_limit
from prefixsim_jax.estimators.sides import Progress, Side, as_side, call, run
from prefixsim_jax.oracles.base import BinomialOracle, Oracle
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
    affordable: Array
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
    whole: bool = False,
    max_samples: int | None = None,
    progress: Progress | None = None,
) -> Estimate:
    """The natural log of the mass of `x`, of shape (n,), from samples alone.

    The interval is valid for every x; its low end is -inf if the mass may be 0. Sampling stops
    once both ends are within log(1 + eps) of the value, which takes about 2·n·S·log(2/alpha)/eps²
    samples, where S sums (1 − p)/p over the edges of x. It gives up at `log_mass_cost`, which is
    enough if the sum of 1/p is at most vocabulary·n/c: on a set of mass at least 1 − c.

    With `whole`, every token of a sample counts for as long as the sample stays on x. The interval
    has the same law, and the factor n in the cost becomes about 1 + the sum of 1 − p: n/2 for fair
    bits, and far less for a likely string. The oracle must return whole strings from the true
    conditional distribution, so it must be a `PrefixOracle`, such a `PythonOracle`, or a
    distribution or its `BinomialOracle`, which is charged for the whole samples it stands for.

    `max_samples` and `progress` are as in `estimate_tv`. A `Distribution` is sampled too.
    """
    side, words = as_side(mu), unpack_one(key)
    if whole:
        check_whole(side.oracle)
    vocabulary = side.oracle.vocabulary
    string = meshes.replicated(jnp.asarray(checks.strings(x, side.n, vocabulary=vocabulary)))
    if string.ndim > 1:
        raise ValueError(f"x must be one string, got shape {string.shape}; use jax.vmap for more")
    radius, log_level, order, max_m = _sizes(side.n, eps, alpha, c, vocabulary)
    cap = sample_limit(max_samples, "max_samples")
    affordable = checks.trials(min(max_m, cap // side.n) if cap else max_m)
    if cap:
        # With reuse, one sample can serve every edge.
        max_m = min(max_m, cap if whole else cap // side.n, checks.max_trials())
    goal = _Goal(
        jnp.asarray(radius), jnp.asarray(log_level), jnp.asarray(order), checks.trials(max_m)
    )

    def step(state: _State) -> _State:
        return call(_step, [side], state, string, goal, whole=bool(whole))

    def report(state: _State) -> Estimate:
        return Estimate.of(state.interval, state.samples, state.bits, "moments")

    return run([side], step, _start(words, string, goal, affordable, vocabulary), report, progress)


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


@partial(jax.jit, static_argnums=4)
def _start(key: Words, x: Array, goal: _Goal, affordable: Array, vocabulary: int) -> _State:
    none = jnp.zeros(len(x), int)
    valid = (checks.tokens(x, vocabulary) >= 0).all()
    value, low, high = jnp.where(valid, jnp.array([-jnp.inf, -jnp.inf, 0]), jnp.nan)
    m = jnp.minimum(4 * goal.order, affordable)
    key = derive(key, Stream.CHILD, 0)
    interval, done = (value, low, high), ~valid | (m == 0)
    return _State(key, m, affordable, none, none, interval, Count(), Count(), done)


def _step(inputs: tuple[Side], state: _State, x: Array, goal: _Goal, whole: bool) -> _State:
    """Bring every edge to m trials, down to the first that has never been taken."""
    (side,), (state, x) = inputs, on_host((state, x))
    # Under vmap a finished run keeps stepping, and must not ask for samples.
    wanted = (state.m - state.trials) * ~state.done
    found = draw_round(side, state.key, x.astype("int32"), wanted, state.hits > 0, whole)
    stands_for_strings = whole and isinstance(side.oracle, BinomialOracle)
    bits = _free_tokens(found.started) if stands_for_strings else side.bits(found.started)
    return _update(state, found, Count() + bits, goal)


def _free_tokens(started: Array) -> Count:
    def add(depth: Array, tokens: Count) -> Count:
        return tokens + Count(started[depth]) * (len(started) - depth)

    return loops.fori_loop(0, len(started), add, Count())


def _afford(state: _State, found: Round, goal: _Goal) -> Array:
    """The most trials an edge that `max_samples` is sure to cover, once reuse is paid back."""
    saved, n = found.trials - found.started, len(found.trials)
    # The remainders' sum can only wrap downwards, which leaves some samples unspent.
    credit = (saved // n).sum() + jnp.maximum((saved % n).sum(), 0) // n
    # A round that adds under 1/64 to m is not worth its n calls.
    credit = jnp.where((state.m == state.affordable) & (credit <= state.m // 64), 0, credit)
    return state.affordable + jnp.minimum(credit, goal.max_m - state.affordable)


@jax.jit
def _update(state: _State, found: Round, bits: Count, goal: _Goal) -> _State:
    hits = jnp.where(found.hits < 0, -1, state.hits + found.hits)
    trials, most = state.trials + found.trials, _afford(state, found, goal)
    centre, below, above = moment_bounds(hits, trials, goal.order, goal.log_level)
    centre = jnp.where((hits >= 0).all(), centre, jnp.nan)
    low, high = centre - below, jnp.minimum(centre + above, 0)
    narrow = below + above <= 2 * goal.radius
    value = jnp.where(narrow, jnp.clip(centre, high - goal.radius, low + goal.radius), centre)
    value += jnp.where((hits > 0).all(), 0, -jnp.inf)

    # All of the width but this part falls like 1/m.
    fixed = 2 * goal.log_level / goal.order.astype(float)
    growth = jnp.clip(1.02 * (below + above - fixed) / (2 * goal.radius - fixed), 1.05, 8)
    m = jnp.ceil(jnp.minimum(state.m.astype(float) * growth, most.astype(float)))
    return _State(
        derive(state.key, Stream.CHILD, 1),
        jnp.where(m < most.astype(float), m.astype(int), most),
        most,
        hits,
        trials,
        (value, low, high),
        state.samples + found.started,
        state.bits + bits,
        narrow | (state.m == most) | jnp.isnan(centre),
    )
