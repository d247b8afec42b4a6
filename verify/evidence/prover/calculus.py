"""The prover's entry point: from a formula and ranges to evidence."""

import math
from collections.abc import Mapping
from dataclasses import replace

import sympy
from flint import ctx
from sympy import Expr, Symbol

from verify.evidence.prover.algebra.forms import Form, number
from verify.evidence.prover.algebra.functions import OutsideDomain
from verify.evidence.prover.algebra.values import Point
from verify.evidence.prover.counterexamples import Hunt
from verify.evidence.prover.domain import Domain
from verify.evidence.prover.goals import LINE_DEPTH, Goal, Proof, ProofSearch
from verify.evidence.prover.methods import METHODS
from verify.evidence.prover.pieces import by_pieces
from verify.evidence.prover.reading import FormReader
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
    search = ProofSearch(METHODS)

    with ctx.workprec(_PRECISION):
        hunt, left = Hunt(slack, spans, strict, domain), min(max_work, remaining())
        on_line = len(slack.free_symbols) == 1
        for depth, part in ((LINE_DEPTH, 1.0),) if on_line else _ROUNDS:
            search.restart()
            proof = None
            with allowance(int(left * part)) as meter:
                try:
                    proof = _prove(slack, spans, Goal(number(0), Region({}), strict, depth, search))
                except OutsideDomain:
                    cause = "a side is not defined on the whole range; narrow the range"
                    return Evidence(Verdict.UNDECIDED, METHOD, cause)
                except (Stuck, OutOfWork, RecursionError) as error:
                    search.obstacle = search.obstacle or "".join(map(str, error.args))
                left -= meter.spent
            if proof:
                steps = ("take the smaller side from the larger", *lines(proof))
                summary, margin = f"{what}: {len(steps)} steps", hunt.equality(search.suspects)
                return Evidence(Verdict.PROVED, METHOD, summary, margin, steps=steps)
            if found := hunt.around(search.suspects):
                return Evidence(Verdict.REFUTED, METHOD, f"{what}: fails", *found)
    advice = _advice(search, meter.ran_out > 0, strict)
    if any(x.is_integer for x in slack.free_symbols):
        advice += ". A proof covers the reals between integers too: give the first few to for_each"
    return Evidence(Verdict.UNDECIDED, METHOD, advice)


def _prove(slack: Expr, spans: Mapping[Symbol, sympy.Interval], goal: Goal) -> Proof:
    read, ends, closed = FormReader(goal), {}, set()
    for x, span in ((str(x), span) for x, span in spans.items() if x in slack.free_symbols):
        low = read(span.start) if span.start.is_finite else -math.inf
        high = read(span.end) if span.end.is_finite else math.inf
        ends[x] = low, high
        closed |= {(x, end) for end in (0, 1) if not (span.left_open, span.right_open)[end]}
        finite = [end for end in (low, high) if isinstance(end, Form)]
        goal.search.suspects += [{x: Point({})(end).mid()} for end in finite]
        if len(finite) == 2:
            goal.need(finite[1] - finite[0], strict=True, cost=0)
    return by_pieces(slack, replace(goal, region=Region(ends)), frozenset(closed))


def _advice(search: ProofSearch, spent: bool, strict: bool) -> str:
    reason = "the work ran out" if spent or not search.obstacle else search.obstacle
    if goal := search.unsolved:
        claim = str(goal) if len(str(goal)) < 200 else "a long derivative's sign"
        reason = f"it could not show {claim}" + f" for {goal.region}" * bool(goal.region.ends)
    tries = ["a larger max_work"] * spent + ["≤ for <, or open ends"] * strict
    tries += ["a narrower range", "a change of variable that removes a nested function"]
    return f"Calculus stuck: {reason}. Try {'; '.join(tries)}"
