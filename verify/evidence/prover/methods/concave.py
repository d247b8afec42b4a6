"""A function that can only rise and then fall is least at an end. A concave function is one."""

from collections.abc import Iterator
from contextlib import suppress

from verify.evidence.prover.algebra.forms import Form, number
from verify.evidence.prover.algebra.text import text
from verify.evidence.prover.goals import Goal, Proof
from verify.evidence.prover.slopes import Slope, slopes
from verify.evidence.work import Stuck


def concave(goal: Goal, given: Slope) -> Proof | None:
    if (slope := given.oriented(goal)) and not goal.guess(slope.derivative):
        for weight in _weights(goal, slope):
            bend = goal.derivative(slope.derivative * weight, slope.x)
            if goal.guess(bend) < 0:
                with suppress(Stuck):
                    return _between_ends(goal, slope, weight, bend)
    return None


def _weights(goal: Goal, slope: Slope) -> Iterator[Form]:
    """Positive multipliers that may make the derivative monotone."""
    yield number(1)
    derivative = slope.derivative
    top, bottom = derivative.part(derivative.top), derivative.part(derivative.bottom)
    for second in [s for s in slopes(goal, top) if s.x == slope.x][:2]:
        if side := goal.guess(second.divisor) * goal.guess(bottom):
            yield bottom / second.divisor * side


def _between_ends(goal: Goal, slope: Slope, weight: Form, bend: Form) -> Proof:
    quotient, positive = slope.quotient(goal)
    goal.sign(weight.part(weight.bottom))
    parts = [positive, goal.need(weight, strict=True)]
    parts += [goal.at_end(quotient, slope.x, end, strict=False) for end in (0, 1)]
    parts.append(goal.need(-bend))
    shape = "is concave"
    if weight.atoms:
        shape = f"rises and then falls (its derivative times {text(weight)} falls)"
    reason = f"as {slope.subject} {shape} in {slope.x}, and so is least at an end"
    return goal.because(reason, *parts)
