"""What a check found, and the verdict that follows from it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum


class Verdict(StrEnum):
    """How well a claim is known. docs/verdicts.md says what each does and does not establish."""

    PROVED = "proved"
    EXACT = "exact"
    TESTED = "tested"
    CONDITIONAL = "conditional"
    UNDECIDED = "undecided"
    REFUTED = "refuted"

    @property
    def holds(self) -> bool:
        return self not in (Verdict.UNDECIDED, Verdict.REFUTED)


class Basis(StrEnum):
    """What a verdict takes on trust: nothing, named theorems and definitions, or our own prose."""

    COMPUTED = "computed"
    CITED = "cited"
    ARGUED = "argued"


@dataclass(frozen=True)
class Margin:
    """The least slack of an inequality, negative where it fails. It decides nothing."""

    value: float
    at: str

    def __post_init__(self) -> None:
        vars(self).update(value=float(self.value), at=str(self.at))


@dataclass(frozen=True)
class Curve:
    """One line of a plot. A `bound` is drawn dashed."""

    label: str
    x: Sequence[float]
    y: Sequence[float]
    bound: bool = False

    def __post_init__(self) -> None:
        if len(self.x) != len(self.y):
            raise ValueError(f"curve {self.label!r} has {len(self.x)} x and {len(self.y)} y values")
        vars(self).update(x=tuple(map(float, self.x)), y=tuple(map(float, self.y)))


@dataclass(frozen=True)
class Plot:
    """Bound against truth, as data. Labels are plain text."""

    xlabel: str
    ylabel: str
    curves: Sequence[Curve]
    logx: bool = False
    logy: bool = False


@dataclass(frozen=True)
class Evidence:
    """The outcome of one check.

    Attributes:
        verdict: what this check alone supports.
        method: a few words, such as "ball arithmetic".
        summary: what was checked and over what range, in plain text.
        counterexample: names and values that show a refutation.
        leans_on: named outside theorems, definitions and hypotheses that are taken on trust.
        false_alarm: the chance that a statistical check refutes a true claim.
        corroborates: a cross-check. It can refute the claim but does not set its strength.
        argued: steps of our own that are made in prose, and that nothing checks.
        steps: a checked proof, one line a step, for a reader to follow. Leading spaces nest them.
    """

    verdict: Verdict
    method: str
    summary: str
    margin: Margin | None = None
    counterexample: Mapping[str, str] = field(default_factory=dict)
    leans_on: tuple[str, ...] = ()
    false_alarm: float = 0.0
    plot: Plot | None = None
    corroborates: bool = False
    argued: tuple[str, ...] = ()
    steps: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        # A mistake must show inside the check that made it, and not when the report is written.
        if not isinstance(self.margin, Margin | None) or not isinstance(self.plot, Plot | None):
            raise TypeError("margin must be a Margin and plot a Plot, or None")
        vars(self).update(
            verdict=Verdict(self.verdict),
            method=str(self.method),
            summary=str(self.summary),
            counterexample={str(name): str(x) for name, x in self.counterexample.items()},
            leans_on=_texts(self.leans_on),
            argued=_texts(self.argued),
            steps=_texts(self.steps),
            false_alarm=float(self.false_alarm),
        )

    @property
    def basis(self) -> Basis:
        return Basis.ARGUED if self.argued else Basis.CITED if self.leans_on else Basis.COMPUTED

    def as_cross_check(self) -> "Evidence":
        return replace(self, corroborates=True)

    def leaning_on(self, *theorems: str) -> "Evidence":
        return replace(self, leans_on=self.leans_on + theorems)

    def arguing(self, *steps: str) -> "Evidence":
        """The same evidence, which bears on its claim only through these steps in prose."""
        return replace(self, argued=self.argued + steps)

    def with_plot(self, plot: Plot) -> "Evidence":
        return replace(self, plot=plot)


def verdict_of(evidence: Iterable[Evidence]) -> Verdict:
    """The weakest of a claim's parts. Cross-checks count only when they do not hold."""
    verdicts = [e.verdict for e in deciding(evidence)]
    return max(verdicts, key=list(Verdict).index, default=Verdict.UNDECIDED)


def basis_of(evidence: Iterable[Evidence]) -> Basis:
    """The most that the parts which set the verdict take on trust."""
    return max((e.basis for e in deciding(evidence)), key=list(Basis).index, default=Basis.COMPUTED)


def deciding(evidence: Iterable[Evidence]) -> list[Evidence]:
    """The parts that a verdict stands on: all but the cross-checks that hold."""
    return [e for e in evidence if not (e.corroborates and e.verdict.holds)]


def _texts(value: str | Iterable[str]) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(value)
