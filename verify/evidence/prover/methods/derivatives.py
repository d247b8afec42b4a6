"""Choosing a derivative, and then the method that fits its sign."""

from collections.abc import Callable

from verify.evidence.prover.goals import Fails, Goal, Proof
from verify.evidence.prover.guesses.divisors import difficulty
from verify.evidence.prover.methods.concave import concave
from verify.evidence.prover.methods.monotone import monotone
from verify.evidence.prover.methods.splitting import at_turns, near_an_end
from verify.evidence.prover.slopes import Slope, slopes
from verify.evidence.work import Stuck, share

_MAX_SLOPES = 5


def derivatives(goal: Goal) -> Proof | None:
    ranked = slopes(goal, goal.form)
    plans: list[tuple[Callable[[Goal, Slope], Proof | None], Slope]]
    if goal.line:
        now = difficulty(goal.form, goal.line)[:2]
        simpler = ranked[:1] + [slope for slope in ranked[1:3] if slope.rank[:2] < now]
        plans = [(monotone, slope) for slope in simpler]
        plans += [(near_an_end, slope) for slope in ranked[:2]]
    else:
        plans = [(m, s) for s in ranked[:_MAX_SLOPES] for m in (monotone, concave, at_turns)]
        plans.sort(key=lambda plan: plan[1].rank[0] + 1.25 * (plan[0] is at_turns))
    for method, slope in plans:
        try:
            with share(1 if goal.line else 0.7):
                if proof := method(goal, slope):
                    return proof
        except Fails:
            raise
        except Stuck:
            continue
    return None
