"""The chances with which NumPyro's samplers give each value.

These follow `sample`, since `log_prob` clamps a probability of 1, ignores bounds that a parent
sets, and loses its digits in a large binomial.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro import distributions as dist

from prefixsim_jax.distributions.from_numpyro import rounding
from prefixsim_jax.distributions.nodes import log_of

# From K consecutive integers and the parameters to natural logs of shape (..., K); NaN if invalid.
Family = Callable[..., Array]

# How far from 1 the chances of a site may sum.
TOLERANCE = 1e-3
# Up to here NumPyro's own binomial formulas hold five digits in float32.
_SMALL = 32


def fixed(values: Array, value: Array) -> Array:
    """The family of a site whose value a handler has set."""
    return jnp.where(_row(values, value[..., None]) == value[..., None], 0.0, -jnp.inf)


def coin(values: Array, p: Array) -> Array:
    p = _probability(p)
    return jnp.concatenate([_log1m(p), log_of(p)], axis=-1)


def logit_coin(values: Array, logit: Array) -> Array:
    logit = _column(logit)
    return -jnp.maximum(jnp.concatenate([logit, -logit], -1), 0) - jnp.log1p(jnp.exp(-abs(logit)))


def die(values: Array, probs: Array) -> Array:
    # Probabilities that NumPyro would refuse as constants are not made good for being traced.
    slack = 4 * float(jnp.finfo(probs.dtype).eps) if rounding.is_half(probs) else TOLERANCE
    valid = abs(probs.astype(float).sum(-1, keepdims=True) - 1) < slack
    return jnp.where(valid, weighted_die(values, probs), jnp.nan)


def weighted_die(values: Array, weights: Array) -> Array:
    valid = (weights >= 0).all(-1, keepdims=True)
    weights = rounding.die(weights)
    total = weights.sum(-1, keepdims=True)
    # The walk divides out a total that is 1 but for rounding.
    logs = log_of(weights / jnp.where(abs(total - 1) < TOLERANCE / 2, 1, total))
    return jnp.where(valid, logs, jnp.nan)


def logit_die(values: Array, logits: Array) -> Array:
    if rounding.is_half(logits):
        return rounding.race(logits)
    logits = logits.astype(float)
    # Far from 0, subtracting the log of the total would round the differences away.
    top = lax.stop_gradient(logits.max(-1, keepdims=True))
    logits -= jnp.where(abs(top) > _SMALL, top, 0)
    return logits - jax.nn.logsumexp(logits, axis=-1, keepdims=True)


def uniform(values: Array, low: Array, high: Array) -> Array:
    low, high = low[..., None], high[..., None]
    logs = -jnp.log((high - low + 1).astype(float))
    inside = (low <= _row(values, low)) & (_row(values, high) <= high)
    return jnp.where((low % 1 == 0) & (high % 1 == 0), jnp.where(inside, logs, -jnp.inf), jnp.nan)


def binomial(values: Array, total: Array, p: Array) -> Array:
    p = _probability(p)
    usual = dist.BinomialProbs(p, total[..., None], validate_args=False)
    return _trials(values, usual, log_of(p) - _log1m(p))


def logit_binomial(values: Array, total: Array, logit: Array) -> Array:
    usual = dist.BinomialLogits(_column(logit), total[..., None], validate_args=False)
    return _trials(values, usual, _column(logit))


def _trials(values: Array, usual: Any, log_odds: Array) -> Array:
    n, k, log_odds = jnp.broadcast_arrays(usual.total_count, _row(values, usual.probs), log_odds)
    sure = jnp.isinf(log_odds)
    logs = _from_ratios(n, k, jnp.where(sure, 0, log_odds), usual, abs(log_odds) < 10)
    return jnp.where(sure, jnp.where(k == jnp.where(log_odds > 0, n, 0), 0, -jnp.inf), logs)


def beta_binomial(values: Array, total: Array, a: Array, b: Array) -> Array:
    n, a, b = jnp.broadcast_arrays(total[..., None], _column(a), _column(b))
    k, usual = _row(values, n), dist.BetaBinomial(a, b, n, validate_args=False)
    log_odds = jnp.log((jnp.maximum(k - 1, 0) + a) / (jnp.maximum(n - k, 0) + b))
    logs = _from_ratios(n, k, log_odds, usual, jnp.maximum(a, b) <= _SMALL)
    return jnp.where((a > 0) & (b > 0), logs, jnp.nan)


def _from_ratios(n: Array, k: Array, log_odds: Array, usual: Any, tame: Array) -> Array:
    """The law on 0..n in which k is (n − k + 1)/k · odds times as likely as k − 1."""
    ratios = jnp.log(jnp.maximum(n - k + 1, 1) / jnp.maximum(k, 1)) + log_odds
    ratios = jnp.where((k > 0) & (k <= n), ratios, 0)
    # Sums that start at the mode stay small where the mass is.
    mode = jnp.argmax(ratios.cumsum(-1), axis=-1, keepdims=True)
    up, down = jnp.where(k > mode, ratios, 0), jnp.where(k <= mode, ratios, 0)
    logs = up.cumsum(-1) - (lax.cumsum(down, down.ndim - 1, reverse=True) - down)
    logs = jax.nn.log_softmax(jnp.where(k <= n, logs, -jnp.inf))
    if k.shape[-1] <= _SMALL + 1:
        # A simulation's draws turn on the last digit of a chance near 1/2.
        logs = jnp.where(tame & (k <= n), usual.log_prob(jnp.minimum(k, n)), logs)
    return jnp.where((n >= 0) & (n % 1 == 0), logs, jnp.nan)


@dataclass(frozen=True)
class Inflated:
    base: Family

    def __call__(self, values: Array, gate: Array, *params: Array) -> Array:
        gate, logs = jnp.broadcast_arrays(_probability(gate), self.base(values, *params))
        logs += _log1m(gate)
        return jnp.where(_row(values, logs) == 0, log_of(gate + jnp.exp(logs)), logs)


def listed(values: Array, support: Array, logs: Array) -> Array:
    table = jnp.full((*logs.shape[:-1], len(values)), -jnp.inf)
    table = table.at[..., (support - values[0]).astype(int)].set(logs.astype(float))
    return jnp.where((support % 1 == 0).all(), table, jnp.nan)


def _column(x: Array) -> Array:
    return x.astype(float)[..., None]


def _row(values: Array, like: Array) -> Array:
    return lax.broadcast_to_rank(values, like.ndim)


def _probability(p: Array) -> Array:
    """A column in [0, 1]. Only what rounding can explain is clipped."""
    p = _column(p)
    return jnp.where(
        abs(p - 0.5) <= 0.5 + 1e-6, jnp.where(p < 0, 0, jnp.where(p > 1, 1, p)), jnp.nan
    )


def _log1m(p: Array) -> Array:
    return jnp.where(p == 1, -jnp.inf, jnp.log1p(-jnp.where(p == 1, 0, p)))
