"""The rules that join facts into a proof, so that no line of it is left to prose.

A deduction is a certificate: the goal's slack, less the slacks of the facts, must come out as
something that is never negative. A wrong certificate leaves the goal undecided. Each rule works in
one `Scope`, and `_concluded` makes all of that scope the conditions of the new fact.

>>> from sympy import symbols
>>> a, b = symbols("a b", real=True)
>>> facts = Statement(a, "<=", 1).given("assumed").times(2), Statement(b, "<", a).given("assumed")
>>> found = deduce(Statement(a + b, "<", 2), *facts).evidence[-1]
>>> print(found.verdict, found.basis)
proved cited
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, product
from typing import Any

import sympy
from sympy import Dummy, Expr, FiniteSet, S, Symbol
from sympy.core.function import AppliedUndef

from verify.evidence.deduction.conditions import Condition, Scope, defined
from verify.evidence.deduction.facts import Fact, Statement
from verify.evidence.deduction.ranges import REALS, Edge, Range
from verify.evidence.deduction.sums import Known, Total, linear
from verify.evidence.formulas import check_names, exact, show, substitute
from verify.evidence.prover.inequalities import sufficient
from verify.evidence.record import Evidence, Verdict, verdict_of
from verify.evidence.rewriting.expanding import is_zero
from verify.evidence.work import RAN_OUT, WORK, OutOfWork, Stuck, allowance, checked_limit, spend

# The number of steps taken so far, in the facts that `induction` is given.
STEP = Symbol("i", integer=True, nonnegative=True)

GIVEN_SUMS = "the given values of sums"
GIVEN_RANGES = "the given ranges of named quantities"


class _Gap(Exception):
    """Why a certificate does not show its goal."""


def deduce(
    goal: Statement,
    *facts: Fact,
    known: Known | None = None,
    where: Mapping[Any, Any] | None = None,
    what: str = "",
    max_work: int = WORK,
) -> Fact:
    """The goal on its whole range, as the sum of the facts and a remainder.

    Args:
        facts: each with the weight that it needs. Their conditions are checked on the goal's range.
        known: sums whose values are given, such as that of a distribution's masses.
        where: the ranges that definitions give to indices and to named quantities. These and
            `known` are taken on trust, and stay conditions of the result.
        what: words to report in place of the goal's formula.
        max_work: the goal is undecided after so much work. The default is about 30 seconds.
    """

    def rule(scope: Scope) -> str:
        return f"their sum, with {show(_remainder(goal, facts, scope, known))} to spare"

    return _concluded(goal, facts, rule, known, where, what, max_work)


def induction(
    goal: Statement,
    n: Symbol,
    start: Iterable[Fact],
    step: Iterable[Fact],
    *,
    weight: Any = 1,
    known: Known | None = None,
    where: Mapping[Any, Any] | None = None,
    what: str = "",
    max_work: int = WORK,
) -> Fact:
    """The goal for every whole n: at 0 from `start`, and at `STEP + 1` from `step`.

    The goal at `STEP` joins the step's facts, times `weight`. Other options are those of `deduce`,
    and what they say of `STEP` is assumed at every step.
    """
    if not isinstance(n, Symbol) or not n.is_nonnegative:
        raise ValueError(f"induction reaches no negative number: declare {n} a nonnegative symbol")
    if any(x.has(n, STEP) for x, _ in goal.ranges):
        raise ValueError(f"the goal's range must be free of {n} and {STEP}")
    if n != STEP and (goal.left.has(STEP) or goal.right.has(STEP)):
        raise ValueError(f"the goal must be free of {STEP}, which counts the steps")
    if n in Fact.stating(goal, "").indices:
        raise ValueError(f"{n} is the index of a sum, and cannot count the steps too")
    for x, _ in Statement(0, "=", 0, where or {}).ranges:
        if x.replace(lambda part: isinstance(part, AppliedUndef), lambda _: Dummy()).has(STEP):
            raise ValueError(f"`where` cannot restrict {STEP}: every step from 0 is needed")

    def at(value: Expr) -> Statement:
        left, right = (substitute(side, {n: value}) for side in (goal.left, goal.right))
        return Statement(left, goal.relation, right)

    start, hypothesis = list(start), Fact.stating(at(STEP), "the induction's hypothesis")
    step = [hypothesis.times(weight), *step]

    def rule(scope: Scope) -> str:
        first, later = at(S.Zero), at(STEP + 1)
        spare = _remainder(first, start, scope, known), _remainder(later, step, scope, known)
        return f"induction on {n}, with {show(spare[0])} to spare at 0 and {show(spare[1])} later"

    what = what or f"{goal} at every whole {n}"
    fact = _concluded(goal, [*start, *step], rule, known, where, what, max_work)
    stepped = {STEP} if any(x.has(STEP) for x, _ in fact.conditions) and (known or where) else set()
    whole = Condition(n, Range.of(S.Naturals0))
    return replace(fact, conditions=(*fact.conditions, whole), indices=fact.indices | stepped)


def by_cases(
    goal: Statement,
    *cases: Fact,
    known: Known | None = None,
    where: Mapping[Any, Any] | None = None,
    what: str = "",
    max_work: int = WORK,
) -> Fact:
    """The goal from facts that each imply it, and whose ranges cover its own.

    Each formula with a range counts as a coordinate of its own, which can only enlarge the box.
    The options are those of `deduce`.
    """

    def rule(scope: Scope) -> str:
        for case in cases:
            _spare(goal, [case.statement], scope, known)
        indices = Fact.stating(goal, "").indices.union(*(case.indices for case in cases))
        open_ = [[each for each in case.conditions if not scope.meets(each)] for case in cases]
        # The values of an index need not all fall in one case.
        usable = [
            needs
            for needs in open_
            if not any(x.free_symbols & indices or span == REALS for x, span in needs)
        ]
        axes = list(sympy.ordered({x for needs in usable for x, _ in needs}))
        cuts = [[span for needs in usable for y, span in needs if y == x] for x in axes]
        count = 0
        for cell in product(*map(_cells, map(scope.extent, axes), cuts)):
            spend(100 * (1 + len(cases)))
            place, count = dict(zip(axes, cell, strict=True)), count + 1
            if not any(all(place[x] <= span for x, span in needs) for needs in usable):
                uncovered = ", ".join(str(Condition(*pair)) for pair in place.items())
                raise _Gap(f"no case covers {uncovered or 'the range'}")
        return f"the cases cover all {count} cells that their ends cut the range into"

    return _concluded(goal, cases, rule, known, where, what, max_work)


def settled(proof: Fact | Iterable[Evidence], *tests: Evidence) -> Iterator[Evidence]:
    """A proof's evidence, then tests of the same claim on examples.

    The tests are cross-checks while the proof stands. Only once it has failed may their
    counterexample set the verdict, so a proof that is blind to a false twin does not catch it.
    """
    evidence = list(proof.evidence if isinstance(proof, Fact) else proof)
    stands = all(each.verdict.holds for each in evidence)
    yield from evidence
    yield from (replace(test, corroborates=stands or test.verdict.holds) for test in tests)


def _remainder(goal: Statement, facts: Sequence[Fact], scope: Scope, known: Known | None) -> Expr:
    """What the facts leave of the goal's slack, once their conditions are shown to be met."""
    conditions = dict.fromkeys(each for fact in facts for each in fact.conditions)
    # The simplest first, since the others may be undefined where these fail.
    for each in sorted(conditions, key=lambda each: len(each.formula.atoms(Expr))):
        if not scope.meets(each):
            raise _Gap(f"nothing shows that {show(each.formula)} is in {each.within}")
    return _spare(goal, [fact.statement for fact in facts], scope, known)


