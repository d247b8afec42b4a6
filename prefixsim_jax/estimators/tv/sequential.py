"""The loop behind every method but the corollary's: plan a batch, observe it, bound, repeat."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from prefixsim_jax.estimators import betting
from prefixsim_jax.estimators.arrays import (
    Total,
    Values,
    approximately,
    fork,
    namespace,
    nothing,
    quietly,
)
from prefixsim_jax.estimators.result import Estimate
from prefixsim_jax.estimators.sides import Side, call_briefly, run
from prefixsim_jax.estimators.tv import schedule
from prefixsim_jax.estimators.tv.edges import LEVELS, Design
from prefixsim_jax.estimators.tv.goal import Aim, Goal
from prefixsim_jax.estimators.tv.observe import Batch, bill, observe
from prefixsim_jax.estimators.tv.sandwich import telescope
from prefixsim_jax.estimators.tv.schedule import Forecast, Plan
from prefixsim_jax.random.keys import Words

E = TypeVar("E", bound=Estimate)

# Sample counts and widths are compared as floats, with this much room for their rounding.
_SAFE = 1 - 1e-5
# Apart from the children that an oracle derives from a batch's key.
_NEXT = 2**31 - 1
# The shares of a planned batch to try, so as not to run far past the point where one could stop.
_SHARES = 2 ** (-np.arange(9) / 2)


class State(NamedTuple):
    """Pairs hold a quantity for the distance and for 1 − the distance, both bounded from below.

    Attributes:
        key: for the next batch.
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
    single: Values
    remaining: Values
    sums: Values
    lost: Values
    bounds: Values
    interval: Values
    samples: Total
    bits: Total
    done: Values


def estimate_sequentially(
    key: Words,
    pair: tuple[Any, ...],
    goal: Goal,
    lanes: int,
    report: Callable[[State], E],
    progress: Callable[[E], object] | None,
) -> E:
    """`pair` holds the `Side`s, and then what is `Known`."""
    sides = sum(isinstance(side, Side) for side in pair)

    def step(state: State) -> State:
        state, plan = _prepare(state, goal, sides, lanes)
        batch = call_briefly(observe, pair, state.key, plan.design, lanes=lanes)
        samples, bits = bill(pair, batch.spent)
        state = state._replace(samples=samples + state.samples, bits=bits + state.bits)
        return _update(state, plan, batch, goal)

    start = _start(namespace(key, pair), key, goal, pair[0].n, sides)
    return run(pair, step, start, report, progress)


def _start(xp: Any, key: Words, goal: Goal, n: int, sides: int) -> State:
    none, no = nothing(xp), xp.asarray(False)
    return State(
        key=fork(key, 0),
        forecast=jax.tree.map(xp.asarray, schedule.first_forecast(n, sides)),
        single=no,
        remaining=xp.asarray(goal.single.paths, int),
        sums=xp.zeros((3, 2, 2)),
        lost=xp.zeros((3, 2, 2)),
        bounds=xp.full(2, -1, float),
        interval=xp.array([0.5, 0, 1]),
        samples=none,
        bits=none,
        done=no,
    )


@quietly
def _prepare(state: State, goal: Goal, sides: int, lanes: int) -> tuple[State, Plan]:
    """Plan a multilevel batch if the allowance looks enough for one, else a single-level batch."""
    xp = namespace(state)
    unspent = xp.asarray(_SAFE * goal.aim.samples - approximately(state.samples), float)
    forecast, plan = schedule.plan(state.forecast, goal.aim, sides, unspent)
    single = state.single | (plan.design.paths < 1)
    paths = _trimmed(state, plan, goal, lanes)
    adaptive = plan._replace(design=plan.design._replace(paths=paths))

    left, m = xp.minimum(state.remaining, lanes), xp.asarray(goal.single.m, int)
    bet = math.sqrt(8 * goal.log_levels[1] / max(goal.single.paths, 1))
    design = Design(left, xp.zeros_like(left), m, m, m, xp.ones(LEVELS), xp.inf)
    fixed = plan._replace(design=design, bet=xp.full(2, bet, float))
    remaining = state.remaining - xp.where(single, left, 0)
    state = state._replace(forecast=forecast, single=single, remaining=remaining)
    return state, jax.tree.map(lambda a, b: xp.where(single, a, b), fixed, adaptive)


