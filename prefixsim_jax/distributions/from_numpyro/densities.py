"""What a site adds to NumPyro's `log_density`, with its masks and scales."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from numpyro import distributions as dist
from numpyro.distributions import constraints

from prefixsim_jax.distributions.from_numpyro.families import TOLERANCE

# How far rounding may carry a parameter out of its range.
_SLACK = 1e-6


def log_likelihood(law: Any, value: Array) -> Array:
    """`law.log_prob(value)`, but -inf where it clamps a chance of 0, and NaN if `law` is invalid.

    NumPyro does not check a parameter that depends on a latent site, since that is traced.
    """
    batch = lax.broadcast_shapes(law.batch_shape, value.shape[: value.ndim - law.event_dim])
    if type(law) is dist.ExpandedDistribution:
        return jnp.broadcast_to(log_likelihood(law.base_dist, value), batch)
    if type(law) is dist.Independent:
        logs = log_likelihood(law.base_dist, value)
        return logs.sum(range(logs.ndim - law.reinterpreted_batch_ndims, logs.ndim))
    if type(law) is dist.MaskedDistribution:
        # Missing data is often NaN, which must stay out of the gradient.
        value = jnp.where(_padded(law._mask, law.event_dim) | ~jnp.isnan(value), value, 1)
        return jnp.where(law._mask, log_likelihood(law.base_dist, value), 0)
    logs = jnp.asarray(law.log_prob(value), float)
    if type(law) in (dist.BernoulliProbs, dist.BinomialProbs):
        total = getattr(law, "total_count", 1)
        impossible = ((law.probs <= 0) & (value > 0)) | ((law.probs >= 1) & (value < total))
        logs = jnp.where(impossible, -jnp.inf, logs)
    if type(law) is dist.CategoricalProbs:
        logs = jnp.where(logs <= jnp.finfo(law.logits.dtype).min, -jnp.inf, logs)
    return jnp.where(_valid(law), logs, jnp.nan)


def power(law: Any, scale: Any) -> Array | None:
    """The powers to which masks and a scale raise the chances of a site's entries, if any do."""
    found = None if scale is None else _padded(scale, law.event_dim).astype(float)
    while isinstance(law, dist.Independent | dist.ExpandedDistribution | dist.MaskedDistribution):
        if isinstance(law, dist.MaskedDistribution):
            found = jnp.where(_padded(law._mask, law.event_dim), 1.0 if found is None else found, 0)
        law = law.base_dist
    return found


def _valid(law: Any) -> Any:
    valid: Any = True
    for name, allowed in law.arg_constraints.items() if law._validate_args else ():
        if name not in vars(law) or constraints.is_dependent(allowed):
            continue
        x = jnp.asarray(vars(law)[name])
        if allowed is constraints.simplex:
            valid &= (x >= 0).all(-1) & (abs(x.sum(-1) - 1) < TOLERANCE)
        elif allowed.event_dim == 0 and allowed is not constraints.real:
            valid &= allowed(x) | allowed(x + _SLACK) | allowed(x - _SLACK)
    return valid


def _padded(x: Any, axes: int) -> Array:
    return jnp.reshape(jnp.asarray(x), jnp.shape(x) + (1,) * axes)
