"""Operations that compare equal when they compute the same, whichever trace they came from."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import JaxprEqn, jaxprs_in_params

from prefixsim_jax.programs import reading


class Operation:
    """A function from arrays to a list of arrays, known by its name and settings.

    `params` are those of its JAX primitive, if it has one.
    """

    def __init__(
        self,
        name: str,
        settings: Hashable,
        apply: Callable[..., Sequence[Array]],
        params: Any = None,
    ) -> None:
        self.name, self.settings, self.apply, self.params = name, settings, apply, params
        self._hash = hash((name, settings))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: Any) -> bool:
        return self is other or (
            isinstance(other, Operation)
            and (self._hash, self.name, self.settings) == (other._hash, other.name, other.settings)
        )


STACK = Operation("stack", (), lambda *rows: [jnp.stack(rows)])
INDEX = Operation("index", (), lambda rows, i: [lax.dynamic_index_in_dim(rows, i, keepdims=False)])
SELECT = Operation("select", (), lambda which, *cases: [lax.select_n(which, *cases)])


def of_equation(eqn: JaxprEqn) -> Operation:
    primitive, params = eqn.primitive, eqn.params

    def apply(*operands: Array) -> Sequence[Array]:
        result = primitive.bind(*operands, **primitive.get_bind_params(params))
        return result if primitive.multiple_results else [result]

    # A custom derivative is made anew by each trace; the function's name and body stand for it.
    settings = reading.settings(eqn, False), *_functions(eqn)
    return Operation(primitive.name, settings, apply, params)


def _functions(eqn: JaxprEqn) -> Iterator[str | None]:
    """The name and place of each function that runs inside a step."""
    for body in jaxprs_in_params(eqn.params):
        yield body.debug_info.func_src_info
        for inner in body.eqns:
            yield from _functions(inner)
