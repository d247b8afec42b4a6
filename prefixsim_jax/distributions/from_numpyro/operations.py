"""Operations that compare equal when they compute the same, whichever trace they came from."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal

# A custom derivative is made anew by each trace; the function's name and body stand for it.
_RULES = "jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees"


class Operation:
    """A function from arrays to a list of arrays, known by its name and settings."""

    def __init__(
        self, name: str, settings: Hashable, apply: Callable[..., Sequence[Array]]
    ) -> None:
        self.name, self.settings, self.apply = name, settings, apply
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

    return Operation(primitive.name, _settings(eqn), apply)


def _settings(eqn: JaxprEqn) -> Hashable:
    params = sorted((name, value) for name, value in eqn.params.items() if name not in _RULES)
    return eqn.primitive, _frozen(params)


def _frozen(value: Any) -> Hashable:
    if isinstance(value, ClosedJaxpr):
        return _frozen_program(value.jaxpr), tuple(map(_Itself, value.consts))
    if isinstance(value, Jaxpr):
        return _frozen_program(value)
    if isinstance(value, list | tuple):
        return tuple(map(_frozen, value))
    try:
        hash(value)
    except TypeError:
        return _Itself(value)
    return value


def _frozen_program(program: Jaxpr) -> Hashable:
    made = [*program.constvars, *program.invars, *(v for eqn in program.eqns for v in eqn.outvars)]
    numbers = {variable: i for i, variable in enumerate(made)}

    def named(atoms: Sequence[Any]) -> Hashable:
        return tuple(
            (a.aval, np.asarray(a.val).tobytes()) if isinstance(a, Literal) else numbers[a]
            for a in atoms
        )

    body = tuple((_settings(eqn), named(eqn.invars)) for eqn in program.eqns)
    return (
        program.debug_info.func_src_info,
        tuple(v.aval for v in made),
        body,
        named(program.outvars),
    )


class _Itself:
    """Equal only to a holder of the very same object."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, _Itself) and self.value is other.value
