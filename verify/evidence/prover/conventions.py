"""Where SymPy's rules for sums and counts hold.

They give binomial(n - 1, n - 1) the value 1 and a sum from 3 to n its n - 2 terms, even at n = 0.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import sympy
from flint import ctx
from sympy import Expr, Interval, Symbol

from verify.evidence.arithmetic.intervals import PRECISION, Enclosure
from verify.evidence.arithmetic.operations import INFINITY, Bounds, Undefined
from verify.evidence.formulas import admits, show

_SMALL = [sympy.Integer(k) for k in (0, 1, -1, 2)]


def irregular(formula: Expr, spans: Mapping[Symbol, Interval]) -> str:
    """Why the rules may fail somewhere on the ranges, or nothing."""
    with ctx.workprec(PRECISION):
        box = {x: _bounds(x, span) for x, span in spans.items()}
        return next(_exceptions(formula, box), "")


def edges(spans: Mapping[Symbol, Interval]) -> dict[Symbol, list[Expr]]:
    """For each variable, the small ends of its range and the small whole numbers in it."""
    found = {}
    for x, span in spans.items():
        ends = [end for end in (span.start, span.end) if end.is_Rational and abs(end) <= 20]
        places = [v for v in dict.fromkeys([*ends, *_SMALL]) if admits(x, span, v)]
        found[x] = places or [x]
    return found


def _exceptions(node: Expr, box: dict[Symbol, Bounds]) -> Iterator[str]:
    counts = []
    if isinstance(node, sympy.Sum | sympy.Product):
        for index, low, high in reversed(node.limits):
            if abs(count := high - low + 1) != sympy.oo:
                # A symbol of which nothing is declared is whole wherever the sum is defined.
                plain = {
                    x: sympy.Dummy(integer=True) for x in count.free_symbols if x.is_real is None
                }
                if not count.xreplace(plain).is_integer:
                    yield f"{show(node)} may not have a whole number of terms; declare integer=True"
                yield from _if_negative(node, count, box)
            box = box | {index: Bounds(_over(low, box).low, _over(high, box).high)}
    elif isinstance(node, sympy.binomial | sympy.ff | sympy.rf):
        top, k = node.args  # With a fixed k, each is a polynomial.
        counts = [] if k.is_Integer and k >= 0 else [top - int(node.func is sympy.rf)]
    elif "combinatorial" in str(node.func.__module__) and node.func is not sympy.factorial:
        counts = list(node.args)
    for count in counts:
        yield from _if_negative(node, count, box)
    for part in node.args:
        yield from _exceptions(part, box)


def _if_negative(node: Expr, count: Expr, box: dict[Symbol, Bounds]) -> Iterator[str]:
    if _over(count, box).low < 0:
        yield f"{show(node)} depends on a convention where {show(count)} < 0; narrow the range"


def _bounds(x: Symbol, span: Interval) -> Bounds:
    low, high = _over(span.start, {}).low, _over(span.end, {}).high
    if x.is_integer and low.is_finite():
        excluded = (span.left_open and span.start.is_Integer) or (x.is_positive and low.is_zero())
        low = low.ceil() + int(bool(excluded))
    return Bounds(low, high)


def _over(formula: Expr, box: dict[Symbol, Bounds]) -> Bounds:
    with suppress(Undefined, ValueError):
        return Enclosure(formula, list(box))(*box.values())
    return Bounds(-INFINITY, INFINITY)
