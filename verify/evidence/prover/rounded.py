"""A float such as 2/3 or `math.e` is not the number that was meant, but lies close to it.

So a statement is proved only in its hardest reading, and refuted only in its easiest.
"""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any

import sympy

from verify.evidence.formulas import Ranges, is_rounded, plain
from verify.evidence.record import Evidence, Verdict

# Moves a rounded float up (1) or down (-1), and leaves anything else as it is.
Nudge = Callable[[Any, int], Any]


def moved(x: Any, direction: int) -> Any:
    """The most (1) or the least (-1) that a rounded float may stand for. Anything else stays."""
    if not is_rounded(x):
        return x
    value, digits = plain(x), 13 if getattr(x, "itemsize", 8) >= 8 else 2 * x.itemsize - 3
    return Fraction(f"{value + direction * abs(value) * 10.0**-digits:.{digits + 1}e}")


def despite_rounding(check: Callable[[Nudge], Evidence]) -> Evidence:
    """Run a check that passes its numbers through a nudge, towards the side that is harder."""
    seen: list[float] = []

    def nudge(x: Any, direction: int) -> Any:
        if is_rounded(x):
            seen.append(plain(x))
        return moved(x, direction)

    hard = check(nudge)
    if not seen or hard.verdict.holds:
        return hard
    easy = check(lambda x, direction: nudge(x, -direction))
    if easy.verdict is Verdict.REFUTED:
        return easy
    summary = (
        f"{easy.summary}. The verdict may depend on the rounded float {seen[0]!r}: "
        "give the exact number, such as '2/3' or sympy.E"
    )
    return replace(easy, verdict=Verdict.UNDECIDED, summary=summary, steps=())


def widened(over: Ranges | None, nudge: Nudge) -> Ranges:
    return {
        x: span
        if isinstance(span, sympy.Set)
        else (nudge(span[0], -1), nudge(span[1], 1), *span[2:])
        for x, span in (over or {}).items()
    }
