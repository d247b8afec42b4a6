"""Evidence from setting the library's output beside exact values. Too much and too little fail."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from verify.evidence.confidence import proportion
from verify.evidence.record import Evidence, Margin, Verdict

# By name: how often an event happened, in how many independent trials, and its exact chance.
Events = dict[str, tuple[int, int, float]]

# Where a law's quantiles are compared, in standard deviations.
SCORES = np.array([-3.7, -3, -2.3, -1.6, -1, -0.4, 0, 0.4, 1, 1.6, 2.3, 3, 3.7])


def same_values(what: str, cases: Mapping[str, tuple[Any, Any]], tolerance: float = 0) -> Evidence:
    """Whether each computed array equals its exact one, to this relative tolerance."""
    method, count = "the library against exact values", 0
    for name, pair in cases.items():
        found, exact = (np.asarray(each, float) for each in pair)
        if found.shape != exact.shape:
            point = {"case": name, "shape": str(found.shape), "exact shape": str(exact.shape)}
            return Evidence(Verdict.REFUTED, method, f"{what}: fails", None, point)
        count += exact.size
        if (wrong := ~np.isclose(found, exact, tolerance, 0)).any():
            point = {"case": name, "found": str(found[wrong][0]), "exact": str(exact[wrong][0])}
            return Evidence(Verdict.REFUTED, method, f"{what}: fails", None, point)
    accuracy = f"to a relative {tolerance:g}" if tolerance else "exactly"
    return Evidence(Verdict.TESTED, method, f"{what}: {count:,} values agree {accuracy}")


def same_chances(what: str, events: Events, alpha: float) -> Evidence:
    """Whether each event's exact chance lies in its Clopper-Pearson interval. They share alpha."""
    method, level = "frequencies against exact chances", alpha / len(events)
    seen, trials, chances = np.array(list(events.values())).T
    tails = stats.binom.cdf(seen, trials, chances), stats.binom.sf(seen - 1, trials, chances)
    rarity = np.minimum(*tails)
    if not (rarity > level / 2).all():
        name = list(events)[int(np.argmin(rarity))]
        found = proportion(*events[name][:2], level)
        frequency = f"{found.value:.6g} in [{found.low:.6g}, {found.high:.6g}]"
        point = {"event": name, "frequency": frequency, "exact": f"{events[name][2]:.6g}"}
        return Evidence(Verdict.REFUTED, method, f"{what}: fails", None, point, false_alarm=alpha)
    ends = int(trials.max()), int(trials.min())
    radii = (np.diff(proportion(n // 2, n, level)[1:3])[0] / 2 for n in ends)
    within = " to ".join(dict.fromkeys(f"{radius:.2g}" for radius in radii))
    summary = f"{what}: {len(events):,} frequencies, each within {within} of its chance"
    return Evidence(Verdict.TESTED, method, summary, false_alarm=alpha)


def cells(name: str, outcomes: np.ndarray, chances: np.ndarray) -> Events:
    """One event for each outcome 0, 1, ..., and one, of chance 0, for all others."""
    size = chances.size
    seen = np.bincount(
        np.where((outcomes >= 0) & (outcomes < size), outcomes, size), None, size + 1
    )
    labels = [*map(str, np.ndindex(chances.shape)), "out of range"]
    return {
        f"{name} {label}": (int(times), len(outcomes), float(chance))
        for label, times, chance in zip(labels, seen, [*chances.ravel(), 0], strict=True)
    }


def binomials(name: str, counts: np.ndarray, m: int, p: float, rounding: float = 0) -> Events:
    """Events of independent counts that should follow Bin(m, p): 13 quantiles, and their total.

    Each count may be off by the share `rounding` of itself, and gets the benefit of that doubt.
    """
    runs, mean, spread = len(counts), m * p, math.sqrt(m * p * (1 - p))
    cuts = np.unique(np.floor([-1, *(mean + spread * SCORES), m - 1, m]).clip(-1, m))
    # SciPy's binomial gives out near 2**53. The normal law is within 0.5/spread of it.
    normal = spread > 1e5
    chances = stats.norm.cdf(cuts + 0.5, mean, spread) if normal else stats.binom.cdf(cuts, m, p)
    doubt = np.floor(rounding * cuts.clip(0))
    fewest, most = np.sort(counts).searchsorted([cuts - doubt, cuts + doubt], "right")
    seen = np.clip(np.round(runs * chances), fewest, most)
    events = {
        f"{name}: a count ≤ {cut:.0f}": (int(times), runs, float(chance))
        for cut, times, chance in zip(cuts, seen, chances, strict=True)
    }
    # The total shows a bias in few runs, while it is too small to show the rounding.
    if 0 < runs * m < 2**24 and np.isfinite(total := counts.sum()):
        events[f"{name}: a hit"] = int(np.clip(total, 0, runs * m)), runs * m, p
    return events


def seldom(what: str, happened: np.ndarray, rate: float, alpha: float) -> Evidence:
    """A test of the hypothesis that an event of independent runs has at most this chance."""
    count, runs = int(np.sum(happened)), len(happened)
    summary = f"{what} in {count} of {runs} runs, against a claimed rate of at most {rate:g}"
    tail = stats.binom.sf(count - 1, runs, rate)
    if stats.binom.sf(runs - 1, runs, rate) > alpha:
        raise ValueError(f"{runs} runs are too few to refute a rate of {rate}")
    verdict = Verdict.REFUTED if tail <= alpha else Verdict.TESTED
    point = {what: f"{count} of {runs} runs"} if tail <= alpha else {}
    margin = Margin(rate - count / runs, what) if tail <= alpha else None
    return Evidence(verdict, "binomial test", summary, margin, point, false_alarm=alpha)
