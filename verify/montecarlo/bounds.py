"""Whether a user's value lies within its bounds, without rounding it first."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# Up to here, every float type that trials are summed in holds each whole number.
_WHOLE = 2**24


def within(value: Array, low: float, high: float) -> Array:
    """On a device. An integer is compared exactly, and a float with the bounds as `_held`."""
    if jnp.issubdtype(value.dtype, jnp.integer):
        kind, limits = value.dtype.type, jnp.iinfo(value.dtype)
        least, most = max(math.ceil(low), limits.min), min(math.floor(high), limits.max)
        if least > most:
            return jnp.zeros(value.shape, bool)
        return (value >= kind(least)) & (value <= kind(most))
    lowest, highest = _held(low, 1, value.dtype), _held(high, -1, value.dtype)
    return (_rank(lowest) <= _rank(value)) & (_rank(value) <= _rank(highest))


def _held(bound: float, inward: int, dtype: np.dtype) -> Array:
    """The nearest float, since a trial that means 0.1 can only give the float nearest to 0.1.

    A trial that gives 0 or 1 means just that, so a bound is never relaxed to a whole number.
    """
    nearest = dtype.type(bound)
    exact = float(nearest)
    relaxed = exact < bound if inward > 0 else exact > bound
    if relaxed and exact.is_integer() and abs(exact) <= _WHOLE:
        nearest = np.nextafter(nearest, dtype.type(inward * math.inf))
    return jnp.asarray(nearest)


def _rank(x: Array) -> Array:
    """Integers in the order of the floats, NaN outermost. XLA compares a subnormal as 0."""
    bits = lax.bitcast_convert_type(x, f"int{8 * x.dtype.itemsize}")
    return jnp.where(bits < 0, jnp.iinfo(bits.dtype).min - bits, bits)