def _spare(goal: Statement, parts: Sequence[Statement], scope: Scope, known: Known | None) -> Expr:
    rest = linear(goal.slack - sum(part.slack for part in parts), known)
    rest = S.Zero if is_zero(rest) else rest
    if goal.relation == "=":
        if rest != 0 or any(part.relation != "=" for part in parts):
            raise _Gap(f"the facts do not give an equality, and leave {show(rest)}")
    elif not scope.is_above_zero(rest, goal.strict and not any(part.strict for part in parts)):
        raise _Gap(f"the facts leave {show(rest)}")
    return rest


def _cells(whole: Range, spans: Iterable[Range]) -> list[Range]:
    """The points and open intervals that the spans' ends cut a range into."""
    ends = {end.value for span in (REALS, *spans) for piece in span.pieces for end in piece}
    cuts = sorted(ends, key=Edge)
    pieces = [(Edge(a, 1), Edge(b, -1)) for a, b in pairwise(cuts)]
    pieces += [(Edge(a), Edge(a)) for a in cuts[1:-1]]
    return [cell for piece in pieces if (cell := whole & Range((piece,)))]


def _concluded(
    goal: Statement,
    facts: Sequence[Fact],
    rule: Callable[[Scope], str],
    known: Known | None,
    where: Mapping[Any, Any] | None,
    what: str,
    max_work: int,
) -> Fact:
    """The goal as a fact. `rule` raises `_Gap` unless it follows from the facts in the scope."""
    ranged = Statement(0, "=", 0, where or {})
    if narrowed := [x for x, span in ranged.over.items() if goal.over.get(x, span) != span]:
        raise ValueError(f"`where` must leave the goal's range of {narrowed[0]} as it is")
    sums = {exact(total): exact(value) for total, value in (known or {}).items()}
    if strangers := [total for total in sums if not isinstance(total, Total)]:
        raise ValueError(f"`known` gives the values of sums, and {strangers[0]} is not one")
    valued = Statement(0, "=", 0, {total: FiniteSet(value) for total, value in sums.items()})
    real = list(defined(goal.left, goal.right))
    unknown_functions = [each for each in real if each.within == REALS]
    scope = Scope([*goal.ranges, *ranged.ranges, *valued.ranges, *unknown_functions])
    used = [formula for fact in facts for formula in fact.formulas]
    check_names(goal.left, goal.right, *(x for x, _ in scope.conditions), *used)

    reach = ", ".join(map(str, dict.fromkeys([*goal.ranges, *ranged.ranges])))
    summary = (what or str(goal)) + (f" for {reach}" if reach else "")
    steps = [f"{show(total)} = {show(value)}  [given]" for total, value in sums.items()]
    steps += [f"{each}  [given]" for each in ranged.ranges]
    steps += [f"{fact.statement}  [{fact.reason}]" for fact in facts]
    before = [each for fact in facts for each in fact.evidence]
    before = [each for i, each in enumerate(before) if each not in before[:i]]
    try:
        with allowance(checked_limit("max_work", max_work)):
            if nowhere := Scope([*scope.conditions, *real]).impossible():
                raise _Gap(f"it holds nowhere that {nowhere}, so it may never be defined")
            steps.append(f"so {goal}  [{rule(scope)}]")
        found = Evidence(Verdict.PROVED, "deduction", summary, steps=tuple(steps))
    except _Gap as gap:
        found = Evidence(Verdict.UNDECIDED, "deduction", f"{summary}: {gap}")
    except (OutOfWork, Stuck):
        found = Evidence(Verdict.UNDECIDED, "deduction", f"{summary}: {RAN_OUT}")

    # The last piece of evidence is no stronger than any before it, and trusts all that they do.
    sources: list[Fact | Evidence] = [*facts, *before]
    leans_on = [each for source in sources for each in source.leans_on]
    leans_on += [GIVEN_SUMS] * bool(known) + [GIVEN_RANGES] * bool(where)
    argued = [each for source in sources for each in source.argued]
    found = replace(
        found,
        verdict=verdict_of([found, *map(sufficient, before)]),
        leans_on=tuple(dict.fromkeys(leans_on)),
        argued=tuple(dict.fromkeys(argued)),
    )
    return Fact(
        replace(goal, over={}),
        scope.conditions,
        "deduced above",
        (*before, found),
        found.leans_on,
        found.argued,
        frozenset().union(*(fact.indices for fact in facts)),
    )
