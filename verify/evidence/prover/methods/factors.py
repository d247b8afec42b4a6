"""The sign of a product follows from the signs of its factors. This clears denominators."""

from contextlib import suppress
from functools import partial
from itertools import islice

from flint import fmpq

from verify.evidence.prover.algebra.forms import Form
from verify.evidence.prover.algebra.text import raised
from verify.evidence.prover.cuts import across, cuts
from verify.evidence.prover.goals import Exhausted, Goal, Proof
from verify.evidence.work import Stuck


def factors(goal: Goal) -> Proof | None:
    if [power for _, power in goal.form.factors[1]] == [1]:
        return None
    with suppress(Stuck):
        if proof := _by_signs(goal):
            return proof
    raise Exhausted("a factor is out of reach")


def _by_signs(goal: Goal) -> Proof | None:
    content, found = goal.form.factors
    signed = [(f, k, goal.guess(f)) for f, k in found if k % 2 or goal.strict]
    if not (changing := [f for f, _, side in signed if not side]):
        oriented = {f: side for f, _, side in signed}
        for _, k, side in signed:
            content *= side ** abs(k)
        if content > 0:
            parts = [goal.need(f * side, cost=0) for f, _, side in signed]
            shown = [(f * oriented.get(f, 1), k) for f, k in found]
            routine = all(part.routine for part in parts) and len(goal.form.top) <= 2
            return Proof(partial(_text, content, shown, goal.strict), goal.region, parts, routine)
        return None
    for factor in changing[:2]:
        for where in islice(cuts(goal, factor), 2):
            with suppress(Stuck):
                return across(goal, where)
    return None


def _text(content: fmpq, found: list[tuple[Form, int]], strict: bool) -> str:
    top = [str(content)] * (content != 1) + [raised(f, k) for f, k in found if k > 0]
    bottom = [raised(f, -k) for f, k in found if k < 0]
    formula = " / ".join([" * ".join(top) or "1", *bottom])
    return f"{formula} {'>' if strict else '≥'} 0, factor by factor"
