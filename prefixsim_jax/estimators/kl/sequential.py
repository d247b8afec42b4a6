"""The loop behind `estimate_kl`: draw a batch, bound the mean, and stop once that is narrow."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from prefixsim_jax import checks
from prefixsim_jax.estimators.arrays import Values, exact, fork, namespace, on_host, total
from prefixsim_jax.estimators.kl import bounds
from prefixsim_jax.estimators.kl.paths import follow
from prefixsim_jax.estimators.kl.result import KLEstimate
from prefixsim_jax.estimators.sides import call, run, traceable
from prefixsim_jax.random.keys import Words

MAX_PATHS = 2**30
# With more tokens than this, a batch of scouts would meet too few of the rare prefixes to pay.
_SCOUTED_VOCABULARY = 256


class State(NamedTuple):
    """`infinite` marks the positions at which mu gave a token that tau does not."""

    tally: bounds.Tally
    infinite: Values
    fault: Values
    done: Values


def estimate_sequentially(
    key: Words,
    pair: tuple[Any, ...],
    goal: bounds.Goal,
    capped: bool,
    lanes: int,
    sites: tuple[str, ...] | None,
    progress: Callable[[KLEstimate], object] | None,
) -> KLEstimate:
    """`capped` says that the user chose `goal.paths`, and will take a wide interval."""
    words, n, most = on_host(key), pair[0].n, goal.paths
    limit = goal.ceiling / n
    # Scouts look in rare prefixes for what one prefix can prove: an infinite KL, or a false limit.
    scouts, scouted = None, np.zeros(n)
    if traceable(pair) and pair[0].mu.vocabulary <= _SCOUTED_VOCABULARY:
        scouts, first = np.False_, fork(words, np.int32(MAX_PATHS))
        scouted = call(follow, pair, first, np.int32(lanes), np.True_, lanes=lanes).ratio

    def step(state: State) -> State:
        drawn = state.tally.paths
        paths = namespace(drawn).minimum(most - drawn, lanes)
        kl, ratio = call(follow, pair, fork(words, drawn), paths, scouts, lanes=lanes)
        xp = namespace(state, kl)
        ratio = xp.fmax(ratio, scouted)
        broken = ratio > limit
        if xp is np and broken.any():
            raise ValueError(
                f"max_log_ratio does not hold: at position {broken.argmax()}, a "
                f"token has a log ratio of {ratio[broken.argmax()]:.4g} bits"
            )
        tally = bounds.add(state.tally, xp.where(xp.isfinite(kl), kl, 0).astype(float), paths, goal)
        infinite, fault = xp.isinf(kl).any(1), xp.isnan(kl).any() | broken.any()
        infinite = infinite | (scouted == math.inf)
        value, low, high = bounds.interval(tally, goal)
        narrow = xp.maximum(value - low, high - value) <= goal.eps * (1 - 1e-4)
        done = narrow | fault | infinite.any() | (tally.paths >= most)
        return State(tally, infinite, fault, done if capped else _or_hopeless(done, tally, goal))

    def report(state: State) -> KLEstimate:
        xp, paths = namespace(state), total(state.tally.paths)

        def marked(values: Values, infinite: Values) -> Values:
            return xp.where(state.fault, xp.nan, xp.where(infinite, xp.inf, values))

        interval = marked(bounds.interval(state.tally, goal), state.infinite.any())
        method = "asymptotic" if limit == math.inf else "bounded"
        found = KLEstimate.of(interval, exact(paths), exact(paths * n), method)
        found.by_position = jnp.asarray(marked(state.tally.means, state.infinite), float)
        found._sites = sites
        return found

    start = State(bounds.empty(n, goal), np.zeros(n, bool), np.False_, np.False_)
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
