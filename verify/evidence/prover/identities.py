"""Identities between formulas: proved by algebra, refuted at a point in ball arithmetic."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import sympy
from flint import ctx
from sympy import Expr, Symbol

from verify.evidence.arithmetic.intervals import PRECISION, Enclosure, Undefined, enclose, evaluate
from verify.evidence.formulas import Ranges, declared_range, exact, is_rounded, ranges, show
from verify.evidence.prover.domain import NOWHERE, Domain
from verify.evidence.prover.rounded import Nudge, despite_rounding, moved, widened
from verify.evidence.prover.subdivision import describe
from verify.evidence.record import Evidence, Verdict
from verify.evidence.rewriting.cancelling import cancels, vanishes

METHOD = "symbolic algebra"
_WORK = 100_000


def identity(left: Any, right: Any, *, over: Ranges | None = None, what: str = "") -> Evidence:
    """Whether two formulas of real variables are equal wherever both are defined.

    They must both be defined somewhere: an identity that holds vacuously is undecided.

    `over` says which factors are positive, so that logarithms of products can be split. For
    powers with symbolic exponents, compare the logarithms of the two sides.
    """

    def check(nudge: Nudge) -> Evidence:
        spans = ranges(widened(over, nudge))
        if is_rounded(left) or is_rounded(right):
            return _roughly(left, right, spans, what)
        return _identity(exact(left), exact(right), spans, what)

    return despite_rounding(check)


def _roughly(left: Any, right: Any, spans: dict[Symbol, sympy.Interval], what: str) -> Evidence:
    """A rounded float is shown equal to nothing, and unequal to what is clear of all it may be."""
    what = what or f"{left} = {right}"
    for big, small in ((left, right), (right, left)):
        low, high = exact(moved(big, -1)), exact(moved(small, 1))
        for point in Domain(low, high, spans=spans).samples():
            with suppress(ValueError), ctx.workprec(PRECISION):
                if evaluate((low - high).subs(point)) > 0:
                    found = {str(x): str(value) for x, value in point.items()}
                    return Evidence(Verdict.REFUTED, METHOD, f"{what}: fails", counterexample=found)
    cause = "a side is a rounded float; give the exact number, such as '2/3' or sympy.E"
    return Evidence(Verdict.UNDECIDED, METHOD, f"{what}: {cause}")


def _identity(left: Expr, right: Expr, spans: dict[Symbol, sympy.Interval], what: str) -> Evidence:
    what = what or f"{show(left)} = {show(right)}"
    what += f" for {describe(spans)}" if spans else ""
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
    if vanishes(left - right, spans):
        return replace(proved, method="SymPy's simplify")
    return Evidence(Verdict.UNDECIDED, METHOD, f"{what}: the difference does not simplify to 0")


def _by_calculus(
    difference: Expr, domain: Domain, spans: dict[Symbol, sympy.Interval], what: str
) -> Evidence:
    """Whether the difference is both at least 0 and at most 0."""
    from verify.evidence.prover.calculus import by_calculus

    spans = {x: spans.get(x, declared_range(x)) for x in domain.variables}
    proofs = 0
    with suppress(Undefined, ValueError):  # A function that only SymPy knows.
        for slack in (difference, -difference):
            found = by_calculus(what, slack, spans, False, domain, _WORK)
            if found.verdict is Verdict.REFUTED:
                return replace(found, margin=None)
            proofs += found.verdict is Verdict.PROVED
    return Evidence(Verdict.PROVED if proofs == 2 else Verdict.UNDECIDED, METHOD, what)


def is_zero(constant: Expr) -> bool:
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
