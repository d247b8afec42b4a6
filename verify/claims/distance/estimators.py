"""The inequalities behind the library's own estimators, not the paper's.

docs/proofs/distance.md derives them. Each is summed over every outcome of small cases, on
the shipped functions. Those are in floating point, so the sums are `tested`, to 1e-9; the
identities under them are exact.
"""

from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from itertools import product
from math import comb, log, perm
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.stats import binom

from prefixsim_jax.estimators import betting
from prefixsim_jax.estimators.log_mass.moments import moment_bounds
from prefixsim_jax.estimators.tv.sandwich import extremes, least_telescoped, telescope
from prefixsim_jax.estimators.tv.sizes import bias_bound
from verify.claims.distance.outcomes import MOST, on_bits, on_tokens
from verify.claims.tools import Context, Evidence, claim, every, for_each
from verify.evidence.record import Margin, Verdict
from verify.support.precision import float64_on_cpu

ROUNDING = 1e-9
CHANCES = [Fraction(p) for p in ("1/1000", "1/7", "1/2", "9/10", "1")]


class Setting(NamedTuple):
    """The sampled sides, the answers at each edge, and a row of `outcomes`."""

    name: str
    sides: int
    m: tuple[int, int]
    vocabulary: int
    noisy: bool
    row: np.ndarray


def summed(what: str, slacks: Mapping[str, float], precision: str = "float64") -> Evidence:
    """Whether no slack, by the name of its case, is negative beyond rounding."""
    case = list(slacks)[int(np.argmin(list(slacks.values())))]
    method, margin = f"enumeration in {precision}", Margin(float(slacks[case]), case)
    if margin.value >= -ROUNDING:
        margin = Margin(max(0.0, margin.value), case)
        return Evidence(Verdict.TESTED, method, f"{what}: {len(slacks):,} cases", margin)
    return Evidence(Verdict.REFUTED, method, f"{what}: fails", margin, {"case": case})


def pmf(k: int, m: int, p: Fraction) -> Fraction:
    return comb(m, k) * p**k * (1 - p) ** (m - k) if 0 <= k <= m else Fraction(0)


def cases(sizes: Iterable[tuple[int, int]], replace: bool = True) -> Iterator[Setting]:
    """Bits by samples, and three tokens by samples and by noisy probabilities."""
    for sides, m in product((1, 2), sizes):
        few = min(m[0], 2), min(m[1], 2)
        rows = on_bits(sides, m, replace).items()
        yield from (Setting(name, sides, m, 2, False, row) for name, row in rows)
        for noisy in (False, True):
            rows = on_tokens(sides, few, noisy, replace).items()
            yield from (Setting(name, sides, few, 3, noisy, row) for name, row in rows)


@claim(
    "E.1",
    "Two statistics bracket the distance",
    r"At any sample sizes, $E[L] \le d_{TV}(\mu, \tau) \le E[U]$, with $U \ge 0$ and $L \ge -s$ "
    r"for $s$ sampled sides, over any vocabulary, from samples or from noisy probabilities. "
    r"$U \le 1$ and $L \le 1$, but $L \le 3$ if $s = 2$ and a side is noisy.",
    twin={"replace": False},
    note="The twin leaves the path's own answers out of the counts.",
)
def bracket(ctx: Context, replace: bool = True) -> Iterator[Evidence]:
    def tilt(m: int, k: int, p: Fraction) -> Fraction:
        chance = pmf(k, m, p) * Fraction(k, m) + pmf(k - 1, m, p) * Fraction(m - k + 1, m)
        return -abs(p * chance - Fraction(k, m) * pmf(k, m, p))

    counts = [{"m": m, "k": k, "p": p} for m in range(1, 13) for k in range(m + 1) for p in CHANCES]
    yield for_each("a path's own token tilts the count's law by k/(m·p)", tilt, counts)
    slacks = {}
    for case in cases([(1, 1), (2, MOST), (MOST, MOST)], replace):
        (distance, lower, upper), least, most = case.row[:3], case.row[3:5], case.row[5:]
        a, b = extremes(case.sides, case.noisy)
        slacks[case.name] = min(
            distance - lower, upper - distance, *(least - [a, 0]), *([b, 1] - most)
        )
    yield summed(
        "both means and both ranges, on two bits and on two of three tokens", slacks
    ).arguing(
        "an edge's answers are exchangeable, so the same tilt at each edge gives both means for "
        "every length, vocabulary and law of the noise",
        "the tests lie in [-1, 1] and the contrast too, which gives the ranges",
    )


