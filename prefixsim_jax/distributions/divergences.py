"""Exact divergences: in closed form where there is one, and otherwise by enumeration."""

import math
from collections.abc import Callable
from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from prefixsim_jax import checks, loops, meshes
from prefixsim_jax.distributions.alignment import aligned
from prefixsim_jax.distributions.base import Distribution, refuse_nan
from prefixsim_jax.distributions.families import MarkovChain, Product, RandomSigns
from prefixsim_jax.distributions.table import (
    MAX_ENUMERATION,
    Table,
    along_paths,
    enumerable,
    masses,
    tabulate,
)
from prefixsim_jax.random.arithmetic import is_double

Unit = Literal["bits", "nats"]

_MAX_BINOMIAL_TERMS = 2**24


def kl(mu: Distribution, tau: Distribution, unit: Unit = "bits") -> Array:
    """KL(mu ‖ tau) of Definition 2.5; infinite if mu has mass where tau has none.

    Any pair works to 2**24 strings (n = 24 for bits). At any n: products and Markov chains against
    each other, and `RandomSigns` against the uniform product or against one with the same key.
    """
    mu, tau = _pair(mu, tau)
    if isinstance(mu, Product | MarkovChain) and isinstance(tau, Product | MarkovChain):
        nats = _chain_kl(_transitions(mu), _transitions(tau))
    elif checks.letters(mu) > 2 or enumerable(mu.n):
        nats = _tree_kl(tabulate(mu), tabulate(tau))
    else:
        nats = _as_coins(mu, tau, lambda p, q: float(mu.n) * _edge_kl(1 - p, p, 1 - q, q))
    refuse_nan(nats, mu, tau)
    return nats * _per_nat(unit)


def tv(mu: Distribution, tau: Distribution) -> Array:
    """The total variation distance of Definition 2.4.

    Any pair works to 2**24 strings (n = 24 for bits). To n = 2**24: two products that each repeat
    one probability, and `RandomSigns` against the uniform product or against one with the same key.
    """
    mu, tau = _pair(mu, tau)
    if checks.letters(mu) > 2 or enumerable(mu.n):
        return jnp.abs(masses(mu) - masses(tau)).sum() / 2
    if mu.n > _MAX_BINOMIAL_TERMS:
        raise ValueError(f"n = {mu.n} is past the limit of {_MAX_BINOMIAL_TERMS} for tv")
    return _as_coins(mu, tau, lambda p, q: jnp.abs(_pmf(mu.n, p) - _pmf(mu.n, q)).sum() / 2)


def bernoulli_kl(p: ArrayLike, q: ArrayLike, unit: Unit = "bits") -> Array:
    """KL(Ber(p) ‖ Ber(q)) of Definition 2.6, elementwise. Accurate also for p close to q."""
    p, q = jnp.broadcast_arrays(checks.within(p, 0, 1, "p"), checks.within(q, 0, 1, "q"))
    return _edge_kl(1 - p, p, 1 - q, q) * _per_nat(unit)


def _per_nat(unit: Unit) -> float:
    if unit not in ("bits", "nats"):
        raise ValueError(f"unit must be 'bits' or 'nats', got {unit!r}")
    return 1 / math.log(2) if unit == "bits" else 1.0


def _pair(mu: Distribution, tau: Distribution) -> tuple[Distribution, Distribution]:
    for each in (mu, tau):
        if not isinstance(each, Distribution):
            raise TypeError(f"an exact divergence needs distributions, got {type(each).__name__}")
    mu, tau = aligned(mu, tau)
    checks.same_strings(mu, tau)
    return mu, tau


@jax.jit
@partial(meshes.automatic, layout=meshes.like)
def _edge_kl(p0: Array, p1: Array, q0: Array, q1: Array) -> Array:
    gap = jnp.where(p1 < 0.5, p1 - q1, q0 - p0)
    return _deviance(p1, q1, gap) + _deviance(p0, q0, -gap)


def _deviance(x: Array, y: Array, gap: Array) -> Array:
    """x·log(x/y) − gap for gap = x − y. It is never negative, so sums of it do not cancel."""
    # The inner selects keep NaN out of the gradient at an edge of mass 0.
    safe_x, safe_y = jnp.where(x == 0, 1, x), jnp.where(y == 0, 1, y)
    s = gap / (safe_x + safe_y)
    odd = jnp.array([2 / (2 * j + 3) for j in reversed(range(10 if is_double() else 4))])
    near = s * (gap + x * s * s * jnp.polyval(odd, s * s))
    value = jnp.where(jnp.abs(s) < 1 / 6, near, x * jnp.log(safe_x / safe_y) - gap)
    return jnp.where(x == 0, y, jnp.where((y == 0) & (x > 0), jnp.inf, value))


