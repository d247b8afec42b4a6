"""The value of a form at a point, as a ball, and bounds on its values over a box."""

from collections.abc import Callable, Mapping
from functools import reduce

from flint import arb

from verify.evidence.arithmetic.operations import FUNCTIONS, Bounds, add, multiply, power
from verify.evidence.prover.algebra.forms import Atom, Form
from verify.evidence.work import spend

_BALLS: dict[str, Callable[[arb], arb]] = {
    "log": arb.log,
    "exp": arb.exp,
    "erfc": arb.erfc,
    "erfcx": lambda u: (u * u).exp() * u.erfc(),
    "atan": arb.atan,
}


class Point:
    """A ball for each variable. Calling it on a form gives a ball, which is NaN off the domain."""

    def __init__(self, place: Mapping[str, arb]) -> None:
        self.place = dict(place)
        self._known: dict[str, arb] = {}

    def moved(self, x: str, value: arb) -> "Point":
        return Point(self.place | {x: value})

    def __call__(self, f: Form) -> arb:
        spend(2 + (len(f.top) + len(f.bottom)) // 2)
        values, sums = [self._atom(atom) for atom in f.atoms], []
        for terms in f.terms:
            found = arb(0)
            for c, powers in terms:
                term = arb(c)
                for i, k in powers:
                    term = term * (values[i] if k == 1 else values[i] ** k)
                found += term
            sums.append(found)
        return sums[0] / sums[1]

    def _atom(self, atom: Atom) -> arb:
        if (value := self._known.get(atom.key)) is None:
            if atom.kind in ("variable", "pi"):
                value = self.place[atom.name] if atom.name else arb.pi()
            elif atom.kind == "root":
                value = self(atom.inner).root(int(atom.scale.q))
            else:
                value = _BALLS[atom.kind](self(atom.inner) * atom.scale)
            self._known[atom.key] = value
        return value


def side(value: arb) -> int:
    """The sign of a ball, or 0 if it has none."""
    return (value > 0) - (value < 0)


class Box:
    """An interval for each variable. Calling it on a form bounds it, or raises `Undefined`."""

    def __init__(self, sides: Mapping[str, Bounds]) -> None:
        self.sides = dict(sides)
        self._known: dict[tuple[str, int], Bounds] = {}

    def __call__(self, f: Form) -> Bounds:
        spend(4 + 3 * (len(f.top) + len(f.bottom)))
        top, bottom = (
            reduce(
                add,
                (
                    reduce(multiply, (self._power(f.atoms[i], k) for i, k in powers), thin(arb(c)))
                    for c, powers in terms
                ),
                thin(arb(0)),
            )
            for terms in f.terms
        )
        return top if f.bottom.is_one() else multiply(top, power(bottom, p=-1, q=1))

    def _power(self, atom: Atom, k: int) -> Bounds:
        if (bounds := self._known.get((atom.key, k))) is None:
            bounds = self._atom(atom) if k == 1 else power(self._power(atom, 1), p=k, q=1)
            self._known[atom.key, k] = bounds
        return bounds

    def _atom(self, atom: Atom) -> Bounds:
        if atom.kind in ("variable", "pi"):
            return self.sides[atom.name] if atom.name else thin(arb.pi())
        inner = self(atom.inner)
        if atom.kind in ("log", "root"):  # What stands under these is known to be positive.
            inner = Bounds(max(inner.low, arb(0)), inner.high)
        if atom.kind == "root":
            return power(inner, p=1, q=int(atom.scale.q))
        return FUNCTIONS[atom.kind](multiply(inner, thin(arb(atom.scale))))


def thin(value: arb) -> Bounds:
    return Bounds.between(value, value)
