"""Ways to differentiate a form so that it gets simpler.

The derivative of x log x + 1 still holds a logarithm, and that of log x + 1/x does not. So the
form is first divided by one of its coefficients, which keeps its sign if the divisor is positive.
"""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

from verify.evidence.prover.algebra.forms import Form
from verify.evidence.prover.algebra.text import raised
from verify.evidence.prover.goals import Goal, Proof
from verify.evidence.prover.guesses.divisors import difficulty, divisors
from verify.evidence.work import Stuck


class Slope(NamedTuple):
    """`derivative` is that of form/divisor in x, wherever the divisor is not 0."""

    rank: tuple[float, ...]
    x: str
    divisor: Form
    derivative: Form

    def oriented(self, goal: Goal) -> "Slope | None":
        """The same, with a divisor that seems to be positive."""
        if not (side := goal.guess(self.divisor)):
            return None
        return self._replace(divisor=self.divisor * side, derivative=self.derivative * side)

    def quotient(self, goal: Goal) -> tuple[Form, Proof]:
        """form/divisor, and the proof that the divisor is positive."""
        proof = goal.need(self.divisor, strict=True)
        return goal.form / self.divisor, proof

    @property
    def subject(self) -> str:
        return f"its ratio to {raised(self.divisor, 1)}" if self.divisor.atoms else "it"


def slopes(goal: Goal, f: Form) -> list[Slope]:
    """For a polynomial in atoms, the simplest derivatives first."""
    found = [
        slope
        for x in goal.region.free
        if x in f.variables
        for slope in goal.search.kept(("slopes", f, x), partial(_slopes, goal, f, x))
    ]
    return sorted(found, key=lambda slope: slope.rank)


def _slopes(goal: Goal, f: Form, x: str) -> list[Slope]:
    found = []
    for divisor in dict.fromkeys(divisors(f, x)):
        with suppress(Stuck):
            derivative = goal.derivative(f / divisor, x)
            rank: tuple[float, ...] = (*difficulty(derivative, x), len(divisor.atoms))
            if len(f.variables) > 1:  # With no cells to fall back on, it pays to look ahead.
                later = derivative
                for ahead in range(1, 3):
                    if rank[0] > ahead / 2 and len(later.top) < 60:
                        later = goal.derivative(later, x)
                        weight, *rest = difficulty(later, x)
                        rank = min(rank, (weight + ahead / 2, *rest, len(divisor.atoms)))
            found.append(Slope(rank, x, divisor, derivative))
    return found
