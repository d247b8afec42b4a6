"""Whether the conditions of a deduction hold throughout its range."""

from collections.abc import Iterable, Mapping
from itertools import pairwise

import sympy
from sympy import Dummy, Expr, Interval, Mul, S
from sympy.core.function import AppliedUndef

from verify.evidence.deduction.facts import NONZERO, Condition, declared
from verify.evidence.deduction.sums import Total
from verify.evidence.formulas import show
from verify.evidence.prover.inequalities import prove
from verify.evidence.record import Verdict

Spans = Mapping[Expr, sympy.Set]

# More are left over only by a wrong certificate, on which a search would be wasted.
_MOST_VARIABLES = 4


def is_met(condition: Condition, spans: Spans) -> bool:
    x, span = condition
    if span == S.Reals or (x in spans and spans[x].is_subset(span)):
        return True
    if span == NONZERO:
        return is_above_zero(x, True, spans) or is_above_zero(-x, True, spans)
    if not isinstance(span, Interval):
        return False
    ends = (x - span.start, span.left_open, span.start), (span.end - x, span.right_open, span.end)
    return all(end.is_infinite or is_above_zero(gap, strict, spans) for gap, strict, end in ends)


def is_above_zero(formula: Expr, strict: bool, spans: Spans) -> bool:
    """Whether the formula is at least 0, or above it, whatever its named quantities are."""

    def evident(formula: Expr) -> bool:
        return bool(formula.is_positive if strict else formula.is_nonnegative)

    # SymPy would factor e^7.19 as a polynomial of degree 719.
    if not evident(formula) and not formula.has(sympy.exp):
        formula = Mul(*(x for x in Mul.make_args(sympy.factor(formula)) if not x.is_positive))
    if evident(formula):
        return True
    names = {x: Dummy(real=True) for x in formula.atoms(AppliedUndef, Total)}
    named, plain = {dummy: x for x, dummy in names.items()}, formula.xreplace(names)
    over = {x: spans.get(named.get(x, x), declared(named.get(x, x))) for x in plain.free_symbols}
    if len(over) > _MOST_VARIABLES or not all(isinstance(s, Interval) for s in over.values()):
        return False
    return prove(plain, ">" if strict else ">=", 0, over=over).verdict is Verdict.PROVED


def pieces(x: Expr, over: Spans, spans: Iterable[sympy.Set]) -> list[Expr]:
    """A point in each piece that the spans' ends cut the range of x into."""
    whole = over.get(x, declared(x))
    ends = sorted({end for span in (whole, *spans) for end in span.boundary}) or [S.Zero]
    between = [sympy.floor(a) + 1 if x.is_integer else (a + b) / 2 for a, b in pairwise(ends)]
    points = {sympy.floor(ends[0]) - 1, *ends, *between, sympy.ceiling(ends[-1]) + 1}
    return sorted(p for p in points if p in whole and (p.is_integer or not x.is_integer))


def span_text(span: sympy.Set) -> str:
    if not isinstance(span, Interval):
        return str(span)
    left, right = "(" if span.left_open else "[", ")" if span.right_open else "]"
    return f"{left}{show(span.start)}, {show(span.end)}{right}"
