"""Evidence on an estimator, from runs on an input whose true value is known."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from jax import Array

from verify.checking.runner import Context
from verify.claims.library.comparisons import seldom
from verify.evidence.record import Evidence, Margin, Verdict

# A run may leave the claimed range of widths or costs this often.
STRAYS = 0.05
# The estimators' default error rate.
ALPHA = 0.05
_ROUNDING = 1e-4


def holds(
    what: str, found: Any, truth: float, radius: float, alpha: float, least: float = -math.inf
) -> Evidence:
    """One run at the error rate `alpha`, which is 0 if nothing in it is random.

    Its interval must hold the truth, lie within `radius` of its value, and lie above `least`.
    """
    value, low, high = float(found.value), float(found.low), float(found.high)
    seen = f"{value:.5g} in [{low:.5g}, {high:.5g}]"
    slack = min(truth - low, high - truth)
    narrow = max(value - low, high - value) <= radius * (1 + _ROUNDING)
    level = f", at alpha = {alpha:g}" if alpha else ""
    summary = f"{what}{level}: {seen}, for {truth:.5g} ± {radius:.3g}"
    if slack >= 0 and narrow and least <= low <= value <= high:
        return Evidence(Verdict.TESTED, "one run", summary, Margin(slack, what), false_alarm=alpha)
    return Evidence(Verdict.REFUTED, "one run", summary, None, {what: seen}, false_alarm=alpha)


def calibrated(
    ctx: Context,
    what: str,
    run: Callable[[Array], Any],
    truth: float,
    radius: float,
    samples: tuple[float, float],
    runs: int | None = None,
) -> Iterator[Evidence]:
    """Whether runs at the default error rate hold the truth, and earn the width that they report.

    An estimator stops when its interval is 2·radius wide. If it halves or doubles the interval
    that it reports, the width shows it. If it does so before deciding to stop, its cost does.
    """
    found = [run(ctx.key()) for _ in range(runs or ctx.size(9, 200))]
    fields = [(each.low, each.high, each.samples) for each in found]
    low, high, spent = np.array([list(map(float, each)) for each in fields]).T
    width, (fewest, most) = (high - low) / (2 * radius), samples
    missed = ~((low <= truth) & (truth <= high))
    yield seldom(f"{what}: the interval missed {truth:.4g}", missed, ALPHA, ctx.alpha())
    usual = (width >= 0.7) & (width <= 1 + _ROUNDING) & (fewest <= spent) & (spent <= most)
    event = (
        f"{what}: the width (median {np.median(high - low):.3g}) left [{1.4 * radius:.3g}, "
        f"{2 * radius:.3g}] or the cost (median {np.median(spent):,.0f}) left "
        f"[{fewest:,.0f}, {most:,.0f}]"
    )
    yield seldom(event, ~usual, STRAYS, ctx.alpha())


def decided(
    what: str, found: Any, truth: float, near: float, far: float, answer: str, alpha: float
) -> Evidence:
    """One decision: it must be `answer`, on an interval that holds the truth and warrants it."""
    low, high = float(found.low), float(found.high)
    warranted = low > near if answer == "far" else high < far
    seen = f"{found.decision}, on [{low:.4g}, {high:.4g}]"
    summary = f"{what} at distance {truth:.4g}, near = {near:.4g} and far = {far:.4g}: {seen}"
    if found.decision == answer and warranted and low <= truth <= high:
        return Evidence(Verdict.TESTED, "one run", summary, false_alarm=alpha)
    return Evidence(Verdict.REFUTED, "one run", summary, None, {what: seen}, false_alarm=alpha)
