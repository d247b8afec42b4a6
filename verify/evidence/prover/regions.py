"""Open regions in which each variable lies between two ends, which may depend on the others."""

import itertools
from collections.abc import Iterable, Mapping
from functools import cached_property

from flint import arb

from verify.evidence.arithmetic.operations import Bounds
from verify.evidence.prover.algebra.forms import Form
from verify.evidence.prover.algebra.limits import End
from verify.evidence.prover.algebra.text import text
from verify.evidence.prover.algebra.values import Box, Point
from verify.evidence.work import Stuck

# Where samples lie between an end and the middle, by the number of variables.
_SHARES = {
    1: (1e-12, 1e-7, 1e-4, 0.002, 0.01, 0.03, 0.06, 0.1, 0.15, 0.21, 0.28, 0.36, 0.45),
    2: (1e-6, 0.004, 0.06, 0.2, 0.4),
    3: (1e-4, 0.08, 0.35),
}
_MAX_SAMPLES = 256


class Region:
    """Each low end is below its high end, and both are analytic, wherever the others allow."""

    def __init__(self, ends: Mapping[str, tuple[End, End]]) -> None:
        self.ends: dict[str, tuple[End, End]] = {}  # Each variable after those that its ends hold.
        for _ in ends:
            x = min(x for x in ends if x not in self.ends and _held(ends[x]) <= set(self.ends))
            self.ends[x] = ends[x]

    @cached_property
    def key(self) -> str:
        ends = ((x, *(getattr(e, "key", e) for e in pair)) for x, pair in self.ends.items())
        return str(list(ends))

    @property
    def is_box(self) -> bool:
        return not any(map(_held, self.ends.values()))

    @property
    def free(self) -> list[str]:
        """The variables that can move from end to end while all the others stay."""
        return [x for x in self.ends if all(x not in _held(e) for e in self.ends.values())]

    def with_ends(self, x: str, low: End, high: End) -> "Region":
        return Region(self.ends | {x: (low, high)})

    def around(self, variables: Iterable[str]) -> "Region":
        """The projection on these variables and those that their ends hold."""
        if not (kept := set(variables)) <= self.ends.keys():
            raise Stuck("a variable has no range here")
        for x in reversed(self.ends):
            kept |= _held(self.ends[x]) if x in kept else set()
        return Region({x: ends for x, ends in self.ends.items() if x in kept})

    def without(self, x: str) -> "Region":
        """The projection that drops x, and every variable whose ends depend on it."""
        return self.around(y for y in self.ends if x not in self.around([y]).ends)

    @cached_property
    def samples(self) -> list[Point]:
        """Points that guide the search and decide nothing. On a line they are in order."""
        half = _SHARES.get(len(self.ends), (0.1,))
        points = []
        grid = itertools.product([*half, *(-s for s in half[::-1])], repeat=len(self.ends))
        for shares in itertools.islice(grid, _MAX_SAMPLES):
            point = Point({})
            for axis, (x, s) in enumerate(zip(self.ends, shares, strict=True)):
                skewed = arb(abs(s) * (1.0137 - 0.0713 * axis % 0.3))
                point = point.moved(x, self.between(x, skewed if s > 0 else 1 - skewed, point))
            points.append(point)
        return points

    def between(self, x: str, share: arb, point: Point) -> arb:
        """The value of x at a share of the way from its low end to its high end."""
        low, high = (point(e) if isinstance(e, Form) else None for e in self.ends[x])
        if low is not None and high is not None:
            return (low + share * (high - low)).mid()
        if low is not None:
            return (low + (1 + abs(low)) * share / (1 - share)).mid()
        if high is not None:
            return (high - (1 + abs(high)) * (1 - share) / share).mid()
        return ((2 * share - 1) / (share * (1 - share))).mid()

    def holds(self, point: Point) -> bool:
        """True only if the point is certainly inside."""
        return all(self.brackets(x, point.place[x], point) for x in self.ends)

    def brackets(self, x: str, value: arb, point: Point) -> bool:
        """True only if the value is certainly between the ends that x has at the point."""
        low, high = (point(end) if isinstance(end, Form) else arb(end) for end in self.ends[x])
        return bool(low < value < high)

    def hull(self) -> Box:
        """A box around the region. It raises `Undefined` if an end cannot be bounded."""
        box = Box({})
        for x, ends in self.ends.items():
            low, high = (box(e) if isinstance(e, Form) else Bounds(arb(e), arb(e)) for e in ends)
            box.sides[x] = Bounds(low.low, high.high)
        return box

    def __str__(self) -> str:
        return ", ".join(f"{x} in ({text(a)}, {text(b)})" for x, (a, b) in self.ends.items())


def _held(ends: tuple[End, End]) -> set[str]:
    return {x for end in ends if isinstance(end, Form) for x in end.variables}
