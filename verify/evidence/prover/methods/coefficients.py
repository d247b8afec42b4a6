"""A polynomial whose coefficients are nonnegative, in the distances to the ends, is nonnegative.

On (a, b) it is a sum of products (x - a)^i (b - x)^j, which is Bernstein's basis. On (a, ∞) it is
a sum of powers of x - a. Logarithms and the like count among the coefficients, and are bounded.
"""

from contextlib import suppress
from typing import cast

from verify.evidence.arithmetic.operations import Undefined
from verify.evidence.prover.algebra.forms import Form, number, variable
from verify.evidence.prover.algebra.limits import End
from verify.evidence.prover.algebra.values import Box
from verify.evidence.prover.goals import Goal, Proof

_MAX_COEFFICIENTS = 200


def coefficients(goal: Goal) -> Proof | None:
    if not goal.form.bottom.is_one():
        return None
    with suppress(Undefined):
        hull = goal.region.hull()
        if _holds([goal.form], hull, goal.strict):
            return goal.because("by the bounds on its terms", routine=True)
        found = [goal.form]
        for x in reversed(goal.region.ends):
            found = [c for f in found for c in _expanded(f, x, *goal.region.ends[x])]
            if len(found) > _MAX_COEFFICIENTS:
                return None
        if _holds(found, hull, goal.strict):
            reason = "as it has no negative coefficient in the distances to the ends"
            return goal.because(reason, routine=len(goal.form.top) <= 3)
    return None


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
    s, one = variable(x), number(1)
    terms = f.by_powers(s.atoms[0])
    if not any(terms):
        return [f]
    # Put x = top/bottom, where s runs over (0, ∞), and clear the denominators.
    if isinstance(low, Form):
        top, bottom = (low + s * high, s + 1) if isinstance(high, Form) else (low + s, one)
    else:
        top, bottom = -s + cast(Form, high), one
    found, scale = number(0), one
    for k in range(max(terms), -1, -1):
        found, scale = found * top + scale * terms.get(k, 0), scale * bottom
    return list(found.by_powers(s.atoms[0]).values())
