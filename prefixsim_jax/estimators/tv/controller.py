"""How the multilevel estimator sizes its next batch. This decides the cost, never the coverage.

The interval's width is the gap between the two statistics, plus a radius at each end. The
controller keeps running means of the paths so far, and aims at a gap and two radii of a third of
the width each. It moves m until the forecast gap is that third. It then tries each way of thinning
the levels, and takes the one that reaches the radius for the fewest samples. A bet is the lead
that it needs over the variance, as in Kelly's rule.
"""

import itertools
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from prefixsim_jax.arrays import xp
from prefixsim_jax.estimators import betting
from prefixsim_jax.estimators.stopping import Interval, StoppingRule
from prefixsim_jax.estimators.tv.edges import LEVELS, Design
from prefixsim_jax.estimators.tv.observe import Observation
from prefixsim_jax.estimators.tv.sandwich import least_telescoped

# The gap falls like m**-0.5 for equal distributions and like 1/m for others. This lies between.
_DECAY = 0.75
# A few paths often miss a wide gap. So the forecast starts from about that of equal distributions,
# this share of the log ratio's deviation, and trusts it as much as so many paths. A decision starts
# lower, since it may end before a larger m pays.
_EQUAL_GAP, _DECIDING_EQUAL_GAP, _TRUST = 0.4, 0.25, 4
# The most that m grows in a batch. A forecast from a much smaller m is too rough to go further on.
# A decision may need few paths, and then an m that overshoots is most of its cost.
_GROWTH, _DECIDING_GROWTH = 3, 1.6
# A gap can be 0 and then open suddenly. So m falls no faster than the paths grow, to this power,
# and ever more slowly after so many paths, when an opening would spoil more.
_FALL, _MATURE = 3, 400
# Bets begin once m is within this factor of its aim. The gap is then about two radii.
_NEAR = 3
# Larger bets would let a few early paths outweigh the rest. A decision needs only those few.
_MAX_BET, _MAX_DECIDING_BET = 1.5, 8
# The end of a decision that is losing bets at most this. Its losses must be won back if it turns.
_HEDGE = 0.1
# A batch adds at most this share to the paths of a decision, whose m follows a rough forecast.
_DECIDING_BATCH = 1 / 4
# A path's cost varies, so a batch is planned to leave this much room below the allowance.
_ROOM = 1.5
# Keeps a size that is whole but for rounding from going either way with and without a trace.
_NUDGE = 1e-3


class Settings(NamedTuple):
    """What a run's plans depend on.

    Attributes:
        allowance: the samples that may be spent.
        log_level: log(2/alpha), or 1 if only the value's own error counts.
        extremes: the range of the lower statistic.
        max_m: the most samples for a fair edge.
        spread: a rare edge gets up to this many times as many.
        lanes: the most paths in a batch.
    """

    stop: StoppingRule
    allowance: float
    log_level: float
    extremes: tuple[int, int]
    max_m: float
    spread: int
    lanes: int


class PathMeans(NamedTuple):
    """Means over the paths that reached the top level.

    Attributes:
        gap: the upper statistic less the lower.
        top, square: (2,) of `Observation.values` at the top level, and of their squares.
        residual: (2, levels − 1) squared differences between each lower level and the top.
        cost: (levels,) the samples of a path that ends at each level.
        noise: the deviation of a path's log ratio.
    """

    gap: Array
    top: Array
    square: Array
    residual: Array
    cost: Array
    noise: Array

    @property
    def value(self) -> Array:
        return (self.top[0] + 1 - self.top[1]) / 2


