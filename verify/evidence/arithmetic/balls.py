"""Numbers that carry their error, and comparisons that admit when they do not know."""

from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import partial
from numbers import Rational
from typing import Any, Literal

from flint import arb, ctx, fmpq

from verify.evidence.arithmetic.widths import has_fixed_width, unbounded
from verify.evidence.record import Evidence, Margin, Verdict

Number = arb | fmpq | Fraction | int | str
Unit = Literal["bits", "nats"]

PRECISIONS = (64, 256, 1024, 4096)


def ball(x: Number) -> arb:
    """A ball around x at the working precision. A string is a decimal or a ratio, like "2/3"."""
    if isinstance(x, arb | fmpq):
        return arb(x)
    if not isinstance(x, Rational | str):
        raise TypeError(f"{x!r} is not exact: give an int, a Fraction or a string like '0.1'")
    ratio = Fraction(x)
    return arb(fmpq(int(ratio.numerator), int(ratio.denominator)))


def nats_per(unit: Unit) -> arb:
    """What to divide a natural logarithm by."""
    if unit not in ("bits", "nats"):
        raise ValueError(f"unit must be 'bits' or 'nats', got {unit!r}")
    return arb.const_log2() if unit == "bits" else arb(1)


def kl(mu: Iterable[Number], tau: Iterable[Number], unit: Unit = "bits") -> arb:
    """KL(mu ‖ tau) of two lists of masses. Infinite where only tau vanishes."""
    total = arb(0)
    for a, b in zip(map(ball, mu), map(ball, tau), strict=True):
        if a > 0 and b.is_zero():
            return arb.pos_inf()
        if not a.is_zero():
            total += a * (a / b).log()
    return total / nats_per(unit)


def bernoulli_kl(p: Number, q: Number, unit: Unit = "bits") -> arb:
    """KL(Ber(p) ‖ Ber(q))."""
    p, q = ball(p), ball(q)
    return kl([p, 1 - p], [q, 1 - q], unit)


def sign(value: Callable[[], Number], bits: Iterable[int] = PRECISIONS) -> tuple[int | None, float]:
    """The sign of a number, and the number roughly. None if the most `bits` cannot tell.

    `value` is called again at each precision. The sign is 0 only for an exact zero.
    """
    for precision in bits:
        with ctx.workprec(precision):
            number = value()
            # False is the integer 0, which would pass for a tie: no predicate could ever fail.
            if isinstance(number, bool):
                raise TypeError(f"got {number}, not a slack: for left <= right, give right - left")
            if has_fixed_width(number):
                raise TypeError(
                    f"the slack {number!r} was computed in NumPy integers, which overflow "
                    "silently: apply int() to each input, or pass it in the case"
                )
            x = ball(number)
        if x.is_zero() or x > 0 or x < 0:
            return (x > 0) - (x < 0), float(x)
    return None, float(x)


def for_each(
    what: str,
    slack: Callable[..., Number],
    cases: Iterable[Mapping[str, Any]],
    *,
    strict: bool = False,
    exhaustive: bool = False,
) -> Evidence:
    """Whether `slack(**case)` is at least 0 (above 0 if strict) in every case.

    The verdict is at best `exact`, or `proved` if the cases are `exhaustive`: the whole range.
    Return a Fraction where equality can occur, since no ball of positive radius shows it.
    NumPy integers in a case, alone or in arrays and containers, arrive as Python integers, which
    cannot overflow.
    """
    method = "ball arithmetic"
    margins: list[Margin] = []
    unknown: list[Margin] = []
    for case in cases:
        if not isinstance(case, Mapping):
            raise TypeError(f"a case must be a dict of arguments such as {{'n': 4}}, got {case!r}")
        found, value = sign(partial(slack, **unbounded(dict(case))))
        point = {name: _text(x) for name, x in case.items()}
        margin = Margin(value, ", ".join(f"{name} = {x}" for name, x in point.items()))
        if found == -1 or (found == 0 and strict):
            return Evidence(Verdict.REFUTED, method, f"{what}: fails", margin, point)
        (unknown if found is None else margins).append(margin)
    if unknown:
        return Evidence(Verdict.UNDECIDED, method, f"{what}: too close to call", unknown[0])
    if not margins:
        raise ValueError(f"no cases to check for {what!r}")
    least = min(margins, key=lambda margin: margin.value)
    summary = f"{what}: {len(margins):,} case{'s' * (len(margins) > 1)}"
    return Evidence(Verdict.PROVED if exhaustive else Verdict.EXACT, method, summary, least)


def _text(x: object) -> str:
    """Large round integers are written like 4.5e+16."""
    if isinstance(x, int) and 10**6 <= x < 10**300 and Fraction(f"{x:g}") == x:
        return f"{x:g}"
    return str(x)
