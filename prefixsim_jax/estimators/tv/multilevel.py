"""The distance when a side is known only by samples. docs/proofs/distance.md derives it.

Each path gives two statistics, whose means are at most the distance and at most 1 − the distance.
Betting on each bounds it from below, which gives the two ends of the interval.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from prefixsim_jax import checks
from prefixsim_jax.arrays import xp
from prefixsim_jax.estimators import betting
from prefixsim_jax.estimators.betting import Capital, Sum
from prefixsim_jax.estimators.compiling import call
from prefixsim_jax.estimators.engine import Spent
from prefixsim_jax.estimators.stopping import SAFE, Interval, StoppingRule
from prefixsim_jax.estimators.tv import controller
from prefixsim_jax.estimators.tv.controller import Forecast, Plan, Settings
from prefixsim_jax.estimators.tv.edges import LEVELS, Design
from prefixsim_jax.estimators.tv.observe import Observation, observe
from prefixsim_jax.estimators.tv.sandwich import extremes, telescope
from prefixsim_jax.estimators.tv.sizes import Phases, Shape
from prefixsim_jax.random.keys import Words

# On a CPU, a run with so few edges in a batch ends before all of `observe` would compile.
# Long paths count as `_LONG`, since the kernel then takes most of the time either way.
_FEW_EDGES, _LONG = 4096, 64


class MultilevelState(NamedTuple):
    """What the paths so far have shown.

    Attributes:
        single: whether the single-level phase has begun.
        remaining: the paths that it has yet to draw.
        capital: with the axes (end, phase).
        midpoints: the sum of the two statistics' midpoints, each weighted by the low end's bet.
        bounds: (2,) the best lower bounds on the distance and on 1 less it.
    """

    forecast: Forecast
    single: Array
    remaining: Array
    capital: Capital
    midpoints: Sum
    bounds: Array


class MultilevelBatch(NamedTuple):
    single: Array
    plan: Plan
    observed: Observation


@dataclass(frozen=True)
class Multilevel:
    shape: Shape
    phases: Phases
    settings: Settings

    @staticmethod
    def of(
        shape: Shape, noisy: bool, stop: StoppingRule, phases: Phases, lanes: int, for_value: bool
    ) -> "Multilevel":
        """With `for_value`, it plans for the value's own error and not for the interval."""
        spread = 2 if shape.vocabulary == 2 else 8
        # No input needs a much larger m than the one that suits every input.
        max_m = 1.25 * shape.sizes(stop.eps, 0.05).m + 2
        max_m = float(min(max_m, checks.max_trials() // (2 * spread)))
        log_level = 1 if for_value else float(phases.log_levels.min())
        allowance, ends = max(float(phases.allowance), 0.5), extremes(shape.sides, noisy)
        settings = Settings(stop, allowance, log_level, ends, max_m, spread, lanes)
        return Multilevel(shape, phases, settings)

    @property
    def stop(self) -> StoppingRule:
        return self.settings.stop

    def init(self) -> MultilevelState:
        return MultilevelState(
            forecast=Forecast.start(self.shape.n, self.shape.sides),
            single=xp.asarray(False),
            remaining=xp.asarray(self.phases.single.paths),
            capital=Capital.start(2, 2),
            midpoints=Sum.zeros(),
            bounds=xp.full(2, -1.0),
        )

    def draw(
        self, key: Words, pair: Any, state: MultilevelState, samples: Array
    ) -> tuple[MultilevelBatch, Spent]:
        single, plan = self._plan(state, samples)
        lanes = self.settings.lanes
        few = lanes * min(self.shape.n, _LONG) <= _FEW_EDGES and jax.default_backend() == "cpu"
        if few or checks.is_traced(key):
            observed = observe(pair, key, plan.design, lanes)
        else:
            observed = call(observe, pair, key, plan.design, lanes=lanes)
        costs = (side.spent(observed.spent[i]) for i, side in enumerate(pair[: self.shape.sides]))
        return MultilevelBatch(single, plan, observed), reduce(Spent.plus, costs)

    def update(self, state: MultilevelState, batch: MultilevelBatch) -> MultilevelState:
        single, (forecast, design, bets), observed = batch
        z = telescope(observed.values, observed.reached[None], design.reach)
        # The single level takes the upper statistic less its bias bound for the lower one.
        z = xp.where(single, xp.stack([1 - self.phases.single.bias - z[1], z[1]]), z)
        size = xp.broadcast_to(
            xp.where(single, self.phases.hoeffding_bet, bets.size)[:, None], z.shape
        )
        payoffs = betting.payoff(z, size, bets.centre[:, None]), betting.hoeffding_payoff(z, size)
        counted = xp.stack([~single, single])[:, None] & observed.reached[:1]
        capital = state.capital.add(xp.stack(payoffs, 1), size[:, None], counted[None])
        midpoints = xp.where(observed.reached[0], size[0] * (z[0] + 1 - z[1]) / 2, 0)
        return MultilevelState(
            forecast=forecast.learn(observed),
            single=single | ~observed.complete,
            remaining=state.remaining - xp.where(single, design.paths, 0),
            capital=capital,
            midpoints=state.midpoints.plus(midpoints.sum()),
            bounds=xp.maximum(state.bounds, capital.bound(self.phases.log_levels)),
        )

    def interval(self, state: MultilevelState) -> Interval:
        summed, weight = state.midpoints.total, state.capital.bets.total[0].sum()
        # Before the first bet the sum is 0, unless a fault has made it NaN.
        value = xp.where(weight > 0, summed / weight, state.forecast.means.value + summed)
        return controller.narrowed(value, state.bounds, self.stop.eps)

    def exhausted(self, state: MultilevelState) -> Array:
        return state.single & (state.remaining == 0)

    @np.errstate(all="ignore")
    def _plan(self, state: MultilevelState, samples: Array) -> tuple[Array, Plan]:
        """A multilevel batch if the allowance looks enough for one, else a single-level batch."""
        left = SAFE * self.settings.allowance - samples
        plan = controller.plan(state.forecast, self.settings, left, self._wanted(state))
        single = state.single | (plan.design.paths < 1)
        paths, m = (
            xp.minimum(state.remaining, self.settings.lanes),
            xp.asarray(self.phases.single.m),
        )
        fixed = Design(paths, 0 * m, m, m, m, xp.ones(LEVELS), xp.asarray(np.inf))
        design = jax.tree.map(lambda a, b: xp.where(single, a, b), fixed, plan.design)
        return single, plan._replace(design=design)

    def _wanted(self, state: MultilevelState) -> Array:
        """At least this sum of bets is yet to come, since a radius falls like log_level over it."""
        found = Interval(state.forecast.means.value, state.bounds[0], 1 - state.bounds[1])
        shortfall = self.stop.shortfall(found)
        return shortfall * state.capital.bets.total[:, 0].max() ** 2 / self.phases.log_levels.min()