@claim(
    "E.2",
    "The levels telescope",
    r"If level $j$ is reached with probability $r_j$, the sum of $(Y_j - Y_{j-1})/r_j$ over the "
    r"levels reached has mean $Y_{top}$, and is at least $b - (b - a)/r_{top}$ for $Y \in [a, b]$.",
    twin={"a": -1.9},
)
def levels_telescope(ctx: Context, a: float = -2) -> Evidence:
    reached: Any = np.triu(np.ones((1, 4, 4), bool))
    slacks = {}
    for b, *keep in product((1.0, 3.0), *[(1, 1 / 2, 1 / 8)] * 3):
        values: Any = np.array(list(product((-2, b), repeat=4)))[:, :, None].repeat(4, axis=2)
        reach: Any = np.cumprod([1, *keep])
        z = np.asarray(telescope(values, reached, reach))
        error = np.abs(z @ -np.diff(reach, append=0) - values[:, -1, 0]).max()
        least = float(least_telescoped(a, b, reach[-1]))
        slacks[f"b = {b}, r = {reach.tolist()}"] = min(-error, z.min() - least)
    return summed("the mean and the least value, at every corner", slacks).arguing(
        "the sum is linear in the values, so the corners of their range decide"
    )


@claim(
    "E.3",
    "The bias at m samples an edge",
    r"$E[U] - d_{TV}(\mu, \tau) \le \frac12 \sqrt{s((1 + (V - 1)/m)^n - 1)}$ for $s$ sides "
    r"with $V$ tokens, each sampled or noisy.",
    twin={"factor": 0.8},
)
def bias(ctx: Context, factor: float = 1) -> Iterator[Evidence]:
    yield ctx.rests_on("5.2/variance")

    def node(m: int, law: tuple[Fraction, ...]) -> Fraction:
        squares = sum(pmf(k, m, p) * Fraction(k, m) ** 2 / p for p in law for k in range(m + 1))
        return -abs(squares - 1 - Fraction(len(law) - 1, m))

    laws = [(*[p / v] * v, 1 - p) for p in CHANCES[:-1] for v in (1, 2, 5)]
    yield for_each("a node's factor in 1 + χ² is 1 + (V − 1)/m", node, every(m=(1, 4, 9), law=laws))
    slacks = {
        name: factor * bias_bound(2, sides, m[0], vocabulary) - (upper - distance)
        for name, sides, m, vocabulary, _, (distance, _, upper, *_) in cases([(1, 1), (MOST, MOST)])
    }
    yield summed("the bias on two bits and on two of three tokens", slacks).arguing(
        "a noisy probability varies no more than a sample does",
        "the nodes' factors multiply along a path, and Cauchy and Schwarz turn χ² into the bias",
    )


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
        z: Any = np.array([0.0, 1.0])
        payoffs = np.array([betting.payoff(z, bet, centre), betting.hoeffding_payoff(z, bet)])
        grown = np.exp(payoffs - bet * (mean - excess)) @ [1 - mean, mean]
        slacks[f"b = {bet}, c = {centre}, mean = {mean}"] = 1 - grown.max()
    yield summed("both payoffs, on the extreme laws of each mean", slacks).arguing(
        "each factor is convex in Z, so the laws on the ends of its range decide"
    )
    # Three bettors after one observation, whose payoffs put them level or far apart.
    bets: Any = np.array([[0.5], [2.0], [30.0]])
    levels, mixtures = np.log([4.0, 40, 400]), {}
    for leads in product((-3.0, 0.0, 0.2), repeat=3):
        payoffs = levels[:, None] + bets * np.array(leads)[:, None]
        theta = float(betting.Capital.start(3).add(payoffs, bets).bound(levels))
        capital = np.exp(payoffs[:, 0] - levels - theta * bets[:, 0]).sum()
        mixtures[f"leads {leads}"] = min(capital - 1, theta - max(leads))
    yield summed("at the bound, a mixture of bettors has reached its level", mixtures).arguing(
        "the log of the mixture is convex in theta, so Newton's step cannot pass its root"
    )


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

    yield for_each("both moments", moments, every(m=(4, 9, 30), r=(1, 2, 4), p=CHANCES))

    m, level, slacks = 60, 0.1, {}
    hits = np.indices((m + 1, m + 1)).reshape(2, -1)
    for order in (1, 4, 12):
        with float64_on_cpu():
            found = jax.jit(moment_bounds)(hits, np.full_like(hits, m), order, -log(level))
        centre, below, above = np.array(found)
        for p in product(map(float, CHANCES), repeat=2):
            weights = binom.pmf(hits, m, np.array(p)[:, None]).prod(0)
            truth = np.log(p).sum()
            missed = max(
                weights[centre - below > truth].sum(), weights[centre + above < truth].sum()
            )
            slacks[f"r = {order}, edges {p}"] = allowed * level - missed
    yield summed(f"each end's chance to fail, on two edges of {m} samples", slacks).arguing(
        "the edges' counts are independent binomials over any vocabulary, so Markov's inequality "
        "applies to the product of their moments"
    )
