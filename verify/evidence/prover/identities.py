"""Identities between formulas: proved by algebra, refuted at a point in ball arithmetic."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import sympy
from flint import ctx
from sympy import Expr, Symbol

from verify.evidence.arithmetic.intervals import PRECISION, Enclosure, enclose
from verify.evidence.arithmetic.operations import Undefined
from verify.evidence.formulas import (
    Ranges,
    declared_range,
    describe,
    exact,
    is_rounded,
    ranges,
    show,
)
from verify.evidence.prover.calculus import by_calculus
from verify.evidence.prover.conventions import edges, irregular
from verify.evidence.prover.domain import NOWHERE, Domain
from verify.evidence.prover.rounded import Nudge, despite_rounding, moved, widened
from verify.evidence.record import Evidence, Verdict
from verify.evidence.rewriting.cancelling import cancels, prepared
from verify.evidence.rewriting.simplifying import simplifies_to_zero
from verify.evidence.work import WORK, OutOfWork, Stuck, allowance, checked_limit, remaining

METHOD = "symbolic algebra"
_CALCULUS_SHARE = 1 / 45


def identity(
    left: Any, right: Any, *, over: Ranges | None = None, what: str = "", max_work: int = WORK
) -> Evidence:
    """Whether two formulas of real variables are equal wherever both are defined.

    They must both be defined somewhere: an identity that holds vacuously is undecided.

    `over` says which factors are positive, so that logarithms of products can be split. For
    powers with symbolic exponents, compare the logarithms of the two sides. The verdict is
    undecided after `max_work`, which by default is about 30 seconds.
    """

    def check(nudge: Nudge) -> Evidence:
        spans = ranges(widened(over, nudge))
        if is_rounded(left) or is_rounded(right):
            return _roughly(left, right, spans, what)
        sides = exact(left), exact(right)
        words = what or f"{show(sides[0])} = {show(sides[1])}"
        words += f" for {describe(spans)}" if spans else ""
        try:
            return _identity(*sides, spans, words)
        except (OutOfWork, Stuck):
            cause = "the work ran out. Try a larger max_work"
            return Evidence(Verdict.UNDECIDED, METHOD, f"{words}: {cause}")

    with allowance(checked_limit("max_work", max_work)):
        return despite_rounding(check)


def _roughly(left: Any, right: Any, spans: dict[Symbol, sympy.Interval], what: str) -> Evidence:
    """A rounded float is shown equal to nothing, and unequal to what is clear of all it may be."""
    what = what or f"{left} = {right}"
    for big, small in ((left, right), (right, left)):
        low, high = exact(moved(big, -1)), exact(moved(small, 1))
        for point in Domain(low, high, spans=spans).samples():
            with suppress(Undefined, ValueError), ctx.workprec(PRECISION):
                if Enclosure(low - high, list(point))(*map(enclose, point.values())).low > 0:
                    found = {str(x): str(value) for x, value in point.items()}
                    return Evidence(Verdict.REFUTED, METHOD, f"{what}: fails", counterexample=found)
    cause = "a side is a rounded float; give the exact number, such as '2/3' or sympy.E"
    return Evidence(Verdict.UNDECIDED, METHOD, f"{what}: {cause}")


def _identity(left: Expr, right: Expr, spans: dict[Symbol, sympy.Interval], what: str) -> Evidence:
    if branch := _complex_branch(left) or _complex_branch(right):
        cause = f"{show(branch)} depends on a complex branch; write it with real functions"
        return Evidence(Verdict.UNDECIDED, METHOD, f"{what}: {cause}")
    domain = Domain(left, right, spans=spans)
    if not (points := list(domain.samples())):
        return Evidence(Verdict.UNDECIDED, METHOD, f"{what}: {NOWHERE}")
    with suppress(Undefined, ValueError), ctx.workprec(PRECISION):
        difference = Enclosure(left - right, domain.variables)
        for point in points:
            gap = difference(*map(enclose, point.values()))
            if gap.low > 0 or gap.high < 0:
                found = {str(x): str(value) for x, value in point.items()}
                found["left − right"] = f"{float(gap.low):.8g}"
                return Evidence(Verdict.REFUTED, METHOD, f"{what}: fails", counterexample=found)
    proved = Evidence(Verdict.PROVED, METHOD, what)
    if cancels(left - right, spans):
        return proved
    compared = _by_calculus(left - right, domain, spans, what)
    if compared.verdict is not Verdict.UNDECIDED:
        return compared
    spans = {x: spans.get(x, declared_range(x)) for x in domain.variables}
    if cause := irregular(left - right, spans):
        return Evidence(Verdict.UNDECIDED, METHOD, f"{what}: {cause}")
    if simplifies_to_zero(prepared(left - right, spans), left - right, edges(spans)):
        return replace(proved, method="SymPy's simplify")
    return Evidence(Verdict.UNDECIDED, METHOD, f"{what}: the difference does not simplify to 0")


def _by_calculus(
    difference: Expr, domain: Domain, spans: dict[Symbol, sympy.Interval], what: str
) -> Evidence:
    """Whether the difference is both at least 0 and at most 0."""
    spans = {x: spans.get(x, declared_range(x)) for x in domain.variables}
    proofs, work = 0, int(_CALCULUS_SHARE * remaining())
    with suppress(Undefined, ValueError):  # A function that only SymPy knows.
        for slack in (difference, -difference):
            found = by_calculus(what, slack, spans, False, domain, work)
            if found.verdict is Verdict.REFUTED:
                return replace(found, margin=None)
            proofs += found.verdict is Verdict.PROVED
    return Evidence(Verdict.PROVED if proofs == 2 else Verdict.UNDECIDED, METHOD, what)


def is_exactly_zero(constant: Expr) -> bool:
    """True if exact algebra shows that a constant is 0."""
    return _by_calculus(constant, Domain(constant, spans={}), {}, "").verdict is Verdict.PROVED


def _complex_branch(formula: Expr) -> Expr | None:
    """A part that takes a logarithm, a root or the like of a number that is not real."""
    single_valued = (sympy.exp, sympy.sin, sympy.cos, sympy.sinh, sympy.cosh)
    for part in sympy.preorder_traversal(formula):
        branches = not part.exp.is_Integer if part.is_Pow else part.is_Function
        if branches and part.func not in single_valued and part.has(sympy.I):
            return part
    return None
