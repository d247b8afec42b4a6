"""Guessing the points and curves on which a form vanishes.

A guess only says where to cut a region. A wrong one wastes work and proves nothing false.
"""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import pairwise

from flint import arb, fmpq

from verify.evidence.prover.algebra.constants import relation
from verify.evidence.prover.algebra.forms import Form, number, variable
from verify.evidence.prover.algebra.functions import PI, Sign, exp, log, power, reciprocal
from verify.evidence.prover.algebra.values import Point, side
from verify.evidence.prover.goals import Goal
from verify.evidence.prover.regions import Region
from verify.evidence.work import Stuck

_STEPS = 150
_TINY = arb(2) ** -110


def crossings(goal: Goal, f: Form, x: str, rising: bool = False) -> list[arb]:
    """Where a form of x alone changes sign between samples; if `rising`, upwards only."""

    def find() -> list[arb]:
        samples = zip(goal.region.around([x]).samples, goal.sides(f), strict=True)
        signed = [(point.place[x], s) for point, s in samples if s]
        return [
            _root(f, x, a, b, after)
            for (a, before), (b, after) in pairwise(signed)
            if before != after and (after > 0 or not rising)
        ]

    if x not in f.variables:
        return []
    return goal.search.kept(("crossings", f, rising, goal.region.around([x]).key), find)


def _root(f: Form, x: str, a: arb, b: arb, after: int) -> arb:
    """By the secant method, with a bisection whenever that is slow."""
    last = [(end, Point({x: end})(f)) for end in (a, b)]
    for step in range(_STEPS):
        (u, fu), (v, fv) = last[-2:]
        middle = (v - fv * (v - u) / (fv - fu)).mid()
        if abs(middle - v) < abs(v) * _TINY * 2**-40:
            return v
        if step % 4 == 3 or not a < middle < b:
            middle = arb(0) if a < 0 < b else ((a + b) / 2).mid()
        last.append((middle, value := Point({x: middle})(f)))
        if not side(value):
            break
        a, b = (a, middle) if side(value) == after else (middle, b)
    return middle


def dips(goal: Goal, f: Form, x: str) -> list[tuple[arb, arb]]:
    """The local minima of a form of x alone, each with its value."""
    places = crossings(goal, goal.derivative(f, x), x, rising=True)
    return [(place, Point({x: place})(f)) for place in places]


def is_tiny(value: arb) -> bool:
    return bool(abs(value) < _TINY)


def fraction(value: arb) -> Fraction:
    mantissa, exponent = value.mid().man_exp()
    if abs(exponent) > 10_000:
        raise Stuck("a number is too large or too small to write down")
    return int(mantissa) * Fraction(2) ** int(exponent)


def short_between(a: arb, b: arb) -> Form:
    """A number with few digits in the middle half of an interval."""
    low, high = sorted([fraction((3 * a + b) / 4), fraction((a + 3 * b) / 4)])
    if low == high:
        raise Stuck("an interval is too narrow to cut")
    unit = Fraction(10) ** len(str(int(max(abs(low), abs(high)))))
    while not low <= (found := round((low + high) / 2 / unit) * unit) <= high:
        unit /= 10
    return number(fmpq(found.numerator, found.denominator))


def _names(goal: Goal, value: arb, f: Form) -> Iterator[Form]:
    """Closed forms that a number may have."""
    near = fraction(value).limit_denominator(10**13)
    if abs(value - (ratio := fmpq(near.numerator, near.denominator))) < 1e-32 or abs(value) < 1e-14:
        yield number(ratio)
    if (k := relation([value**2, value, arb(1)])) and k[0] and k[1] ** 2 > 4 * k[0] * k[2]:
        root = power(number(k[1] ** 2 - 4 * k[0] * k[2]), number(fmpq(1, 2)), goal.sign)
        yield from ((root * s - k[1]) / (2 * k[0]) for s in (1, -1))
    held = [atom.form for atom in f.atoms if not atom.variables]
    for c in [*held, PI, exp(number(1)), *(c**-1 for c in held)]:
        if (k := relation([value, Point({})(c), arb(1)])) and k[0]:
            yield (c * k[1] + k[2]) / -k[0]
    if (k := relation([value.exp(), arb(1)])) and k[0] * k[1] < 0:
        yield log(number(fmpq(-k[1], k[0])), goal.sign)
    if (k := relation([value.log(), arb(1)])) and k[0]:
        yield exp(number(fmpq(-k[1], k[0])))
    near = fraction(value).limit_denominator(1000)  # A flat minimum is found to few digits.
    yield number(fmpq(near.numerator, near.denominator))


