"""A goal with no variable is settled by a ball, or by being exactly zero."""

from flint import ctx

from verify.evidence.prover.algebra.constants import tidy
from verify.evidence.prover.algebra.values import Point
from verify.evidence.prover.goals import Fails, Goal, Proofs


def constant(goal: Goal) -> Proofs:
    if goal.form.variables:
        return
    for bits in (ctx.prec, 4096):
        with ctx.workprec(bits):
            value = Point({})(goal.form)
        if value > 0:
            yield goal.because(lambda v=value: f"as it is {v.str(6, radius=False)}", routine=True)  # type: ignore[misc]
    if not goal.strict and tidy(goal.form, goal.sign).is_zero:
        yield goal.because(lambda: "as it is exactly 0", routine=True)
    raise Fails("a constant is negative, or too close to 0 to tell")
