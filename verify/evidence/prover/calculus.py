"""The prover's entry point: from a formula and ranges to evidence."""

import math
from collections.abc import Mapping
from dataclasses import replace

import sympy
from flint import arb, ctx
from sympy import Expr, Symbol

from verify.evidence.prover.algebra.forms import number, variable
from verify.evidence.prover.algebra.functions import OutsideDomain
from verify.evidence.prover.algebra.values import Point
from verify.evidence.prover.counterexamples import Hunt
from verify.evidence.prover.domain import Domain
from verify.evidence.prover.goals import LINE_DEPTH, Goal, Proof, Search
from verify.evidence.prover.methods import METHODS
from verify.evidence.prover.pieces import Pieces
from verify.evidence.prover.regions import Region
from verify.evidence.prover.steps import lines
from verify.evidence.record import Evidence, Verdict
from verify.evidence.work import OutOfWork, Stuck, allowance, remaining

METHOD = "calculus in exact and ball arithmetic"

_PRECISION = 256
# How deeply methods may nest in each round, and the round's share of the work that is left.
_ROUNDS = ((3, 0.3), (5, 0.4), (7, 0.5), (10, 1.0))


def by_calculus(
    what: str,
    slack: Expr,
    spans: Mapping[Symbol, sympy.Interval],
    strict: bool,
    domain: Domain,
    max_work: int,
) -> Evidence:
    """Whether slack ≥ 0, or > 0 if strict. If that is undecided, the summary is the reason."""
    names = {x: str(x) for x in spans}
    search = Search(METHODS)

    def suspects() -> list[list[arb | None]]:
        return [[place.get(name) for name in names.values()] for place in search.suspects]

    with ctx.workprec(_PRECISION):
        hunt, left = Hunt(slack, spans, strict, domain), min(max_work, remaining())
        on_line = len(slack.free_symbols) == 1
        for depth, part in ((LINE_DEPTH, 1.0),) if on_line else _ROUNDS:
            search.restart()
            proof = None
            with allowance(int(left * part)) as meter:
                try:
                    proof = _prove(
                        slack, spans, names, Goal(number(0), Region({}), strict, depth, search)
                    )
                except OutsideDomain:
                    cause = "a side is not defined on the whole range; narrow the range"
                    return Evidence(Verdict.UNDECIDED, METHOD, cause)
                except (Stuck, OutOfWork, RecursionError) as error:
                    search.obstacle = search.obstacle or "".join(map(str, error.args))
                left -= meter.spent
            if proof:
                steps = ("take the smaller side from the larger", *lines(proof))
                summary = f"{what}: {len(steps)} steps"
                return Evidence(
                    Verdict.PROVED, METHOD, summary, hunt.equality(suspects()), steps=steps
                )
            if found := hunt.around(suspects()):
                return Evidence(Verdict.REFUTED, METHOD, f"{what}: fails", *found)
    advice = _advice(search, meter.ran_out > 0, strict)
    if any(x.is_integer for x in slack.free_symbols):
        advice += ". A proof covers the reals between integers too: give the first few to for_each"
    return Evidence(Verdict.UNDECIDED, METHOD, advice)


def _prove(
    slack: Expr, spans: Mapping[Symbol, sympy.Interval], names: dict[Symbol, str], goal: Goal
) -> Proof:
    pieces = Pieces({x: variable(name) for x, name in names.items()})
    ends, closed = {}, set()
    for x, span in spans.items():
        if x in slack.free_symbols:
            low = pieces.read(span.start, goal) if span.start.is_finite else -math.inf
            high = pieces.read(span.end, goal) if span.end.is_finite else math.inf
            ends[names[x]] = low, high
            for end, (place, is_open) in enumerate(
                [(low, span.left_open), (high, span.right_open)]
            ):
                closed |= set() if is_open else {(names[x], end)}
                if not isinstance(place, float):
                    goal.search.suspects.append({names[x]: Point({})(place).mid()})
            if not isinstance(low, float) and not isinstance(high, float):
                goal.need(high - low, strict=True, cost=0)
    return pieces.prove(slack, replace(goal, region=Region(ends)), frozenset(closed))


def _advice(search: Search, spent: bool, strict: bool) -> str:
    reason = "the work ran out" if spent or not search.obstacle else search.obstacle
    if goal := search.unsolved:
        claim = str(goal) if len(str(goal)) < 200 else "a long derivative's sign"
        reason = f"it could not show {claim}" + f" for {goal.region}" * bool(goal.region.ends)
    tries = ["a larger max_work"] * spent + ["≤ for <, or open ends"] * strict
    tries += ["a narrower range", "a change of variable that removes a nested function"]
    return f"Calculus stuck: {reason}. Try {'; '.join(tries)}"
