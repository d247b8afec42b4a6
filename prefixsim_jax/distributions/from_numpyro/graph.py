"""A traced model as one flat graph: calls inlined, scans unrolled, and branches merged."""

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, jaxprs_in_params

from prefixsim_jax.distributions.from_numpyro import operations, tracing
from prefixsim_jax.distributions.from_numpyro.families import Family
from prefixsim_jax.distributions.from_numpyro.forms import (
    Call,
    Cond,
    Form,
    Scan,
    Type,
    form_of,
    type_of,
)
from prefixsim_jax.distributions.from_numpyro.operations import Operation

MAX_TERMS = 2_000_000


@dataclass(eq=False, repr=False, slots=True)
class Term:
    """Result number `result` of an operation. With none it is a constant, a draw or the key."""

    type: Type
    operation: Operation | None = None
    inputs: tuple["Term", ...] = ()
    result: int = 0
    constant: Any = None
    impure: bool = False


class Hole(NamedTuple):
    """How a draw is made: the operands of its hole."""

    name: str
    family: Family
    key: Term
    low: Term
    high: Term
    params: tuple[Term, ...]


class Branches(NamedTuple):
    """A draw inside a `cond`, which is made by `cases[which]`."""

    name: str
    which: Term
    cases: tuple["Hole | Branches", ...]


class FlatGraph:
    """`draws` has a term for each time that a site is sampled, in the order of sampling."""

    def __init__(self, program: ClosedJaxpr) -> None:
        self.key = Term(type_of(program.jaxpr.invars[0]))
        self.draws: dict[Term, Hole | Branches] = {}
        self._terms: dict[Any, Term] = {}
        self._readings: dict[int, Form | Operation] = {}
        self._constants: dict[Any, Term] = {}
        self._repeated: Iterator[Term] = iter(())
        # Equations and constants are known by their ids, so their programs must stay alive.
        self._programs = [program]
        self.outputs = self._call(program, [self.key])

    def call(self, function: Callable[..., Any], arguments: Sequence[Term]) -> list[Term]:
        """The terms for the results of a function of terms."""
        types = (jax.ShapeDtypeStruct(*term.type) for term in arguments)
        with jax.disable_jit(False):
            self._programs.append(jax.make_jaxpr(function)(*types))
        return self._call(self._programs[-1], arguments)

    def inside(self, term: Term) -> Term | None:
        """The same value from smaller operations, for a table, a branch or a custom derivative."""
        assert term.operation is not None
        if term.operation.name == "table":
            return self.call(term.operation.apply, term.inputs)[0]
        if term.operation.name == "cond":
            return self._cond(Cond(term.operation.params["branches"]), [*term.inputs])[term.result]
        if term.operation.name in ("custom_jvp_call", "custom_vjp_call"):
            return self._call(term.operation.params["call_jaxpr"], term.inputs)[term.result]
        return None

    def _call(self, program: ClosedJaxpr, arguments: Sequence[Term]) -> list[Term]:
        body = program.jaxpr
        known: dict[Any, Term] = dict(zip(body.invars, arguments, strict=True))
        for variable, value in zip(body.constvars, program.consts, strict=True):
            known[variable] = self._constant(id(value), value, type_of(variable))

        def read(atom: Any) -> Term:
            if isinstance(atom, Literal):
                return self._constant(
                    id(atom), np.asarray(atom.val, type_of(atom).dtype), type_of(atom)
                )
            return known[atom]

        for eqn in body.eqns:
            known.update(zip(eqn.outvars, self._apply(eqn, [*map(read, eqn.invars)]), strict=True))
        return [*map(read, body.outvars)]

    def _apply(self, eqn: JaxprEqn, inputs: list[Term]) -> list[Term]:
        if eqn.primitive is tracing.hole:
            draw = next(self._repeated, None) or Term(type_of(eqn.outvars[0]))
            key, low, high, *params = inputs
            self.draws[draw] = Hole(
                eqn.params["name"], eqn.params["family"], key, low, high, tuple(params)
            )
            return [draw]
        if id(eqn) not in self._readings:
            self._readings[id(eqn)] = _opened(eqn) or operations.of_equation(eqn)
        reading, types = self._readings[id(eqn)], map(type_of, eqn.outvars)
        if isinstance(reading, Call):
            return self._call(reading.body, inputs)
        if isinstance(reading, Scan):
            return self._scan(reading, inputs, list(types))
        if isinstance(reading, Cond):
            return self._cond(reading, inputs)
        return [self._term(t, reading, inputs, i, bool(eqn.effects)) for i, t in enumerate(types)]

    def _scan(self, scan: Scan, inputs: list[Term], types: list[Type]) -> list[Term]:
        body, fixed, carried, steps = scan
        carry, results, length = inputs[fixed : fixed + carried], {}, len(steps)
        for t in steps:
            step = self._constant(("step", t), np.int32(t), Type((), np.dtype(np.int32)))
            rows = [
                self._term(Type(x.type.shape[1:], x.type.dtype), operations.INDEX, [x, step])
                for x in inputs[fixed + carried :]
            ]
            outputs = self._call(body, inputs[:fixed] + carry + rows)
            carry, results[t] = outputs[:carried], outputs[carried:]
            if len(self._terms) > MAX_TERMS:
                raise ValueError(
                    f"a scan of {length} steps unrolls past {MAX_TERMS} operations; write so long "
                    "a sequence as a TokenModel"
                )
        return carry + [
            self._term(kind, operations.STACK, [results[t][i] for t in range(length)])
            for i, kind in enumerate(types[carried:])
        ]

    def _cond(self, cond: Cond, inputs: list[Term]) -> list[Term]:
        """Every branch is computed, and they share their draws."""
        which, before, outer = inputs[0], self.draws, self._repeated
        cases: list[dict[Term, Hole | Branches]] = []
        results = []
        for branch in cond.branches:
            self.draws, self._repeated = {}, iter(cases[0]) if cases else outer
            results.append(self._call(branch, inputs[1:]))
            cases.append(self.draws)
        self.draws, self._repeated = before, outer
        for draw in (draw for case in cases for draw in case):
            holes = tuple(case[draw] for case in cases if draw in case)
            if len(holes) < len(cases) or len({hole.name for hole in holes}) > 1:
                raise ValueError(f"site {holes[0].name!r} is not drawn in every branch of a cond")
            self.draws[draw] = Branches(holes[0].name, which, holes)
        return [
            each[0]
            if len(set(each)) == 1
            else self._term(each[0].type, operations.SELECT, [which, *each])
            for each in zip(*results, strict=True)
        ]

    def _term(
        self, kind: Type, op: Operation, inputs: Sequence[Term], i: int = 0, impure: bool = False
    ) -> Term:
        """One term serves for a repeated computation."""
        term = Term(kind, op, tuple(inputs), i, impure=impure)
        return self._terms.setdefault((op, term.inputs, i), term)

    def _constant(self, identity: Any, value: Any, kind: Type) -> Term:
        return self._constants.setdefault((identity, kind), Term(kind, constant=value))


