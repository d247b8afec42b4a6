"""Coverage and cost of `estimate_tv`, against Corollary 5.5."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import optimize, stats

import prefixsim_jax as ps
from verify.evidence.confidence import at_least, proportion
from verify.montecarlo import intervals
from verify.montecarlo.blocks import SweepPoint
from verify.montecarlo.engine import Engine
from verify.montecarlo.experiment import Tables, measure
from verify.montecarlo.result import Result
from verify.montecarlo.sums import ExactMoments
from verify.support.parameters import choice, real, sweep, whole

METHODS = ("multilevel", "single", "corollary")
MAX_N = 4096

_CAPTION = (
    "The mean is the share of runs whose value is within eps of the distance and whose interval "
    "holds it; the bound is what the estimator promises. `samples` is a run's mean cost."
)
_COLUMNS = ("method", "n", "eps", "distance", "mean", "low", "bound", "samples", "verdict")


def tv(
    n: int | Iterable[int] = 8,
    eps: float | Iterable[float] = 0.1,
    distance: float | Iterable[float] = (0, 0.3, 0.8),
    method: str | Iterable[str] = "multilevel",
    failure: float = 0.05,
    trials: int = 256,
    **options: Any,
) -> Result:
    """Run `estimate_tv` on pairs at a known distance, and count its misses and its samples.

    A trial draws a `RandomSigns` at that distance from the uniform distribution, and hides both
    behind oracles. `failure` is the estimator's own alpha. Each n, eps and method compiles anew.
    `options` are those of `Options`.
    """
    axes: dict[str, list[Any]] = {
        "method": sweep(method, "method", choice, METHODS),
        "n": sweep(n, "n", whole, 1, MAX_N),
        "eps": sweep(eps, "eps", real, 0, 1),
        "distance": sweep(distance, "distance", real, -math.inf, math.inf),
        "failure": [real(failure, "failure", 0, 1)],
    }
    points = [point(*at) for at in product(*axes.values())]
    engine = Engine("tv", axes, trials, release_points=len(points), **options)
    return measure(engine, points, _read, _CAPTION, _COLUMNS)


def point(method: str, n: int, eps: float, distance: float, failure: float) -> SweepPoint:
    if not 0 <= distance < 1 - 2.0**-n:
        raise ValueError(f"at n = {n}, distance must be at least 0 and below 1 − 2**-{n}")
    parameters = {"method": method, "n": n, "eps": eps, "distance": distance, "failure": failure}
    delta = optimize.brentq(lambda d: _distance(n, d) - distance, 0, 1) if distance else 0
    # The truth is that of the marginals which float32 can hold.
    delta = round(delta * 2**23) / 2**23
    inputs = delta, _distance(n, delta)
    trial = _Trial(method, n, eps, failure)
    return SweepPoint(parameters, trial, inputs, depth=1024, width=1024, bounds=(0, 1))


@dataclass(frozen=True)
class _Trial:
    """Its fields set the estimator's sample sizes, so they cannot be traced."""

    method: Any
    n: int
    eps: float
    failure: float

    def __call__(self, key: Array, inputs: tuple[Array, Array]) -> Array:
        delta, truth = inputs
        signs, own = jax.random.split(key)
        sides = self._sides(signs, delta)
        found = ps.estimate_tv(own, *sides, self.eps, self.failure, method=self.method)
        error = found.value - truth
        right = (found.low <= truth) & (truth <= found.high) & (jnp.abs(error) <= self.eps)
        return jnp.stack([right.astype(float), found.samples, error])

    def corollary_samples(self) -> int:
        sides = self._sides(jax.random.key(0), 0.0)
        return ps.tv_cost(*sides, self.eps, self.failure, method="corollary").samples

    def _sides(self, key: Array, delta: Any) -> tuple[ps.Oracle, ps.Oracle]:
        uniform = ps.Product(np.full(self.n, 0.5))
        return ps.BinomialOracle(ps.RandomSigns(key, self.n, delta)), ps.BinomialOracle(uniform)


def _distance(n: int, delta: float) -> float:
    """Between `RandomSigns` and the uniform distribution, whatever the signs."""
    masses = stats.binom.pmf(np.arange(n + 1), n, [[(1 + delta) / 2], [1 / 2]])
    return float(np.abs(masses[0] - masses[1]).sum() / 2)


def _read(at: SweepPoint, moments: Sequence[ExactMoments], alpha: float) -> Tables:
    (right, samples, error), trial = moments, at.trial
    assert isinstance(trial, _Trial)
    coverage = proportion(int(right.total), right.trials, alpha)
    cost = intervals.normal(samples.mean, math.sqrt(samples.variance / samples.trials), alpha)
    row = {
        **at.parameters,
        "trials": right.trials,
        **intervals.columns(coverage, "finite-sample"),
        "bound": 1 - trial.failure,
        "verdict": at_least(coverage, 1 - trial.failure, "coverage").verdict.value,
        "rmse": math.sqrt(error.squares / error.trials),
        "samples": cost.value,
        "samples_low": max(0.0, cost.low),
        "samples_high": cost.high,
        "samples_interval": "asymptotic",
        "corollary_samples": trial.corollary_samples(),
    }
    return {"rows": [row]}
