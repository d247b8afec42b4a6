"""Ways to differentiate a form so that it gets simpler.

The derivative of x log x + 1 still holds a logarithm, and that of log x + 1/x does not. So the
form is first divided by one of its coefficients, which keeps its sign if the divisor is positive.
"""

from contextlib import suppress
from functools import reduce
from typing import NamedTuple

from verify.evidence.prover.algebra.forms import Atom, Form, number, product
from verify.evidence.prover.algebra.text import raised
from verify.evidence.prover.goals import Goal, Proof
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
        for slope in goal.search.kept(("slopes", f, x), lambda x=x: _slopes(goal, f, x))  # type: ignore[misc]
    ]
    return sorted(found, key=lambda slope: slope.rank)


def _slopes(goal: Goal, f: Form, x: str) -> list[Slope]:
    found = []
    for divisor in dict.fromkeys(_divisors(f, x)):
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


def _divisors(f: Form, x: str) -> list[Form]:
    found, shared = [], []
    for atom in (atom for atom in f.atoms if x in atom.variables):
        terms = f.by_powers(atom)
        top = max(terms)
        if atom.kind in ("exp", "root"):
            found += [terms[top] * atom.form**top, terms[min(terms)], atom.form]
        elif atom.depth or any(other.depth and x in other.variables for other in f.atoms):
            found.append(terms[top])
            shared += [terms[top]] * bool(atom.depth)
    if shared:
        found.append(reduce(_common, shared))
    moving = (product(g**k for g, k in c.factors[1] if x in g.variables) for c in found)
    return [number(1), *moving]


def _common(a: Form, b: Form) -> Form:
    powers = dict(b.factors[1])
    return product(g ** min(k, powers[g]) for g, k in a.factors[1] if g in powers)


def difficulty(f: Form, x: str) -> tuple[float, ...]:
    """That of the worst factor that could change sign as x moves."""
    factors = [] if f.is_zero else f.factors[1]
    moving = [g for g, k in factors if k > 0 and k % 2 and len(g.top) > 1 and x in g.variables]
    return max((_difficulty(g, x) for g in moving), default=(0, 0, 0, 0))


def _difficulty(f: Form, x: str) -> tuple[float, ...]:
    """The weight of its functions of x, how many products of them, degrees of x in those, terms."""
    moving = [atom for atom in f.atoms if x in atom.variables]
    hard = [i for i, atom in enumerate(f.atoms) if atom.depth and atom in moving]
    plain = [i for i, atom in enumerate(f.atoms) if atom.name == x]
    groups: dict[tuple[int, ...], list[int]] = {}
    for powers in f.top.monoms():
        groups.setdefault(tuple(powers[i] for i in hard), []).append(sum(powers[i] for i in plain))
    degrees = [int(d) for key, found in groups.items() if any(key) or not hard for d in found]
    if len(moving) == 1 and len(groups) * len(set(degrees)) == 2:
        return 0, 0, 0, len(f.top)  # It can be solved for x.
    weight = sum(_weight(f.atoms[i], x) for i in hard) or 0.9
    return weight, len(groups), max(degrees) - min(degrees), len(f.top)


def _weight(atom: Atom, x: str) -> int:
    inside = sum(_weight(a, x) for a in atom.inner.atoms if a.depth and x in a.variables)
    return {"root": 1, "exp": 2, "log": 3}.get(atom.kind, 6) + inside
