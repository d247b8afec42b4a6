"""Evidence from comparing a model's law with a closed form. Only rationals decide a verdict."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any

import numpy as np

from verify.evidence.confidence import proportion
from verify.evidence.record import Evidence, Margin, Verdict
from verify.models.exact import Law, exact_law
from verify.models.sites import Model

Masses = Mapping[Any, Fraction]
# A setting, the masses that a model has there, and those that are claimed.
LawPair = tuple[Mapping[str, Any], Masses, Masses]

_ROUNDING = 1e-10


@lru_cache(maxsize=128)
def law_of(model: Model, *arguments: int | Fraction) -> Law:
    """`exact_law`, shared between claims, at parameters that float64 holds exactly."""
    return exact_law(bound(model, *arguments))


def bound(model: Model, *arguments: int | Fraction) -> Model:
    """A model at exact parameters."""
    if any(float(each) != each for each in arguments):
        raise ValueError(f"float64 would round some of {', '.join(map(str, arguments))}")
    return partial(model, *(a if isinstance(a, int) else float(a) for a in arguments))


def same_laws(what: str, cases: Iterable[LawPair]) -> Evidence:
    """Whether, in each case, the model's masses equal the claimed ones: at best `exact`."""
    method, compared = "NumPyro model in rational arithmetic", 0
    for case, found, claimed in cases:
        for value in {**found, **claimed}:
            has, wants = found.get(value, Fraction()), claimed.get(value, Fraction())
            compared += 1
            if has != wants:
                point = {name: str(x) for name, x in {**case, "value": value}.items()}
                at = ", ".join(f"{name} = {x}" for name, x in point.items())
                point |= {"probability": str(has), "claimed": str(wants)}
                margin = Margin(-float(abs(has - wants)), at)
                return Evidence(Verdict.REFUTED, method, f"{what}: fails", margin, point)
    if not compared:
        raise ValueError(f"no cases to check for {what!r}")
    margin = Margin(0.0, "every outcome")
    return Evidence(Verdict.EXACT, method, f"{what}: {compared:,} probabilities", margin)


def enumeration_agrees(what: str, found: Mapping[Any, float], claimed: Masses) -> Evidence:
    """A cross-check by NumPyro's enumeration. It rounds, so a mismatch is only `undecided`."""
    gap = np.max([abs(found.get(v, 0.0) - float(claimed.get(v, 0))) for v in {**found, **claimed}])
    verdict = Verdict.TESTED if gap <= _ROUNDING else Verdict.UNDECIDED
    summary = f"{what}: {len(found):,} probabilities, at most {gap:.2g} from the closed form"
    return Evidence(verdict, "NumPyro enumeration", summary, corroborates=True)


def sampling_agrees(
    what: str, events: Mapping[str, tuple[np.ndarray, Fraction]], alpha: float
) -> Evidence:
    """A cross-check that each event's claimed chance lies in its Clopper-Pearson interval."""
    method, widest, draws = "NumPyro sampling", 0.0, 0
    for name, (happened, chance) in events.items():
        if not (draws := happened.size):
            return Evidence(Verdict.UNDECIDED, method, f"{what}: no draws", corroborates=True)
        seen = proportion(int(happened.sum()), draws, alpha / len(events))
        widest = max(widest, seen.high - seen.low)
        if not seen.low <= chance <= seen.high:
            point = {"event": name, "claimed": f"{float(chance):.6g}"}
            point["frequency"] = f"{seen.value:.4f} in [{seen.low:.4f}, {seen.high:.4f}]"
            failed = Evidence(Verdict.REFUTED, method, f"{what}: fails", None, point, (), alpha)
            return failed.as_cross_check()
    summary = (
        f"{what}: {len(events)} frequencies over {draws:,} draws, "
        f"each interval at most {widest:.2g} wide and around the closed form"
    )
    return Evidence(Verdict.TESTED, method, summary, false_alarm=alpha, corroborates=True)
