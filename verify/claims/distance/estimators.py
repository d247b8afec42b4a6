"""The inequalities behind the library's own estimators (docs/estimators.md), not the paper's.

Each is summed over every outcome of small cases, on the shipped functions. Those are in floating
point, so the sums are `tested`, to 1e-9; the identities under them are exact.
"""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import cache
from itertools import product
from math import comb, log, perm

import jax
import numpy as np
from scipy.stats import binom

from prefixsim_jax.estimators import betting
from prefixsim_jax.estimators.log_mass.moments import moment_bounds
from prefixsim_jax.estimators.tv.sandwich import floor, sandwich, telescope
from prefixsim_jax.estimators.tv.single import bias_bound
from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.evidence.balls import for_each
from verify.evidence.record import Evidence, Margin, Verdict

ROUNDING = 1e-9
CHANCES = [Fraction(p) for p in ("1/1000", "1/7", "1/2", "9/10", "1")]
# Marginal functions on two bits: the root, then the nodes 0 and 1.
TREES = (0.5, 0.5, 0.5), (0.45, 0.6, 0.5), (0.5, 0, 1), (1, 0.5, 0.01), (0.02, 0.9, 0.3), (0, 0, 0)
MOST = 4


def summed(what: str, slacks: Mapping[str, float]) -> Evidence:
    """Whether no slack, by the name of its case, is negative beyond rounding."""
    case = list(slacks)[int(np.argmin(list(slacks.values())))]
    method, margin = "enumeration in float64", Margin(float(slacks[case]), case)
    if margin.value >= -ROUNDING:
        margin = Margin(max(0.0, margin.value), case)
        return Evidence(Verdict.TESTED, method, f"{what}: {len(slacks):,} cases", margin)
    return Evidence(Verdict.REFUTED, method, f"{what}: fails", margin, {"case": case})


def pmf(k: int, m: int, p: Fraction) -> Fraction:
    return comb(m, k) * p**k * (1 - p) ** (m - k) if 0 <= k <= m else Fraction(0)


def edges(tree: tuple[float, ...]) -> np.ndarray:
    """(4, 2): the two edge probabilities of each string."""
    ones = np.array([[tree[0], tree[1 + first]] for first, _ in product((0, 1), repeat=2)])
    return np.where(list(product((0, 1), repeat=2)), ones, 1 - ones)


@cache
def means(sides: int, m: tuple[int, int], replace: bool = True) -> dict[str, np.ndarray]:
    """For each pair of trees: the distance, the two statistics' means, and their least values.

    The first edge of a path gets m[0] samples and the second m[1].
    """
    grid = np.indices([MOST + 1] * 2 * sides + [2, 2]).reshape(2 * sides + 2, -1)
    hits, extra = grid[:-2].reshape(sides, 2, 1, -1), grid[-2:, None]
    trials = np.broadcast_to(np.reshape(m, (1, 2, 1, 1)), hits.shape)
    miss = 1 - np.minimum(hits[0] / trials[0], 1)
    coins = np.where(extra, miss, 1 - miss).prod(0)

    def from_side(own: np.ndarray, other: np.ndarray) -> np.ndarray:
        chances = np.stack([own.T, other.T])[:sides, :, :, None]
        weights = own.prod(1)[:, None] * binom.pmf(hits, trials, chances).prod((0, 1)) * coins
        with jax.enable_x64(True), np.errstate(divide="ignore"):
            known = None if sides == 2 else np.log(other.prod(1))[:, None]
            values = np.array(jax.jit(sandwich)(hits, trials, extra * replace, 0.5, known))
        values = np.broadcast_to(values, (2, *weights.shape))[:, weights > 0]
        return np.array([values @ weights[weights > 0], values.min(1)])

    found = {}
    for f, g in product(TREES, repeat=2):
        mu, tau = edges(f), edges(g)
        both = np.array(
            [from_side(mu, tau), from_side(tau, mu)] if sides == 2 else [from_side(mu, tau)]
        )
        distance = np.abs(mu.prod(1) - tau.prod(1)).sum() / 2
        name = f"{sides} sampled, m = {m}, f = {f}, g = {g}"
        found[name] = np.array([distance, *both[:, 0].mean(0), *both[:, 1].min(0)])
    return found


@claim(
    "E.1",
    "Two statistics bracket the distance",
    r"At any sample sizes, $E[L] \le d_{TV}(\mu, \tau) \le E[U]$, with $U \ge 0$ and $L \ge -s$ "
    r"for $s$ sampled sides.",
    twin={"replace": False},
    note="The twin leaves the path's own bits out of the counts.",
)
def bracket(ctx: Context, replace: bool = True) -> Iterator[Evidence]:
    def tilt(m: int, k: int, p: Fraction) -> Fraction:
        chance = pmf(k, m, p) * Fraction(k, m) + pmf(k - 1, m, p) * Fraction(m - k + 1, m)
        return -abs(p * chance - Fraction(k, m) * pmf(k, m, p))

    cases = [{"m": m, "k": k, "p": p} for m in range(1, 13) for k in range(m + 1) for p in CHANCES]
    yield for_each("a path's own bit tilts the count's law by k/(m·p)", tilt, cases)
    slacks = {
        name: min(distance - lower, upper - distance, least - floor(sides), least_upper)
        for sides, m in product((1, 2), [(1, 1), (2, MOST), (MOST, MOST)])
        for name, (distance, lower, upper, least, least_upper) in means(sides, m, replace).items()
    }
    yield summed("both means and both ranges, on two bits", slacks)


