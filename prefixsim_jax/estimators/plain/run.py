"""Rounds of plain samples, and the interval after each.

The distance is the gap of one fixed event, and no event's gap on the samples exceeds the
histogram's distance. So that distance, plus one Hoeffding radius, is the high end, for a support
of any size. The low end bets on events learnt from earlier rounds. Each end has half of alpha.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from jax import Array

from prefixsim_jax import checks
from prefixsim_jax.distributions.alignment import aligned
from prefixsim_jax.distributions.base import Distribution
from prefixsim_jax.distributions.python import Masses
from prefixsim_jax.estimators.plain import bounds
from prefixsim_jax.estimators.plain.reference import as_reference, can_sample, plain_draws
from prefixsim_jax.estimators.plain.result import PlainEstimate
from prefixsim_jax.estimators.plain.tally import Tally
from prefixsim_jax.estimators.plain.witness import Search
from prefixsim_jax.estimators.result import PartialEstimateError, accuracy, fraction, sample_limit
from prefixsim_jax.oracles.cost import Count
from prefixsim_jax.oracles.python import PythonOracle, RepeatError, SamplerError
from prefixsim_jax.random.keys import unpack_one

Sampler = PythonOracle | Distribution | Masses
T = TypeVar("T", bound=PlainEstimate)

# Four equal rounds come before any stop, which gives a sampler the chance to repeat itself.
_ROUND, _FEWEST, _MOST_CELLS = 32, 128, 2**23


def plain_tv_cost(eps: float = 0.1) -> int:
    """The most samples that `estimate_plain_tv` takes if it is given no `max_samples`."""
    return max(10**6, round(100 / accuracy(eps) ** 2))


def audit(
    key: Array,
    sampler: Sampler,
    target: Distribution | Masses,
    eps: float,
    alpha: float,
    max_samples: int | None,
    progress: Callable[[T], object] | None,
    report: Callable[[PlainEstimate], T],
    enough: Callable[[T], bool],
) -> T:
    """Draw rounds until the estimate is `enough`, or the samples run out."""
    if checks.is_traced((key, sampler, target)):
        raise TypeError("the plain estimator runs in Python: call it outside jit, vmap and scan")
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function, got {type(progress).__name__}")
    rng = np.random.default_rng([int(word) for word in unpack_one(key)])
    cap = sample_limit(max_samples, "max_samples")
    run = _Run(sampler, target, rng, eps, fraction(alpha, "alpha"), cap)
    while True:
        try:
            run.round()
        except RepeatError:
            raise
        except SamplerError as error:
            raise PartialEstimateError(str(error), report(run.estimate())) from error
        found = report(run.estimate())
        if progress:
            progress(found)
        if run.samples >= run.limit or (run.samples >= _FEWEST and enough(found)):
            return found


class _Run:
    def __init__(
        self,
        sampler: Sampler,
        target: Distribution | Masses,
        rng: np.random.Generator,
        eps: float,
        alpha: float,
        cap: int | None,
    ) -> None:
        if not (isinstance(sampler, PythonOracle) or can_sample(sampler)):
            raise TypeError(
                "the sampler must be a PythonOracle, a Distribution, or Masses with sample=; "
                f"got {type(sampler).__name__}"
            )
        sampler, target = aligned(sampler, target)
        self.tally = Tally(as_reference(target))
        checks.same_strings(sampler, target)
        self.tally.target.check()
        self.sampler, self.rng, self.eps, self.alpha, self.cap = sampler, rng, eps, alpha, cap
        self.limit = self.most = cap or plain_tv_cost(eps)
        self.search = Search(self.tally, rng)
        self.low_end, self.high = bounds.LowEnd(self.most, alpha / 2), 1.0
        self.samples, self.ones = 0, np.zeros(sampler.n, int)
        self.sums: list[tuple[float, int]] = []
        self.too_large = False

    def round(self) -> None:
        tally, done = self.tally, self.samples
        # Eight equal rounds for each doubling.
        size = max(_ROUND, min(1 << max(done.bit_length() - 4, 0), _MOST_CELLS // self.sampler.n))
        self.search.relearn(self.limit - done)
        x = self._draw(min(size, self.limit - done))
        numbers = tally.number(x)
        scores, least = self.search.score(numbers)
        self.low_end.add(scores, least, self._gap())
        self.sums.append((float(scores.sum()), len(scores)))
        tally.add(numbers)
        self.ones += (x == 1).sum(0)
        radius = bounds.radius(tally.total, self.most, self.alpha / 2)
        self.high = min(self.high, tally.distance + radius)
        self.too_large = tally.log_support > math.log(10 * self.most * self.eps**2)
        if self.too_large and not self.cap:
            self.limit = max(10_000, round(10 / self.eps**2))

    def _draw(self, count: int) -> np.ndarray:
        if not isinstance(self.sampler, PythonOracle):
            self.samples += count
            return plain_draws(self.sampler, self.rng, count)
        batches = []
        for batch in self.sampler.batches((), count):
            self.samples += len(batch)
            if batch.shape[1] != self.sampler.n:
                raise ValueError("plain samples must be whole strings, not next bits or tokens")
            batches.append(batch)
        return np.concatenate(batches)

    def _gap(self) -> float:
        """The mean score in the later half of the samples."""
        total, count = 0.0, 0
        for scores, size in reversed(self.sums):
            total, count = total + scores, count + size
            if 2 * count >= self.tally.total:
                break
        return total / max(count, 1)

    def estimate(self) -> PlainEstimate:
        tally, eps = self.tally, self.eps
        low, high = sorted((self.low_end.value, self.high))
        value = self._gap() if tally.total else 0.5
        # The scores err low and the histogram high. Far from covering the support, it says nothing.
        if tally.total and (tally.masses.sum() >= 0.5 or tally.distance - value <= 2 * eps):
            value = (value + tally.distance) / 2
        # An interval cut at 0 is short early, but to centre it would put a perfect sampler at eps.
        if low > 0 and high - low <= 2 * eps:
            value = min(max(value, high - eps), low + eps)
        ends: Any = np.array([min(max(value, low), high), low, high])
        spent = Count(self.samples), Count(self.samples * self.sampler.n)
        found = PlainEstimate(ends[0], ends[1], ends[2], *spent, "plain")
        found.witness, found.simplest = self.search.witnesses()
        found.support_too_large = self.too_large and high - low > 2 * eps
        if self.sampler.vocabulary == 2 and tally.total:
            found.frequencies = self.ones / tally.total
        (outside,) = np.nonzero(np.isneginf(tally.logs))
        if len(outside):
            found.outside = int(tally.counts[outside].sum())
            found.outsider = tuple(tally.strings(outside[:1]).x[0].tolist())
        return found
