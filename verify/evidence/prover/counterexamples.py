"""Looking for a counterexample close to the points at which a proof failed or is tight."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

import sympy
from flint import arb
from sympy import Expr, Symbol

from verify.evidence.arithmetic.intervals import Enclosure, enclose, enclose_range
from verify.evidence.arithmetic.operations import Bounds, Undefined
from verify.evidence.formulas import show
from verify.evidence.prover.domain import Domain
from verify.evidence.record import Margin

# A value for some of the variables, by name.
Suspect = Mapping[str, arb]

_NUDGES = (0, *(s * 10.0**-k for k in (1, 2, 4, 6, 7, 9, 13, 15, 26) for s in (1, -1)))
_MAX_POINTS = 600


class Hunt:
    """Only a point with exact coordinates, checked on the formulas as given, is ever returned."""

    def __init__(
        self, slack: Expr, spans: Mapping[Symbol, sympy.Interval], strict: bool, domain: Domain
    ) -> None:
        self._spans, self._strict, self._domain = spans, strict, domain
        self._slack = Enclosure(slack, list(spans))
        self._ends = [enclose_range(span) for span in spans.values()]
        self._tried: set[str] = set()

    def around(self, suspects: Iterable[Suspect]) -> tuple[Margin, dict[str, str]] | None:
        """A counterexample near a suspect."""
        points = (point for suspect in suspects for point in self._near(suspect))
        tried = itertools.islice(points, _MAX_POINTS)
        failing = (point for point in tried if (found := self._at(point)) and self._fails(found))
        return next(filter(None, map(self._confirmed, itertools.islice(failing, 10))), None)

    def equality(self, suspects: Iterable[Suspect]) -> Margin | None:
        """A margin of 0, if the sides seem to meet at one of the suspects."""
        for point in itertools.islice((p for s in suspects for p in self._filled(s)), 30):
            if (bounds := self._at(point)) and all(abs(end) < 1e-40 for end in bounds):
                at = (f"{x} = {float(v):.6g}" for x, v in zip(self._spans, point, strict=True))
                return Margin(0.0, ", ".join(at))
        return None

    def _filled(self, suspect: Suspect) -> Iterator[tuple[arb, ...]]:
        given = [suspect[x] for x in map(str, self._spans) if x in suspect]
        options = [
            [suspect[x]] if x in suspect else [*given[:1], _inside(*ends)]
            for x, ends in zip(map(str, self._spans), self._ends, strict=True)
        ]
        return itertools.product(*options)

    def _near(self, suspect: Suspect) -> Iterator[tuple[arb, ...]]:
        for point in self._filled(suspect):
            if (key := str([value.str(30, radius=False) for value in point])) not in self._tried:
                self._tried.add(key)
                for nudge, axis in itertools.product(_NUDGES, range(len(point))):
                    yield (*point[:axis], (point[axis] + nudge).mid(), *point[axis + 1 :])

    def _at(self, point: tuple[arb, ...]) -> Bounds | None:
        if all(a <= v <= b and v.is_finite() for v, (a, b) in zip(point, self._ends, strict=True)):
            with suppress(Undefined):
                return self._slack(*(Bounds.between(v, v) for v in point), continuous=True)
        return None

    def _fails(self, bounds: Bounds) -> bool:
        return bool(bounds.high <= 0 if self._strict else bounds.high < 0)

    def _confirmed(self, near: tuple[arb, ...]) -> tuple[Margin, dict[str, str]] | None:
        """The point with the fewest digits that is a counterexample."""
        if not all(v.is_zero() or 1e-300 < abs(v) < 1e300 for v in near):
            return None
        for digits in (*range(1, 17), 20, 30, 45):
            values = [sympy.Rational(v.str(digits, radius=False, more=True)) for v in near]
            point = dict(zip(self._spans, values, strict=True))
            with suppress(Undefined):
                bounds = self._slack(*map(enclose, values))
                if self._fails(bounds) and point in self._domain:
                    shown = {str(x): show(value) for x, value in point.items()}
                    at = ", ".join(f"{x} = {value}" for x, value in shown.items())
                    return Margin(float(bounds.high), at), shown
        return None


def _inside(low: arb, high: arb) -> arb:
    if low.is_finite() and high.is_finite():
        return (low + (high - low) * 0.375).mid()
    return (low + 1 if low.is_finite() else high - 1 if high.is_finite() else arb(1)).mid()