@claim(
    "E.2",
    "The levels telescope",
    r"If level $j$ is reached with probability $r_j$, the sum of $(Y_j - Y_{j-1})/r_j$ over the "
    r"levels reached has mean $Y_{top}$, and is at least $1 - (1 - a)/r_{top}$ for $Y \in [a, 1]$.",
    twin={"a": -1.9},
)
def levels_telescope(ctx: Context, a: float = -2) -> Evidence:
    # The sum is linear in the values, so the corners of their range decide.
    values = np.array(list(product((-2.0, 1.0), repeat=4)))[:, :, None].repeat(4, axis=2)
    reached = np.triu(np.ones((1, 4, 4), bool))
    slacks = {}
    for keep in product((1, 1 / 2, 1 / 8), repeat=3):
        reach = np.cumprod([1, *keep])
        with jax.enable_x64(True):
            z = np.array(jax.jit(telescope)(values, reached, reach))
        error = np.abs(z @ -np.diff(reach, append=0) - values[:, -1, 0]).max()
        slacks[f"r = {reach.tolist()}"] = min(-error, z.min() - (1 - (1 - a) / reach[-1]))
    return summed("the mean and the least value, at every corner", slacks)


@claim(
    "E.3",
    "The bias at m samples an edge",
    r"$E[U] - d_{TV}(\mu, \tau) \le \frac12 \sqrt{s((1 + 1/m)^n - 1)}$ for $s$ sampled sides.",
    twin={"factor": 0.8},
)
def bias(ctx: Context, factor: float = 1) -> Iterator[Evidence]:
    yield ctx.rests_on("5.2/variance")
    slacks = {
        name: factor * bias_bound(2, sides, m) - (upper - distance)
        for sides, m in product((1, 2), (1, MOST))
        for name, (distance, _, upper, *_) in means(sides, (m, m), True).items()
    }
    yield summed("the bias on two bits", slacks)


@claim(
    "E.4",
    "A bet's capital does not grow",
    r"If $E[Z] \le \theta$ and $1 + b(Z - c) > 0$, then "
    r"$E[(1 + b(Z - c)) e^{-b(\theta - c)}] \le 1$. So is $E[e^{b(Z - \theta) - b^2/8}]$ for "
    r"$Z \in [0, 1]$.",
    twin={"excess": 0.001},
    note="Ville's inequality then makes the interval valid at all times.",
)
def capital(ctx: Context, excess: float = 0) -> Iterator[Evidence]:
    yield ctx.rests_on("B.6")
    slacks = {}
    for bet, centre, mean in product((0.01, 0.3, 0.9), (0, 0.3, 0.5, 1), (0, 0.3, 0.5, 0.99)):
        z = np.array([0.0, 1.0])
        with jax.enable_x64(True):
            payoffs = np.array(jax.jit(_payoffs)(z, bet, float(centre)))
        grown = np.exp(payoffs - bet * (mean - excess)) @ [1 - mean, mean]
        slacks[f"b = {bet}, c = {centre}, mean = {mean}"] = 1 - grown.max()
    yield summed("both payoffs, on the extreme laws of each mean", slacks)


def _payoffs(z: jax.Array, bet: jax.Array, centre: jax.Array) -> tuple[jax.Array, jax.Array]:
    return betting.payoff(z, bet, centre), betting.hoeffding_payoff(z, bet)


@claim(
    "E.5",
    "Factorial moments bound a mass",
    r"For $K \sim \mathrm{Bin}(m, p)$, $E[\binom{K}{r}/\binom{m}{r}] = p^r$ and "
    r"$E[\binom{m + r}{r}/\binom{K + r}{r}] \le p^{-r}$. So each end of the interval for a log "
    r"mass fails with probability at most $\alpha/2$, for every string.",
    twin={"allowed": 0.1},
)
def factorial_moments(ctx: Context, allowed: float = 1) -> Iterator[Evidence]:
    def moments(m: int, r: int, p: Fraction) -> Fraction:
        falling = sum(pmf(k, m, p) * Fraction(perm(k, r), perm(m, r)) for k in range(m + 1))
        rising = sum(pmf(k, m, p) * Fraction(perm(m + r, r), perm(k + r, r)) for k in range(m + 1))
        return min(-abs(falling - p**r), p**-r - rising)

    cases = [{"m": m, "r": r, "p": p} for m in (4, 9, 30) for r in (1, 2, 4) for p in CHANCES]
    yield for_each("both moments", moments, cases)

    m, level, slacks = 60, 0.1, {}
    hits = np.indices((m + 1, m + 1)).reshape(2, -1)
    for order in (1, 4, 12):
        with jax.enable_x64(True):
            found = jax.jit(moment_bounds)(hits, np.full_like(hits, m), order, -log(level))
        centre, below, above = np.array(found)
        for p in product(map(float, CHANCES), repeat=2):
            weights = binom.pmf(hits, m, np.array(p)[:, None]).prod(0)
            truth = np.log(p).sum()
            missed = max(
                weights[centre - below > truth].sum(), weights[centre + above < truth].sum()
            )
            slacks[f"r = {order}, edges {p}"] = allowed * level - missed
    yield summed(f"each end's chance to fail, on two edges of {m} samples", slacks)
