"""A float such as 2/3 or `math.e` is not the number that was meant, but lies close to it.

So a statement is proved only in its hardest reading, and refuted only in its easiest.
"""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from itertools import chain
from typing import Any

from sympy import Interval, Set, Symbol

from verify.evidence.formulas import Ranges, is_rounded, plain, ranges
from verify.evidence.record import Evidence, Verdict


def moved(x: Any, direction: int) -> Any:
    """The most (1) or the least (-1) that a rounded float may stand for. Anything else stays."""
    if not is_rounded(x):
        return x
    value, digits = plain(x), 13 if getattr(x, "itemsize", 8) >= 8 else 2 * x.itemsize - 3
    return Fraction(f"{value + direction * abs(value) * 10.0**-digits:.{digits + 1}e}")


def despite_rounding(
    check: Callable[[dict[Symbol, Interval], int], Evidence], over: Ranges, *sides: Any
) -> Evidence:
    """Runs `check(ranges, way)`, where way is 1 for the hardest reading and -1 for the easiest."""
    pairs = {x: span for x, span in over.items() if not isinstance(span, Set)}

    def reading(way: int) -> Evidence:
        wide = {x: (moved(a, -way), moved(b, way), *rest) for x, (a, b, *rest) in pairs.items()}
        return check(ranges({**over, **wide}), way)

    hard = reading(1)
    rounded = [plain(x) for x in chain(sides, *pairs.values()) if is_rounded(x)]
    if not rounded or hard.verdict.holds:
        return hard
    if (easy := reading(-1)).verdict is Verdict.REFUTED:
        return easy
    summary = (
        f"{easy.summary}. The verdict may depend on the rounded float {rounded[0]!r}: "
        "give the exact number, such as '2/3' or sympy.E"
    )
    return replace(easy, verdict=Verdict.UNDECIDED, summary=summary, steps=())
