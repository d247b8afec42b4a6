"""The log mass of one string, from counts along its path (Definition 2.10)."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from prefixsim_jax import checks, meshes
from prefixsim_jax.arrays import on_host
from prefixsim_jax.distributions.base import Distribution
from prefixsim_jax.estimators import engine
from prefixsim_jax.estimators.arguments import accuracy, fraction, sample_limit
from prefixsim_jax.estimators.compiling import enter
from prefixsim_jax.estimators.log_mass.counting import Counting
from prefixsim_jax.estimators.log_mass.rounds import check_whole
from prefixsim_jax.estimators.result import Estimate
from prefixsim_jax.estimators.sides import as_side
from prefixsim_jax.estimators.stopping import StoppingRule
from prefixsim_jax.oracles.base import Oracle
from prefixsim_jax.oracles.python import PythonOracle
from prefixsim_jax.random.keys import Words, unpack_one


def estimate_log_mass(
    key: Array,
    mu: Distribution | Oracle | PythonOracle,
    x: ArrayLike,
    eps: float = 0.1,
    alpha: float = 0.05,
    *,
    c: float = 0.1,
    whole: bool = False,
    max_samples: int | None = None,
    progress: Callable[[Estimate], object] | None = None,
) -> Estimate:
    """The natural log of the mass of `x`, of shape (n,), from samples alone.

    The interval is valid for every x; its low end is -inf if the mass may be 0. Sampling stops
    once both ends are within log(1 + eps) of the value, which takes about 2·n·S·log(2/alpha)/eps²
    samples, where S sums (1 − p)/p over the edges of x. It gives up at `log_mass_cost`, which is
    enough if the sum of 1/p is at most vocabulary·n/c: on a set of mass at least 1 − c.

    With `whole`, every token of a sample counts for as long as the sample stays on x. The interval
    has the same law, and the factor n in the cost becomes about 1 + the sum of 1 − p: n/2 for fair
    bits, and far less for a likely string. The oracle must return whole strings from the true
    conditional distribution, so it must be a `PrefixOracle`, such a `PythonOracle`, or a
    distribution or its `BinomialOracle`, which is charged for the whole samples it stands for.

    `max_samples` and `progress` are as in `estimate_tv`. A `Distribution` is sampled too.
    """
    side, words = as_side(mu), unpack_one(key)
    if whole:
        check_whole(side.oracle)
    n, vocabulary = side.n, side.oracle.vocabulary
    string = meshes.replicated(jnp.asarray(checks.strings(x, n, vocabulary=vocabulary)))
    if string.ndim > 1:
        raise ValueError(f"x must be one string, got shape {string.shape}; use jax.vmap for more")
    radius, log_level, order, max_m = _sizes(n, eps, alpha, c, vocabulary)
    cap = sample_limit(max_samples, "max_samples")
    affordable = min(max_m, cap // n) if cap else max_m
    checks.trials(affordable)
    if cap:
        # With reuse, one sample can serve every edge.
        max_m = min(max_m, cap if whole else cap // n, checks.max_trials())
    estimator = Counting(n, StoppingRule(radius), log_level, order, affordable, max_m, bool(whole))

    def report(run: engine.Run[Any]) -> Estimate:
        return run.estimate("moments", Estimate)

    def estimate(key: Words, inputs: tuple[Any, ...]) -> Estimate:
        return report(engine.run(estimator, key, inputs, report, progress))

    return enter(estimate, words, (side, on_host(string)))


def log_mass_cost(
    n: int, eps: float = 0.1, alpha: float = 0.05, *, c: float = 0.1, vocabulary: int = 2
) -> int:
    """The most samples that `estimate_log_mass` can spend on a string of length n."""
    return n * _sizes(checks.positive_int(n, "n"), eps, alpha, c, checks.vocabulary(vocabulary))[-1]


def _sizes(
    n: int, eps: float, alpha: float, c: float, vocabulary: int
) -> tuple[float, float, int, int]:
    radius, log_level = math.log1p(accuracy(eps)), math.log(2 / fraction(alpha, "alpha"))
    order = math.ceil(2 * log_level / radius)
    scale = 4 * order * n / (fraction(c, "c") * radius)
    # A large vocabulary alone is no cause to refuse: sampling then gives up at the kernel's limit.
    max_m = max(math.ceil(2 * scale), min(math.ceil(vocabulary * scale), checks.max_trials()))
    return radius, log_level, order, max_m
