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
# A wider ramp widens the gap, and lowers the variance.
_BLUR = 1.7
# Where only the value counts, the gap's square may be this many times the radius times the value.
_SMOOTH = 1.5
# Keeps a size that is whole but for rounding from going either way in NumPy and in JAX.
NUDGE = 1e-3
# Until the forecast is worth this many paths, m is revised after every few.
_SETTLED = 32
# Each level keeps all, or a half, a quarter or an eighth, of the paths of the level below.
_REACHES = np.cumprod(
    [(1, *keep) for keep in itertools.product((1, 1 / 2, 1 / 4, 1 / 8), repeat=LEVELS - 1)], axis=1
)


class Means(NamedTuple):
    """Means over the paths that reached the top level, carried over to the current m.

    Attributes:
        gap: the upper statistic less the lower.
        mean: (2,) of `Batch.values` at the top level.
        square: (2,) of their squares.
        residual: (2, levels − 1) squared differences between each lower level and the top.
        cost: (levels,) the samples of a path that ends at each level.
        noise: the deviation of a path's log ratio.
    """

    gap: Values
    mean: Values
    square: Values
    residual: Values
    cost: Values
    noise: Values

    @staticmethod
    def filled(*values: float) -> Values:
        """The packed means with one value in each field."""
        return np.repeat(np.array(values, float), [1, 2, 2, 2 * (LEVELS - 1), LEVELS, 1])


# Each mean varies like this power of m.
_POWERS = Means.filled(-_DECAY, 0, 0, -_DECAY, 1, -0.5)


class Forecast(NamedTuple):
    """`packed` holds the `Means` at this m, as one vector so that XLA compiles one update.

    They are worth `weight` paths, of which those at a smaller m count for less.
    """

    m: Values
    weight: Values
    packed: Values

    @property
    def means(self) -> Means:
        x, cost = self.packed, -1 - LEVELS
        return Means(x[0], x[1:3], x[3:5], x[5:cost].reshape(2, -1), x[cost:-1], x[-1])


class Plan(NamedTuple):
    """The next batch. Each of its two statistics has a bet, a centre, and a path's mean payoff."""

    design: Design
    bet: Values
    centre: Values
    drift: Values


def first_forecast(n: int, sides: int) -> Forecast:
    """One imagined path that says nothing: the gap is wide, and the lower levels are useless."""
    m = 2 + n / 8
    means = Means.filled(min(sides, 1), 0.5, 0.5, 1, max(1.0, sides * n * m / 2), sides)
    return Forecast(np.float64(m), np.float64(1), means)


def learn_from(forecast: Forecast, batch: Batch) -> Forecast:
    xp, top = namespace(forecast, batch), batch.values[:, -1]
    residual = (batch.values[:, :-1] - top[:, None]) ** 2
    seen = Means(1 - top.sum(0), top, top**2, residual, batch.cost, batch.noise)
    rows = xp.concatenate([field.reshape(-1, top.shape[1]) for field in seen])
    weight = forecast.weight + batch.reached[-1].astype(float).sum()
    change = xp.where(batch.reached[-1:], rows - forecast.packed[:, None], 0).sum(1) / weight
    return Forecast(forecast.m, weight, forecast.packed + change)


