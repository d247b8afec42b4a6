"""The total variation distance: choosing a method, and saying what it can cost."""

from typing import Any, Literal, NamedTuple

import numpy as np
from jax import Array

from prefixsim_jax.distributions.base import Distribution
from prefixsim_jax.estimators.result import Estimate, accuracy, fraction, sample_limit
from prefixsim_jax.estimators.sides import Masses, Progress, as_side, traceable
from prefixsim_jax.estimators.tv.corollary import corollary_sizes, estimate_by_corollary
from prefixsim_jax.estimators.tv.sequential import estimate_sequentially, make_goal
from prefixsim_jax.estimators.tv.single import single_sizes
from prefixsim_jax.oracles.base import Oracle, as_oracle
from prefixsim_jax.oracles.python import PythonOracle
from prefixsim_jax.random.keys import unpack_one

Source = Distribution | Masses | Oracle | PythonOracle
Method = Literal["auto", "multilevel", "single", "corollary"]

# The share of alpha kept for the single-level phase that bounds the multilevel method's cost.
_RESERVE = 1 / 20
_EDGES_PER_BATCH = 2**18


class Cost(NamedTuple):
    """The most prefix conditional samples that a call can spend, and the most bits in them."""

    samples: int
    bits: int


def estimate_tv(
    key: Array,
    mu: Source,
    tau: Source,
    eps: float | None = None,
    alpha: float = 0.05,
    *,
    method: Method = "auto",
    budget: int | None = None,
    max_samples: int | None = None,
    progress: Progress | None = None,
) -> Estimate:
    """The total variation distance, within eps except with probability alpha.

    Args:
        mu, tau: a `Distribution` or `Masses` has known masses, and costs no samples. An `Oracle`
            or `PythonOracle` gives samples only; `BinomialOracle(mu)` hides the masses of `mu`.
        eps: the value ends within eps of both ends of the interval. 0.05 if there is no budget.
        method: "multilevel" adapts to the input and stops early. "auto" is that, or plain Monte
            Carlo ("masses") if both sides are known. "single" has sizes fixed in advance.
            "corollary" is Corollary 5.5's own, and samples a `Distribution` too.
        budget: in place of eps, the samples to spend on the most accurate value.
        max_samples: a hard cap. If it is met first, the interval is valid but wider than 2·eps.
        progress: called with the running `Estimate` after each batch.

    Raises:
        SamplerError: a Python function failed. Its `estimate` holds the result so far.
    """
    sampled, known = _sort(mu, tau, method)
    words, n, alpha = unpack_one(key), mu.n, fraction(alpha, "alpha")
    cap, budget = sample_limit(max_samples, "max_samples"), sample_limit(budget, "budget")
    if budget and (eps is not None or cap or method in ("single", "corollary")):
        raise ValueError("budget= takes the place of eps and max_samples, in the default method")
    eps = accuracy(0.05 if eps is None else eps)
    worst = _most_samples(n, len(sampled), eps, alpha, method)

    if method == "corollary":
        if cap and cap < worst:
            raise ValueError(
                f"the corollary's method may need {worst} samples and cannot stop at "
                f"max_samples = {cap}; use the default method"
            )
        sizes = corollary_sizes(n, len(sampled), eps, alpha)
        return estimate_by_corollary(words, sampled + known, eps, sizes, progress)

    # Small batches lose little when a Python sampler fails; large ones are faster in JAX.
    lanes = 1024 if not sampled else 16 if eps >= 0.15 or not traceable(sampled) else 128
    lanes = max(1, min(lanes, _EDGES_PER_BATCH // n))

    single = single_sizes(n, len(sampled), eps, alpha)
    if budget:
        goal = make_goal(0, budget, alpha, single, 0)
    elif method == "single":
        while cap and single.samples > cap and eps < 0.5:
            eps *= 1.01
            single = single_sizes(n, len(sampled), eps, alpha)
        goal = make_goal(eps, 0, alpha, single, 0 if cap and single.samples > cap else alpha)
    elif cap and cap < worst:
        goal = make_goal(eps, cap, alpha, single, 0)
    else:
        reserve = single_sizes(n, len(sampled), eps, _RESERVE * alpha)
        goal = make_goal(eps, single.samples, (1 - _RESERVE) * alpha, reserve, _RESERVE * alpha)

    name = "single" if method == "single" else "multilevel" if sampled else "masses"
    sides = tuple(map(as_side, sampled))
    return estimate_sequentially(words, sides, known, goal, lanes, name, progress)


def tv_cost(
    mu: Source, tau: Source, eps: float = 0.05, alpha: float = 0.05, *, method: Method = "auto"
) -> Cost:
    """The most that `estimate_tv` can spend with these arguments. Nothing is sampled."""
    sampled, _ = _sort(mu, tau, method)
    samples = _most_samples(mu.n, len(sampled), accuracy(eps), fraction(alpha, "alpha"), method)
    widths = [
        mu.n if isinstance(side, PythonOracle) else np.max(as_oracle(side).bits_per_sample(0))
        for side in sampled
    ]
    return Cost(samples, samples * int(max(widths, default=mu.n)))


def _most_samples(n: int, sides: int, eps: float, alpha: float, method: Method) -> int:
    if method == "corollary":
        return corollary_sizes(n, sides, eps, alpha).samples
    shares = [1] if method == "single" else [1, _RESERVE]
    return sum(single_sizes(n, sides, eps, share * alpha).samples for share in shares)


def _sort(mu: Source, tau: Source, method: str) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    """The sides to sample under prefixes, and those with known masses, `Masses` last."""
    if method not in ("auto", "multilevel", "single", "corollary"):
        raise ValueError(f"method must be auto, multilevel, single or corollary, got {method!r}")
    for name, side in (("mu", mu), ("tau", tau)):
        if not isinstance(side, Source):
            raise TypeError(
                f"{name} must be a Distribution, Masses, Oracle or PythonOracle, "
                f"got {type(side).__name__}"
            )
    if mu.n != tau.n:
        raise ValueError(f"mu and tau must have the same n, got {mu.n} and {tau.n}")
    if isinstance(mu, Masses) and isinstance(tau, Masses):
        raise ValueError("mu and tau are both Masses, but one of them must be sampled")
    sides = sorted((mu, tau), key=lambda side: isinstance(side, Masses))
    given = Masses if method == "corollary" else Distribution | Masses
    known = tuple(side for side in sides if isinstance(side, given))
    return tuple(side for side in sides if not isinstance(side, given)), known
