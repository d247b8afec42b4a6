"""A change of variable that maps a new region onto the old one keeps the goal's truth."""

import math
from collections.abc import Iterator
from contextlib import suppress

from verify.evidence.prover.algebra.forms import Form, number, variable
from verify.evidence.prover.algebra.functions import substitute
from verify.evidence.prover.algebra.text import text
from verify.evidence.prover.goals import Goal, Proof
from verify.evidence.prover.regions import Region
from verify.evidence.work import Stuck, share


def substitution(goal: Goal) -> Proof | None:
    if goal.line:
        return None
    for x in goal.region.free:
        if turned := _turned(goal.region, x):
            with suppress(Stuck), share(0.5):
                part = goal.need(goal.form, turned)
                return goal.because("with the triangle described the other way", part)
        new = next(s for s in ("s", "u", "v", x + "′" * 9) if s not in goal.region.ends)
        for value, ends in _changes(goal, x, variable(new)):
            region = Region(goal.region.without(x).ends | {new: ends})
            with suppress(Stuck), share(0.5):
                part = goal.need(substitute(goal.form, x, value, goal.signs(region)), region)
                return goal.because(f"by putting {x} = {text(value)}", part)
    return None


def _turned(region: Region, x: str) -> Region | None:
    """a < x < y < b, with the range of y in terms of x and not the reverse; or likewise y < x."""
    low, high = region.ends[x]
    for y, (a, b) in region.without(x).ends.items():
        if (low, high) == (a, variable(y)):
            return Region(region.ends | {x: (a, b), y: (variable(x), b)})
        if (low, high) == (variable(y), b):
            return Region(region.ends | {x: (a, b), y: (a, variable(x))})
    return None


def _changes(goal: Goal, x: str, s: Form) -> Iterator[tuple[Form, tuple[Form, Form | float]]]:
    """x in terms of s, and the range of s."""
    low, high = goal.region.ends[x]
    zero, one = number(0), number(1)
    if len(goal.region.around([x]).ends) == 1:
        for y in goal.region.without(x).ends if (low, high) == (zero, math.inf) else ():
            with suppress(Stuck):
                if y in goal.form.variables and x != "s" and goal.sign(variable(y)) > 0:
                    yield s * variable(y), (zero, math.inf)
                    yield s / variable(y), (zero, math.inf)
    elif isinstance(low, Form) and isinstance(high, Form):
        start, stop = (high, low) if low.variables else (low, high)
        yield start + (stop - start) * s, (zero, one)
    elif isinstance(low, Form):
        with suppress(Stuck):
            if goal.sign(low) > 0:
                yield low * s, (one, math.inf)
        yield low + s, (zero, math.inf)
    elif isinstance(high, Form):
        yield high - s, (zero, math.inf)
