"""What holds on each side of a cut holds on the whole. These methods differ in where they cut."""

from contextlib import suppress
from itertools import islice

from flint import arb

from verify.evidence.prover.algebra.forms import number
from verify.evidence.prover.algebra.values import Point, side
from verify.evidence.prover.cuts import across, cut, cuts
from verify.evidence.prover.goals import Fails, Goal, Proof
from verify.evidence.prover.guesses.zeros import dips, short_between
from verify.evidence.prover.methods.cells import is_clear
from verify.evidence.prover.slopes import Slope, slopes
from verify.evidence.work import Stuck, share


def at_equality(goal: Goal) -> Proof | None:
    """Along the points and curves of equality, so that each is at an end of a piece."""
    for place, value in dips(goal, goal.form, goal.line) if goal.line else []:
        goal.search.suspects.append({str(goal.line): place})
        if value < 0:
            raise Fails("false at a minimum")
    best = [] if goal.line else slopes(goal, goal.form)[:1]
    for where in islice(cuts(goal, goal.form, *(slope.derivative for slope in best)), 1):
        if goal.strict:
            raise Fails("it seems to have a zero")
        try:
            with share(1 if goal.line else 0.8):
                return across(goal, where, cost=0)
        except Stuck:
            if goal.line:
                raise Fails("a piece is out of reach") from None
    return None


def near_an_end(goal: Goal, slope: Slope) -> Proof | None:
    """On a line, close enough to an end that the form is monotone between the cut and the end."""
    end = next((end for end in (0, 1) if not is_clear(goal, (end,))), None)
    if end is None:
        return None
    points, first = goal.region.samples[:: -1 if end else 1], [0, 0]
    for i, point in enumerate(points):
        for j, form in enumerate((slope.divisor, slope.derivative)):
            if (now := side(point(form))) * first[j] < 0:
                near = [p.place[slope.x] for p in points[max(i - 3, 0) : max(i, 2)]]
                return across(goal, cut(goal, slope.x, short_between(near[0], near[-1])))
            first[j] = first[j] or now
    return None


def at_turns(goal: Goal, slope: Slope) -> Proof | None:
    """Along a curve where a derivative or a divisor changes sign."""
    turning = slope.derivative if goal.guess(slope.divisor) else slope.divisor
    for factor, k in turning.factors[1] if not turning.is_zero else []:
        if k % 2 and not goal.guess(factor):
            for where in islice(cuts(goal, factor, slope.derivative), 1):
                with suppress(Stuck):
                    return across(goal, where, cost=0)
    return None


def in_half(goal: Goal) -> Proof | None:
    """The last resort: at 0, or at a round number near the middle."""
    for x in goal.region.ends:
        if len(goal.region.around([x]).ends) == 1:
            middle = (goal.region.between(x, arb(s), Point({})) for s in (0.4, 0.6))
            at = number(0) if goal.region.brackets(x, arb(0), Point({})) else short_between(*middle)
            with suppress(Stuck), share(0.6):
                return across(goal, cut(goal, x, at), cost=6 if goal.line else 2)
    return None
