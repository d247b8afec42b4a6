"""Where a form stays away from 0, bounds on small enough cells show that it is positive."""

import itertools
from contextlib import suppress

from flint import arb

from verify.evidence.arithmetic.cells import Cell, Tick, cover, middle
from verify.evidence.arithmetic.operations import Bounds, Undefined, add, change
from verify.evidence.prover.algebra.forms import Form
from verify.evidence.prover.algebra.values import Box, Point, thin
from verify.evidence.prover.goals import Fails, Goal, Proof
from verify.evidence.prover.guesses.zeros import dips, is_tiny
from verify.evidence.work import Stuck

_MAX_CELLS = 400
_NEAR = arb(2) ** -16


def cells(goal: Goal) -> Proof | None:
    if not goal.region.is_box:
        return None
    if goal.line and any(is_tiny(value) for _, value in dips(goal, goal.form, goal.line)):
        return None
    ends = itertools.product((0, 1), repeat=len(goal.region.ends))
    if not all(is_clear(goal, corner) for corner in ends):
        return None
    passed = []

    def settles(cell: Cell) -> bool:
        sides = dict(zip(goal.region.ends, cell.box(), strict=True))
        centre = Point({x: middle(*side) for x, side in sides.items()})
        if _is_positive(goal, Box(sides), centre):
            passed.append(cell)
            return True
        if centre(goal.form) < 0:
            goal.search.suspects.append(centre.place)
            raise Fails("false at the centre of a cell")
        return False

    sides = ((Tick(Bounds(a, a)), Tick(Bounds(b, b))) for a, b in _whole(goal).values())
    if all(count < _MAX_CELLS for count, _ in enumerate(cover(Cell(tuple(sides)), settles))):
        return goal.because(f"by ball arithmetic on {len(passed)} cell{'s' * (len(passed) > 1)}")
    return None


def is_clear(goal: Goal, corner: tuple[int, ...]) -> bool:
    """Whether bounds alone show that the form is positive close to a corner of the box."""
    cell = _whole(goal)
    for x, end in zip(list(cell), corner, strict=True):
        near = goal.region.between(x, 1 - _NEAR if end else _NEAR, Point({}))
        cell[x] = Bounds(near, cell[x].high) if end else Bounds(cell[x].low, near)
    with suppress(Undefined):
        return bool(Box(cell)(goal.form).low > 0)
    return False


def _whole(goal: Goal) -> dict[str, Bounds]:
    try:
        return goal.region.hull().sides
    except Undefined:
        raise Stuck("an end cannot be bounded") from None


def _is_positive(goal: Goal, box: Box, centre: Point) -> bool:
    with suppress(Undefined):
        if box(goal.form).low > 0:
            return True
        bounded = all(end.is_finite() for side in box.sides.values() for end in side)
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
        bounds = add(bounds, change(slope, side, centre.place[x]))
    return bounds