def ancestors(roots: Iterable[Term], known: Container[Term] = ()) -> list[Term]:
    """The roots and all that they need, inputs first, without going into what is `known`."""
    found: dict[Term, None] = {}
    pending = [(root, False) for root in roots][::-1]
    while pending:
        term, ready = pending.pop()
        if ready:
            found[term] = None
        elif term not in found and term not in known:
            pending += [(term, True), *((each, False) for each in reversed(term.inputs))]
    return list(found)


def evaluate(roots: Sequence[Term], values: dict[Term, Any]) -> list[Any]:
    """The roots' values, given those of the draws. All that is computed is added to `values`."""
    results: dict[Any, Sequence[Any]] = {}
    for term in ancestors(roots, values):
        if term.operation is None:
            values[term] = term.constant
            continue
        if (call := (term.operation, term.inputs)) not in results:
            results[call] = term.operation.apply(*(values[each] for each in term.inputs))
        values[term] = results[call][term.result]
    return [values[root] for root in roots]


def _opened(eqn: JaxprEqn) -> Form | None:
    """An equation's form, if it is worth a look inside: for a site, or for where a key goes."""
    form, site = form_of(eqn), next(_sites_in(eqn), None)
    if site is not None and form is None:
        tracing.refuse_transformed(name=site)
    keyed = any(jnp.issubdtype(type_of(v).dtype, jax.dtypes.prng_key) for v in eqn.invars)
    return form if keyed or site is not None or isinstance(form, Call) else None


def _sites_in(eqn: JaxprEqn) -> Iterator[str]:
    if eqn.primitive is tracing.hole:
        yield eqn.params["name"]
    for program in jaxprs_in_params(eqn.params):
        for inner in program.eqns:
            yield from _sites_in(inner)
