"""Finite-sample confidence bounds, and the evidence they give."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from verify.evidence.record import Evidence, Margin, Verdict
from verify.support.parameters import real


class Interval(NamedTuple):
    """An estimate whose ends miss the truth with probability at most `alpha` in all."""

    value: float
    low: float
    high: float
    alpha: float


def proportion(successes: int, trials: int, alpha: float) -> Interval:
    """The Clopper-Pearson interval for a probability."""
    if not 0 <= successes <= trials or not trials:
        raise ValueError(f"need 0 <= successes <= trials and a trial, got {successes} of {trials}")
    alpha = real(alpha, "alpha", 0, 1)
    failures = trials - successes
    low = stats.beta.ppf(alpha / 2, successes, failures + 1) if successes else 0.0
    high = stats.beta.isf(alpha / 2, successes + 1, failures) if failures else 1.0
    return Interval(successes / trials, float(low), float(high), alpha)


def bounded_mean(values: ArrayLike, low: float, high: float, alpha: float) -> Interval:
    """The empirical Bernstein interval (Maurer and Pontil) for iid values in [low, high]."""
    data = np.asarray(values, np.float64).ravel()
    if data.size < 2 or not np.all((low <= data) & (data <= high)):
        raise ValueError(f"need two or more values, all in [{low}, {high}]")
    alpha = real(alpha, "alpha", 0, 1)
    log = math.log(4 / alpha)
    radius = math.sqrt(2 * data.var(ddof=1) * log / data.size)
    radius += 7 * (high - low) * log / (3 * (data.size - 1))
    mean = float(data.mean())
    return Interval(mean, max(low, mean - radius), min(high, mean + radius), alpha)


def at_most(interval: Interval, bound: float, what: str) -> Evidence:
    """Whether the quantity that `interval` estimates is at most `bound`."""
    return _judge(interval, bound - interval.high, bound - interval.low, what, f"≤ {bound:.6g}")


def at_least(interval: Interval, bound: float, what: str) -> Evidence:
    """Whether the quantity that `interval` estimates is at least `bound`."""
    return _judge(interval, interval.low - bound, interval.high - bound, what, f"≥ {bound:.6g}")


def _judge(interval: Interval, least: float, most: float, what: str, claimed: str) -> Evidence:
    verdict = Verdict.TESTED if least >= 0 else Verdict.REFUTED if most < 0 else Verdict.UNDECIDED
    measured = f"{interval.value:.6g} in [{interval.low:.6g}, {interval.high:.6g}]"
    return Evidence(
        verdict,
        "Monte Carlo",
        f"{what}: {measured}, claimed {claimed}",
        Margin(least, what),
        {what: measured} if verdict is Verdict.REFUTED else {},
        false_alarm=interval.alpha,
    )
