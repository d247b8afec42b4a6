"""A form is a ratio of polynomials, with rational coefficients, in atoms such as x and log(1 - x).

Equal forms are equal functions. Equal functions mostly have equal forms, and where they do not, a
proof is missed but no false one is found.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from typing import Literal

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from verify.evidence.work import Stuck, spend

Kind = Literal["variable", "pi", "log", "exp", "root", "erfc", "erfcx", "atan"]

MAX_DEGREE = 64
_MAX_TERMS = 2000
_MAX_BITS = 20_000
_ONE = fmpq(1)


class Atom:
    """A variable, π, or a function of a form: exp(scale·inner), inner**scale, log(inner), ...

    Under a logarithm or a root stands a polynomial that was shown to be positive.
    """

    def __init__(
        self, kind: Kind, inner: "Form | None" = None, scale: fmpq = _ONE, name: str = ""
    ) -> None:
        self.kind, self.scale, self.name = kind, scale, name
        self.inner: Form = inner  # type: ignore[assignment]
        self.depth: int = 1 + max((a.depth for a in inner.atoms), default=0) if inner else 0
        self.variables: frozenset[str] = (
            inner.variables if inner else frozenset([name] * bool(name))
        )
        self.family = f"{self.depth:02}{kind}({inner.key if inner else name})"
        self.key = f"{self.family}{scale}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Atom) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    @property
    def form(self) -> "Form":
        return Form((self,), ring(1).gen(0), ring(1).constant(1))


class Form:
    """`top`/`bottom`, whose i-th generator stands for `atoms[i]`. Build one with `normal`."""

    def __init__(self, atoms: tuple[Atom, ...], top: fmpq_mpoly, bottom: fmpq_mpoly) -> None:
        self.atoms, self.top, self.bottom = atoms, top, bottom

    @cached_property
    def key(self) -> str:
        return f"{self.top}/{self.bottom}|{','.join(atom.key for atom in self.atoms)}"

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset().union(*(atom.variables for atom in self.atoms))

    @cached_property
    def terms(self) -> list[list[tuple[fmpq, list[tuple[int, int]]]]]:
        """For the top and the bottom, each coefficient with its atoms' indices and powers."""
        return [
            [(c, [(i, int(k)) for i, k in enumerate(powers) if k]) for powers, c in p.terms()]
            for p in (self.top, self.bottom)
        ]

    @cached_property
    def factors(self) -> tuple[fmpq, list[tuple["Form", int]]]:
        """A rational number and irreducible polynomials, with powers that may be negative."""
        content, found = _ONE, []
        for polynomial, side in ((self.top, 1), (self.bottom, -1)):
            spend(20 + len(polynomial) * (4 + int(max(polynomial.total_degree(), 0))))
            c, parts = polynomial.factor()
            content *= c**side
            found += [(self.part(p), side * int(k)) for p, k in parts]
        return content, sorted(found, key=lambda pair: (len(pair[0].top), pair[0].key))

    @property
    def rational(self) -> fmpq | None:
        return None if self.atoms else self.top.leading_coefficient()

    @property
    def atom(self) -> Atom | None:
        """The atom that this form is, if it is just one."""
        alone = len(self.atoms) == 1 and self.bottom.is_one() and self.top == ring(1).gen(0)
        return self.atoms[0] if alone else None

    @property
    def is_zero(self) -> bool:
        return bool(self.top.is_zero())

    def part(self, polynomial: fmpq_mpoly) -> "Form":
        """Another polynomial in the same atoms."""
        return normal(self.atoms, polynomial, ring(len(self.atoms)).constant(1))

    def by_powers(self, atom: Atom) -> dict[int, "Form"]:
        """Each power of an atom in the top, with what multiplies it."""
        if atom not in self.atoms:
            return {0: self}
        groups = _grouped(self.top, self.atoms.index(atom))
        return {k: normal(self.atoms, groups[k], self.bottom) for k in sorted(groups)}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Form) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    def __add__(self, other: "Operand") -> "Form":
        atoms, (a, b, c, d) = _together(self, number(other))
        return normal(atoms, a + c, b) if b == d else normal(atoms, a * d + c * b, b * d)

    def __mul__(self, other: "Operand") -> "Form":
        atoms, (a, b, c, d) = _together(self, number(other))
        spend(len(a) * len(c) // 16)
        return normal(atoms, a * c, b * d)

    def __neg__(self) -> "Form":
        return Form(self.atoms, -self.top, self.bottom)

    def __sub__(self, other: "Operand") -> "Form":
        return self + -other

    def __truediv__(self, other: "Operand") -> "Form":
        """The caller must know that the divisor has no zero."""
        return self * number(other) ** -1

    def __pow__(self, k: int) -> "Form":
        size = max(len(self.top), len(self.bottom))
        if abs(k) > 4 * MAX_DEGREE or math.comb(size + abs(k), abs(k)) > 500 * _MAX_TERMS:
            raise Stuck("a power is too high to expand")
        top, bottom = (self.top, self.bottom) if k >= 0 else (self.bottom, self.top)
        return normal(self.atoms, top ** abs(k), bottom ** abs(k))


Operand = Form | fmpq | int


def ring(size: int) -> fmpq_mpoly_ctx:
    return fmpq_mpoly_ctx.get(("a", max(size, 1)), "lex")


def number(x: Operand) -> Form:
    return x if isinstance(x, Form) else Form((), ring(0).constant(x), ring(0).constant(1))


def variable(name: str) -> Form:
    return Atom("variable", name=name).form


def total(forms: Iterable[Form]) -> Form:
    return reduce(Form.__add__, forms, number(0))


def product(forms: Iterable[Form]) -> Form:
    return reduce(Form.__mul__, forms, number(1))


def normal(atoms: tuple[Atom, ...], top: fmpq_mpoly, bottom: fmpq_mpoly) -> Form:
    """In lowest terms, with one atom for exp(x) and exp(x/2), and with sqrt(x)**2 as x."""
    spend(10 + (len(top) + len(bottom)) // 2)
    if bottom.is_zero():
        raise Stuck("a division by zero")
    if top.is_zero():
        return number(0)
    if not bottom.is_constant():
        common = top.gcd(bottom)
        top, bottom = top / common, bottom / common
    top, bottom = top / bottom.leading_coefficient(), bottom / bottom.leading_coefficient()
    degrees = [int(max(pair)) for pair in zip(top.degrees(), bottom.degrees(), strict=True)]
    bits = top.leading_coefficient().height_bits()
    if len(top) + len(bottom) > _MAX_TERMS or max(degrees) > 4 * MAX_DEGREE or bits > _MAX_BITS:
        raise Stuck("a formula grew too large")
    if atoms and not all(degrees):
        used = tuple(atom for atom, degree in zip(atoms, degrees, strict=True) if degree)
        top, bottom = _moved((top, bottom), atoms, used)
        atoms, degrees = used, [degree for degree in degrees if degree]
    for i, atom in enumerate(atoms):
        if atom.kind in ("exp", "root") and (
            simpler := _merged(atoms, top, bottom, i, degrees)
            or _deflated(atoms, top, bottom, i)
            or (atom.kind == "root" and _reduced(atoms, top, bottom, i, degrees[i]))
        ):
            return simpler
    return Form(atoms, top, bottom)


def _merged(
    atoms: tuple[Atom, ...], top: fmpq_mpoly, bottom: fmpq_mpoly, i: int, degrees: list[int]
) -> Form | None:
    """With two powers of one thing written as powers of a third."""
    for j in range(i + 1, len(atoms)):
        if (a := atoms[i]).family == (b := atoms[j]).family:
            unit = a.scale.gcd(b.scale)
            powers = [int(c.scale / unit) if c in (a, b) else 1 for c in atoms]
            if max(powers[i] * degrees[i], powers[j] * degrees[j]) <= MAX_DEGREE:
                renamed = [Atom(a.kind, a.inner, unit) if c in (a, b) else c for c in atoms]
                return _renamed(renamed, top.inflate(powers), bottom.inflate(powers))
    return None


def _deflated(atoms: tuple[Atom, ...], top: fmpq_mpoly, bottom: fmpq_mpoly, i: int) -> Form | None:
    """With exp(2x) for exp(x)**2, if there is no odd power."""
    atom = atoms[i]
    step = math.gcd(*(int(powers[i]) for p in (top, bottom) for powers in p.monoms()))
    step = math.gcd(step, int(atom.scale.q)) if atom.kind == "root" else step
    if step == 1 or (atom.kind == "root" and step == atom.scale.q):
        return None
    steps = [step if c is atom else 1 for c in atoms]
    renamed = [Atom(c.kind, c.inner, c.scale * step) if c is atom else c for c in atoms]
    return _renamed(renamed, top.deflate(steps), bottom.deflate(steps))


def _reduced(
    atoms: tuple[Atom, ...], top: fmpq_mpoly, bottom: fmpq_mpoly, i: int, degree: int
) -> Form | None:
    """With a q-th root to powers below q only, and not as a factor of the bottom."""
    atom, q = atoms[i], int(atoms[i].scale.q)
    lift = -int(bottom.term_content().degrees()[i]) % q
    if degree < q and not lift:
        return None
    wide = _sorted([*atoms, *atom.inner.atoms])
    (inner,), at = _moved([atom.inner.top], atom.inner.atoms, wide), wide.index(atom)
    root = ring(len(wide)).gen(at)

    def lowered(p: fmpq_mpoly) -> fmpq_mpoly:
        groups = _grouped(p * root**lift, at).items()
        return sum((c * root ** (k % q) * inner ** (k // q) for k, c in groups), root * 0)

    return normal(wide, *map(lowered, _moved((top, bottom), atoms, wide)))


def _grouped(polynomial: fmpq_mpoly, i: int) -> dict[int, fmpq_mpoly]:
    groups: dict[int, dict[tuple[int, ...], fmpq]] = defaultdict(dict)
    for powers, c in polynomial.terms():
        groups[int(powers[i])][(*powers[:i], 0, *powers[i + 1 :])] = c
    return {k: polynomial.context().from_dict(terms) for k, terms in groups.items()}


def _renamed(atoms: Sequence[Atom], top: fmpq_mpoly, bottom: fmpq_mpoly) -> Form:
    distinct = _sorted(atoms)
    return normal(distinct, *_moved((top, bottom), atoms, distinct))


def _sorted(atoms: Iterable[Atom]) -> tuple[Atom, ...]:
    return tuple(sorted(set(atoms), key=lambda atom: atom.key))


def _together(a: Form, b: Form) -> tuple[tuple[Atom, ...], list[fmpq_mpoly]]:
    atoms = a.atoms if a.atoms == b.atoms else _sorted(a.atoms + b.atoms)
    return atoms, [p for f in (a, b) for p in _moved((f.top, f.bottom), f.atoms, atoms)]


def _moved(
    polynomials: Iterable[fmpq_mpoly], old: Sequence[Atom], new: tuple[Atom, ...]
) -> list[fmpq_mpoly]:
    """Polynomials in the old atoms, as polynomials in the new. An atom left out must be unused."""
    if old == new:
        return list(polynomials)
    target = ring(len(new))
    images = [target.gen(new.index(a)) if a in new else target.constant(0) for a in old]
    return [
        target.constant(p.leading_coefficient())
        if p.is_constant()
        else p.compose(*images, ctx=target)
        for p in polynomials
    ]
