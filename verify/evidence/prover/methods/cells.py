"""Where a form stays away from 0, bounds on small enough cells show that it is positive."""

import itertools
import math
from collections import deque
from contextlib import suppress

from flint import arb

from verify.evidence.arithmetic.intervals import Bounds, Undefined, add, multiply
from verify.evidence.prover.algebra.forms import Form
from verify.evidence.prover.algebra.values import Box, Point, thin
from verify.evidence.prover.goals import Fails, Goal, Proofs
from verify.evidence.prover.guesses.zeros import dips, is_tiny
from verify.evidence.work import Stuck

Cell = dict[str, Bounds]

_MAX_CELLS = 400
_NEAR = arb(2) ** -16


def cells(goal: Goal) -> Proofs:
    if not goal.region.is_box:
        return
    if goal.line and any(is_tiny(value) for _, value in dips(goal, goal.form, goal.line)):
        return
    ends = itertools.product((0, 1), repeat=len(goal.region.ends))
    if not all(is_clear(goal, corner) for corner in ends):
        return
    waiting, done = deque([(_whole(goal), 0)]), 0
    for _ in range(_MAX_CELLS):
        cell, depth = waiting.popleft()
        if _is_positive(goal, cell):
            done += 1
        else:
            x = list(cell)[depth % len(cell)]
            centre = {y: _middle(side) for y, side in cell.items()}
            if Point(centre)(goal.form) < 0:
                goal.search.suspects.append(centre)
                raise Fails("false at the centre of a cell")
            halves = Bounds(cell[x].low, centre[x]), Bounds(centre[x], cell[x].high)
            waiting.extend((cell | {x: half}, depth + 1) for half in halves)
        if not waiting:
            reason = f"by ball arithmetic on {done} cell{'s' * (done > 1)}"
            yield goal.because(reason.__str__)
            return


def is_clear(goal: Goal, corner: tuple[int, ...]) -> bool:
    """Whether bounds alone show that the form is positive close to a corner of the box."""
    cell = _whole(goal)
    for x, end in zip(list(cell), corner, strict=True):
        near = goal.region.between(x, 1 - _NEAR if end else _NEAR, Point({}))
        cell[x] = Bounds(near, cell[x].high) if end else Bounds(cell[x].low, near)
    with suppress(Undefined):
        return bool(Box(cell)(goal.form).low > 0)
    return False


def _whole(goal: Goal) -> Cell:
    try:
        return goal.region.hull().sides
    except Undefined:
        raise Stuck("an end cannot be bounded") from None


def _is_positive(goal: Goal, cell: Cell) -> bool:
    with suppress(Undefined):
        box = Box(cell)
        if box(goal.form).low > 0:
            return True
        centre = Point({x: _middle(side) for x, side in cell.items()})
        bounded = all(end.is_finite() for side in cell.values() for end in side)
        if bounded and goal.region.holds(centre):  # A cell may overhang an irrational end.
            return bool(_by_slopes(goal, goal.form, box, centre, 3 if goal.line else 1).low > 0)
    return False


def _by_slopes(goal: Goal, f: Form, box: Box, centre: Point, order: int) -> Bounds:
    """The mean value theorem, applied to the derivatives too."""
    if not order or not f.variables:
        return box(f)
    bounds = thin(centre(f))
    for x, side in box.sides.items():
        slope = _by_slopes(goal, goal.derivative(f, x), box, centre, order - 1)
        steps = Bounds.between(side.low - centre.place[x], side.high - centre.place[x])
        bounds = add(bounds, multiply(slope, steps))
    return bounds


def _middle(side: Bounds) -> arb:
    low, high = side
    if low < 0 < high and math.inf in (float(-low), float(high)):
        return arb(0)
    if high <= 0:
        return -_middle(Bounds(-high, -low))
    middle = (low * high).sqrt() if 1 <= 16 * low < high else (low + high) / 2
    middle = (middle if high.is_finite() else 4 * low + 1).mid()
    if not low < middle < high:
        raise Stuck("a cell is too narrow to halve")
    return middle
