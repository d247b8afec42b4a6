"""The KL divergence by the chain rule (Lemma 5.1), with the prefixes sampled."""

import math
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from prefixsim_jax import checks
from prefixsim_jax.chunking import MAX_LANES, MEMORY, lanes_for
from prefixsim_jax.distributions.alignment import aligned
from prefixsim_jax.distributions.base import Distribution
from prefixsim_jax.distributions.python import PythonModel
from prefixsim_jax.estimators.arrays import Values, exact, fork, namespace, on_host, total
from prefixsim_jax.estimators.kl import bounds
from prefixsim_jax.estimators.kl.paths import JaxLanes, PythonLanes, follow
from prefixsim_jax.estimators.kl.result import KLEstimate
from prefixsim_jax.estimators.result import accuracy, fraction, sample_limit
from prefixsim_jax.estimators.sides import call, run, traceable
from prefixsim_jax.random.keys import unpack_one

MAX_PATHS = 2**30
_STEPS_PER_BATCH = 2**22
# A log ratio may pass the user's bound by this many bits of rounding.
_ROUNDING = 1e-4


class State(NamedTuple):
    """`infinite` marks the positions at which mu gave a token that tau does not."""

    tally: bounds.Tally
    infinite: Values
    fault: Values
    done: Values


def estimate_kl(
    key: Array,
    mu: Distribution | PythonModel,
    tau: Distribution | PythonModel,
    eps: float = 0.05,
    alpha: float = 0.05,
    *,
    max_log_ratio: float | None = None,
    max_samples: int | None = None,
    progress: Callable[[KLEstimate], object] | None = None,
    batch_size: int | None = None,
) -> KLEstimate:
    """KL(mu ‖ tau) in bits, for known masses at any n, with its share at each position.

    It draws paths from mu, and adds up along each the exact KL between the two laws of the next
    token. A path costs n steps of each model. If those sums have the variance s², it takes about
    ln(2/alpha)·max(2·s²/eps², KL/eps) paths. If a prefix is met at which mu allows a token that
    tau does not, the value and both ends are infinite.

    Args:
        key: a JAX key.
        mu, tau: distributions over strings of one length and vocabulary, in JAX or in Python.
        eps: the value ends within eps bits of both ends of the interval.
        alpha: each end is wrong with probability at most alpha/2. For the high end this is
            asymptotic unless `max_log_ratio` is given: a prefix too rare to be drawn may hold
            any amount of KL.
        max_log_ratio: a promise that after every prefix, log2(mu/tau) of every next token is at
            most this. It makes the high end finite-sample, for about
            ln(2/alpha)·n·max_log_ratio/eps paths or more.
        max_samples: the most paths. If it is met first, the interval is valid but wider.
        progress: called with the running `KLEstimate` after each batch.
        batch_size: the most paths to follow at once. By default it fits in about 256 MB.

    Raises:
        ValueError: `max_log_ratio` was seen to be false, or a model gave an invalid chance (under
            `jit`, both give NaN); or eps would take over 2**30 paths and there is no `max_samples`
            (under `jit`, the interval is left wide).
        SamplerError: a Python function failed. Its `estimate` holds the result so far.
    """
    _check_known(mu=mu, tau=tau)
    mu, tau = aligned(mu, tau)
    checks.same_strings(mu, tau)
    words, cap, limit = (
        on_host(unpack_one(key)),
        sample_limit(max_samples, "max_samples"),
        _limit(max_log_ratio),
    )
    most = min(cap or MAX_PATHS, MAX_PATHS)
    goal = bounds.Goal(_bits(eps), fraction(alpha, "alpha"), mu.n * limit, most)
    pair = tuple(JaxLanes(m) if isinstance(m, Distribution) else PythonLanes(m) for m in (mu, tau))
    lanes = min(most, _lanes(mu, tau, goal.eps, batch_size))
    coding = getattr(mu, "coding", None) or getattr(tau, "coding", None)
    sites = tuple(coding.names) if coding else None

    def step(state: State) -> State:
        drawn = state.tally.paths
        paths = namespace(drawn).minimum(most - drawn, lanes)
        kl, ratio = call(follow, pair, fork(words, drawn), paths, lanes=lanes)
        xp, broken = namespace(state, kl), ratio > limit
        if xp is np and broken.any():
            raise ValueError(
                f"max_log_ratio = {max_log_ratio} does not hold: at position {broken.argmax()}, a "
                f"token has a log ratio of {ratio[broken.argmax()]:.4g} bits"
            )
        tally = bounds.add(state.tally, xp.where(xp.isfinite(kl), kl, 0).astype(float), paths, goal)
        infinite, fault = xp.isinf(kl).any(1), xp.isnan(kl).any() | broken.any()
        value, low, high = bounds.interval(tally, goal)
        narrow = xp.maximum(value - low, high - value) <= goal.eps * (1 - 1e-4)
        done = narrow | fault | infinite.any() | (tally.paths >= most)
        return State(tally, infinite, fault, done if cap else _or_hopeless(done, tally, goal))

    def report(state: State) -> KLEstimate:
        xp, paths = namespace(state), total(state.tally.paths)

        def marked(values: Values, infinite: Values) -> Values:
            return xp.where(state.fault, xp.nan, xp.where(infinite, xp.inf, values))

        interval = marked(bounds.interval(state.tally, goal), state.infinite.any())
        method = "asymptotic" if max_log_ratio is None else "bounded"
        found = KLEstimate.of(interval, exact(paths), exact(paths * mu.n), method)
        found.by_position = jnp.asarray(marked(state.tally.means, state.infinite), float)
        found._sites = sites
        return found

    start = State(bounds.empty(mu.n, goal), np.zeros(mu.n, bool), np.False_, np.False_)
    return run((*pair, words), step, start, report, progress)


