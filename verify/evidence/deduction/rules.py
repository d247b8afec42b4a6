"""Joining facts into a proof, so that no line of it is left to prose.

A deduction is a certificate: the goal's slack, less the slacks of the facts, must come out as
something that is never negative. A wrong certificate leaves the goal undecided.

>>> from sympy import symbols
>>> a, b = symbols("a b", real=True)
>>> facts = Statement(a, "<=", 1).given("assumed").times(2), Statement(b, "<", a).given("assumed")
>>> print(deduce(Statement(a + b, "<", 2), *facts).evidence[-1].verdict)
proved
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import sympy
from sympy import Expr, S, Symbol

from verify.evidence.deduction.conditions import is_above_zero, is_met, pieces, span_text
from verify.evidence.deduction.facts import Fact, Statement, as_set
from verify.evidence.deduction.sums import Known, linear
from verify.evidence.formulas import show
from verify.evidence.record import Evidence, Verdict

# The number of steps taken so far, in the facts that `induction` is given.
STEP = Symbol("i", integer=True, nonnegative=True)


def deduce(
    goal: Statement,
    *facts: Fact,
    known: Known | None = None,
    where: Mapping[Any, Any] | None = None,
    what: str = "",
) -> Fact:
    """The goal on its whole range, as the sum of the facts and a remainder.

    Args:
        facts: each with the weight that it needs. Their conditions are checked on the goal's range.
        known: sums whose values are given, such as that of a distribution's masses.
        where: the ranges that definitions give to indices and to named quantities.
        what: words to report in place of the goal's formula.
    """
    spans = {**goal.over, **{x: as_set(span) for x, span in (where or {}).items()}}
    if narrowed := [x for x, span in goal.over.items() if spans[x] != span]:
        raise ValueError(f"`where` must leave the goal's range of {narrowed[0]} as it is")
    lines = [f"{show(total)} = {show(S(value))}" for total, value in (known or {}).items()]
    lines += [f"{show(x)} in {span_text(spans[x])}" for x in where or {}]
    lines = [f"{line}  [by definition]" for line in lines]
    rest = _reduced(linear(goal.slack - sum(fact.statement.slack for fact in facts), known))
    conditions = dict.fromkeys(each for fact in facts for each in fact.conditions)
    if unmet := [each for each in conditions if not is_met(each, spans)]:
        fault = f"nothing shows that {show(unmet[0][0])} is in {span_text(unmet[0][1])}"
    elif goal.relation == "=":
        equal = rest == 0 and all(fact.statement.relation == "=" for fact in facts)
        fault = "" if equal else f"the facts do not give an equality, and leave {show(rest)}"
    else:
        strict = goal.strict and not any(fact.statement.strict for fact in facts)
        fault = "" if is_above_zero(rest, strict, spans) else f"the facts leave {show(rest)}"
    return _concluded(goal, facts, what, fault, lines, f"their sum, with {show(rest)} to spare")


def induction(
    goal: Statement,
    n: Symbol,
    start: Iterable[Fact],
    step: Iterable[Fact],
    *,
    weight: Any = 1,
    **options: Any,
) -> Fact:
    """The goal for every whole n: at 0 from `start`, and at `STEP + 1` from `step`.

    The goal at `STEP` joins the step's facts, times `weight`. Other options are those of `deduce`.
    """
    if not n.is_nonnegative:
        raise ValueError(f"induction reaches no negative number: declare {n} nonnegative")
    if any(each.has(n, STEP) for pair in goal.over.items() for each in pair):
        raise ValueError(f"the goal's range must be free of {n} and {STEP}")
    if n != STEP and (goal.left.has(STEP) or goal.right.has(STEP)):
        raise ValueError(f"the goal must be free of {STEP}, which counts the steps")

    def at(value: Expr) -> Statement:
        left, right = (side.xreplace({n: value}) for side in (goal.left, goal.right))
        return replace(goal, left=left, right=right)

    hypothesis = at(STEP).given("the induction's hypothesis").times(weight)
    parts = (
        deduce(at(S.Zero), *start, **options),
        deduce(at(STEP + 1), hypothesis, *step, **options),
    )
    return _concluded(goal, parts, f"{goal} at every whole {n}", "", [], f"induction on {n}")


def by_cases(goal: Statement, *cases: Fact, what: str = "") -> Fact:
    """The goal from facts that each imply it, and whose ranges cover its own.

    Each formula with a range counts as a coordinate of its own, which can only enlarge the box.
    """
    ranged = {x for case in cases for x, _ in case.conditions}
    axes = list(sympy.ordered(ranged))
    places = [
        pieces(x, goal.over, [span for case in cases for y, span in case.conditions if y == x])
        for x in axes
    ]

    def covered(point: Mapping[Expr, Expr]) -> bool:
        return any(all(point[x] in span for x, span in case.conditions) for case in cases)

    def implies(case: Statement) -> bool:
        strict = goal.strict and not case.strict
        return goal.relation != "=" and is_above_zero(linear(goal.slack - case.slack), strict, {})

    points = [dict(zip(axes, point, strict=True)) for point in product(*places)]
    faults = [f"{c.statement} does not imply it" for c in cases if not implies(c.statement)]
    faults += [f"no case covers {point}" for point in points if not covered(point)]
    rule = f"the cases cover all {len(points)} cells that their ends cut the range into"
    return _concluded(goal, cases, what, faults[0] if faults else "", [], rule)


def settled(proof: Fact | Iterable[Evidence], *tests: Evidence) -> Iterator[Evidence]:
    """A proof's evidence, then tests of the same claim on examples.

    The tests are cross-checks while the proof stands. Only once it has failed may their
    counterexample set the verdict, so a proof that is blind to a false twin does not catch it.
    """
    evidence = list(proof.evidence if isinstance(proof, Fact) else proof)
    stands = all(each.verdict.holds for each in evidence)
    yield from evidence
    yield from (replace(test, corroborates=stands or test.verdict.holds) for test in tests)


def _concluded(
    goal: Statement, facts: Sequence[Fact], what: str, fault: str, lines: list[str], rule: str
) -> Fact:
    lines = [*lines, *(f"{fact.statement}  [{fact.reason}]" for fact in facts)]
    reach = ", ".join(f"{show(x)} in {span_text(span)}" for x, span in goal.over.items())
    summary = (what or str(goal)) + (f" for {reach}" if reach else "")
    own = Evidence(
        Verdict.UNDECIDED if fault else Verdict.PROVED,
        "deduction",
        f"{summary}: {fault}" if fault else summary,
        leans_on=tuple(dict.fromkeys(each for fact in facts for each in fact.leans_on)),
        argued=tuple(dict.fromkeys(each for fact in facts for each in fact.argued)),
        steps=() if fault else (*lines, f"so {goal}  [{rule}]"),
    )
    before = [each for fact in facts for each in fact.evidence]
    return goal.by("deduced above", *(e for i, e in enumerate(before) if e not in before[:i]), own)


def _reduced(formula: Expr) -> Expr:
    return S.Zero if sympy.expand(sympy.numer(sympy.together(formula))) == 0 else formula
