"""Branch and bound: cut a box until each cell has a nonnegative enclosure, or a point fails."""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import sympy
from flint import ctx
from sympy import Expr, Symbol

from verify.evidence.arithmetic.intervals import PRECISION, Bounds, Undefined, enclose
from verify.evidence.formulas import Ranges, allows, exact, ranges, show
from verify.evidence.prover.domain import Point
from verify.evidence.record import Evidence, Margin, Verdict

METHOD = "subdivision in ball arithmetic"
_FAR = 10**30  # Stands in for an infinite end when reporting a margin, never in a proof.
_MARGIN_CUTS = 40
_FIRST_CORNERS, _CORNERS = 1024, 32  # The most that are tried, of the whole box and of a cell.
_GLANCE, _PATIENCE = 24, 600  # Cells before a rescue.


class _Mark(NamedTuple):
    """A position on one axis. It is `inside` the range if a counterexample may use it."""

    value: Expr
    bounds: Bounds
    inside: bool


class _Cell(NamedTuple):
    sides: tuple[tuple[_Mark, _Mark], ...]
    depth: int = 0

    def box(self) -> list[Bounds]:
        return [Bounds(a.bounds.low, b.bounds.high) for a, b in self.sides]


def subdivide(
    what: str,
    slack: Callable[..., Bounds],
    over: Ranges,
    *,
    strict: bool = False,
    settled: Callable[..., bool] = lambda *box: False,
    defined: Callable[[Point], bool] = lambda point: True,
    max_cells: int = 20_000,
    rescue: Callable[[], Evidence] | None = None,
    patient: bool = False,
) -> Evidence:
    """Whether a function is at least 0 (above 0 if strict) on a box.

    Args:
        what: the inequality in words.
        slack: takes `Bounds` for each variable and encloses the function there. It may
            raise `Undefined`.
        over: the box. A counterexample has all that was declared of its symbols.
        settled: takes the same intervals; True where the inequality is known by other means.
        defined: whether a point may serve as a counterexample.
        max_cells: the verdict is `undecided` after so many.
        rescue: another way to decide, tried once if the cells go on and on. That is soon if the
            function seems to touch 0 or a pole, unless `patient`.
    """
    if max_cells < 1:
        raise ValueError(f"max_cells must be at least 1, got {max_cells}")
    with ctx.workprec(PRECISION):
        search = _Search(slack, ranges(over), strict, defined)
        what = f"{what} for {describe(over)}"
        waiting, done = deque([search.whole]), []
        other = None
        for count in range(max_cells):
            hopeless = search.touches and not patient and count >= _GLANCE
            if rescue and not other and (hopeless or count >= _PATIENCE):
                other = rescue()
                if other.verdict is not Verdict.UNDECIDED:
                    return _with_least(other, search.margin)
            cell = waiting.popleft()
            if failed := search.probe(cell):
                margin, point = failed
                return Evidence(Verdict.REFUTED, METHOD, f"{what}: fails", margin, point)
            bounds = search.bounds(cell.box())
            if bounds is not None and (bounds.low > 0 if strict else bounds.low >= 0):
                done.append((float(bounds.low), cell))
            elif settled(*cell.box()):
                done.append((math.inf, cell))
            elif halves := search.cut(cell):
                waiting.extend(halves)
            else:
                break
            if not waiting:
                search.sharpen_margin(done)
                summary = f"{what}: {len(done):,} cell{'s' * (len(done) > 1)}"
                step = "bound the difference of the sides on each cell, in ball arithmetic"
                steps = (f"cut the range into {summary.rpartition(': ')[2]}", step)
                return Evidence(Verdict.PROVED, METHOD, summary, search.margin, steps=steps)
        if rescue and not other and (other := rescue()).verdict is not Verdict.UNDECIDED:
            return _with_least(other, search.margin)
        near = ", ".join(
            f"{x} = {float(a.value):.6g}" for x, (a, _) in zip(over, cell.sides, strict=True)
        )
        summary = f"{what}: neither a proof nor a counterexample near {near}"
        summary += f". {other.summary}" if other else ""
        return Evidence(Verdict.UNDECIDED, METHOD, summary, search.margin)


def _with_least(evidence: Evidence, margin: Margin | None) -> Evidence:
    if margin and (evidence.margin is None or margin.value <= evidence.margin.value):
        return evidence if evidence.counterexample else replace(evidence, margin=margin)
    return evidence


def describe(over: Ranges) -> str:
    """Ranges as text, such as "x in [0, 1), n in [1, ∞)"."""
    parts = []
    for x, span in ranges(over).items():
        left, right = "(" if span.left_open else "[", ")" if span.right_open else "]"
        parts.append(f"{x} in {left}{show(span.start)}, {show(span.end)}{right}")
    return ", ".join(parts)


