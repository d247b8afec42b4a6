"""The loop behind the multilevel and single-level estimators: plan, observe, bound, repeat.

A run has a multilevel phase and then, if that has spent its allowance without finishing, a
single-level phase that is sure to. Each has its own share of alpha, and either may be empty.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from prefixsim_jax import checks
from prefixsim_jax.estimators import betting
from prefixsim_jax.estimators.result import Estimate
from prefixsim_jax.estimators.sides import Progress, Side, run, traceable
from prefixsim_jax.estimators.tv import schedule
from prefixsim_jax.estimators.tv.observe import Batch, observe
from prefixsim_jax.estimators.tv.paths import LEVELS, Design
from prefixsim_jax.estimators.tv.sandwich import telescope
from prefixsim_jax.estimators.tv.schedule import Aim, Forecast, Plan
from prefixsim_jax.estimators.tv.single import Sizes
from prefixsim_jax.oracles.cost import Count
from prefixsim_jax.random.keys import Stream, Words, derive

# Sample counts and widths are compared as floats, with this much room for their rounding.
_SAFE = 1 - 1e-5
# A budget is left unspent at this half-width, which an easy pair reaches at once.
_FINEST = 1e-4


class Goal(NamedTuple):
    """Traced, so that one compilation serves every eps, alpha and budget.

    Attributes:
        aim: what the multilevel phase plans for. `aim.samples` is its allowance.
        log_levels: (2,) log(2/alpha) for each phase's share of alpha.
        m, paths, bias: the single-level phase's `Sizes`.
    """

    aim: Aim
    log_levels: Array
    m: Array
    paths: Array
    bias: Array


class State(NamedTuple):
    """Pairs hold a quantity for the distance and for 1 − the distance, both bounded from below.

    Attributes:
        single: whether the single-level phase has begun.
        remaining: the paths that it has yet to draw.
        sums: (3, phase, 2) of the payoffs; of the bets; and of the two statistics' midpoints,
            weighted, beside their weights.
        lost: what rounding took from those.
        bounds: (2,) the best so far, not yet cut to [0, 1].
        interval: (3,) the value, and the low and high ends.
    """

    key: Words
    forecast: Forecast
    single: Array
    remaining: Array
    sums: Array
    lost: Array
    bounds: Array
    interval: Array
    samples: Count
    bits: Count
    done: Array


def make_goal(eps: float, allowance: int, alpha: float, single: Sizes, single_alpha: float) -> Goal:
    """With eps = 0, the multilevel phase spends its allowance on the value's own accuracy.

    With single_alpha = 0 there is no single-level phase.
    """
    # The multilevel phase never needs a much larger m than the one that suits every input.
    max_m = min(checks.max_trials() // 4, 1.25 * single.m + 2 if eps else math.inf)
    single = single if single_alpha else Sizes(1, 0, 0, 0)
    m = checks.trials(single.m)
    if single.paths >= 2**31:
        raise ValueError(f"eps = {eps} could need {single.paths:.3g} paths; the limit is 2**31 - 1")
    levels = [math.log(2) - math.log(share) if share else 0 for share in (alpha, single_alpha)]
    # One deviation in place of the interval's radius: what counts for the value's own error.
    level = levels[0] if eps else 1
    aim = eps or _FINEST, min(max(allowance, 0.5), 2**90), level, max_m
    return Goal(
        Aim(*map(jnp.asarray, np.array(aim, float))),
        jnp.asarray(levels, float),
        m,
        jnp.asarray(single.paths, int),
        jnp.asarray(single.bias, float),
    )


def estimate_sequentially(
    key: Words,
    sides: tuple[Side, ...],
    known: tuple[Any, ...],
    goal: Goal,
    lanes: int,
    method: str,
    progress: Progress | None,
) -> Estimate:
    both = (*sides, *known)

    def step(state: State) -> State:
        return (_compiled_step if traceable(both) else _step)(state, sides, known, goal, lanes)

    def report(state: State) -> Estimate:
        value, low, high = state.interval
        return Estimate(value, low, high, state.samples, state.bits, method)

    return run(both, step, _start(key, goal, both[0].n, len(sides)), report, progress)


def _step(
    state: State, sides: tuple[Side, ...], known: tuple[Any, ...], goal: Goal, lanes: int
) -> State:
    state, plan = _prepare(state, goal, len(sides), lanes)
    return _update(state, plan, observe(state.key, sides, known, plan.design, lanes), goal)


_compiled_step = jax.jit(_step, static_argnums=4)


@partial(jax.jit, static_argnums=(2, 3))
def _start(key: Words, goal: Goal, n: int, sides: int) -> State:
    return State(
        key=key,
        forecast=schedule.first_forecast(n, sides),
        single=jnp.asarray(False),
        remaining=goal.paths,
        sums=jnp.zeros((3, 2, 2)),
        lost=jnp.zeros((3, 2, 2)),
        bounds=jnp.full(2, -1, float),
        interval=jnp.array([0.5, 0, 1]),
        samples=Count(),
        bits=Count(),
        done=jnp.asarray(False),
    )


@partial(jax.jit, static_argnums=(2, 3))
def _prepare(state: State, goal: Goal, sides: int, lanes: int) -> tuple[State, Plan]:
    """Plan a multilevel batch if the allowance looks enough for one, else a single-level batch."""
    unspent = _SAFE * goal.aim.samples - state.samples.value
    forecast, (design, bet, centre) = schedule.plan(state.forecast, goal.aim, sides, unspent)
    single = state.single | (design.paths < 1)

    left, endless = jnp.minimum(state.remaining, lanes), jnp.asarray(jnp.inf, float)
    fixed = Plan(
        Design(left, jnp.zeros_like(left), goal.m, goal.m, goal.m, jnp.ones(LEVELS), endless),
        jnp.full(2, jnp.sqrt(8 * goal.log_levels[1] / jnp.maximum(goal.paths, 1).astype(float))),
        centre,
    )
    adaptive = Plan(design._replace(paths=jnp.minimum(design.paths, lanes)), bet, centre)
    state = state._replace(
        key=derive(state.key, Stream.CHILD),
        forecast=forecast,
        single=single,
        remaining=state.remaining - jnp.where(single, left, 0),
    )
    return state, jax.tree.map(partial(jnp.where, single), fixed, adaptive)


@jax.jit
def _update(state: State, plan: Plan, batch: Batch, goal: Goal) -> State:
    def total(values: Array) -> Array:
        return jnp.where(batch.reached[:1], values, 0).sum(1)

    z, bet = telescope(batch.values, batch.reached[None], plan.design.reach), plan.bet[:, None]
    # The single-level phase takes the upper statistic less its bias bound for the lower one.
    z = jnp.where(state.single, jnp.stack([1 - goal.bias - z[1], z[1]]), z)
    payoffs = jnp.where(
        state.single, betting.hoeffding_payoff(z, bet), betting.payoff(z, bet, plan.centre[:, None])
    )
    midpoints = (z[0] + 1 - z[1]) / 2
    moments = bet[:1] * jnp.stack([midpoints, jnp.ones_like(midpoints)])
    added = jnp.stack([total(payoffs), total(bet), total(moments)])
    # Kahan's sum: over 10,000 batches a plain float32 sum can drift by 3e-4.
    added = jnp.zeros_like(state.sums).at[:, state.single.astype(int)].set(added) - state.lost
    sums = state.sums + added
    bounds = betting.bound(sums[0], sums[1], goal.log_levels[:, None]).max(0)
    state = state._replace(
        forecast=schedule.learn_from(state.forecast, batch),
        single=state.single | ~batch.complete,
        sums=sums,
        lost=(sums - state.sums) - added,
        bounds=jnp.maximum(state.bounds, bounds),
        samples=state.samples + batch.samples,
        bits=state.bits + batch.bits,
    )
    interval, narrow = _interval(state, _SAFE * goal.aim.eps)
    fault = jnp.isnan(sums).any()
    done = narrow | fault | (state.single & (state.remaining == 0))
    return state._replace(interval=jnp.where(fault, jnp.nan, interval), done=done)


def _interval(state: State, eps: Array) -> tuple[Array, Array]:
    """The value and the ends, and whether to stop."""
    (total, weight), mean = state.sums[2].sum(0), state.forecast.mean
    value = jnp.where(weight > 0, total / weight, (mean[0] + 1 - mean[1]) / 2)
    low, high = jnp.clip(jnp.stack([state.bounds[0], 1 - state.bounds[1]]), 0, 1)
    low, high = jnp.minimum(low, high), jnp.maximum(low, high)
    # An interval cut at 0 is short early, but to stop then would put equal distributions at eps.
    narrow = (1 - state.bounds.sum() <= 2 * eps) | ((high - value <= eps) & (value - low <= eps))
    value = jnp.where(high - low <= 2 * eps, jnp.clip(value, high - eps, low + eps), value)
    return jnp.stack([jnp.clip(value, low, high), low, high]), narrow