class Forecast(NamedTuple):
    """The means expected at this m. They are worth `weight` paths, and were worth `older`."""

    m: Array
    weight: Array
    older: Array
    means: PathMeans

    @staticmethod
    def start(n: int, sides: int) -> "Forecast":
        """One imagined path that says nothing: a wide gap, and lower levels of no use."""
        m, one, half = 2 + n / 8, xp.ones(()), xp.full(2, 0.5)
        cost = xp.full(LEVELS, sides * n * m / 2)
        means = PathMeans(one, half, half, xp.ones((2, LEVELS - 1)), cost, one * sides)
        return Forecast(one * m, one, one, means)

    def learn(self, batch: Observation) -> "Forecast":
        top, reached = batch.values[:, -1], batch.reached[-1]
        residual = (batch.values[:, :-1] - top[:, None]) ** 2
        seen = PathMeans(1 - top.sum(0), top, top**2, residual, batch.cost, batch.noise)
        weight = self.weight + reached.astype(float).sum()

        def updated(mean: Array, new: Array) -> Array:
            changes = xp.where(xp.broadcast_to(reached, new.shape), new - mean[..., None], 0)
            return mean + changes.sum(-1) / weight

        return Forecast(self.m, weight, self.weight, jax.tree.map(updated, self.means, seen))

    def at(self, m: Array) -> "Forecast":
        """Carried over to another m. Paths from a smaller one count for less."""
        scale, means = m / self.m, self.means
        means = means._replace(
            gap=means.gap * scale**-_DECAY,
            residual=means.residual * scale**-_DECAY,
            cost=means.cost * scale,
            noise=means.noise / xp.sqrt(scale),
        )
        return Forecast(m, self.weight / xp.maximum(scale, 1), self.older, means)


class Bets(NamedTuple):
    """A bet for each end, on the first axis."""

    size: Array
    centre: Array

    @staticmethod
    def of(
        mean: Array, lead: Array, variance: Array, least: ArrayLike, most: ArrayLike = np.inf
    ) -> "Bets":
        """Kelly's bet against a mean that is lower by `lead`, on values no less than `least`."""
        centre = xp.clip(mean - lead, 0, 1)
        # Where little can be lost, it is larger: that for two values, of which one is `least`.
        drop = xp.maximum(mean - least, 1e-9)
        risk = xp.maximum((drop - lead) * (lead + variance / drop), 1e-9)
        size = xp.minimum(lead / xp.minimum(variance + lead**2, risk), most)
        return Bets(betting.safe(size, centre - least), centre)


class Plan(NamedTuple):
    """The next batch, and the forecast at its m."""

    forecast: Forecast
    design: Design
    bets: Bets


def leads(stop: StoppingRule, means: Array, radius: Array) -> Array:
    """How far below each of two means a bound is sought: a radius, or down to a threshold."""
    if not stop.decides:
        return xp.stack([radius, radius])
    over = means[0] - stop.near, means[1] - (1 - stop.far)
    # The end that is losing bets a little, in case the forecast is wrong.
    return xp.stack([xp.maximum(lead, radius / 3) for lead in over])


def narrowed(value: Array, bounds: Array, eps: float) -> Interval:
    """From lower bounds on the distance and on 1 less it."""
    # Centred before it is cut at 0, or else equal distributions would be put at eps.
    return Interval(value, bounds[0], 1 - bounds[1]).centred(eps).clipped(0, 1)


def plan(forecast: Forecast, settings: Settings, left: Array, wanted: Array) -> Plan:
    """`left` is the rest of the allowance, and `wanted` a sum of bets that is still needed."""
    radius = _radius(forecast.means, settings)
    m, settled = _next_m(forecast, radius, settings)
    forecast = forecast.at(m)
    reach, bets, cost = _cheapest_levels(forecast.means, radius, settings)
    # Paths with a wide gap would widen the interval for good, so they only inform the forecast.
    reach, cost = xp.where(settled, reach, 1), xp.where(settled, cost, forecast.means.cost[-1])
    bets = bets._replace(size=xp.where(settled, bets.size, 0))

    # A batch goes half of the way, and adds at least a sixteenth to what the forecast rests on.
    needed = xp.where(settled, wanted / xp.maximum(bets.size.max(), 1e-9) * reach[-1], 0)
    growth = _DECIDING_BATCH if settings.stop.decides else 1
    at_top = xp.clip(needed / 2, forecast.weight / 16, growth * forecast.weight)
    at_top = xp.maximum(at_top, xp.maximum(2, 0.15 / radius))
    paths = xp.minimum(xp.ceil(at_top / reach[-1] - _NUDGE), xp.floor(left / (_ROOM * cost)))
    paths = xp.clip(paths, 0, settings.lanes).astype(int)

    # Tokens are rarer than bits, so their pilot is longer.
    root, spread = xp.sqrt(m), settings.spread
    pilot = xp.clip(m / 4, root / 2, (spread - 1) * root / 2)
    sizes = _rounded_up(xp.stack([pilot, m, xp.minimum(root + 4, m / 2), spread * m]))
    return Plan(forecast, Design(paths, sizes[0], sizes[1], sizes[2], sizes[3], reach, left), bets)


