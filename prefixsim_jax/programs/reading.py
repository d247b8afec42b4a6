"""Reading a traced program: its steps, its identity, and what each output depends on."""

import hashlib
import os
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np
from jax.extend import core

T = TypeVar("T")
Labels = frozenset[Any]
Rule = Callable[[core.JaxprEqn, Labels], Labels]

CALLS = {"jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "custom_vmap_call", "remat2"}
# Steps that may give something new at each call.
CALLBACKS = {"pure_callback", "io_callback", "buffer_callback", "rng_uniform"}

# The compiled functions here compute from their arguments alone.
_LIBRARY = Path(__file__).parents[1]
_PURE = jax.__path__[0] + os.sep, str(_LIBRARY / "random"), str(_LIBRARY / "distributions/walk.py")


def unclosed(traced: Any) -> core.Jaxpr:
    """The steps and variables of a program, whether or not it comes with its constants."""
    return getattr(traced, "jaxpr", traced)


def bodies(step: core.JaxprEqn) -> list[Any]:
    """The programs that a call, a branch or a loop runs."""
    values = (x for p in step.params.values() for x in (p if type(p) is tuple else (p,)))
    return [x for x in values if isinstance(x, core.Jaxpr | core.ClosedJaxpr)]


def equations(traced: Any) -> Iterator[core.JaxprEqn]:
    """Every step, with those inside calls, branches and loops."""
    for step in unclosed(traced).eqns:
        yield step
        for body in bodies(step):
            yield from equations(body)


def interpret(
    traced: Any,
    inputs: Sequence[T],
    apply: Callable[[core.JaxprEqn, list[T]], Sequence[T]],
    constant: Callable[[Any], T],
) -> list[T]:
    """Run a program on values of one's own, and return those of its outputs.

    `apply` gives a step's outputs from its operands. `constant` gives the value of a `Literal`, or
    of an array that the program closes over.
    """
    jaxpr, consts = unclosed(traced), map(constant, getattr(traced, "consts", ()))
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*consts, *inputs], strict=True))

    def read(atoms: Sequence[Any]) -> list[T]:
        return [constant(x) if isinstance(x, core.Literal) else known[x] for x in atoms]

    for step in jaxpr.eqns:
        known.update(zip(step.outvars, apply(step, read(step.invars)), strict=True))
    return read(jaxpr.outvars)


def is_users(step: core.JaxprEqn) -> bool:
    """Whether the step calls a function that a user may have written or wrapped."""
    sources = (unclosed(body).debug_info.func_src_info or "" for body in bodies(step))
    return not all(source.partition(" at ")[2].startswith(_PURE) for source in sources)


def scan_layout(step: core.JaxprEqn) -> tuple[int, int]:
    """How many constants and carries a scan has. What is scanned over has one more axis outside."""
    body = unclosed(step.params["jaxpr"])

    def unstacked(outer: Sequence[Any], inner: Sequence[Any]) -> int:
        return sum(_shape(a) == _shape(b) for a, b in zip(outer, inner, strict=True))

    carries = unstacked(step.outvars, body.outvars)
    return unstacked(step.invars, body.invars) - carries, carries


def signature(traced: Any, differentiable: bool) -> Hashable:
    """Equal for two programs only if they compute the same from the same constants and inputs.

    A user's own rule for a derivative is traced only when it is needed. So a program that has one
    and is `differentiable` equals no other.
    """
    jaxpr = unclosed(traced)
    numbers = {var: i for i, var in enumerate([*jaxpr.constvars, *jaxpr.invars])}

    def name(atom: Any) -> Hashable:
        return (atom.aval, content(atom.val)) if isinstance(atom, core.Literal) else numbers[atom]

    steps: list[Hashable] = [tuple(var.aval for var in numbers)]
    for step in jaxpr.eqns:
        steps.append((settings(step, differentiable), *map(name, step.invars)))
        numbers.update({var: (len(steps), i) for i, var in enumerate(step.outvars)})  # type: ignore[misc]
    return *steps, *map(name, jaxpr.outvars)


def settings(step: core.JaxprEqn, differentiable: bool) -> Hashable:
    """The `signature` of one step, without its operands."""

    def describe(value: Any) -> Hashable:
        if isinstance(value, core.Jaxpr | core.ClosedJaxpr):
            return signature(value, differentiable), *map(content, getattr(value, "consts", ()))
        if isinstance(value, tuple | list):
            return type(value), *map(describe, value)
        if isinstance(value, np.ndarray | jax.Array):
            return content(value)
        return (type(value), value) if isinstance(value, Hashable) else object()

    params = list(step.params.values())
    if step.primitive.name.startswith("custom_") and step.primitive.name in CALLS:
        params = [object()] if differentiable and is_users(step) else bodies(step)
    return step.primitive, describe(params)


def content(value: Any) -> Hashable:
    """Equal for two concrete arrays only if they hold the same."""
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        return value.dtype, content(jax.random.key_data(value))
    data = np.asarray(value)
    return data.dtype, data.shape, hashlib.sha256(data.tobytes()).digest()


def flow(traced: Any, inputs: Sequence[Labels], rule: Rule = lambda _, met: met) -> list[Labels]:
    """For each output, the labels of the inputs that it is computed from.

    Calls, branches and loops are followed. Any other step gives its outputs `rule(step, labels)`,
    for the labels of all its operands.
    """
    return interpret(traced, inputs, partial(_through, rule=rule), lambda _: frozenset())


def _through(step: core.JaxprEqn, given: list[Labels], rule: Rule) -> list[Labels]:
    name, params = step.primitive.name, step.params
    if name in CALLS:
        return flow(bodies(step)[0], given, rule)
    if name == "cond":
        branches = [flow(branch, given[1:], rule) for branch in params["branches"]]
        return [given[0].union(*each) for each in zip(*branches, strict=True)]
    if name == "scan":
        start, carries = scan_layout(step)

        def turn(carry: list[Labels]) -> list[Labels]:
            return flow(params["jaxpr"], given[:start] + carry + given[start + carries :], rule)

        carry = _settle(turn, given[start : start + carries])
        return carry + turn(carry)[carries:]
    if name == "while":
        a, b = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
        carry = _settle(lambda c: flow(params["body_jaxpr"], given[a:b] + c, rule), given[b:])
        (going,) = flow(params["cond_jaxpr"], given[:a] + carry, rule)
        return [labels | going for labels in carry]
    return [rule(step, frozenset().union(*given))] * len(step.outvars)


def _settle(turn: Callable[[list[Labels]], list[Labels]], carry: list[Labels]) -> list[Labels]:
    """The labels that a loop's carry can have after any number of turns."""
    while (after := [a | b for a, b in zip(carry, turn(carry), strict=False)]) != carry:
        carry = after
    return carry


def _shape(atom: Any) -> tuple[int, ...]:
    return getattr(atom.aval, "shape", ())