def solutions(f: Form, x: str, sign: Sign) -> Iterator[Form]:
    """Values of x at which a factor of f vanishes, where x can be isolated."""
    for factor, k in f.factors[1]:
        moving = [atom for atom in factor.atoms if x in atom.variables]
        with suppress(Stuck):
            if k > 0 and len(moving) > 1 and all(atom.kind == "log" for atom in moving):
                weight = factor.by_powers(moving[0]).get(1, number(0))
                if x not in weight.variables and not weight.is_zero:
                    raised = exp(factor * reciprocal(weight, sign))
                    if all(a.kind == "variable" for a in raised.atoms if x in a.variables):
                        yield from solutions(raised - 1, x, sign)
            if k < 0 or len(moving) != 1 or len(terms := factor.by_powers(moving[0])) != 2:
                continue
            atom, degree = moving[0], max(terms)
            value = -terms[min(terms)] * reciprocal(terms[degree], sign)
            value = value if degree == 1 else power(value, number(fmpq(1, degree)), sign)
            if atom.kind == "variable":
                yield from [value, -value][: 2 - degree % 2]
            elif atom.kind == "exp":
                yield from solutions(atom.inner * atom.scale - log(value, sign), x, sign)
            elif atom.kind in ("log", "root"):
                inner = exp(value) if atom.kind == "log" else value ** int(atom.scale.q)
                yield from solutions(atom.inner - inner, x, sign)


def _candidates(goal: Goal, f: Form, x: str, outer: Region) -> Iterator[Form]:
    yield from (number(c) for c in (0, 1, fmpq(1, 2), -1))
    for y in map(variable, outer.ends):
        yield from (y, -y + 1, -y)
    sources = [f, *(atom.inner - 1 for atom in f.atoms if atom.kind == "log")]
    slope = f
    for _ in range(3):
        sources.append(slope := goal.derivative(slope, x))
    logs = [atom for atom in f.atoms if atom.kind == "log" and x not in atom.variables]
    sources += [c for atom in logs for c in f.by_powers(atom).values()]
    for source in sources:
        if x in source.variables:
            for found in solutions(source, x, goal.signs(outer)):
                yield from (found, found * 2, found / 2)


def zeros(goal: Goal, f: Form, also: Form | None = None) -> Iterator[tuple[str, Form]]:
    """Each x and c for which f seems to vanish on x = c, somewhere inside the goal's region.

    Curves are also sought among the zeros of the derivatives of `also`.
    """
    region = goal.region.around(f.variables)
    if len(region.ends) == 1:
        (x,) = region.ends
        touching = dips(goal, f * (goal.guess(f) or 1), x)
        for place in crossings(goal, f, x) + [at for at, value in touching if is_tiny(value)]:
            with suppress(Stuck):
                for c in _names(goal, place, f):
                    close = abs((value := Point({})(c)) - place) < 1e-4 * (1 + abs(place))
                    if close and not side(Point({x: value})(f)):
                        yield x, c
                        break
        return
    for x in reversed(region.ends):
        outer, seen = region.without(x), set()
        for source in (f, also):
            for c in _candidates(goal, source, x, outer) if source and x in f.variables else ():
                if c not in seen and _vanishes(f, x, c, region):
                    yield x, c
                seen.add(c)


def _vanishes(f: Form, x: str, c: Form, region: Region) -> bool:
    count = 0
    for point in region.samples[:: 1 + len(region.samples) // 15]:
        if region.brackets(x, value := point(c), point):
            if side(found := point.moved(x, value)(f)):
                return False
            count += is_tiny(found)
    return count > 0
