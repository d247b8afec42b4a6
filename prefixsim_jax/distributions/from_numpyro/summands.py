"""A log weight that is a sum, such as the energy of a ring of spins, taken apart again."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from prefixsim_jax.distributions.from_numpyro.graph import Term, ancestors, evaluate
from prefixsim_jax.distributions.from_numpyro.scopes import Scopes

_LINEAR = {"add", "sub", "neg", "reduce_sum", "broadcast_in_dim", "reshape", "squeeze", "stack"}


def summands(total: Term, scopes: Scopes, constants: dict[Term, Any]) -> dict[Term, Array]:
    """Terms, and coefficients for their entries, that add up to the sum of `total`'s entries."""
    found = {total: jnp.ones(total.type.shape)}
    for term in reversed(ancestors([total])):
        # A pair is narrow enough, and most densities of one observation stay whole.
        if term not in found or max(map(len, scopes.of(term).flat), default=0) <= 2:
            continue
        if places := _linear_in(term, scopes):
            shares = _transposed(term, places, found.pop(term), constants)
            for x, share in zip((term.inputs[i] for i in places), shares, strict=True):
                found[x] = found[x] + share if x in found else share
    return found


def _linear_in(term: Term, scopes: Scopes) -> list[int]:
    """The operands in which a term is linear, provided that the others are constant."""
    assert term.operation is not None
    name, kind = term.operation.name, np.dtype(term.type.dtype)
    varying = [i for i, x in enumerate(term.inputs) if scopes.varies(x)]
    # Other types round or wrap around.
    if kind.kind not in "fi" or kind.itemsize < 4:
        return []
    if name in _LINEAR:
        return list(range(len(term.inputs)))
    if name in ("select", "select_n") and 0 not in varying:
        return list(range(1, len(term.inputs)))
    if name == "convert_element_type":
        return [0] if kind.kind == "f" or np.dtype(term.inputs[0].type.dtype).kind in "bi" else []
    scaled = name == "mul" or (kind.kind == "f" and name == "dot_general")
    scaled |= kind.kind == "f" and name == "div" and varying == [0]
    return varying if scaled and len(varying) == 1 else []


def _transposed(
    term: Term, places: list[int], coefficients: Array, constants: dict[Term, Any]
) -> tuple[Array, ...]:
    operation = term.operation
    assert operation is not None
    if operation.name == "convert_element_type":
        return (coefficients,)
    fixed = {i: evaluate([x], constants)[0] for i, x in enumerate(term.inputs) if i not in places}
    if operation.name not in ("select", "select_n"):
        fixed = {i: jnp.asarray(x, float) for i, x in fixed.items()}

    def apply(*parts: Array) -> Array:
        operands = fixed | dict(zip(places, parts, strict=True))
        return operation.apply(*(operands[i] for i in sorted(operands)))[0].astype(float)

    zeros = (jnp.zeros(term.inputs[i].type.shape) for i in places)
    return jax.vjp(apply, *zeros)[1](coefficients)
