"""Sets of real numbers with constant ends, which ball arithmetic puts in order."""

from dataclasses import dataclass
from functools import lru_cache

import sympy
from sympy import Expr, S, oo

from verify.evidence.arithmetic.intervals import sign_of
from verify.evidence.arithmetic.unrounded import floor
from verify.evidence.formulas import exact, show
from verify.evidence.rewriting.cancelling import cancels


@dataclass(frozen=True)
class Edge:
    """A constant, or the place just above it (tilt 1) or just below it (tilt -1)."""

    value: Expr
    tilt: int = 0

    def __lt__(self, other: "Edge") -> bool:
        return (_order(self.value, other.value) or self.tilt - other.tilt) < 0

    def to_whole(self, way: int) -> "Edge":
        """The next whole number upwards (1) or downwards (-1), or itself if that is not clear."""
        if self.value in (oo, -oo) or not (below := floor(-way * self.value)).is_Integer:
            return self
        whole = -way * below
        return Edge(whole + way * bool(self.tilt and whole == self.value))


@dataclass(frozen=True)
class Range:
    """A union of intervals, or the `whole` numbers in it. It is false if it is empty."""

    pieces: tuple[tuple[Edge, Edge], ...]
    whole: bool = False

    @classmethod
    def of(cls, span: sympy.Set) -> "Range":
        if isinstance(span, sympy.Interval):
            low, high = exact(span.start), exact(span.end)
            piece = Edge(low, int(bool(span.left_open))), Edge(high, -bool(span.right_open))
            return cls((piece,) * (not piece[1] < piece[0]))
        if isinstance(span, sympy.FiniteSet):
            return cls(tuple((Edge(exact(x)), Edge(exact(x))) for x in span.args))
        if isinstance(span, sympy.Union) and not any(cls.of(part).whole for part in span.args):
            return cls(tuple(piece for part in span.args for piece in cls.of(part).pieces))
        if span in (S.Naturals, S.Naturals0, S.Integers) or getattr(span, "step", 0) in (1, -1):
            return cls.of(sympy.Interval(span.inf, span.sup)) & WHOLE
        raise ValueError(f"give a range as (low, high), an Interval or a FiniteSet, not {span}")

    def __bool__(self) -> bool:
        return bool(self.pieces)

    def __and__(self, other: "Range") -> "Range":
        pairs = [(max(a, c), min(b, d)) for a, b in self.pieces for c, d in other.pieces]
        if whole := self.whole or other.whole:
            pairs = [(a.to_whole(1), b.to_whole(-1)) for a, b in pairs]
        return Range(tuple((a, b) for a, b in pairs if not b < a), whole)

    def __le__(self, other: "Range") -> bool:
        """True only if it is a subset."""
        return (self.whole or not other.whole) and all(
            any(not (a < c or d < b) for c, d in other.pieces) for a, b in self.pieces
        )

    def __str__(self) -> str:
        texts = (
            f"{{{show(a.value)}}}"
            if a == b
            else f"{'[('[a.tilt]}{show(a.value)}, {show(b.value)}{'])'[b.tilt]}"
            for a, b in self.pieces
        )
        return "the whole numbers of " * self.whole + " or ".join(texts)


@lru_cache(4096)
def _order(a: Expr, b: Expr) -> int:
    if a == b or oo in (a, b, -a, -b):
        return 0 if a == b else 1 if oo in (a, -b) else -1
    if (side := sign_of(a - b)) is None and not cancels(a - b, {}):
        raise ValueError(f"cannot tell which of the ends {show(a)} and {show(b)} is the larger")
    return side or 0


REALS = Range.of(S.Reals)
WHOLE = Range(REALS.pieces, whole=True)
SIDES = {
    -1: Range.of(sympy.Interval.open(-oo, 0)),
    0: Range.of(sympy.FiniteSet(0)),
    1: Range.of(sympy.Interval.open(0, oo)),
}
NONNEGATIVE, NONPOSITIVE = Range.of(sympy.Interval(0, oo)), Range.of(sympy.Interval(-oo, 0))
NONZERO = Range(SIDES[-1].pieces + SIDES[1].pieces)
