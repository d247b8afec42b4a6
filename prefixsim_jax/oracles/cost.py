"""Exact sample counts, which pass 2**31 at once and must not wrap without x64."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from prefixsim_jax import checks, meshes
from prefixsim_jax.pytree import Pytree

_BITS, _LIMBS = 16, 6
_MASK = (1 << _BITS) - 1


class Count(Pytree):
    """A whole number below 2**96 that adds and multiplies exactly under `jit`."""

    def __init__(self, value: ArrayLike = 0) -> None:
        """The sum of `value`: a Python integer, or an array of integers that are not negative."""
        if isinstance(value, int):
            if not 0 <= value < 1 << _BITS * _LIMBS:
                raise ValueError(f"a count must lie in [0, 2**96), got {value}")
            limbs = [(value >> _BITS * i) & _MASK for i in range(_LIMBS)]
            self.limbs = jnp.asarray(np.array(limbs, np.uint32))
        else:
            self.limbs = _total(jnp.asarray(value)[None])

    def __add__(self, other: "Count | ArrayLike") -> "Count":
        return _count(_carry(self.limbs + _limbs(other)))

    def __mul__(self, other: "Count | ArrayLike") -> "Count":
        return _count(_product(self.limbs, _limbs(other)))

    __radd__, __rmul__ = __add__, __mul__

    @property
    def value(self) -> Any:
        """A Python integer, or a NumPy array after `vmap`. While traced, a rounded float."""
        if checks.is_traced(self.limbs):
            return sum(self.limbs[..., i].astype(float) * 2.0 ** (_BITS * i) for i in range(_LIMBS))
        limbs = np.asarray(self.limbs).astype(object)
        exact = (limbs << np.arange(0, _BITS * _LIMBS, _BITS).astype(object)).sum(axis=-1)
        fits = limbs.ndim > 1 and exact.max(initial=0) < 2**63
        return exact.astype(np.int64) if fits else exact

    def __repr__(self) -> str:
        return f"Count({self.value})"


def from_digits(digits: Array) -> Count:
    """The sum over j of 2**(16·j) times the sum of `digits[j]`."""
    return _count(_total(digits))


def _count(limbs: Array) -> Count:
    count = object.__new__(Count)
    count.limbs = limbs
    return count


def _limbs(value: Count | ArrayLike) -> Array:
    return (value if isinstance(value, Count) else Count(value)).limbs


@jax.jit
def _carry(limbs: Array) -> Array:
    digits, carry = [], jnp.uint32(0)
    for i in range(_LIMBS):
        digit = limbs[..., i] + carry
        digits.append(digit & _MASK)
        carry = digit >> _BITS
    return jnp.stack(digits, axis=-1)


@jax.jit
@meshes.automatic
def _total(values: Array) -> Array:
    """The limbs of the sum, in which `values[j]` stands j limbs higher."""
    values = values.astype(int)[..., None]
    places = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    shifts = _BITS * (np.arange(_LIMBS).reshape(*[1] * (values.ndim - 1), -1) - places)
    inside = (shifts >= 0) & (shifts < 8 * values.itemsize)
    digits = jnp.where(inside, (values >> (shifts * inside).astype(values.dtype)) & _MASK, 0)
    limbs = digits.astype(jnp.uint32).reshape(-1, _LIMBS)
    while True:
        # 2**15 limbs and a carry fit in a word.
        group = max(1, min(len(limbs), 2**15))
        limbs = jnp.pad(limbs, ((0, -len(limbs) % group if len(limbs) else 1), (0, 0)))
        limbs = _carry(limbs.reshape(-1, group, _LIMBS).sum(axis=1, dtype=jnp.uint32))
        if len(limbs) == 1:
            return limbs[0]


@jax.jit
def _product(a: Array, b: Array) -> Array:
    rows = (_carry(jnp.pad(a[: _LIMBS - i] * b[i], (i, 0))) for i in range(_LIMBS))
    return _carry(sum(rows, jnp.zeros_like(a)))
