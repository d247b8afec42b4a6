"""Subdivision: cut a box until each cell has a nonnegative enclosure, or a corner fails."""

import heapq
import itertools
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

import sympy
from flint import ctx
from sympy import Expr, Symbol

from verify.evidence.arithmetic.cells import Cell, Tick, cover
from verify.evidence.arithmetic.intervals import PRECISION, enclose
from verify.evidence.arithmetic.operations import Bounds, Undefined
from verify.evidence.formulas import Ranges, admits, describe, exact, ranges, show
from verify.evidence.record import Evidence, Margin, Verdict
from verify.evidence.work import OutOfWork, Stuck, remaining, spend

METHOD = "subdivision in ball arithmetic"
_FAR = 10**30  # Stands in for an infinite end when reporting a margin, never in a proof.
_MARGIN_CUTS = 40
_FIRST_CORNERS, _CORNERS = 1024, 32  # The most that are tried, of the whole box and of a cell.
_GLANCE, _PATIENCE = 24, 600  # Cells before a rescue.
_WORK_PER_CELL = 30


def subdivide(
    what: str,
    slack: Callable[..., Bounds],
    over: Ranges,
    *,
    strict: bool = False,
    settled: Callable[..., bool] = lambda *box: False,
    defined: Callable[[Mapping[Symbol, Expr]], bool] = lambda point: True,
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
        settled: takes the same bounds; True where the inequality is known by other means.
        defined: whether a point may serve as a counterexample.
        max_cells: the verdict is `undecided` after so many, or when the work runs out.
        rescue: another way to decide, tried once if the cells go on and on. That is soon if the
            function seems to touch 0 or a pole, unless `patient`.
    """
    what, done, other = f"{what} for {describe(over)}", [], None
    spans, late = ranges(over), 0.7 * remaining()
    corners = _Corners(slack, spans, strict, defined)

    def settles(cell: Cell) -> bool:
        spend(_WORK_PER_CELL)
        bounds = corners.bounds(cell.box())
        if bounds is not None and (bounds.low > 0 if strict else bounds.low >= 0):
            done.append((float(bounds.low), cell))
        elif settled(*cell.box()):
            done.append((float("inf"), cell))
        return bool(done) and done[-1][1] is cell

    with ctx.workprec(PRECISION):
        cell = Cell(tuple((Tick.at(span.start), Tick.at(span.end)) for span in spans.values()))
        with suppress(Stuck, OutOfWork):
            for count, cell in enumerate(cover(cell, settles)):  # noqa: B020
                hopeless = corners.touches and not patient and count >= _GLANCE
                if rescue and not other and (hopeless or count >= _PATIENCE or remaining() < late):
                    other = rescue()
                if count == max_cells or (other and other.verdict is not Verdict.UNDECIDED):
                    break
                if failed := corners.probe(cell):
                    return Evidence(Verdict.REFUTED, METHOD, f"{what}: fails", *failed)
            else:
                with suppress(OutOfWork):
                    corners.sharpen_margin(done)
                cells = f"{len(done):,} cell{'s' * (len(done) > 1)}"
                step = "bound the difference of the sides on each cell, in ball arithmetic"
                steps = f"cut the range into {cells}", step
                summary = f"{what}: {cells}"
                return Evidence(Verdict.PROVED, METHOD, summary, corners.margin, steps=steps)
    if (other := other or (rescue() if rescue else None)) and other.verdict != Verdict.UNDECIDED:
        return _with_least(other, corners.margin)
    lows = (f"{x} = {float(side.low):.6g}" for x, side in zip(over, cell.box(), strict=True))
    summary = f"{what}: neither a proof nor a counterexample near {', '.join(lows)}"
    summary += f". {other.summary}" if other else ""
    return Evidence(Verdict.UNDECIDED, METHOD, summary, corners.margin)


def _with_least(evidence: Evidence, margin: Margin | None) -> Evidence:
    if margin and (evidence.margin is None or margin.value <= evidence.margin.value):
        return evidence if evidence.counterexample else replace(evidence, margin=margin)
    return evidence


class _Corners:
    """The points tried so far, and the least slack among them."""

    def __init__(
        self,
        slack: Callable[..., Bounds],
        spans: dict[Symbol, sympy.Interval],
        strict: bool,
        defined: Callable[[Mapping[Symbol, Expr]], bool],
    ) -> None:
        self._slack, self._spans, self._strict, self._defined = slack, spans, strict, defined
        self._tried: set[tuple[Expr, ...]] = set()
        self.margin: Margin | None = None
        self.touches = False

    def bounds(self, box: list[Bounds]) -> Bounds | None:
        try:
            return self._slack(*box)
        except Undefined:
            return None

    def probe(self, cell: Cell) -> tuple[Margin, dict[str, str]] | None:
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
            if not (fails or self.margin is None or float(found.high) < self.margin.value):
                continue
            point = dict(zip(self._spans, key, strict=True))
            inside = {x: admits(x, self._spans[x], value) for x, value in point.items()}
            fails = fails and all(inside.values())
            if fails and not self._defined(point):
                continue
            if fails or self.margin is None or float(found.high) < self.margin.value:
                at = ", ".join(f"{x} {'→='[inside[x]]} {show(v)}" for x, v in point.items())
                self.margin = Margin(0.0 if found.low <= 0 <= found.high else float(found.high), at)
                if fails:
                    return self.margin, {str(x): show(value) for x, value in point.items()}
        return None

    def sharpen_margin(self, cells: list[tuple[float, Cell]]) -> None:
        """After the proof, look for the tightest point in the cells that could hold it."""
        order = itertools.count()
        heap = sorted((low, next(order), cell) for low, cell in cells)
        for _ in range(_MARGIN_CUTS):
            if not heap or (self.margin and heap[0][0] >= 0.999 * self.margin.value):
                return
            for half in heapq.heappop(heap)[2].halves():
                self.probe(half)
                if (bounds := self.bounds(half.box())) is not None:
                    heapq.heappush(heap, (float(bounds.low), next(order), half))


def _finite(mark: Tick) -> Bounds:
    if mark.bounds.low.is_finite():
        return mark.bounds
    return enclose(exact(_FAR if mark.bounds.low > 0 else -_FAR))
