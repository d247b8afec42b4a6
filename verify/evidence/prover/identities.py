"""Identities between formulas: proved by algebra, refuted at a point in ball arithmetic."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import sympy
from flint import ctx
from sympy import Expr, Interval, Symbol

from verify.evidence.arithmetic.intervals import PRECISION, Enclosure, enclose
from verify.evidence.arithmetic.operations import Bounds, Undefined
from verify.evidence.formulas import Ranges, declared_range, describe, exact, is_rounded, show
from verify.evidence.prover.calculus import by_calculus
from verify.evidence.prover.conventions import edges, irregular
from verify.evidence.prover.domain import NOWHERE, Domain
from verify.evidence.prover.rounded import despite_rounding, moved
from verify.evidence.record import Evidence, Verdict
from verify.evidence.rewriting.cancelling import cancels, prepared
from verify.evidence.rewriting.simplifying import simplifies_to_zero
from verify.evidence.work import (
    RAN_OUT,
    WORK,
    OutOfWork,
    Stuck,
    allowance,
    checked_limit,
    remaining,
)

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

    def check(spans: dict[Symbol, Interval], way: int) -> Evidence:
        if is_rounded(left) or is_rounded(right):
            return _roughly(left, right, spans, what or f"{left} = {right}")
        sides = exact(left), exact(right)
        words = what or f"{show(sides[0])} = {show(sides[1])}"
        words += f" for {describe(spans)}" if spans else ""
        try:
            return _identity(*sides, spans, words)
        except (OutOfWork, Stuck):
            return _undecided(words, RAN_OUT)

    with allowance(checked_limit("max_work", max_work)):
        return despite_rounding(check, over or {})


def _roughly(left: Any, right: Any, spans: dict[Symbol, Interval], what: str) -> Evidence:
    """A rounded float is shown equal to nothing, and unequal to what is clear of all it may be."""
    for big, small in ((left, right), (right, left)):
        low, high = exact(moved(big, -1)), exact(moved(small, 1))
        for point, gap in _sampled(low - high, Domain(low, high, spans=spans)):
            if gap.low > 0:
                return Evidence(Verdict.REFUTED, METHOD, f"{what}: fails", counterexample=point)
    cause = "a side is a rounded float; give the exact number, such as '2/3' or sympy.E"
    return _undecided(what, cause)


def _identity(left: Expr, right: Expr, spans: dict[Symbol, Interval], what: str) -> Evidence:
    if branch := _complex_branch(left) or _complex_branch(right):
        cause = f"{show(branch)} depends on a complex branch; write it with real functions"
        return _undecided(what, cause)
    domain, difference = Domain(left, right, spans=spans), left - right
    if not domain.is_inhabited():
        return _undecided(what, NOWHERE)
    for point, gap in _sampled(difference, domain):
        if gap.low > 0 or gap.high < 0:
            point["left − right"] = f"{float(gap.low):.8g}"
            return Evidence(Verdict.REFUTED, METHOD, f"{what}: fails", counterexample=point)
    if cancels(difference, spans):
        return Evidence(Verdict.PROVED, METHOD, what)
    spans = {x: spans.get(x, declared_range(x)) for x in domain.variables}
    if found := _by_calculus(difference, domain, spans, what):
        return found
    if cause := irregular(difference, spans):
        return _undecided(what, cause)
    if simplifies_to_zero(prepared(difference, spans), difference, edges(spans)):
        return Evidence(Verdict.PROVED, "SymPy's simplify", what)
    return _undecided(what, "the difference does not simplify to 0")


def _undecided(what: str, cause: str) -> Evidence:
    return Evidence(Verdict.UNDECIDED, METHOD, f"{what}: {cause}")


def _sampled(difference: Expr, domain: Domain) -> list[tuple[dict[str, str], Bounds]]:
    """A few points of the domain, as text, each with bounds on the difference there."""
    found = []
    with suppress(Undefined, ValueError), ctx.workprec(PRECISION):
        enclosure = Enclosure(difference, domain.variables)
        for point in domain.samples():
            shown = {str(x): str(value) for x, value in point.items()}
            found.append((shown, enclosure(*map(enclose, point.values()))))
    return found


def _by_calculus(
    difference: Expr, domain: Domain, spans: dict[Symbol, Interval], what: str
) -> Evidence | None:
    """Whether the difference is both at least 0 and at most 0, if calculus can tell."""
    proofs, work = 0, int(_CALCULUS_SHARE * remaining())
    with suppress(Undefined, ValueError):  # A function that only SymPy knows.
        for slack in (difference, -difference):
            found = by_calculus(what, slack, spans, False, domain, work)
            if found.verdict is Verdict.REFUTED:
                return replace(found, margin=None)
            proofs += found.verdict is Verdict.PROVED
    return Evidence(Verdict.PROVED, METHOD, what) if proofs == 2 else None


def is_exactly_zero(constant: Expr) -> bool:
    """True if exact algebra shows that a constant is 0."""
    found = _by_calculus(constant, Domain(constant, spans={}), {}, "")
    return found is not None and found.verdict is Verdict.PROVED


def _complex_branch(formula: Expr) -> Expr | None:
    """A part that takes a logarithm, a root or the like of a number that is not real."""
    single_valued = (sympy.exp, sympy.sin, sympy.cos, sympy.sinh, sympy.cosh)
    for part in sympy.preorder_traversal(formula):
        branches = not part.exp.is_Integer if part.is_Pow else part.is_Function
        if branches and part.func not in single_valued and part.has(sympy.I):
            return part
    return None
