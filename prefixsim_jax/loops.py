"""The loops of `jax.lax`, fit for use inside a caller's `jax.shard_map`.

There a value's type says along which mesh axes it varies, and a loop's carry must keep its type.
Ours start as constants and come to vary with the inputs, so they are cast beforehand.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

T = TypeVar("T")


def scan(step: Callable[[T, Any], tuple[T, Any]], carry: T, xs: Any) -> tuple[T, Any]:
    start = _settled(lambda carry: step(carry, jax.tree.map(lambda x: x[0], xs))[0], carry)
    return lax.scan(step, start, xs)


def fori_loop(lower: Any, upper: Any, step: Callable[[Array, T], T], carry: T) -> T:
    start = _settled(lambda carry: step(jnp.asarray(lower), carry), carry)
    return lax.fori_loop(lower, upper, step, start)


def while_loop(going: Callable[[T], Any], step: Callable[[T], T], carry: T) -> T:
    return lax.while_loop(going, step, _settled(step, carry))


def update_if(wanted: Array, update: Callable[[T], T], value: T) -> T:
    """`update(value)` or `value`. It runs only if wanted, unless `wanted` varies under `vmap`."""
    return lax.cond(wanted, update, lambda value: value, _settled(update, value))


def varying_alike(*arrays: Array) -> list[Array]:
    """The arrays, each varying along every axis that any does, as the branches of a `cond` need."""
    axes = frozenset().union(*map(_axes, arrays))
    return [_varying(x, axes) for x in arrays]


def _settled(step: Callable[[T], T], carry: T) -> T:
    """`carry`, varying along the axes that any number of steps can bring in."""
    while _sharded():
        leaves, structure = jax.tree.flatten(carry)
        after = [_axes(leaf) for leaf in jax.tree.leaves(jax.eval_shape(step, carry))]
        if all(axes <= _axes(leaf) for leaf, axes in zip(leaves, after, strict=True)):
            break
        carry = jax.tree.unflatten(structure, map(_varying, leaves, after))
    return carry


def _sharded() -> bool:
    return bool(jax.sharding.get_abstract_mesh().manual_axes)


def _axes(x: Any) -> frozenset[str]:
    return jax.typeof(x).manual_axis_type.varying if _sharded() else frozenset()


def _varying(x: Any, axes: frozenset[str]) -> Any:
    missing = tuple(axes - _axes(x))
    return lax.pcast(x, missing, to="varying") if missing else x