def _radius(means: PathMeans, settings: Settings) -> Array:
    """A third of the width that is asked for, or the least radius that the allowance can buy.

    A bet of b on N paths gives a radius of about log_level/(N·b) + b·variance/2.
    """
    _, variance, least, cost = _candidates(means, settings)
    price = settings.log_level * cost[None] / settings.allowance
    bet = xp.minimum(xp.sqrt(2 * price / variance), _max_bet(settings))
    bet = betting.safe(bet, means.top[:, None] - least)
    affordable = (price / bet + bet * variance / 2).mean(0).min()
    return xp.clip(affordable, 2 / 3 * settings.stop.reach(means.value), 0.5)


def _next_m(forecast: Forecast, radius: Array, settings: Settings) -> tuple[Array, Array]:
    """The m whose gap is the radius, as far as one step goes; and whether it is near enough."""
    means = forecast.means
    share = _DECIDING_EQUAL_GAP if settings.stop.decides else _EQUAL_GAP
    gap = means.gap + (share * means.noise - means.gap) / (1 + forecast.weight / _TRUST)
    wanted = (xp.maximum(gap, 0) / radius) ** (1 / _DECAY)
    fall = (forecast.older / forecast.weight) ** (_FALL / (1 + forecast.weight / _MATURE))
    change = xp.clip(wanted, fall, _DECIDING_GROWTH if settings.stop.decides else _GROWTH)
    m = xp.clip(forecast.m * change, 2, settings.max_m)
    return m, (wanted <= _NEAR) | (m >= settings.max_m)


def _cheapest_levels(
    means: PathMeans, radius: Array, settings: Settings
) -> tuple[Array, Bets, Array]:
    """Each level's reach, the bets, and a path's cost, for the fastest growth of the capital."""
    reaches, variance, least, cost = _candidates(means, settings)
    lead = leads(settings.stop, means.top, radius)[:, None]
    most = xp.where(lead > radius / 3, _max_bet(settings), _HEDGE)
    bets = Bets.of(means.top[:, None], lead, variance, least, most)
    samples = cost[None] / (bets.size * (lead - bets.size * variance / 2))
    # Only the end with the larger lead counts, unless the two are level.
    best = xp.where(lead == lead.max(), samples, 0).sum(0).argmin()
    chosen = Bets(bets.size[:, best], bets.centre[:, 0])
    return xp.take(reaches, best, axis=0), chosen, cost[best]


def _candidates(means: PathMeans, settings: Settings) -> tuple[Array, Array, Array, Array]:
    """Ways to thin the levels; for each, both statistics' variance and least value, and the cost.

    Each level keeps all, a half, a quarter or an eighth of the paths of the level below.
    """
    reaches = xp.asarray(_REACHES.astype(np.float32))
    variance = xp.maximum(means.square - means.top**2, 1e-6)[:, None]
    variance = variance + (means.residual[:, None] * xp.diff(1 / reaches)[None]).sum(2)
    a, b = xp.asarray([settings.extremes, (0, 1)], np.float32).T[..., None]
    cost = (means.cost[None] * -xp.diff(reaches, append=0)).sum(1)
    return reaches, variance, least_telescoped(a, b, reaches[None, :, -1]), cost


_REACHES = np.cumprod(
    [(1, *keep) for keep in itertools.product((1, 1 / 2, 1 / 4, 1 / 8), repeat=LEVELS - 1)], axis=1
)


def _max_bet(settings: Settings) -> float:
    return _MAX_DECIDING_BET if settings.stop.decides else _MAX_BET


def _rounded_up(sizes: Array) -> Array:
    """To six binary digits, where the precision of the forecast seldom matters."""
    shift = xp.maximum(xp.floor(xp.log2(sizes) + _NUDGE) - 5, 0)
    return xp.ceil(sizes / xp.exp2(shift) - _NUDGE).astype(int) << shift.astype(int)
