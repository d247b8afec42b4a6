"""What is to be shown, what shows it, and the search that tries each method in turn."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, TypeVar

from flint import arb

from verify.evidence.prover.algebra import constants, functions, limits
from verify.evidence.prover.algebra.forms import Form
from verify.evidence.prover.algebra.limits import End
from verify.evidence.prover.algebra.text import text
from verify.evidence.prover.algebra.values import side
from verify.evidence.prover.regions import Region
from verify.evidence.work import Stuck, interruptions, share, spend

T = TypeVar("T")

LINE_DEPTH = 24
_MAX_NESTING = 45


class Fails(Stuck):
    """The goal seems false, so no other method need be tried."""


class Exhausted(Stuck):
    """No other method applies, though a deeper search might succeed."""


class Unsigned(Stuck):
    """`form` was not shown to keep one sign."""

    def __init__(self, form: Form) -> None:
        self.form = form


@dataclass(frozen=True, eq=False)
class Proof:
    """A step that follows from its parts. Its words are made only if it is printed."""

    words: Callable[[], str]
    region: Region | None = None
    parts: Sequence["Proof"] = ()
    routine: bool = False  # Checked, but too plain to print.
    form: Form | None = None  # What the words begin with.


# A method that finds no proof returns None, or raises `Stuck`.
Method = Callable[["Goal"], Proof | None]


@dataclass
class ProofSearch:
    """What is known so far. `suspects` are points that may lie near a counterexample."""

    methods: Sequence[Method]
    suspects: list[dict[str, arb]] = field(default_factory=list)
    unsolved: "Goal | None" = None
    obstacle: str = ""
    _proved: dict[tuple[Form, str, bool], Proof] = field(default_factory=dict)
    _failed: dict[tuple[Form, str, bool], float] = field(default_factory=dict)
    _hurried: set[tuple[Form, str, bool]] = field(default_factory=set)
    _kept: dict[Any, Any] = field(default_factory=dict)
    _nesting: int = 0

    def kept(self, key: Any, make: Callable[[], T]) -> T:
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    def region_of(self, form: Form, region: Region) -> Region:
        """The projection that the form needs. Equal ones share their samples."""
        projection = region.around(form.variables)
        return self.kept(projection.key, lambda: projection)

    def restart(self) -> None:
        """Begin a round, forgetting the failures that more work might mend."""
        self._failed = {key: at for key, at in self._failed.items() if key not in self._hurried}
        self._hurried, self.unsolved, self.obstacle = set(), None, ""

    def prove(self, form: Form, region: Region, strict: bool, depth: int) -> Proof:
        """That form ≥ 0 (> 0 if strict) on the region, by methods nested at most `depth` deep."""
        spend(10)
        region = self.region_of(form, region)
        key = form, region.key, strict
        if proof := self._proved.get(key) or self._proved.get((form, region.key, True)):
            return proof
        if self._failed.get(key, -1) >= depth or self._nesting > _MAX_NESTING:
            raise Stuck("tried before")
        goal = Goal(form, region, strict, depth, self)
        self._failed[key] = depth  # Set now, so that no proof can rest on itself.
        self._nesting += 1
        before = interruptions()
        try:
            self._proved[key] = self._attempt(goal)
        except Fails as error:
            self._failed[key] = float("inf")
            raise Stuck(*error.args) from None
        finally:
            self._nesting -= 1
            if interruptions() > before:
                self._hurried.add(key)
        return self._proved[key]

    def _attempt(self, goal: "Goal") -> Proof:
        if goal.guess(goal.form) <= 0:
            raise Fails("false at a sample")
        for method in self.methods:
            try:
                if proof := method(goal):
                    return proof
            except Fails:
                raise
            except Exhausted:
                break
            except Stuck:
                continue
        if goal.depth and (self.unsolved is None or goal.size < self.unsolved.size):
            self.unsolved = goal
        raise Stuck("no method applies")


@dataclass(frozen=True)
class Goal:
    """form ≥ 0, or form > 0 if strict, on an open region where the form is analytic."""

    form: Form
    region: Region
    strict: bool
    depth: int
    search: ProofSearch

    def __str__(self) -> str:
        return f"{text(self.form)} {'>' if self.strict else '≥'} 0"

    @cached_property
    def line(self) -> str | None:
        """The variable, if there is just one."""
        return next(iter(self.region.ends)) if len(self.region.ends) == 1 else None

    @property
    def size(self) -> tuple[int, int]:
        return len(self.region.ends), -self.depth

    def because(self, reason: str, *parts: Proof, routine: bool = False) -> Proof:
        return Proof(lambda: f"{self}, {reason}", self.region, parts, routine, self.form)

    def need(
        self, form: Form, region: Region | None = None, strict: bool | None = None, cost: int = 1
    ) -> Proof:
        """Prove another goal, by default on the same region and as strictly."""
        region = (region or self.region).around(form.variables)
        strict = self.strict if strict is None else strict
        onto_line = len(region.ends) <= 1 < len(self.region.ends)
        if (depth := LINE_DEPTH if onto_line else self.depth - cost) < 0:
            raise Stuck("too deep")
        with share(0.25) if onto_line else nullcontext():
            return self.search.prove(form, region, strict, depth)

    def sides(self, form: Form, region: Region | None = None) -> list[int]:
        """The form's signs at the samples, 0 where it is too small to tell."""
        where = self.search.region_of(form, region or self.region)
        return self.search.kept(
            ("sides", form, where.key), lambda: [side(point(form)) for point in where.samples]
        )

    def guess(self, form: Form, region: Region | None = None) -> int:
        """The sign that the form seems to keep, or 0 if it changes."""
        seen = set(self.sides(form, region))
        return 0 if {1, -1} <= seen else -1 if -1 in seen else 1

    def sign(self, form: Form, region: Region | None = None, strict: bool = True) -> int:
        """The sign that the form is proved to keep; if strict, with no zero."""
        if form.rational:
            return 1 if form.rational > 0 else -1
        with suppress(Stuck):
            if found := self.guess(form, region):
                self.need(form * found, region, strict, cost=0)
                return found
        raise Unsigned(form)

    def signs(self, region: Region) -> functions.Sign:
        return partial(self.sign, region=region)

    def derivative(self, form: Form, x: str) -> Form:
        return self.search.kept(("slope", form, x), lambda: functions.derivative(form, x))

    def limit(self, form: Form, x: str, end: int, region: Region | None = None) -> End:
        """The limit at the low (0) or high (1) end of a free variable."""
        region = region or self.region
        sign, place = self.signs(region.without(x)), region.ends[x][end]

        def find() -> End:
            found = limits.limit(form, x, place, not end, sign)
            return constants.tidy(found, sign) if isinstance(found, Form) else found

        return self.search.kept(("limit", form, x, end, region.key), find)

    def at_end(self, form: Form, x: str, end: int, strict: bool) -> Proof:
        """That the form's limit at an end is at least 0, or above 0 if strict."""
        value, place = self.limit(form, x, end), self.region.ends[x][end]
        parts = []
        if isinstance(value, Form):
            parts.append(self.need(value, self.region.without(x), strict, cost=0))
        elif value < 0:
            raise Fails("it falls without end")
        return Proof(lambda: f"as {x} → {text(place)} it tends to {text(value)}", None, parts)
