"""Guessing what to divide a form by, so that its derivative is simpler."""

from functools import reduce

from verify.evidence.prover.algebra.forms import Atom, Form, number, product


def divisors(f: Form, x: str) -> list[Form]:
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
