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
        self.limbs: Any
        if checks.is_traced(value):
            self.limbs = _total(jnp.asarray(value)[None])
            return
        number = value if isinstance(value, int) else int(sum(np.ravel(value).tolist()))
        if not 0 <= number < 1 << _BITS * _LIMBS:
            raise ValueError(f"a count must lie in [0, 2**96), got {number}")
        self.limbs = np.array([(number >> _BITS * i) & _MASK for i in range(_LIMBS)], np.uint32)

    def __add__(self, other: "Count | ArrayLike") -> "Count":
        ours, theirs = self.limbs, _limbs(other)
        if _plain(ours, theirs):
            return Count(_integer(ours) + _integer(theirs))
        return _count(_carry(ours + theirs))

    def __mul__(self, other: "Count | ArrayLike") -> "Count":
        ours, theirs = self.limbs, _limbs(other)
        if _plain(ours, theirs):
            return Count(_integer(ours) * _integer(theirs))
        return _count(_product(ours, theirs))

    __radd__, __rmul__ = __add__, __mul__

    @property
    def value(self) -> Any:
        """A Python integer, or a NumPy array after `vmap`. While traced, a rounded float."""
        if _plain(self.limbs):
            return _integer(self.limbs)
        if checks.is_traced(self.limbs):
            return sum(self.limbs[..., i].astype(float) * 2.0 ** (_BITS * i) for i in range(_LIMBS))
        limbs = np.asarray(self.limbs).astype(object)
        exact = (limbs << np.arange(0, _BITS * _LIMBS, _BITS).astype(object)).sum(axis=-1)
        return exact.astype(np.int64) if exact.max(initial=0) < 2**63 else exact

    def __repr__(self) -> str:
        return f"Count({self.value})"


def digits(numbers: Array) -> tuple[Array, Array]:
    """The low and the high digit of each number. Sums of 2**15 low digits still fit in 32 bits."""
    return numbers & _MASK, numbers >> _BITS


def from_digits(digits: Array) -> Count:
    """The sum over j of 2**(16·j) times the sum of `digits[j]`."""
    if checks.is_traced(digits):
        return _count(_total(digits))
    return Count(sum(Count(row).value << _BITS * place for place, row in enumerate(digits)))


def _plain(*limbs: Array) -> bool:
    """Whether Python's own integers can do the arithmetic, with nothing to compile."""
    return not checks.is_traced(limbs) and all(each.ndim == 1 for each in limbs)


def _integer(limbs: Array) -> int:
    return sum(limb << _BITS * i for i, limb in enumerate(limbs.tolist()))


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
