"""An algebraic form of x and y is settled on a few lines (cylindrical algebraic decomposition).

Its zeros are among those of a polynomial. As y moves, the polynomial's zeros in x move
continuously, and can meet each other or an end only at finitely many y. Between two such y the
form's signs cannot change, so one line decides them all. The special lines follow by continuity.
"""

from functools import reduce
from itertools import pairwise
from typing import Any

from flint import arb, fmpq_mpoly, fmpq_mpoly_ctx, fmpq_poly

from verify.evidence.prover.algebra.forms import Atom, Form, number, variable
from verify.evidence.prover.algebra.functions import substitute
from verify.evidence.prover.algebra.limits import End
from verify.evidence.prover.algebra.text import text
from verify.evidence.prover.algebra.values import Point
from verify.evidence.prover.goals import Goal, Proof
from verify.evidence.prover.guesses.zeros import short_between
from verify.evidence.prover.regions import Region
from verify.evidence.work import Stuck, spend

_MAX_DEGREE = 16
_PLANE = fmpq_mpoly_ctx.get(("x", "y"), "lex")


def discriminant(goal: Goal) -> Proof | None:
    if len(goal.region.ends) != 2 or goal.strict:
        return None
    y, x = goal.region.ends
    ends = [end for end in goal.region.ends[x] if isinstance(end, Form)]
    outer = [end for end in goal.region.ends[y] if isinstance(end, Form)]
    names = {variable(x).atoms[0]: 0, variable(y).atoms[0]: 1}
    norm = _in_plane(_norm(goal.form), names)
    factors = [factor for factor, _ in norm.factor()[1]]
    special = [_in_plane(variable(y) - end, names) for end in outer]
    special += [factor for factor in factors if not factor.degrees()[0]]
    walls = [_in_plane(variable(x) - end, names) for end in ends]
    curves = [f for f in factors if f.degrees()[0] and all(f.gcd(w).is_constant() for w in walls)]
    for i, curve in enumerate(curves):
        spend(len(curve) * int(curve.total_degree()) ** 2)
        # Each is the discriminant times the leading coefficient.
        slope = curve.derivative(0)
        special.append(curve.resultant(slope, "x") if slope.degrees()[0] else slope)
        special += [curve.resultant(other, "x") for other in walls + curves[:i]]
    line = goal.region.around([y])
    places = [c for c in _between_roots(special) if _is_inside(c, *line.ends[y])]
    parts = []
    for place in places:
        sign = goal.signs(Region({}))
        low, high = (
            substitute(end, y, place, sign) if isinstance(end, Form) else end
            for end in goal.region.ends[x]
        )
        fibre = Region({x: (low, high)})
        parts.append(goal.need(substitute(goal.form, y, place, goal.signs(fibre)), fibre))
    where = ", ".join(map(text, places))
    reason = f"as {y} = {where} show every pattern of its zeros in {x}, by the discriminant"
    return goal.because(reason, *parts) if parts else None


def _norm(f: Form) -> Form:
    """A polynomial with no square root, which is 0 wherever f is."""
    while roots := [atom for atom in f.atoms if atom.kind == "root" and atom.scale.q == 2]:
        if any(atom.kind not in ("root", "variable") for atom in f.atoms) or len(f.top) > 200:
            break
        terms = f.by_powers(roots[-1])
        f = terms.get(0, number(0)) ** 2 - terms[1] ** 2 * roots[-1].inner
    return f


def _in_plane(f: Form, names: dict[Atom, int]) -> fmpq_mpoly:
    """The top of a form that is rational in the two variables."""
    if not f.atoms or any(atom not in names for atom in f.atoms):
        raise Stuck("a form is not algebraic")
    if f.top.total_degree() > _MAX_DEGREE:
        raise Stuck("a degree is too high")
    return f.top.compose(*(_PLANE.gen(names[atom]) for atom in f.atoms), ctx=_PLANE)


def _between_roots(polynomials: list[fmpq_mpoly]) -> list[Form]:
    """A rational number in each stretch of y that is free of the polynomials' real roots."""
    factors: dict[str, fmpq_poly] = {}
    for polynomial in polynomials:
        if polynomial.is_zero():
            raise Stuck("a resultant vanishes")
        by_power = {int(powers[1]): c for powers, c in polynomial.terms()}
        spend(max(by_power) ** 2)
        line = fmpq_poly([by_power.get(k, 0) for k in range(max(by_power) + 1)])
        factors |= {str(f): f for f, _ in line.factor()[1]}
    pairs: list[Any] = [pair for f in factors.values() for pair in f.complex_roots()]
    found = (root for root, _ in pairs)  # FLINT's type stubs omit the multiplicity.
    roots = sorted((r.real for r in found if r.imag.contains(0)), key=lambda root: root.mid())
    reach = reduce(max, (abs(root).upper() for root in roots), arb(0)) + 2
    edges = [-reach, *roots, reach]
    places = [short_between(a, b) for a, b in pairwise(edges)]
    for (a, b), place in zip(pairwise(edges), places, strict=True):
        if not a < Point({})(place) < b:
            raise Stuck("two roots are too close to tell apart")
    return places


def _is_inside(place: Form, low: End, high: End) -> bool:
    gaps = [(place - end) * s for end, s in ((low, 1), (high, -1)) if isinstance(end, Form)]
    return all(gap.rational is not None and gap.rational > 0 for gap in gaps)
