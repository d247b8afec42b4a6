"""How the multilevel estimator sets its levels, batches and bets from the paths seen so far.

Everything here is a forecast. It decides the cost; the interval is valid whatever it says.
"""

import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from prefixsim_jax.estimators.betting import MAX_LOSS
from prefixsim_jax.estimators.tv.observe import Batch
from prefixsim_jax.estimators.tv.paths import LEVELS, Design
from prefixsim_jax.estimators.tv.sandwich import floor

# The gap between the two statistics falls like m**-0.5 for equal distributions, else like 1/m.
_DECAY = 0.75
# The gap to aim for, in statistical radii.
_GAP = 1
# The most that m grows from one batch to the next.
_GROWTH = 3
# How many paths the forecast from the pilots is worth.
_DOUBT = 4
# Larger bets would let a few early paths outweigh the rest.
_MAX_BET = 1.5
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

    m: Array
    weight: Array
    gap: Array
    mean: Array
    square: Array
    residual: Array
    cost: Array
    noise: Array


class Aim(NamedTuple):
    """Plan for a half-width of eps, or for the least that `samples` can buy if that is more."""

    eps: Array
    samples: Array
    log_level: Array
    max_m: Array


class Plan(NamedTuple):
    """The next batch, with a bet and a centre for each of its two statistics."""

    design: Design
    bet: Array
    centre: Array


def first_forecast(n: int, sides: int) -> Forecast:
    """One imagined path that says nothing: the gap is wide, and the lower levels are useless."""
    m = 2 + n / 8
    return Forecast(
        m=jnp.asarray(m, float),
        weight=jnp.ones(()),
        gap=jnp.asarray(min(sides, 1), float),
        mean=jnp.full(2, 0.5, float),
        square=jnp.full(2, 0.5, float),
        residual=jnp.ones((2, LEVELS - 1)),
        cost=jnp.zeros(LEVELS).at[0].set(max(1, sides * n * m / 2)),
        noise=jnp.asarray(sides, float),
    )


def learn_from(forecast: Forecast, batch: Batch) -> Forecast:
    top = batch.values[:, -1]
    residual = (batch.values[:, :-1] - top[:, None]) ** 2
    weight = forecast.weight + batch.reached[-1].astype(float).sum()

    def blend(old: Array, new: Array) -> Array:
        used = jnp.broadcast_to(batch.reached[-1], new.shape)
        return old + jnp.where(used, new - old[..., None], 0).sum(-1) / weight

    seen = 1 - top.sum(0), top, top**2, residual, batch.cost, batch.noise
    return Forecast(forecast.m, weight, *map(blend, forecast[2:], seen))


def plan(forecast: Forecast, aim: Aim, sides: int, left: Array) -> tuple[Forecast, Plan]:
    """Move m until the gap fits the radius, and pick the reaches that are forecast to cost least.

    `left` is what remains of the allowance. A bet of b on N paths gives a radius of about
    log_level/(N·b) + b·variance/2.
    """
    # Axes: candidate reach, statistic.
    reaches = jnp.asarray(_REACHES, float)
    variance = jnp.diff(1 / reaches) @ forecast.residual.T
    variance += jnp.maximum(forecast.square - forecast.mean**2, 1e-6)[None]
    least = 1 - jnp.array([[1.0 - floor(sides), 1.0]]) / reaches[:, -1:]
    cost = (reaches @ forecast.cost)[:, None]

    per_path = aim.log_level * cost / aim.samples
    bet = _safe(jnp.sqrt(2 * per_path / variance), forecast.mean[None] - least)
    affordable = (per_path / bet + bet * variance / 2).mean(1).min()
    radius = jnp.clip(affordable, aim.eps / (1 + _GAP / 2 if sides else 1), 0.5)

    centre = jnp.clip(forecast.mean - radius, 0, 1)
    bet = _safe(radius / variance, centre[None] - least)
    best = (cost / (bet * (radius - bet * variance / 2))).mean(1).argmin()

    # A few paths often miss a wide gap, so start from the gap of equal distributions.
    gap = forecast.gap + (0.4 * forecast.noise - forecast.gap) / (1 + forecast.weight / _DOUBT)
    wanted = (jnp.maximum(gap, 0) / (_GAP * radius)) ** (1 / _DECAY)
    # A gap can be 0 and then open suddenly, so m falls no faster than new paths can object.
    change = jnp.clip(wanted, 1 - 0.2 / (1 + forecast.weight / 200), _GROWTH)
    m = jnp.clip(forecast.m * change, 2, aim.max_m) if sides else forecast.m
    scale = m / forecast.m
    forecast = forecast._replace(
        m=m,
        weight=forecast.weight / jnp.maximum(scale, 1),
        gap=forecast.gap / scale**_DECAY,
        residual=forecast.residual / scale**_DECAY,
        cost=forecast.cost * scale,
        noise=forecast.noise / jnp.sqrt(scale),
    )

    # Paths with a wide gap would widen the interval for good, so they only inform the forecast.
    warming = (wanted > _GROWTH) & (m < aim.max_m)
    reach = jnp.where(warming, 1, reaches[best])
    paths = jnp.maximum(forecast.weight / 8, jnp.maximum(2, 0.15 / radius)) / reach[-1]
    covered = left / (reach @ forecast.cost) / (1.5 if sides else 1)
    design = Design(
        paths=jnp.floor(jnp.minimum(jnp.ceil(paths), jnp.minimum(covered, 2**20))).astype(int),
        pilot=_whole(jnp.sqrt(m) / 2),
        m=_whole(m),
        least=_whole(jnp.minimum(jnp.sqrt(m) + 4, m / 2)),
        most=_whole(2 * m),
        reach=reach,
        limit=left,
    )
    return forecast, Plan(design, jnp.where(warming, 0, bet[best]), centre)


def _safe(bet: Array, drop: Array) -> Array:
    """Cut a bet so that a value `drop` below its centre loses at most MAX_LOSS of the capital."""
    return jnp.minimum(bet, MAX_LOSS / jnp.maximum(drop, MAX_LOSS / _MAX_BET))


def _whole(size: Array) -> Array:
    return jnp.ceil(size).astype(int)
