"""A function as a pytree: its traced program is static, and what it closes over are leaves."""

from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend import core
from jax.tree_util import Partial

from prefixsim_jax import checks
from prefixsim_jax.programs import reading, tracing
from prefixsim_jax.pytree import Pytree


class Code:
    """A function's traces, one for each kind of arguments. The first says what it is equal to."""

    def __init__(self, function: Partial, args: tuple[Any, ...]) -> None:
        bound, self._structure = jax.tree.flatten(function)
        self._traces: dict[Hashable, tuple[core.ClosedJaxpr, Any]] = {}
        self.traced, self.result = self._trace(*jax.tree.map(_unsharded, (bound, args)))
        differentiable = checks.is_traced((bound, args, self.traced.consts))
        structures = jax.tree.structure(args), jax.tree.structure(self.result)
        self._signature = reading.signature(self.traced, differentiable), structures
        self._hash = hash(self._signature)

    def run(self, consts: list[Any], bound: list[Any], args: tuple[Any, ...]) -> Any:
        traced, result = self._trace(bound, args)
        if _shapes(traced.consts) != _shapes(consts):
            raise ValueError(
                "a function read other arrays when it was traced again. It must not change, or "
                "draw from Python's or NumPy's generators, during a call"
            )
        closed = core.ClosedJaxpr(traced.jaxpr, consts)
        outputs = core.jaxpr_as_fun(closed)(*jax.tree.leaves((bound, args)))
        return jax.tree.unflatten(jax.tree.structure(result), map(jnp.asarray, outputs))

    def _trace(self, bound: list[Any], args: tuple[Any, ...]) -> tuple[core.ClosedJaxpr, Any]:
        """Inside a mesh, a trace holds only for arguments that are laid out as its own were."""
        leaves, structure = jax.tree.flatten((bound, args))
        kind = structure, jax.sharding.get_abstract_mesh(), *map(jax.typeof, leaves)
        if kind not in self._traces:
            function = jax.tree.unflatten(self._structure, bound)
            traced, result = tracing.fresh(_call, function, args)
            self._traces[kind] = tracing.hoisted(traced), result
        return self._traces[kind]

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and self._signature == other._signature


class Program(Pytree):
    """A function as it was when `trace` met it."""

    static = ("code",)

    def __init__(self, code: Code, bound: list[Any]) -> None:
        self.code = code
        self.consts, self.bound = checks.rounded((list(code.traced.consts), bound))

    def __call__(self, *args: Any) -> Any:
        return self.code.run(self.consts, self.bound, args)


def trace(function: Callable[..., Any], *args: Any) -> Program:
    """`function`, for arguments like `args`. The arguments bound by a `Partial` are data too."""
    function = function if isinstance(function, Partial) else Partial(function)
    return Program(Code(function, args), jax.tree.leaves(function))


def _call(function: Partial, args: tuple[Any, ...]) -> Any:
    return checks.rounded(function(*args))


def _unsharded(x: Any) -> Any:
    """The library leaves explicit axes to the compiler, so a user's code never has to name them."""
    kind = jax.typeof(x)
    if not kind.sharding.mesh.explicit_axes:
        return x
    return jax.ShapeDtypeStruct(kind.shape, kind.dtype, weak_type=kind.weak_type)


def _shapes(arrays: Any) -> list[tuple[Any, ...]]:
    return [(x.shape, x.dtype) for x in arrays]
