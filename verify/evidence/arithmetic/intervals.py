"""Enclosing a formula's values over a box whose sides may be wide or infinite."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import sympy
from flint import arb, fmpq
from sympy import Expr, Symbol

from verify.evidence.arithmetic.balls import sign
from verify.evidence.arithmetic.functions import DEFINITIONS, U
from verify.evidence.arithmetic.operations import (
    FUNCTIONS,
    INFINITY,
    OPERATIONS,
    ZERO,
    Bounds,
    Undefined,
    log1p,
    power,
)
from verify.evidence.work import spend

PRECISION = 192
_WORK_PER_STEP = 3


class Enclosure:
    """A formula compiled to interval operations. Constants get the precision in force now.

    Raises:
        Undefined: if a constant may be undefined.
    """

    def __init__(self, formula: Expr, variables: Sequence[Symbol] = ()) -> None:
        if missing := formula.free_symbols - set(variables):
            raise ValueError(f"no range is given for {', '.join(sorted(map(str, missing)))}")
        self._slots: dict[Expr, int] = {x: i for i, x in enumerate(variables)}
        self._values: list[Bounds] = [Bounds(ZERO, ZERO)] * len(variables)
        self._steps: list[tuple[int, Callable[..., Bounds], list[int]]] = []
        self._singular_at_zero: list[int] = []
        self._result = self._compile(formula)

    def __call__(self, *box: Bounds, continuous: bool = False) -> Bounds:
        """Bounds on every value that the formula takes on the box.

        Raises:
            Undefined: if the box may leave the domain or, with `continuous`, touch a pole.
        """
        spend(_WORK_PER_STEP * len(self._steps))
        values = [*box, *self._values[len(box) :]]
        for slot, operation, arguments in self._steps:
            values[slot] = operation(*[values[i] for i in arguments])
        if continuous and any(values[i].low <= 0 <= values[i].high for i in self._singular_at_zero):
            raise Undefined
        return values[self._result]

    def _compile(self, node: Expr) -> int:
        if node in self._slots:
            return self._slots[node]
        operation, operands = _operation(node)
        arguments = [self._compile(operand) for operand in operands]
        slot = self._slots[node] = len(self._values)
        singular = operation is FUNCTIONS["log"] or (
            node.is_Pow and not (node.exp.is_Rational and node.exp > 0)
        )
        if node.is_number:
            values = [self._values[i] for i in arguments]
            if singular and values[0].low <= 0 <= values[0].high:
                raise Undefined
            self._values.append(operation(*values))
            return slot
        self._values.append(Bounds(ZERO, ZERO))
        self._steps.append((slot, operation, arguments))
        if singular:
            self._singular_at_zero.append(arguments[0])
        return slot


def _operation(node: Expr) -> tuple[Callable[..., Bounds], Sequence[Expr]]:
    if node.is_Rational or node in (sympy.E, sympy.pi):
        named = {sympy.E: arb.const_e, sympy.pi: arb.pi}
        value = arb(fmpq(node.p, node.q)) if node.is_Rational else named[node]()
        return partial(Bounds.between, value, value), ()
    if node.is_Pow and node.exp.is_Rational:
        return partial(power, p=node.exp.p, q=node.exp.q), (node.base,)
    if node.func is sympy.log and node.is_number and node.args[0].as_coeff_Add()[0] == 1:
        return log1p, (node.args[0] - 1,)  # Adding the 1 would drown a tiny constant.
    if node is sympy.GoldenRatio:
        return _operation((1 + sympy.sqrt(5)) / 2)
    if node.func in DEFINITIONS:
        return partial(Enclosure(DEFINITIONS[node.func], [U]), continuous=True), node.args
    if kind(node) not in OPERATIONS:
        raise ValueError(
            f"cannot enclose {node}: use arithmetic, powers, roots, exp, log, Abs, Min, Max, atan, "
            "erf, erfc and the hyperbolic functions"
        )
    return OPERATIONS[kind(node)], node.args


def kind(node: Expr) -> type:
    """The node's function, or SymPy's own if this is a version of it that does not round."""
    return getattr(node.func, "original", node.func)


def is_enclosed(node: Expr) -> bool:
    """Whether there is an operation for the top of a formula."""
    named = (sympy.E, sympy.pi, sympy.GoldenRatio)
    return node.is_Rational or node in named or kind(node) in OPERATIONS or node.func in DEFINITIONS


def enclose(x: Expr) -> Bounds:
    """Bounds on a constant, which may be infinite."""
    if x in (sympy.oo, -sympy.oo):
        end = INFINITY if x > 0 else -INFINITY
        return Bounds(end, end)
    return Enclosure(x)()


def enclose_range(span: sympy.Interval) -> Bounds:
    return enclose(span.start).hull(enclose(span.end))


def evaluate(x: Expr) -> arb:
    """A ball around a constant, at the working precision. NaN if it may be undefined."""
    try:
        return arb.union(*enclose(x))
    except Undefined:
        return arb.nan()


@lru_cache(4096)
def sign_of(x: Expr) -> int | None:
    """The sign of a constant, if balls can tell it. SymPy's own is a guess from a few digits."""
    if x.is_Rational or x in (sympy.oo, -sympy.oo):
        return bool(x > 0) - bool(x < 0)
    try:
        return sign(partial(evaluate, x))[0] if x.is_number else None
    except ValueError:  # A function that only SymPy knows.
        return None
