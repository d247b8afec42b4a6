"""The calls, scans and branches of a traced program, which the graph looks inside.

JAX promises nothing about a primitive's parameters. So an equation with an unknown parameter, or
with types that do not fit, has no form.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jax.extend.core import ClosedJaxpr, JaxprEqn


class Type(NamedTuple):
    shape: tuple[int, ...]
    dtype: Any


class Call(NamedTuple):
    body: ClosedJaxpr


class Scan(NamedTuple):
    """The operands are `fixed` constants, `carried` values, and arrays with a row for each step."""

    body: ClosedJaxpr
    fixed: int
    carried: int
    steps: range


class Cond(NamedTuple):
    """The first operand picks the branch that gets the others."""

    branches: Sequence[ClosedJaxpr]


Form = Call | Scan | Cond

_SCAN = {"jaxpr", "length", "reverse"}
# These repeat what the types say, or only steer the compiler.
_SCAN_EXTRAS = {"num_consts", "num_carry", "ft_in", "ft_out", "linear", "unroll"}


def form_of(eqn: JaxprEqn) -> Form | None:
    name, params = eqn.primitive.name, eqn.params
    inputs, outputs = _types(eqn.invars), _types(eqn.outvars)
    if name == "jit" and _maps(params.get("jaxpr"), inputs, outputs):
        return Call(params["jaxpr"])
    if name == "cond" and params.keys() - {"branches_platforms"} == {"branches"}:
        fits = all(_maps(branch, inputs[1:], outputs) for branch in params["branches"])
        return Cond(params["branches"]) if fits else None
    if name == "scan" and params.keys() - _SCAN_EXTRAS == _SCAN:
        return _scan(inputs, outputs, **{name: params[name] for name in _SCAN})
    return None


def type_of(atom: Any) -> Type:
    return Type(tuple(getattr(atom.aval, "shape", ())), getattr(atom.aval, "dtype", None))


def _scan(
    inputs: list[Type], outputs: list[Type], jaxpr: Any, length: int, reverse: bool
) -> Scan | None:
    """What is not scanned over has the same type inside the body as outside."""
    if not isinstance(jaxpr, ClosedJaxpr):
        return None
    taken, given = _types(jaxpr.jaxpr.invars), _types(jaxpr.jaxpr.outvars)
    whole = sum(a == b for a, b in zip(inputs, taken, strict=False))
    carried = sum(a == b for a, b in zip(outputs, given, strict=False))

    def stacked(rows: list[Type]) -> list[Type]:
        return [Type((length, *row.shape), row.dtype) for row in rows]

    carry = taken[whole - carried : whole]
    fits = inputs == taken[:whole] + stacked(taken[whole:])
    fits &= carry == given[:carried] and outputs == carry + stacked(given[carried:])
    steps = range(length)[:: -1 if reverse else 1]
    return Scan(jaxpr, whole - carried, carried, steps) if fits else None


def _maps(program: Any, inputs: list[Type], outputs: list[Type]) -> bool:
    return (
        isinstance(program, ClosedJaxpr)
        and _types(program.jaxpr.invars) == inputs
        and _types(program.jaxpr.outvars) == outputs
    )


def _types(atoms: Sequence[Any]) -> list[Type]:
    return [type_of(atom) for atom in atoms]
