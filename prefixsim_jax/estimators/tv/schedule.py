"""How the multilevel estimator sets its levels and bets from the paths seen so far.

Everything here is a forecast. It decides the cost; the interval is valid whatever it says.
"""

import itertools
from typing import NamedTuple

import numpy as np

from prefixsim_jax.estimators.arrays import Values, namespace
from prefixsim_jax.estimators.betting import MAX_LOSS
from prefixsim_jax.estimators.tv.edges import LEVELS, Design
from prefixsim_jax.estimators.tv.goal import Aim
from prefixsim_jax.estimators.tv.observe import Batch
from prefixsim_jax.estimators.tv.sandwich import floor

# The gap between the two statistics falls like m**-0.5 for equal distributions, else like 1/m.
_DECAY = 0.75
# The gap to aim for, in statistical radii.
_GAP = 1
# The most that m grows from one batch to the next.
_GROWTH = 3
# How many paths the forecast from the pilots is worth.
_DOUBT = 4
# Each level keeps all, or a half, a quarter or an eighth, of the paths of the level below.
_REACHES = np.cumprod(
    [(1, *keep) for keep in itertools.product((1, 1 / 2, 1 / 4, 1 / 8), repeat=LEVELS - 1)], axis=1
)


class Forecast(NamedTuple):
    """Means over the paths that reached the top level, carried over to the current m.

    Attributes:
        weight: how many paths they are worth. Those at a smaller m count for less.
        gap: the upper statistic less the lower.
        mean: (2,) of `Batch.values` at the top level.
        square: (2,) of their squares.
        residual: (2, levels − 1) squared differences between each lower level and the top.
        cost: (levels,) the samples that each level adds to a path.
        noise: the deviation of a path's log ratio.
    """

    m: Values
    weight: Values
    gap: Values
    mean: Values
    square: Values
    residual: Values
    cost: Values
    noise: Values


class Plan(NamedTuple):
    """The next batch. Each of its two statistics has a bet, a centre, and a path's mean payoff."""

    design: Design
    bet: Values
    centre: Values
    drift: Values


def first_forecast(n: int, sides: int) -> Forecast:
    """One imagined path that says nothing: the gap is wide, and the lower levels are useless."""
    m = 2 + n / 8
    return Forecast(
        m=np.float64(m),
        weight=np.float64(1),
        gap=np.float64(min(sides, 1)),
        mean=np.full(2, 0.5),
        square=np.full(2, 0.5),
        residual=np.full((2, LEVELS - 1), 1.0),
        cost=np.eye(LEVELS)[0] * max(1, sides * n * m / 2),
        noise=np.float64(sides),
    )


def learn_from(forecast: Forecast, batch: Batch) -> Forecast:
    xp, top = namespace(forecast, batch), batch.values[:, -1]
    residual = (batch.values[:, :-1] - top[:, None]) ** 2
    weight = forecast.weight + batch.reached[-1].astype(float).sum()

    def blend(old: Values, new: Values) -> Values:
        used = xp.broadcast_to(batch.reached[-1], new.shape)
        return old + xp.where(used, new - old[..., None], 0).sum(-1) / weight

    seen = 1 - top.sum(0), top, top**2, residual, batch.cost, batch.noise
    return Forecast(forecast.m, weight, *map(blend, forecast[2:], seen))


def plan(forecast: Forecast, aim: Aim, sides: int, left: Values) -> tuple[Forecast, Plan]:
    """Move m until the gap fits the radius, and pick the reaches that are forecast to cost least.

    `left` is what remains of the allowance. A bet of b on N paths gives a radius of about
    log_level/(N·b) + b·variance/2. The design has the most paths that the forecast can justify.
    """
    xp = namespace(forecast, aim, left)
    # Axes: candidate reach, statistic.
    reaches = xp.asarray(_REACHES, float)
    variance = (np.diff(1 / _REACHES)[:, None] * forecast.residual[None]).sum(2)
    variance += xp.maximum(forecast.square - forecast.mean**2, 1e-6)[None]
    least = 1 - np.array([[1.0 - floor(sides), 1.0]]) / _REACHES[:, -1:]
    cost = (reaches * forecast.cost[None]).sum(1)[:, None]

    def safe(bet: Values, drop: Values) -> Values:
        """Cut a bet so that a value `drop` below its centre loses at most MAX_LOSS."""
        return xp.minimum(bet, MAX_LOSS / xp.maximum(drop, MAX_LOSS / aim.max_bet))

    per_path = aim.log_level * cost / aim.samples
    bet = safe(xp.sqrt(2 * per_path / variance), forecast.mean[None] - least)
    affordable = (per_path / bet + bet * variance / 2).mean(1).min()
    # A decision needs only to reach from the value to the threshold that lies farther from it.
    value = (forecast.mean[0] + 1 - forecast.mean[1]) / 2
    eps = xp.maximum(aim.eps, xp.maximum(value - aim.near, aim.far - value))
    radius = xp.clip(affordable, eps / (1 + _GAP / 2 if sides else 1), 0.5)

    centre = xp.clip(forecast.mean - radius, 0, 1)
    bet = safe(radius / variance, centre[None] - least)
    best = (cost / (bet * (radius - bet * variance / 2))).mean(1).argmin()

    # A few paths often miss a wide gap, so start from the gap of equal distributions.
    gap = forecast.gap + (0.4 * forecast.noise - forecast.gap) / (1 + forecast.weight / _DOUBT)
    wanted = (xp.maximum(gap, 0) / (_GAP * radius)) ** (1 / _DECAY)
    # A gap can be 0 and then open suddenly, so m falls no faster than new paths can object.
    change = xp.clip(wanted, 1 - 0.2 / (1 + forecast.weight / 200), _GROWTH)
    m = xp.clip(forecast.m * change, 2, aim.max_m) if sides else forecast.m
    scale = m / forecast.m
    forecast = forecast._replace(
        m=m,
        weight=forecast.weight / xp.maximum(scale, 1),
        gap=forecast.gap / scale**_DECAY,
        residual=forecast.residual / scale**_DECAY,
        cost=forecast.cost * scale,
        noise=forecast.noise / xp.sqrt(scale),
    )

    # Paths with a wide gap would widen the interval for good, so they only inform the forecast.
    warming = (wanted > _GROWTH) & (m < aim.max_m)
    reach, bet = xp.where(warming, 1, reaches[best]), xp.where(warming, 0, bet[best])
    paths = xp.maximum(xp.where(warming, 0, aim.pace) * forecast.weight, 0.15 / radius)
    paths = xp.ceil(xp.maximum(paths, 2) / reach[-1])
    covered = left / (reach * forecast.cost).sum() / (1.5 if sides else 1)
    sizes = xp.stack([xp.sqrt(m) / 2, m, xp.minimum(xp.sqrt(m) + 4, m / 2), aim.spread * m])
    design = Design(xp.minimum(paths, covered), *xp.ceil(sizes).astype(int), reach, left)
    drift = bet * (forecast.mean - bet * (variance[best] + (forecast.mean - centre) ** 2) / 2)
    return forecast, Plan(design, bet, centre, drift)
