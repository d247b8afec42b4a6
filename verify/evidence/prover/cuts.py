"""Cutting a region in two along x = c."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from verify.evidence.prover.algebra.forms import Form
from verify.evidence.prover.algebra.text import text
from verify.evidence.prover.goals import Goal, Proof
from verify.evidence.prover.guesses.zeros import zeros
from verify.evidence.prover.regions import Region
from verify.evidence.work import Stuck


class Cut(NamedTuple):
    x: str
    at: Form
    below: Region
    above: Region

    def __str__(self) -> str:
        return f"{self.x} = {text(self.at)}"


def cut(goal: Goal, x: str, at: Form) -> Cut:
    """The cut, once it is proved to lie between the ends of x."""
    (low, high), outer = goal.region.ends[x], goal.region.without(x)
    for gap in _gaps(goal, x, at):
        goal.need(gap, outer, strict=True, cost=0)
    if at.variables <= outer.ends.keys():
        return Cut(x, at, goal.region.with_ends(x, low, at), goal.region.with_ends(x, at, high))
    raise Stuck("the cut depends on its own variable")


def _gaps(goal: Goal, x: str, at: Form) -> list[Form]:
    ends = zip(goal.region.ends[x], (1, -1), strict=True)
    return [(at - end) * side for end, side in ends if isinstance(end, Form)]


def cuts(goal: Goal, f: Form, also: Form | None = None) -> Iterator[Cut]:
    """Cuts along the zeros of f. If such a curve leaves the region, the cut is where it does."""
    leaving = []
    for x, at in zeros(goal, f, also):
        try:
            found = cut(goal, x, at)
        except Stuck:
            leaving += _gaps(goal, x, at)
            continue
        for point in goal.region.without(x).samples[4::5] or goal.region.without(x).samples:
            goal.search.suspects.append(point.place | {x: point(at).mid()})
        yield found
    for gap in leaving:
        with suppress(Stuck):
            yield from islice(cuts(goal, gap), 1 if gap.variables else 0)


def across(goal: Goal, where: Cut, cost: int = 1) -> Proof:
    """The goal, from the two pieces. On the cut itself ≥ follows by continuity, but > does not."""
    parts = []
    if goal.strict:
        if where.x not in goal.region.free:
            raise Stuck("the cut is no region of this kind")
        lower = Goal(goal.form, where.below, True, goal.depth, goal.search)
        parts.append(lower.at_end(goal.form, where.x, 1, strict=True))
    pieces = [goal.need(goal.form, piece, cost=cost) for piece in (where.below, where.above)]
    return goal.because(f"on each side of {where}", *pieces, *parts)