def _or_hopeless(done: Values, tally: bounds.Tally, goal: bounds.Goal) -> Values:
    needed = bounds.paths_needed(tally, goal)
    hopeless = ~done & (tally.paths >= bounds.FEWEST) & ~(needed <= MAX_PATHS)
    if not checks.is_traced(hopeless) and hopeless:
        raise ValueError(
            f"the KL is near {tally.means.sum():.3g} bits, and eps = {goal.eps} would take about "
            f"{needed:.1e} paths: raise eps, or set max_samples. If a logit such as -1e9 stands "
            "for an impossible token, write -inf"
        )
    return done | hopeless


def _lanes(mu: Any, tau: Any, eps: float, batch_size: int | None) -> int:
    if batch_size is not None:
        return min(checks.positive_int(batch_size, "batch_size"), MAX_LANES)
    compiled = [side for side in (mu, tau) if traceable([side])]
    if len(compiled) == 2:
        # A large batch costs a small model little, and meets more of its rare prefixes.
        wanted = 1024 if mu.vocabulary <= 256 or eps < 0.01 else 128
    else:
        wanted = min(128, MEMORY // (64 * mu.vocabulary))
    return max(1, min(wanted, _STEPS_PER_BATCH // mu.n, lanes_for(*compiled)))


def _check_known(**sides: Any) -> None:
    for name, side in sides.items():
        if not isinstance(side, Distribution | PythonModel):
            raise TypeError(
                f"{name} must be a Distribution or PythonModel, got {type(side).__name__}: "
                "estimate_kl needs every next token's chance. estimate_tv works from less"
            )


def _bits(eps: Any) -> float:
    """Unlike a distance, a KL may call for an eps of 1 or more."""
    return (
        float(eps)
        if isinstance(eps, numbers.Real) and 1 <= float(eps) < math.inf
        else accuracy(eps)
    )


def _limit(max_log_ratio: Any) -> float:
    if max_log_ratio is None:
        return math.inf
    if checks.is_traced(max_log_ratio):
        raise TypeError("max_log_ratio sets the bets, so it cannot be traced; make it static")
    if np.ndim(max_log_ratio) or not 0 <= max_log_ratio < math.inf:
        raise ValueError(f"max_log_ratio must be finite and at least 0, got {max_log_ratio!r:.60}")
    return float(max_log_ratio) + _ROUNDING
