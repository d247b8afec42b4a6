"""Symbols of any alphabets as bits, so that a prefix of the bits is a subcube."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from prefixsim_jax import checks
from prefixsim_jax.distributions.table import refuse_large
from prefixsim_jax.distributions.tree import MarginalTree


class SubcubeCode:
    """A binary code for strings whose symbol i lies in 0..sizes[i] - 1, and its tree of prefixes.

    Attributes:
        n: the number of bits in a code.
    """

    _first = 0

    def __init__(self, sizes: Sequence[int]) -> None:
        self._sizes = np.array([checks.positive_int(size, "a size") for size in sizes], object)
        if not self._sizes.size:
            raise ValueError("sizes must name at least one alphabet")
        self._check_precision()
        widths = [max(1, (size - 1).bit_length()) for size in self._sizes]
        self.n = sum(widths)
        self._shape: tuple[int, ...] = (len(widths),)
        self._last = self._sizes.astype(np.int64) - 1
        self._symbol = np.repeat(np.arange(len(widths)), widths)
        self._shift = np.array([shift for width in widths for shift in reversed(range(width))])
        self._widths = widths

    def encode(self, x: ArrayLike) -> Array:
        """The leaves of elements, shape (..., n). Under `jit`, all -1 outside the domain."""
        self._check_precision()
        array: Any = jnp.asarray(x) if checks.is_traced(x) else np.asarray(x)
        batch = array.shape[: array.ndim - len(self._shape)]
        if batch + self._shape != array.shape:
            raise ValueError(f"an element has shape {self._shape}, got an array of {array.shape}")
        symbols = array.reshape(*batch, self._last.size) - self._first
        inside = ((symbols >= 0) & (symbols <= self._last) & (symbols % 1 == 0)).all(axis=-1)
        if not checks.is_traced(inside) and not inside.all():
            raise ValueError(f"{array[~inside][0]} is outside the domain of this tree")
        digits = jnp.asarray(symbols).astype(int)[..., self._symbol]
        bits = (digits >> jnp.broadcast_to(self._shift, digits.shape)) & 1
        return jnp.where(inside[..., None], bits, -1).astype(jnp.int32)

    def decode(self, bits: ArrayLike) -> Array:
        """The elements at leaves of shape (..., n). An empty leaf gives -1."""
        bits = jnp.asarray(checks.strings(bits, self.n))
        symbols = self._symbols(bits)
        inside = symbols <= jnp.broadcast_to(self._last, symbols.shape)
        held = inside.all(axis=-1) & ((bits == 0) | (bits == 1)).all(axis=-1)
        return self._element(jnp.where(held[..., None], symbols + self._first, -1))

    def condition(self, prefix: ArrayLike, length: ArrayLike) -> tuple[Array, Array]:
        """The node `prefix[:length]` holds the x with low ≤ x ≤ high; none if any low > high."""
        fixed, bits = jnp.arange(self.n) < jnp.asarray(length, int), checks.strings(prefix, self.n)
        low = self._symbols(jnp.where(fixed, bits, 0))
        high = jnp.minimum(self._symbols(jnp.where(fixed, bits, 1)), self._last)
        return self._element(low + self._first), self._element(high + self._first)

    def distribution(self, masses: ArrayLike) -> MarginalTree:
        """The distribution tree (Observation 3.5) of a table with one axis for each symbol."""
        refuse_large(self.n)
        table, sizes = checks.probabilities(masses, "masses"), tuple(self._sizes)
        if table.shape != sizes:
            raise ValueError(f"masses must have shape {sizes}, got {table.shape}")
        padding = [(0, 2**width - size) for width, size in zip(self._widths, sizes, strict=True)]
        return MarginalTree.from_masses(jnp.pad(table, padding).ravel())

    def _check_precision(self) -> None:
        """Again at each use, since a tree may be made with x64 and used without it."""
        if self._sizes.max() > checks.max_trials():
            raise ValueError(
                f"size {self._sizes.max()} is past the limit of 2**31 - 1, or 2**53 with x64"
            )

    def _symbols(self, bits: Array) -> Array:
        self._check_precision()
        values = bits.astype(int) << jnp.broadcast_to(self._shift, bits.shape)
        # Not segment_sum, which XLA miscompiles under jit(vmap) when the batch size equals n.
        # Running totals may wrap, but their differences are exact.
        ends = jnp.cumsum(values, axis=-1)[..., np.cumsum(self._widths) - 1]
        return jnp.diff(ends, axis=-1, prepend=jnp.zeros_like(ends[..., :1]))

    def _element(self, symbols: Array) -> Array:
        return symbols.reshape(symbols.shape[:-1] + self._shape)