def _expectation(weights: Array, values: Array) -> Array:
    return (weights * jnp.where(weights == 0, 0, values)).sum()


@jax.jit
@meshes.automatic
def _tree_kl(mu: Table, tau: Table) -> Array:
    """The chain rule of Lemma 5.1."""
    # A likely token's gap is known best from the others' gaps.
    likely, gap = mu.chances > 0.5, mu.chances - tau.chances
    gap = jnp.where(likely, -_row_sums(jnp.where(likely, 0, gap))[:, None], gap)
    # A chance too small for a float still has a log.
    lost = (tau.chances < 1e-30) & jnp.isfinite(mu.logs) & (mu.logs > tau.logs + 1)
    log_ratio = jnp.where(lost, mu.logs, 0) - jnp.where(lost & (tau.logs > -jnp.inf), tau.logs, 0)
    by_logs = jnp.where(tau.logs > -jnp.inf, mu.chances * log_ratio - gap, jnp.inf)
    # Both chances may underflow to within a factor e of each other, which adds nothing.
    plain = _deviance(mu.chances, jnp.where(tau.chances == 0, mu.chances, tau.chances), gap)
    nodes = _row_sums(jnp.where(lost, by_logs, plain))
    weights = along_paths(jnp.multiply, mu.chances)
    terms = along_paths(jnp.add, jnp.broadcast_to(nodes[:, None], gap.shape))
    total = _expectation(weights, terms)
    # A mass that underflows must not hide an infinite term.
    return jnp.where((mu.reached & jnp.isinf(nodes)).any() & ~jnp.isnan(total), jnp.inf, total)


def _row_sums(x: Array) -> Array:
    """XLA reduces a short last axis slowly."""
    return x[:, 0] + x[:, 1] if x.shape[1] == 2 else x.sum(axis=1)


def _transitions(mu: Product | MarkovChain) -> Array:
    return mu.table if isinstance(mu, MarkovChain) else jnp.stack([mu.probs, mu.probs], axis=1)


@jax.jit
@meshes.automatic
def _chain_kl(p: Array, q: Array) -> Array:
    def step(
        carry: tuple[Array, Array], row: Array
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        law, possible = carry
        matrix = jnp.stack([1 - row, row])
        after = (matrix * law[None]).sum(axis=1)
        return (after / after.sum(), ((matrix > 0) & possible[None]).any(axis=1)), carry

    laws, possible = loops.scan(step, (jnp.array([1.0, 0.0]), jnp.array([True, False])), p)[1]
    nodes = _edge_kl(1 - p, p, 1 - q, q)
    return jnp.where((possible & jnp.isinf(nodes)).any(), jnp.inf, _expectation(laws, nodes))


def _as_coins(mu: Distribution, tau: Distribution, f: Callable[[Array, Array], Array]) -> Array:
    """f(p, q) if one relabelling of the strings makes mu and tau n tosses of a p- and a q-coin."""
    applies: ArrayLike = False
    match mu, tau:
        case RandomSigns(), RandomSigns():
            applies = (mu.root[0] == tau.root[0]) & (mu.root[1] == tau.root[1])
        case (RandomSigns(), Product() as product) | (Product() as product, RandomSigns()):
            applies = (product.probs == 0.5).all()
        case Product(), Product():
            applies = ((mu.probs == mu.probs[0]) & (tau.probs == tau.probs[0])).all()
    if not checks.is_traced(applies) and not applies:
        raise ValueError(
            f"no closed form for this pair, and n = {mu.n} is too large to enumerate: the limit "
            f"is n = {MAX_ENUMERATION}. estimate_tv and estimate_kl work at any n"
        )
    return jnp.where(applies, f(_coin(mu), _coin(tau)), jnp.nan)


def _coin(mu: Distribution) -> Array:
    assert isinstance(mu, Product | RandomSigns)
    return mu.probs[0] if isinstance(mu, Product) else (1 + mu.delta) / 2


@partial(jax.jit, static_argnums=0)
def _pmf(n: int, p: Array) -> Array:
    """Bin(n, p) by ratios outward from the mode; `binom.logpmf` cancels badly at large n."""
    k = jnp.arange(n + 1, dtype=float)
    mode = jnp.minimum(jnp.floor((n + 1) * p), n)
    up = jnp.where(k > mode, jnp.log((n - k + 1) * p / (k * (1 - p))), 0)
    down = jnp.where(k < mode, jnp.log((k + 1) * (1 - p) / ((n - k) * p)), 0)
    weights = jnp.exp(lax.cumsum(up) + lax.cumsum(down, reverse=True))
    return jnp.where(jnp.isnan(p), jnp.nan, weights / weights.sum())
