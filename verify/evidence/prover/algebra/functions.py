"""Functions of forms, their derivatives, and substitution.

Whatever could leave a function's domain asks `sign`, which returns the sign that a form has
throughout the region in hand, or raises `Stuck`. So every form is analytic on its region.
"""

from collections.abc import Callable, Iterator

from flint import fmpq, fmpz

from verify.evidence.prover.algebra.forms import (
    MAX_DEGREE,
    Atom,
    Form,
    normal,
    number,
    product,
    total,
)
from verify.evidence.work import Stuck

Sign = Callable[[Form], int]

PI = Atom("pi").form


class OutsideDomain(Stuck):
    """A logarithm or a root of something negative."""


def reciprocal(f: Form, sign: Sign) -> Form:
    for factor, power in f.factors[1]:
        if power > 0:
            sign(factor)
    return f**-1


def log(f: Form, sign: Sign) -> Form:
    """A sum over the irreducible factors of f."""
    content, factors = (fmpq(0), []) if f.is_zero else f.factors
    terms = []
    for factor, power in factors:
        side, atom = sign(factor), factor.atom
        content *= fmpq(side) ** power
        if atom and atom.kind == "exp":
            terms.append(atom.inner * (atom.scale * power))
        elif atom and atom.kind == "root":
            terms.append(Atom("log", atom.inner).form * (atom.scale * power))
        else:
            terms.append(Atom("log", factor * side).form * power)
    if content <= 0:
        raise OutsideDomain("a logarithm or a root of something that is not positive")
    for whole, side in ((content.p, 1), (content.q, -1)):
        terms += [Atom("log", number(fmpq(p))).form * (side * int(k)) for p, k in _primes(whole)]
    return total(terms)


def _primes(whole: fmpz) -> list[tuple[fmpz, int]]:
    """Small prime factors, and what is left."""
    return list(whole.factor() if whole.bit_length() < 64 else whole.factor(trial_limit=100))


def exp(f: Form) -> Form:
    """A product over the terms of f."""
    return product(_exp_term(term) for term in _summands(f))


def _summands(f: Form) -> Iterator[Form]:
    quotient, remainder = divmod(f.top, f.bottom)
    for top, bottom in ((quotient, f.bottom**0), (remainder, f.bottom)):
        for powers, c in top.terms():
            yield normal(f.atoms, top.context().term(c, powers), bottom)


def _exp_term(term: Form) -> Form:
    c = term.top.leading_coefficient()
    atom = (term / c).atom
    if atom and atom.kind == "log" and abs(c) <= MAX_DEGREE and c.q <= MAX_DEGREE:
        root = Atom("root", atom.inner, fmpq(1, c.q)).form if c.q > 1 else atom.inner
        return atom.inner ** int(c.p // c.q) * root ** int(c.p % c.q)
    return whole_exp(term)


def whole_exp(f: Form) -> Form:
    """exp(f) as one atom."""
    if f.is_zero:
        return number(1)
    c = f.top.leading_coefficient()
    return Atom("exp", f / c, abs(c)).form ** (1 if c > 0 else -1)


def power(f: Form, exponent: Form, sign: Sign) -> Form:
    k = exponent.rational
    if k is not None and k.q == 1:
        base = f if k >= 0 else reciprocal(f, sign)
        if abs(k) <= MAX_DEGREE:
            return base ** abs(int(k))
        side = sign(f)
        return exp(log(f * side, sign) * k) * (side if k.p % 2 else 1)
    if f.is_zero and sign(exponent) > 0:
        return f
    return exp(exponent * log(f, sign))


def erfc(f: Form) -> Form:
    if f.is_zero:
        return number(1)
    return Atom("erfc", f).form if f.top.leading_coefficient() > 0 else -erfc(-f) + 2


def erfcx(f: Form) -> Form:
    """exp(f²) erfc(f), which falls slowly where erfc falls fast."""
    return number(1) if f.is_zero else Atom("erfcx", f).form


def atan(f: Form) -> Form:
    if f.is_zero or f.rational == 1:
        return PI * f / 4
    return Atom("atan", f).form if f.top.leading_coefficient() > 0 else -atan(-f)


def root_pi() -> Form:
    return Atom("root", PI, fmpq(1, 2)).form


def derivative(f: Form, x: str) -> Form:
    terms = []
    for i, atom in enumerate(f.atoms):
        if x in atom.variables:
            top = f.top.derivative(i) * f.bottom - f.top * f.bottom.derivative(i)
            terms.append(f.part(top) * _slope(atom, x))
    return total(terms) / f.part(f.bottom) ** 2


def _slope(atom: Atom, x: str) -> Form:
    if atom.kind == "variable":
        return number(1)
    u = atom.inner
    outer: dict[str, Callable[[], Form]] = {
        "log": lambda: u**-1,
        "exp": lambda: atom.form * atom.scale,
        "root": lambda: atom.form * atom.scale / u,
        "erfc": lambda: exp(-u * u) * -2 / root_pi(),
        "erfcx": lambda: (u * atom.form - root_pi() ** -1) * 2,
        "atan": lambda: (u * u + 1) ** -1,
    }
    return outer[atom.kind]() * derivative(u, x)


def replace(f: Form, images: dict[Atom, Form], sign: Sign) -> Form:
    """f with forms in the place of some of its atoms."""
    changed = [images.get(atom, atom.form) for atom in f.atoms]
    top, bottom = (
        total(product(changed[i] ** k for i, k in powers) * c for c, powers in terms)
        for terms in f.terms
    )
    return top * reciprocal(bottom, sign)


def substitute(f: Form, x: str, value: Form, sign: Sign) -> Form:
    """f at x = value. It succeeds only if f is continuous there."""
    images: dict[Atom, Form] = {}

    def image(g: Form) -> Form:
        for atom in g.atoms:
            if x in atom.variables and atom not in images:
                images[atom] = value if atom.kind == "variable" else apply(atom, image(atom.inner))
        return replace(g, images, sign) if x in g.variables else g

    def apply(atom: Atom, u: Form) -> Form:
        if atom.kind == "root":
            return power(u, number(atom.scale), sign)
        if atom.kind == "log":
            return log(u, sign)
        return {"exp": exp, "erfc": erfc, "erfcx": erfcx, "atan": atan}[atom.kind](u * atom.scale)

    return image(f)
