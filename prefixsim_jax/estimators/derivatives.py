"""Refusing the derivative of an estimate.

JAX would differentiate it with the samples held fixed, which gives a wrong number and no warning.
The refusal comes only when a tangent of the result is needed, so an estimate may still be logged
from inside a function under `grad`. Forward mode outside `jit` needs every tangent.
"""

from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

T = TypeVar("T")


def without_derivative(estimate: Callable[..., T], *arguments: Any) -> T:
    """`estimate(*arguments)`, whose derivative in any argument raises `TypeError`."""
    result = estimate(*jax.lax.stop_gradient(arguments))
    sources = [leaf for leaf in jax.tree.leaves(arguments) if _is_float(leaf)]
    return jax.tree.map(lambda x: _depending_on(x, sources) if _is_float(x) else x, result)


def _is_float(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jnp.inexact)


@jax.custom_jvp
def _depending_on(value: jax.Array, sources: list[jax.Array]) -> jax.Array:
    return value


@_depending_on.defjvp
def _tangent(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    moved = sum(jnp.sum(tangent).real.astype(primals[0].dtype) for tangent in tangents[1])
    return _depending_on(*primals), _refused.bind(tangents[0] + moved)


def _refuse(*_: Any) -> NoReturn:
    raise TypeError(
        "an estimate has no derivative: its samples, and when it stops, depend on the parameters "
        "in a way that JAX cannot see. Differentiate the exact ps.kl or ps.tv, or put "
        "jax.lax.stop_gradient on the parameters that the estimator is given"
    )


# A linear map that can be traced, but neither evaluated nor transposed.
_refused = Primitive("derivative_of_an_estimate")
_refused.def_abstract_eval(lambda tangent: tangent)
_refused.def_impl(_refuse)
mlir.register_lowering(_refused, _refuse)
batching.defvectorized(_refused)
ad.deflinear2(_refused, lambda ct, _: [None] if isinstance(ct, ad.Zero) else _refuse())
