"""Proving an inequality between formulas on a box.

>>> from sympy import log, oo, symbols
>>> x = symbols("x")
>>> print(prove(-log(1 + x), "<=", -x + x**2, over={x: ("-2/3", oo)}).verdict)
proved
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

from flint import arb, ctx
from sympy import Expr, Interval, Symbol

from verify.evidence.arithmetic.balls import PRECISIONS, sign
from verify.evidence.arithmetic.intervals import PRECISION, evaluate
from verify.evidence.arithmetic.operations import Undefined
from verify.evidence.formulas import Ranges, describe, exact, is_rounded, outside, show, within
from verify.evidence.prover.calculus import by_calculus
from verify.evidence.prover.domain import NOWHERE, Domain
from verify.evidence.prover.identities import is_exactly_zero
from verify.evidence.prover.rounded import despite_rounding, moved
from verify.evidence.prover.subdivision import METHOD as SUBDIVISION
from verify.evidence.prover.subdivision import subdivide
from verify.evidence.prover.taylor import SlopeBounds, expansions
from verify.evidence.record import Evidence, Margin, Verdict
from verify.evidence.rewriting.cancelling import cancels
from verify.evidence.work import RAN_OUT, OutOfWork, Stuck, allowance, checked_limit

Relation = Literal["<", "<=", ">", ">="]

_SIGNS = {"<": "<", "<=": "≤", ">": ">", ">=": "≥"}
_PRECISIONS = (*PRECISIONS, 2**15)
_CELLS = 20_000
# For each cell that is allowed, the work that calculus may spend, and that the cells may.
_CALCULUS_WORK, _CELL_WORK = 150, 100


def prove(
    left: Any,
    relation: Relation,
    right: Any,
    *,
    over: Ranges | None = None,
    tight: Mapping[Symbol, Any] | None = None,
    what: str = "",
    max_cells: int = _CELLS,
    max_work: int | None = None,
) -> Evidence:
    """Prove an inequality wherever its sides are defined, refute it at a point, or say neither.

    The box is first subdivided in ball arithmetic. If the sides touch, or a range is infinite,
    a search over the methods of calculus takes over (docs/prover.md). The sides must be defined
    somewhere: an inequality that holds vacuously is undecided.

    Args:
        left: a SymPy formula or an exact number. It may hold arithmetic, powers, roots, `exp`,
            `log`, `Abs`, `Min`, `Max`, `atan`, `erf`, `erfc` and the hyperbolic functions.
        relation: one of "<", "<=", ">" and ">=".
        right: as `left`.
        over: each variable's range, as `(low, high)` or a SymPy `Interval`. Ends may be infinite.
        tight: an optional hint of where the sides are equal, as `{x: 0}` or `{p: q}`. With
            several entries, each alone gives equality.
        what: words to report in place of the formulas.
        max_cells: the most cells that subdivision examines. Long formulas get fewer.
        max_work: the most operations on terms of polynomials that calculus spends. By default it
            is 150 times `max_cells`. Neither limit reads a clock, and at their defaults a call
            ends within about 30 seconds.

    Returns:
        Evidence whose margin is the least difference of the sides that was found, and where.
        A proof is in its `steps`. An undecided summary says where it stuck and what to try.
    """
    if relation not in _SIGNS:
        raise ValueError(f"relation must be one of {', '.join(_SIGNS)}, got {relation!r}")
    cells = checked_limit("max_cells", max_cells)
    work = checked_limit("max_work", _CALCULUS_WORK * cells if max_work is None else max_work)
    up = 1 if relation[0] == "<" else -1
    hints = {x: place for x, place in (tight or {}).items() if not is_rounded(place)}

    def check(spans: dict[Symbol, Interval], way: int) -> Evidence:
        sides = exact(moved(left, up * way)), exact(moved(right, -up * way))
        words = what or f"{show(sides[0])} {_SIGNS[relation]} {show(sides[1])}"
        try:
            return _prove(sides, relation, spans, hints, words, cells, work)
        except (OutOfWork, Stuck):
            return Evidence(Verdict.UNDECIDED, SUBDIVISION, f"{words}: {RAN_OUT}")

    with allowance(work + _CELL_WORK * max(cells, _CELLS)):
        return despite_rounding(check, over or {}, left, right)


def _prove(
    sides: tuple[Expr, Expr],
    relation: Relation,
    spans: dict[Symbol, Interval],
    tight: Mapping[Symbol, Any],
    what: str,
    max_cells: int,
    work: int,
) -> Evidence:
    left, right = sides
    slack = right - left if relation[0] == "<" else left - right
    strict = "=" not in relation
    domain = Domain(left, right, spans=spans)
    vacuous = Evidence(Verdict.UNDECIDED, "ball arithmetic", f"{what}: {NOWHERE}")
    if slack.is_number:
        if domain.variables and not domain.is_inhabited():
            return vacuous
        return _constant(what, slack, strict, [side for side in (left, right) if side.is_number])
    if missing := [str(x) for x in domain.variables if x not in spans]:
        raise ValueError(f"no range is given for {', '.join(missing)}")
    places = {x: exact(place) for x, place in tight.items()}
    for x, place in places.items():
        if x not in spans or place.free_symbols & set(places):
            raise ValueError(f"tight: {x} needs a range, and a place free of the tight variables")
        if strict and not (place.is_number and not within(place, spans[x])):
            raise ValueError(f"a strict inequality cannot be tight at {x} = {place}, in its range")
    places = {x: place for x, place in places.items() if not strict or outside(place, spans[x])}
    try:
        with ctx.workprec(PRECISION):
            bounds = SlopeBounds(slack, list(spans))
            near_equality = expansions(slack, places, spans)
    except Undefined:
        return vacuous

    def rescue() -> Evidence:
        return by_calculus(f"{what} for {describe(spans)}", slack, spans, strict, domain, work)

    found = subdivide(
        what,
        bounds,
        spans,
        strict=strict,
        settled=lambda *box: any(each.settles(box, strict) for each in near_equality),
        defined=domain.__contains__,
        max_cells=max_cells,
        rescue=rescue,
        patient=bool(near_equality),
    )
    if found.verdict is Verdict.PROVED and not domain.is_inhabited():
        return vacuous
    equal = {x: a for each in near_equality for x, a in each.places.items()}
    # A place outside the range says nothing of the margin.
    equal = {x: a for x, a in equal.items() if not a.is_number or within(a, spans[x].closure)}
    if equal and found.verdict is Verdict.PROVED:
        at = " or ".join(f"{x} {'→' if strict else '='} {show(a)}" for x, a in equal.items())
        taylor = [f"near {at}, use Taylor's theorem"] * (found.method == SUBDIVISION)
        return replace(found, margin=Margin(0.0, at), steps=(*found.steps, *taylor))
    return found


def sufficient(evidence: Evidence) -> Evidence:
    """A condition that implies the claim. Its failure leaves the claim undecided, not refuted."""
    if evidence.verdict is not Verdict.REFUTED:
        return evidence
    return replace(evidence, verdict=Verdict.UNDECIDED, counterexample={})


def side_condition(evidence: Evidence) -> Evidence:
    """A sufficient condition whose margin says nothing about the claim's own."""
    return replace(sufficient(evidence), margin=None)


def _constant(what: str, slack: Expr, strict: bool, sides: list[Expr]) -> Evidence:
    def value() -> arb:
        return arb.nan() if any(evaluate(side).is_nan() for side in sides) else evaluate(slack)

    found, size = sign(value, _PRECISIONS)
    if found is None and not math.isnan(size) and (cancels(slack, {}) or is_exactly_zero(slack)):
        found, size = 0, 0.0
    if found is None:
        cause = "a side may be undefined" if math.isnan(size) else "too close to call"
        return Evidence(Verdict.UNDECIDED, "ball arithmetic", f"{what}: {cause}")
    margin = Margin(size, "no free variable")
    if found > 0 or (found == 0 and not strict):
        return Evidence(Verdict.PROVED, "ball arithmetic", what, margin)
    shown = {"slack": f"{size:.8g}"}
    return Evidence(Verdict.REFUTED, "ball arithmetic", f"{what}: fails", margin, shown)
