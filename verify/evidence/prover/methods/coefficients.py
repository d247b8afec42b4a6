"""A polynomial whose coefficients are nonnegative, in the distances to the ends, is nonnegative.

On (a, b) it is a sum of products (x - a)^i (b - x)^j, which is Bernstein's basis. On (a, ∞) it is
a sum of powers of x - a. Logarithms and the like count among the coefficients, and are bounded.
"""

from contextlib import suppress
from math import comb

from verify.evidence.intervals import Undefined
from verify.evidence.prover.algebra.forms import Form, total, variable
from verify.evidence.prover.algebra.limits import End
from verify.evidence.prover.algebra.values import Box
from verify.evidence.prover.goals import Goal, Proofs

_MAX_COEFFICIENTS = 200


def coefficients(goal: Goal) -> Proofs:
    if not goal.form.bottom.is_one():
        return
    with suppress(Undefined):
        hull = goal.region.hull()
        if _holds([goal.form], hull, goal.strict):
            yield goal.because(lambda: "by the bounds on its terms", routine=True)
        found = [goal.form]
        for x in reversed(goal.region.ends):
            found = [c for f in found for c in _expanded(f, x, *goal.region.ends[x])]
            if len(found) > _MAX_COEFFICIENTS:
                return
        if _holds(found, hull, goal.strict):
            reason = "in powers of the distances to the ends, no coefficient is negative"
            yield goal.because(lambda: reason, routine=len(goal.form.top) <= 3)


def _holds(forms: list[Form], hull: Box, strict: bool) -> bool:
    positive = False
    for f in forms:
        if not (least := hull(f).low) >= 0:
            return False
        positive = positive or least > 0 or _is_plainly_positive(f)
    return positive or not strict


def _is_plainly_positive(f: Form) -> bool:
    atoms = all(atom.kind in ("exp", "root", "erfc", "pi") for atom in f.atoms)
    return atoms and not f.is_zero and all(c > 0 for terms in f.terms for c, _ in terms)


def _expanded(f: Form, x: str, low: End, high: End) -> list[Form]:
    """Coefficients of f in a basis whose members are positive between the ends."""
    if not f.bottom.is_one() or not (isinstance(low, Form) or isinstance(high, Form)):
        return [f]
    terms = f.by_powers(variable(x).atoms[0])
    if not terms or not (n := max(terms)):
        return [f]
    start = low if isinstance(low, Form) else high
    assert isinstance(start, Form)
    shifted = [
        total(c * start ** (k - j) * comb(k, j) for k, c in terms.items() if k >= j)
        for j in range(n + 1)
    ]
    if not isinstance(low, Form):
        return [c * (-1) ** j for j, c in enumerate(shifted)]
    if not isinstance(high, Form):
        return shifted
    scaled = [c * (high - low) ** j for j, c in enumerate(shifted)]
    return [total(scaled[j] * comb(n - j, i - j) for j in range(i + 1)) for i in range(n + 1)]