def plan(forecast: Forecast, aim: Aim, sides: int, left: Values) -> tuple[Forecast, Plan]:
    """Move m until the gap fits the radius, and pick the reaches that are forecast to cost least.

    `left` is what remains of the allowance. A bet of b on N paths gives a radius of about
    log_level/(N·b) + b·variance/2. The design has the most paths that the forecast can justify.
    """
    xp, means, deciding = namespace(forecast, left), forecast.means, aim.near < aim.far
    # Axes: candidate reach, statistic.
    reaches = xp.asarray(_REACHES, float)
    variance = (np.diff(1 / _REACHES)[:, None] * means.residual[None]).sum(2)
    variance += xp.maximum(means.square - means.mean**2, 1e-6)[None]
    least = 1 - np.array([[1.0 - floor(sides), 1.0]]) / _REACHES[:, -1:]
    cost = (-np.diff(_REACHES, append=0) * means.cost[None]).sum(1)[:, None]

    def safe(bet: Values, drop: Values) -> Values:
        """Cut a bet so that a value `drop` below its centre loses at most MAX_LOSS."""
        return xp.minimum(bet, MAX_LOSS / xp.maximum(drop, MAX_LOSS / aim.max_bet))

    per_path = aim.log_level * cost / aim.samples
    bet = safe(xp.sqrt(2 * per_path / variance), means.mean[None] - least)
    affordable = (per_path / bet + bet * variance / 2).mean(1).min()
    # A decision needs only to reach from the value to the threshold that lies farther from it.
    value = (means.mean[0] + 1 - means.mean[1]) / 2
    eps = xp.maximum(aim.eps, xp.maximum(value - aim.near, aim.far - value))
    radius = xp.clip(affordable, eps / (1 + _GAP / 2 if sides else 1), 0.5)

    # For a decision, each bet is on the statistic's lead over its threshold (Kelly's rule).
    lead, share = xp.stack([radius, radius]), np.full(2, 0.5)
    if deciding:
        lead = means.mean - np.array([aim.near, 1 - aim.far])
        lead, share = xp.maximum(lead, radius / 3), xp.where(lead == lead.max(), 1, 0)
    centre = xp.clip(means.mean - lead, 0, 1)
    bet = safe(lead[None] / (variance + deciding * lead[None] ** 2), centre[None] - least)
    best = (share[None] * cost / (bet * (lead[None] - bet * variance / 2))).sum(1).argmin()

    # A few paths often miss a wide gap, so start from the gap of equal distributions.
    # A decision may need few paths, and then an m that overshoots is most of its cost.
    feared, growth = (0.25 * means.noise, 1.6) if deciding else (0.4 * means.noise, _GROWTH)
    gap = means.gap + (feared - means.gap) / (1 + forecast.weight / _DOUBT)
    allowed = _GAP * radius
    if aim.smooth:
        allowed = xp.maximum(allowed, xp.sqrt(allowed * xp.maximum(_SMOOTH * value, 0)))
    wanted = (xp.maximum(gap, 0) / allowed) ** (1 / _DECAY)
    # A gap can be 0 and then open suddenly, so m falls no faster than new paths can object.
    # A batch that is several times the usual size stands for as many steps down.
    usual = xp.maximum(xp.maximum(forecast.weight / 8, 0.15 / radius), 2)
    steps = xp.clip(aim.pace * (forecast.weight - _SETTLED) / usual, 1, 4)
    change = xp.clip(wanted, (1 - 0.2 / (1 + forecast.weight / 200)) ** steps, growth)
    m = xp.clip(forecast.m * change, 2, aim.max_m) if sides else forecast.m
    scale = m / forecast.m
    forecast = Forecast(m, forecast.weight / xp.maximum(scale, 1), forecast.packed * scale**_POWERS)
    means = forecast.means

    # Paths with a wide gap would widen the interval for good, so they only inform the forecast.
    warming = (wanted > _GROWTH) & (m < aim.max_m)
    reach, bet = xp.where(warming, 1, reaches[best]), xp.where(warming, 0, bet[best])
    bold = xp.where(warming, 0, aim.pace) * (forecast.weight - _SETTLED)
    paths = xp.maximum(xp.maximum(forecast.weight / 8, bold), 0.15 / radius)
    paths = xp.ceil(xp.maximum(paths, 2) / reach[-1] - NUDGE)
    covered = (
        left / xp.where(warming, means.cost[-1], scale * cost[best, 0]) / (1.5 if sides else 1)
    )
    # Tokens are rarer than bits, so their pilot is longer.
    pilot = xp.clip(m / 4, xp.sqrt(m) / 2, (aim.spread - 1) * xp.sqrt(m) / 2)
    sizes = xp.stack([pilot, m, xp.minimum(xp.sqrt(m) + 4, m / 2), aim.spread * m])
    blur = _BLUR if aim.smooth else 1.0
    pilot, fair, fewest, most = _whole(sizes)
    design = Design(xp.minimum(paths, covered), pilot, fair, fewest, most, reach, left, blur)
    drift = bet * (means.mean - bet * (variance[best] + (means.mean - centre) ** 2) / 2)
    return forecast, Plan(design, bet, centre, drift)


def _whole(sizes: Values) -> Values:
    """Rounded up to six binary digits, where the precision of the forecast seldom matters."""
    xp = namespace(sizes)
    shift = xp.maximum(xp.floor(xp.log2(sizes) + NUDGE) - 5, 0)
    return xp.ceil(sizes / xp.exp2(shift) - NUDGE).astype(int) << shift.astype(int)
