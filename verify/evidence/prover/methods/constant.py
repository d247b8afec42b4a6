"""A goal with no variable is settled by a ball, or by being exactly zero."""

from flint import ctx

from verify.evidence.prover.algebra.constants import tidy
from verify.evidence.prover.algebra.values import Point
from verify.evidence.prover.goals import Fails, Goal, Proof


def constant(goal: Goal) -> Proof | None:
    if goal.form.variables:
        return None
    for bits in (ctx.prec, 4096):
        with ctx.workprec(bits):
            value = Point({})(goal.form)
        if value > 0:
            return goal.because(f"as it is {value.str(6, radius=False)}", routine=True)
    if not goal.strict and tidy(goal.form, goal.sign).is_zero:
        return goal.because("as it is exactly 0", routine=True)
    raise Fails("a constant is negative, or too close to 0 to tell")