def _trimmed(state: State, plan: Plan, goal: Goal, lanes: int) -> Values:
    """The most paths, up to those planned, after which the run is forecast to go on."""
    xp, aim = namespace(state), goal.aim
    sizes = xp.minimum(plan.design.paths, lanes) * xp.asarray(_SHARES, float)
    payoffs = state.sums[0, 0, :, None] + plan.drift[:, None] * sizes[None]
    bets = state.sums[1, 0, :, None] + plan.bet[:, None] * sizes[None]
    bounds = xp.maximum(state.bounds[:, None], betting.bound(payoffs, bets, goal.log_levels[0]))
    paths = xp.where(_finished(bounds, state.interval[0], aim), 0, sizes).max()
    fewest = xp.maximum(state.forecast.weight / 16, 2) / plan.design.reach[-1]
    paths = xp.minimum(xp.maximum(paths, fewest), sizes[0])
    affordable = plan.design.limit / state.forecast.means.cost[-1]
    paths = xp.maximum(paths, xp.minimum(aim.fewest, affordable))
    return xp.clip(xp.floor(paths + schedule.NUDGE), 0, lanes).astype(int)


@quietly
def _update(state: State, plan: Plan, batch: Batch, goal: Goal) -> State:
    xp = namespace(state, batch)
    z, bet = telescope(batch.values, batch.reached[None], plan.design.reach), plan.bet[:, None]
    # The single-level phase takes the upper statistic less its bias bound for the lower one.
    z = xp.where(state.single, xp.stack([1 - goal.single.bias - z[1], z[1]]), z)
    payoffs = xp.where(
        state.single, betting.hoeffding_payoff(z, bet), betting.payoff(z, bet, plan.centre[:, None])
    )
    midpoints = (z[0] + 1 - z[1]) / 2
    moments = bet[:1] * xp.stack([midpoints, xp.ones_like(midpoints)])
    added = xp.stack([payoffs, xp.broadcast_to(bet, z.shape), moments])
    added = xp.where(batch.reached[None, :1], added, 0).sum(2)
    # Kahan's sum: over 10,000 batches a plain float32 sum can drift by 3e-4.
    phase = xp.stack([~state.single, state.single])[None, :, None]
    added = xp.where(phase, added[:, None], 0) - state.lost
    sums = state.sums + added
    bounds = betting.bound(sums[0], sums[1], goal.log_levels[:, None]).max(0)
    state = state._replace(
        key=fork(state.key, _NEXT),
        forecast=schedule.learn_from(state.forecast, batch),
        single=state.single | ~batch.complete,
        sums=sums,
        lost=(sums - state.sums) - added,
        bounds=xp.maximum(state.bounds, bounds),
    )
    interval, finished = _interval(state, goal.aim)
    fault = xp.isnan(sums).any()
    done = finished | fault | (state.single & (state.remaining == 0))
    return state._replace(interval=xp.where(fault, xp.nan, interval), done=done)


def _interval(state: State, aim: Aim) -> tuple[Values, Values]:
    """The value and the ends, and whether to stop."""
    xp, eps = namespace(state), _SAFE * aim.eps
    (summed, weight), mean = state.sums[2].sum(0), state.forecast.means.mean
    value = xp.where(weight > 0, summed / weight, (mean[0] + 1 - mean[1]) / 2)
    finished, (low, high) = _finished(state.bounds, value, aim), _ends(state.bounds)
    value = xp.where(high - low <= 2 * eps, xp.clip(value, high - eps, low + eps), value)
    return xp.stack([xp.clip(value, low, high), low, high]), finished


def _ends(bounds: Values) -> tuple[Values, Values]:
    xp = namespace(bounds)
    low, high = xp.clip(bounds[0], 0, 1), xp.clip(1 - bounds[1], 0, 1)
    return xp.minimum(low, high), xp.maximum(low, high)


def _finished(bounds: Values, value: Values, aim: Aim) -> Values:
    (low, high), eps = _ends(bounds), _SAFE * aim.eps
    # An interval cut at 0 is short early, but to stop then would put equal distributions at eps.
    narrow = (1 - bounds.sum(0) <= 2 * eps) | ((high - value <= eps) & (value - low <= eps))
    return narrow | (_SAFE * low > aim.near) | (high < _SAFE * aim.far)
