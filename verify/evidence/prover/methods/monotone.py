"""A function that rises from a nonnegative limit at one end stays nonnegative."""

from contextlib import suppress

from verify.evidence.prover.goals import Goal, Proof
from verify.evidence.prover.slopes import Slope
from verify.evidence.work import Stuck


def monotone(goal: Goal, given: Slope) -> Proof | None:
    if not (slope := given.oriented(goal)) or not (side := goal.guess(slope.derivative)):
        return None
    quotient, positive = slope.quotient(goal)
    end, derivative = int(side < 0), slope.derivative * side
    start, strictly = goal.at_end(quotient, slope.x, end, strict=False), False
    # On a line, an analytic derivative that is positive somewhere is 0 only at isolated points.
    rising = (p for p in goal.region.samples if p(derivative) > 0 and goal.region.holds(p))
    if goal.strict and not (goal.line and any(rising)):
        strictly = True
        with suppress(Stuck):
            start, strictly = goal.at_end(quotient, slope.x, end, strict=True), False
    rises = goal.need(derivative, strict=strictly)
    way, next_line = ("rises", "its") if side > 0 else ("falls", "minus its")
    reason = f"as {slope.subject} {way} in {slope.x}; here are its limit and {next_line} derivative"
    return goal.because(reason, positive, start, rises)
