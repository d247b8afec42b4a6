"""The distance of a sampler's plain output from a target."""

from collections.abc import Callable
from functools import partial

from jax import Array

from prefixsim_jax.distributions.base import Distribution
from prefixsim_jax.distributions.python import Masses
from prefixsim_jax.estimators.plain.result import PlainDecision, PlainEstimate
from prefixsim_jax.estimators.plain.run import Sampler, audit
from prefixsim_jax.estimators.result import accuracy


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
    that, only its low end is informative. Runs in Python, so not under `jit`.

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
    eps = accuracy(eps)

    def narrow(found: PlainEstimate) -> bool:
        return bool(max(found.high - found.value, found.value - found.low) <= eps + 1e-12)

    return audit(key, sampler, target, eps, alpha, max_samples, progress, lambda x: x, narrow)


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
    """
    if not 0 <= near < far <= 1:
        raise ValueError(f"near and far must satisfy 0 <= near < far <= 1, got {near} and {far}")
    decide = partial(PlainDecision.between, near=near, far=far)

    def decided(found: PlainDecision) -> bool:
        return bool(found.close or found.far)

    eps = accuracy((far - near) / 2)
    return audit(key, sampler, target, eps, alpha, max_samples, progress, decide, decided)
