"""Branch and bound: a box is halved until a test settles each of its cells."""

from collections import deque
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import NamedTuple

from flint import arb
from sympy import Expr, Rational, S

from verify.evidence.arithmetic.intervals import enclose
from verify.evidence.arithmetic.operations import Bounds
from verify.evidence.work import Stuck

_MAX_DIGITS = 30


class Tick(NamedTuple):
    """A position on one axis, with its exact value if that is known."""

    bounds: Bounds
    value: Expr = S.NaN

    @classmethod
    def at(cls, value: Expr) -> "Tick":
        return cls(enclose(value), value)


class Cell(NamedTuple):
    sides: tuple[tuple[Tick, Tick], ...]
    depth: int = 0

    def box(self) -> list[Bounds]:
        return [Bounds(a.bounds.low, b.bounds.high) for a, b in self.sides]

    def halves(self) -> list["Cell"]:
        """Along the axes in turn. Nothing comes back if no side can be halved."""
        for depth in range(self.depth, self.depth + len(self.sides)):
            axis = depth % len(self.sides)
            a, b = self.sides[axis]
            if mark := _between(a.bounds.high, b.bounds.low):
                before, after = self.sides[:axis], self.sides[axis + 1 :]
                return [Cell((*before, s, *after), depth + 1) for s in ((a, mark), (mark, b))]
        return []


def cover(whole: Cell, settles: Callable[[Cell], bool]) -> Iterator[Cell]:
    """Each cell, just before it is tested. It ends only when settled cells cover the whole."""
    waiting = deque([whole])
    while waiting:
        yield (cell := waiting.popleft())
        if not settles(cell):
            if not (halves := cell.halves()):
                raise Stuck("a cell is too narrow to halve")
            waiting.extend(halves)


def middle(a: arb, b: arb) -> arb:
    """A point between two ends: 0 if it can be, and geometric where they differ by orders."""
    if a < 0 < b:
        return arb(0)
    if b <= 0 and a < b:
        return -middle(-b, -a)
    if not b.is_finite():
        return max(arb(1), 4 * a, (a * a.sqrt()).mid()).mid()
    return ((a * b).sqrt() if 0 < 16 * a < b else (a + b) / 2).mid()


def _between(a: arb, b: arb) -> Tick | None:
    """A short decimal close to the middle."""
    centre = middle(a, b)
    if not (centre.is_zero() or 1e-300 < abs(centre) < 1e300):
        return None
    room = min((centre - a).mid(), (b - centre).mid()) / 4
    decimal = Decimal(centre.str(2 * _MAX_DIGITS, radius=False))
    for digits in range(1, _MAX_DIGITS):
        if abs(arb(text := f"{decimal:.{digits}g}") - centre) < room:
            mark = Tick.at(Rational(text))
            return mark if a < mark.bounds.low and mark.bounds.high < b else None
    return None
