"""What half-precision parameters do to NumPyro's samplers.

JAX draws its noise in the parameter's own type: one of 128 numbers in bfloat16, and of 1,024 in
float16. The law sampled can then be a percent away from the law written, and a rare value may
never come up. The 2**23 steps of float32 are taken as continuous.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from prefixsim_jax import checks

_MAX_RACE = 2**23
# While the rarer outcome's mean count is below this, NumPyro's binomial adds up waiting times.
_FEW = 10


def is_half(x: Any) -> bool:
    return jnp.result_type(x) in (jnp.bfloat16, jnp.float16)


def coin(p: Any) -> Any:
    """The chance that uniform noise falls below p."""
    return jnp.ceil(_widened(p) * _steps(p)) / _steps(p) if is_half(p) else p


def die(weights: Array) -> Array:
    """Weights as the sampler sees them, which is through their rounded running sums."""
    if not is_half(weights):
        return weights.astype(float)
    sums = jnp.cumsum(weights, axis=-1)
    return jnp.diff(lax.cummax(_widened(sums / sums[..., -1:]), sums.ndim - 1), prepend=0.0)


def trial(p: Any, total: Any, name: str) -> Array:
    """The chance of success that a binomial's waiting times stand for."""
    if checks.is_traced(total) or np.max(total) >= 2 * _FEW:
        raise ValueError(
            f"site {name!r} is a Binomial in half precision, which can be read only with a "
            f"constant total below {2 * _FEW}; cast its parameter to float32"
        )
    rare = -jnp.expm1(_widened(jnp.log1p(-jnp.where(p <= 0.5, p, 1 - p))))
    return jnp.where(p <= 0.5, rare, 1 - rare)


def race(logits: Array) -> Array:
    """The log chances that each logit is the first largest, once Gumbel noise is added."""
    steps, tiny = _steps(logits), jnp.finfo(logits.dtype).tiny
    uniform = jnp.maximum((jnp.arange(steps) / steps).astype(logits.dtype), tiny)
    noise = -jnp.log(-jnp.log(uniform))

    def one(logits: Array) -> Array:
        # Down the list of all outcomes, the value that owns each has one fewer left to fall on.
        scores = _widened(logits[:, None] + noise[None, ::-1]).ravel()
        order = jnp.argsort(-scores, stable=True)
        left = (steps - order % steps).astype(float)
        none_above = jnp.exp(jnp.pad(jnp.log1p(-1 / left)[:-1], (1, 0)).cumsum())
        wins = (none_above / left)[jnp.argsort(order)].reshape(-1, steps).sum(1)
        return jnp.where(
            (logits < jnp.inf).all() & jnp.isfinite(logits).any(), jnp.log(wins), jnp.nan
        )

    return jax.vmap(one)(logits.reshape(-1, logits.shape[-1])).reshape(logits.shape)


def refuse_large_race(logits: Any, name: str) -> None:
    if is_half(logits) and math.prod(jnp.shape(logits)) * _steps(logits) > _MAX_RACE:
        raise ValueError(
            f"site {name!r} has more than {_MAX_RACE // _steps(logits)} logits in "
            f"{jnp.result_type(logits)}; cast them to float32"
        )


def _steps(x: Any) -> int:
    return 2 ** int(jnp.finfo(jnp.result_type(x)).nmant)


def _widened(x: Any) -> Array:
    """XLA may skip the rounding of a value that is widened again, unless it is told to round."""
    info = jnp.finfo(jnp.result_type(x))
    return lax.reduce_precision(jnp.asarray(x).astype(float), 8, info.nmant)