class _Search:
    """The points tried so far, and the least slack among them."""

    def __init__(
        self,
        slack: Callable[..., Bounds],
        over: dict[Symbol, sympy.Interval],
        strict: bool,
        defined: Callable[[Point], bool],
    ) -> None:
        self._slack, self._variables, self._strict = slack, list(over), strict
        self._defined = defined
        self._tried: set[tuple[Expr, ...]] = set()
        self.margin: Margin | None = None
        self.touches = False
        self.whole = _Cell(
            tuple(
                (_mark(x, s.start, not s.left_open), _mark(x, s.end, not s.right_open))
                for x, s in over.items()
            )
        )

    def bounds(self, box: list[Bounds]) -> Bounds | None:
        try:
            return self._slack(*box)
        except Undefined:
            return None

    def probe(self, cell: _Cell) -> tuple[Margin, dict[str, str]] | None:
        """Try the cell's corners, and return one that is a confirmed counterexample."""
        most = _CORNERS if cell.depth else _FIRST_CORNERS
        for corner in itertools.islice(itertools.product(*cell.sides), most):
            if (key := tuple(mark.value for mark in corner)) in self._tried:
                continue
            self._tried.add(key)
            found = self.bounds([_finite(mark) for mark in corner])
            self.touches |= found is None or not found.low > 1e-20
            if found is None or not found.high.is_finite():
                continue
            fails = found.high <= 0 if self._strict else found.high < 0
            fails = fails and all(mark.inside for mark in corner)
            if fails and not self._defined(dict(zip(self._variables, key, strict=True))):
                continue
            if fails or self.margin is None or float(found.high) < self.margin.value:
                point = dict(zip(map(str, self._variables), map(show, key), strict=True))
                signs = ("=" if mark.inside else "→" for mark in corner)
                at = ", ".join(
                    f"{x} {s} {v}" for (x, v), s in zip(point.items(), signs, strict=True)
                )
                self.margin = Margin(0.0 if found.low <= 0 <= found.high else float(found.high), at)
                if fails:
                    return self.margin, point
        return None

    def cut(self, cell: _Cell) -> list[_Cell]:
        """Halve along the axes in turn. Nothing comes back if no side can be halved."""
        for depth in range(cell.depth, cell.depth + len(cell.sides)):
            axis = depth % len(cell.sides)
            x, (a, b) = self._variables[axis], cell.sides[axis]
            middle = _middle(float(a.bounds.high), float(b.bounds.low))
            if middle is None:
                continue
            mark = _mark(x, middle, True)
            if a.bounds.high < mark.bounds.low and mark.bounds.high < b.bounds.low:
                before, after = cell.sides[:axis], cell.sides[axis + 1 :]
                return [_Cell((*before, s, *after), depth + 1) for s in ((a, mark), (mark, b))]
        return []

    def sharpen_margin(self, cells: list[tuple[float, _Cell]]) -> None:
        """After the proof, look for the tightest point in the cells that could hold it."""
        order = itertools.count()
        heap = sorted((low, next(order), cell) for low, cell in cells)
        for _ in range(_MARGIN_CUTS):
            if not heap or (self.margin and heap[0][0] >= 0.999 * self.margin.value):
                return
            for half in self.cut(heapq.heappop(heap)[2]):
                self.probe(half)
                if (bounds := self.bounds(half.box())) is not None:
                    heapq.heappush(heap, (float(bounds.low), next(order), half))


def _mark(x: Symbol, value: Expr, closed: bool) -> _Mark:
    return _Mark(value, enclose(value), closed and allows(x, value))


def _finite(mark: _Mark) -> Bounds:
    if mark.bounds.low.is_finite():
        return mark.bounds
    return enclose(exact(_FAR if mark.bounds.low > 0 else -_FAR))


def _middle(a: float, b: float) -> Expr | None:
    """A short decimal well inside (a, b): geometric where the ends differ by orders."""
    if a < 0 < b:
        return exact(0)
    if b <= 0 and a < b:
        mirrored = _middle(-b, -a)
        return None if mirrored is None else -mirrored
    if b == math.inf:
        middle = max(1.0, 4 * a, a * math.sqrt(a))
    else:
        middle = math.sqrt(a) * math.sqrt(b) if 0 < 16 * a < b else (a + b) / 2
    if not a < middle < b:
        return None
    room = min(middle - a, b - middle)
    candidates = (f"{middle:.{digits}g}" for digits in range(1, 18))
    return exact(next(text for text in candidates if abs(float(text) - middle) <= room / 4))
