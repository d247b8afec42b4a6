"""Tracing a function as it stands now, whatever JAX remembers of it."""

import gc
import itertools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.extend import core

from prefixsim_jax.programs import closures
from prefixsim_jax.programs.reading import bodies, equations, interpret, is_users

# Under a new value of this, JAX traces every function anew, and keeps what it has compiled.
_CONTEXT, _SERIAL = jax.make_user_context(None), itertools.count()


def fresh(function: Callable[..., Any], *args: Any) -> tuple[core.ClosedJaxpr, Any]:
    """The program of `function(*args)`, and the shapes of its result.

    JAX converts a 64-bit NumPy array once, and serves that copy to every caller, at any precision,
    for as long as one cached trace holds it. It has no way to drop one copy. So its caches are
    cleared, but only once a copy is seen to differ from its array.
    """
    named = closures.named((function, args))
    jitted = any(map(closures.is_users_jit, named))  # An inlined one leaves no mark in a trace.
    traced, shapes = _anew(function, args, jitted)
    read = _numpy_shapes(traced, args)
    arrays = [x for x in named if closures.is_wide_array(x) and x.shape in read]
    if not any(map(_is_stale, arrays)):
        return traced, shapes
    del traced
    jax.clear_caches()
    gc.collect()  # What JAX has lowered is in cycles, and holds the copy too.
    if any(map(_is_stale, arrays)):
        raise ValueError(
            "the function reads a NumPy array that was changed in place, and JAX still holds "
            "its old values. Give the function a copy of the array"
        )
    return _anew(function, args, jitted)


def served(x: np.ndarray) -> np.ndarray:
    """What JAX reads in place of this array."""
    traced: Any = jax.make_jaxpr(lambda: x)()
    if traced.consts:
        return traced.consts[0]
    (literal,) = traced.jaxpr.outvars
    return np.asarray(literal.val, literal.aval.dtype)


def verbatim(function: Callable[..., Any], *args: Any) -> core.ClosedJaxpr:
    """The program with the users' functions left in place, which is the same in every release."""
    with _CONTEXT((next(_SERIAL), "verbatim")):
        return jax.make_jaxpr(lambda *args: function(*args))(*args)


def is_verbatim() -> bool:
    return isinstance(_CONTEXT.value, tuple)


def constants(traced: core.ClosedJaxpr) -> list[Any]:
    """The arrays that it closes over, with those of the calls in it."""
    parts = [traced, *(body for step in equations(traced) for body in bodies(step))]
    return [x for part in parts for x in getattr(part, "consts", ())]


def hoisted(traced: core.ClosedJaxpr) -> core.ClosedJaxpr:
    """The same program, with its own copies of its constants and of those of the calls in it."""
    if any(map(_holds_constants, traced.jaxpr.eqns)):
        traced = jax.make_jaxpr(lambda *args: _inlined(traced, args))(*traced.in_avals)
    copies = [np.array(x) if isinstance(x, np.ndarray) else x for x in traced.consts]
    return core.ClosedJaxpr(traced.jaxpr, copies)


def _anew(
    function: Callable[..., Any], args: tuple[Any, ...], jitted: bool
) -> tuple[core.ClosedJaxpr, Any]:
    def once() -> tuple[core.ClosedJaxpr, Any]:
        return jax.make_jaxpr(lambda *args: function(*args), return_shape=True)(*args)

    traced, shapes = once()
    # JAX remembers the bodies of jit and of loops. It also keeps for good what it traces under a
    # new context, all of jax.numpy included, so only a function with such a body is given one.
    loops = any(step.primitive.name in ("scan", "while", "cond") for step in traced.jaxpr.eqns)
    if jitted or loops or any(map(is_users, equations(traced))):
        with _CONTEXT(next(_SERIAL)):
            return once()
    return traced, shapes


def _numpy_shapes(traced: core.ClosedJaxpr, args: tuple[Any, ...]) -> set[tuple[int, ...]]:
    """The shapes of the NumPy arrays that it may have read. One with no axis becomes a literal."""
    read = [*constants(traced), *jax.tree.leaves(args)]
    return {(), *(x.shape for x in read if isinstance(x, np.ndarray))}


def _is_stale(x: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        return x.astype(jax.dtypes.canonicalize_dtype(x.dtype)).tobytes() != served(x).tobytes()


def _holds_constants(step: core.JaxprEqn) -> bool:
    if step.primitive.name != "jit":
        return False
    (body,) = bodies(step)
    return bool(body.consts) or any(map(_holds_constants, body.jaxpr.eqns))


def _inlined(traced: core.ClosedJaxpr, args: Any) -> list[Any]:
    def apply(step: core.JaxprEqn, operands: list[Any]) -> list[Any]:
        if _holds_constants(step):
            return _inlined(bodies(step)[0], operands)
        with step.ctx.manager:
            made = step.primitive.bind(*operands, **step.primitive.get_bind_params(step.params))
        return made if step.primitive.multiple_results else [made]

    return interpret(traced, args, apply, lambda x: x.val if isinstance(x, core.Literal) else x)
