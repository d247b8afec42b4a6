"""Inputs that are sharded along a mesh's explicit axes, as `jax.make_mesh` makes them.

There each gather, reshape and loop must say how its result is sharded. The library's compiled
functions instead hand those axes to the compiler while they run.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import jax
from jax.sharding import NamedSharding, PartitionSpec

F = TypeVar("F", bound=Callable[..., Any])


def automatic(f: F, layout: Callable[..., Any] | None = None) -> F:
    """`f`, with explicit axes left to the compiler. Put it under `jit`.

    Args:
        f: a function of positional arguments. Leaves that are no JAX arrays pass as they are.
        layout: `layout(*arguments)` gives the result's `PartitionSpec`, or a pytree of them. By
            default, the result is replicated.
    """

    @wraps(f)
    def run(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        arrays = {i: leaf for i, leaf in enumerate(leaves) if isinstance(leaf, jax.Array)}
        meshes = (jax.typeof(array).sharding.mesh for array in arrays.values())
        current = jax.sharding.get_abstract_mesh()
        mesh = next((m for m in meshes if m.explicit_axes), current) if current.empty else current
        if not mesh.explicit_axes:
            return f(*arguments)

        def inside(arrays: dict[int, jax.Array]) -> Any:
            given = [arrays.get(i, leaf) for i, leaf in enumerate(leaves)]
            return f(*jax.tree.unflatten(structure, given))

        specs = layout(*arguments) if layout else PartitionSpec()
        out = jax.tree.map(lambda spec: NamedSharding(mesh, spec), specs)
        return jax.sharding.auto_axes(inside, axes=mesh.explicit_axes, out_sharding=out)(arrays)

    return cast(F, run)


def along(x: Any, axes: int | None = None) -> PartitionSpec:
    """How the first `axes` axes of `x` are sharded."""
    return PartitionSpec(*tuple(jax.typeof(x).sharding.spec)[:axes])


def like(*arrays: Any) -> PartitionSpec:
    """The layout of an elementwise result: that of the first sharded array of the full rank."""
    rank = max(x.ndim for x in arrays)
    return next((along(x) for x in arrays if x.ndim == rank and any(along(x))), PartitionSpec())


def replicated(x: jax.Array) -> jax.Array:
    """`x` whole on every device, as a table that each path reads must be."""
    return jax.jit(automatic(lambda x: x))(x) if any(along(x)) else x
