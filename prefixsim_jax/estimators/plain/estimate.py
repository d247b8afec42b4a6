"""The distance of a sampler's plain output from a target."""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from jax import Array

from prefixsim_jax import checks
from prefixsim_jax.arrays import generator
from prefixsim_jax.distributions.alignment import aligned
from prefixsim_jax.distributions.base import Distribution
from prefixsim_jax.distributions.python import Masses, PythonModel
from prefixsim_jax.estimators import engine
from prefixsim_jax.estimators.arguments import accuracy, fraction, sample_limit, thresholds
from prefixsim_jax.estimators.plain.histogram import Histogram
from prefixsim_jax.estimators.plain.reference import as_reference, can_sample, plain_draws
from prefixsim_jax.estimators.plain.result import PlainDecision, PlainEstimate
from prefixsim_jax.estimators.plain.rounds import FEWEST, Plain, PlainState, Sampler, plain_tv_cost
from prefixsim_jax.estimators.plain.witness import WitnessSearch
from prefixsim_jax.estimators.sides.promises import check_inputs
from prefixsim_jax.estimators.stopping import StoppingRule
from prefixsim_jax.oracles.python import PythonOracle
from prefixsim_jax.random.keys import unpack_one

E = TypeVar("E", bound=PlainEstimate)


def estimate_plain_tv(
    key: Array,
    sampler: Sampler,
    target: Distribution | Masses,
    eps: float = 0.1,
    alpha: float = 0.05,
    *,
    max_samples: int | None = None,
    progress: Callable[[PlainEstimate], object] | None = None,
) -> PlainEstimate:
    """The total variation distance of a sampler's plain output from a target, and a witness.

    The interval misses with probability at most alpha, however the run ends. It narrows to ±eps
    after at most about S/(10·eps²) samples on a support of S strings. On a support too large for
    that, only its low end is informative. Runs in Python, so not under `jit`. A target that can be
    sampled gives about three strings for each of the sampler's; the result counts them.

    Args:
        key: the randomness of the search, and of any `Distribution` that is sampled.
        sampler: asked only for whole strings under the empty prefix, which must be independent.
        target: known masses. On a large support, finding an event takes a target that can be
            sampled or one from `sat`; other `Masses` can show only repeated and impossible strings.
        eps: the run stops once the value is within eps of both ends.
        alpha: the chance that the interval misses.
        max_samples: a hard cap. By default `plain_tv_cost(eps)`, or max(10,000, 10/eps²) once the
            support shows itself too large for that many.
        progress: called with the running estimate after each round.

    Raises:
        SamplerError: the sampler failed, and `estimate` holds the result so far; or it repeats its
            batches, and there is no valid result.
    """
    return _run(
        key, sampler, target, StoppingRule(accuracy(eps)), alpha, max_samples, progress, lambda x: x
    )


def decide_plain_tv(
    key: Array,
    sampler: Sampler,
    target: Distribution | Masses,
    near: float,
    far: float,
    alpha: float = 0.05,
    *,
    max_samples: int | None = None,
    progress: Callable[[PlainDecision], object] | None = None,
) -> PlainDecision:
    """Whether a sampler's plain output is within `near` of a target, or at least `far` from it.

    The run is that of `estimate_plain_tv` at eps = (far − near)/2, but it stops once the interval
    lies above `near` ("far") or below `far` ("close"). The interval holds at all times, so a wrong
    decision has probability at most alpha. If the samples run out first it is "undecided", as it
    is for every good sampler on a support too large for plain samples.

    One sample of no mass proves a fault, so with near = 0 it gives "far". Otherwise it gives a
    warning, unless the decision is "far" anyway.
    """
    if not 0 <= near < far <= 1:
        raise ValueError(f"near and far must satisfy 0 <= near < far <= 1, got {near} and {far}")
    stop = thresholds(near, far)

    def decide(found: PlainEstimate) -> PlainDecision:
        return PlainDecision.between(found, near, far)

    return _run(key, sampler, target, stop, alpha, max_samples, progress, decide)


def _run(
    key: Array,
    sampler: Sampler,
    target: Distribution | Masses,
    stop: StoppingRule,
    alpha: float,
    max_samples: int | None,
    progress: Callable[[E], object] | None,
    finish: Callable[[PlainEstimate], E],
) -> E:
    if checks.is_traced((key, sampler, target)):
        raise TypeError("the plain estimator runs in Python: call it outside jit, vmap and scan")
    if not (isinstance(sampler, PythonOracle) or can_sample(sampler)):
        raise TypeError(
            "the sampler must be a PythonOracle, a Distribution, or Masses with sample=; "
            f"got {type(sampler).__name__}"
        )
    words, cap = unpack_one(key), sample_limit(max_samples, "max_samples")
    estimator = Plain(stop._replace(fewest=FEWEST), fraction(alpha, "alpha"), cap)
    sampler, target = aligned(sampler, target)
    reference, rng = as_reference(target), generator(words, 0)
    checks.same_strings(sampler, target)
    if isinstance(sampler, Masses) and not isinstance(sampler, PythonModel):
        sampler = _as_oracle(sampler, rng)
    search = WitnessSearch(Histogram(reference), rng, cap or 2**31)

    def prepare() -> None:
        reference.check()
        check_inputs([getattr(reference, "model", None)], words, cap, None)

    def report(run: engine.Run[PlainState]) -> E:
        return finish(_described(run, estimator, search))

    inputs, most = (sampler, search, rng), cap or plain_tv_cost(stop.eps)
    found = report(engine.run(estimator, words, inputs, report, progress, prepare, most))
    if found.outside and not getattr(found, "far", found.low > 0):
        warnings.warn(found.impossible, stacklevel=3)
    return found


def _as_oracle(masses: Masses, rng: np.random.Generator) -> PythonOracle:
    """Its `sample`, behind an oracle's test for dependence."""
    return PythonOracle(lambda _, k: plain_draws(masses, rng, k).x, masses.n, masses.vocabulary)


def _described(
    run: engine.Run[PlainState], estimator: Plain, search: WitnessSearch
) -> PlainEstimate:
    histogram, reference = search.histogram, search.histogram.target
    ends: Any = np.array(run.interval)
    found = PlainEstimate(ends[0], ends[1], ends[2], *run.spent, "plain")
    found.witness, found.simplest = search.witnesses()
    wide = found.high - found.low > 2 * estimator.stop.eps
    found.support_too_large = estimator.too_large(run.state) and bool(wide)
    found.target_samples, found.target_scored = reference.drawn, reference.scored
    if reference.vocabulary == 2 and histogram.total:
        found.frequencies = histogram.ones / histogram.total
    (outside,) = np.nonzero(np.isneginf(histogram.logs))
    if len(outside):
        found.outside = int(histogram.counts[outside].sum())
        found.outsider = tuple(histogram.strings(outside[:1]).x[0].tolist())
    return found
