"""Lemmas 5.1 and 5.3: the learned tree is close to its input."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import product
from typing import Any

import jax
import numpy as np
from flint import arb, fmpq
from jax import Array

import prefixsim_jax as ps
from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.simulation.cases import in_every_case
from verify.claims.simulation.lazy import DEEPER, WORLDS
from verify.evidence.balls import for_each
from verify.evidence.confidence import at_most, bounded_mean
from verify.evidence.enumeration import binomial_cells
from verify.evidence.logarithms import log2_sum
from verify.evidence.record import Curve, Evidence, Plot
from verify.secret.shipped import ASSUMPTIONS, eager
from verify.secret.world import Bits, Tree, World

Terms = list[tuple[Any, Any]]

UNIFORM = World.of(["1/2"] * 3, 2)
RAREST = 0.3


def kl_terms(mu: Iterable[Fraction], tau: Iterable[Fraction], weight: Any = 1) -> Terms:
    """weight·KL(mu ‖ tau), as terms for `log2_sum`."""
    return [(weight * a, a / b) for a, b in zip(mu, tau, strict=True) if a and weight]


def coin_terms(p: Fraction, q: Fraction, weight: Any) -> Terms:
    return kl_terms((p, 1 - p), (q, 1 - q), weight)


def prefixes(n: int) -> list[Bits]:
    return [w for length in range(n) for w in product((0, 1), repeat=length)]


def distance(left: Terms, right: Terms) -> arb | fmpq:
    gap: Any = log2_sum(left + [(-weight, x) for weight, x in right])
    return abs(gap)


def fraction(x: fmpq) -> Fraction:
    return Fraction(int(x.p), int(x.q))


def expected_kl_terms(world: World) -> Terms:
    """E KL(learned tree ‖ mu), summed over every tree that `ps.learn` can return."""
    masses = [world.mass(x) for x in world.strings]
    return [
        term
        for tree, chance in eager(world).items()
        for term in kl_terms((Fraction(*mass) for _, mass in tree), masses, fraction(chance))
    ]


@claim(
    "5.1",
    "Repeated chain rule",
    r"$D_{KL}(\mu \| \tau) = \sum_{i=1}^n E_{w \sim \mu_{1..i-1}}[D_{KL}(\mu(1|w), \tau(1|w))]$.",
    uses=["B.12"],
    line=483,
    twin={"prefixes_from": "tau"},
    note="Read with the conditioning set of 5.1/exponent/corrected.",
)
def chain_rule(ctx: Context, prefixes_from: str = "mu") -> Evidence:
    def slack(mu: Tree, tau: Tree) -> arb | fmpq:
        outer = mu if prefixes_from == "mu" else tau
        whole = kl_terms(map(mu.mass, mu.strings), map(tau.mass, mu.strings))
        nodes = (coin_terms(mu.marginal(w), tau.marginal(w), outer.mass(w)) for w in prefixes(mu.n))
        return -distance(whole, [term for node in nodes for term in node])

    def trees(n: int, *values: str) -> list[Tree]:
        return [Tree(f) for f in product(map(Fraction, values), repeat=2**n - 1)]

    rng = ctx.rng()

    def drawn(n: int, least: int) -> Tree:
        return Tree(tuple(Fraction(int(k), 12) for k in rng.integers(least, 13 - least, 2**n - 1)))

    pairs = [*product(trees(2, "0", "1/3", "3/4", "1"), trees(2, "1/5", "1/2"))]
    pairs += [(drawn(n, 0), drawn(n, 1)) for n in range(1, ctx.size(6, 9)) for _ in range(10)]
    cases = [{"mu": mu, "tau": tau} for mu, tau in pairs]
    return in_every_case(
        f"both sides agree on rational trees up to n = {pairs[-1][0].n}", slack, cases
    )


def condition_lies_in_domain(free_bits: int) -> Evidence:
    def slack(n: int, i: int) -> int:
        condition = product([(0,) * (i - 1)], product((0, 1), repeat=n - i + free_bits))
        return -sum(w + rest not in product((0, 1), repeat=n) for w, rest in condition)

    cases = [{"n": n, "i": i} for n in range(1, 6) for i in range(1, n + 1)]
    return in_every_case("the conditioning set lies in {0,1}^n", slack, cases)


@claim(
    "5.1/exponent",
    "The conditioning set as printed",
    r"For $w$ of length $i - 1$, $\{w\} \times \{0,1\}^{n-i}$ is a subset of $\{0,1\}^n$.",
    line=484,
    severity="slip",
    erratum="Its strings have length n − 1. The exponent should be n − i + 1, here and at "
    "lines 579, 981 and 984.",
)
def printed_exponent(ctx: Context) -> Evidence:
    return condition_lies_in_domain(0)


@claim(
    "5.1/exponent/corrected",
    "The conditioning set",
    r"For $w$ of length $i - 1$, $\{w\} \times \{0,1\}^{n-i+1}$ is a subset of $\{0,1\}^n$.",
    line=484,
    twin={"free_bits": 2},
)
def corrected_exponent(ctx: Context, free_bits: int = 1) -> Evidence:
    return condition_lies_in_domain(free_bits)


@claim(
    "5.3",
    "The learned tree is close",
    r"The tree $\tilde\mu$ of Algorithm 2 has $E[D_{KL}(\tilde\mu \| \mu)] \le n/m \le \delta$.",
    uses=["5.1", "5.2"],
    line=571,
    defines=["2.8", "2.14"],
    twin={"constant": Fraction(1, 2)},
    note="In bits this is an equality for the uniform input at m = 1 and m = 2. In nats the "
    "bound has a factor ln 2 to spare.",
)
def learned_tree_is_close(ctx: Context, constant: Fraction = Fraction(1)) -> Iterator[Evidence]:
    def slack(world: World) -> arb | fmpq:
        bound = constant * world.n / world.m
        return fmpq(bound.numerator, bound.denominator) - log2_sum(expected_kl_terms(world))

    cases = [{"world": world} for world in (UNIFORM, *ctx.size(WORLDS, WORLDS + DEEPER))]
    exact = for_each("E KL ≤ n/m over every tree that learn can return", slack, cases)
    yield exact.arguing(*ASSUMPTIONS)

    rng = ctx.rng()
    for n in ctx.size([1024], [16, 128, 1024]):
        mu = ps.MarkovChain(0.5, rng.uniform(RAREST, 1 - RAREST, (n - 1, 2)))
        sizes, means = ctx.size([4, 8, 16], [4, 8, 16, 32, 64]), []
        for m in sizes:
            batches = [log_ratios(ctx.key(), mu, m) for _ in range(m // 4)]
            # Each edge of a sampled path has an estimate in [1/m, 1].
            low, high = -n * math.log2(m), -n * math.log2(RAREST)
            means.append(bounded_mean(np.concatenate(batches), low, high, ctx.alpha()))
            found = at_most(means[-1], float(constant) * n / m, f"E KL at n = {n}, m = {m}")
            if m == sizes[-1]:
                measured = Curve("measured", sizes, [mean.value for mean in means])
                bound = Curve("n/m", sizes, [n / size for size in sizes], bound=True)
                found = found.with_plot(
                    Plot("m", f"E KL at n = {n}, bits", [measured, bound], True, True)
                )
            yield found.as_cross_check()


@jax.jit
def log_ratios(key: Array, mu: ps.Distribution, m: int) -> Array:
    """log₂(simulated mass / true mass) at one sample from each of 8,192 fresh simulations."""

    def trial(keys: Array) -> Array:
        x, log_mass = ps.simulate(keys[0], mu, m=m).sample_and_log_prob(keys[1])
        return (log_mass - mu.log_prob(x)) / math.log(2)

    return jax.vmap(trial)(jax.random.split(key, (8192, 2)))


@claim(
    "5.3/independence",
    "The expectation splits over the nodes",
    r"$E[D_{KL}(\tilde\mu \| \mu)] = \sum_w E[\tilde\mu(w)] \, E[X_w]$, where "
    r"$E[\tilde\mu(w)] = \mu(w)$ and $X_w = D_{KL}(\tilde\mu(1|w), \mu(1|w))$.",
    uses=["5.1"],
    line=590,
    twin={"extra": 1},
)
def expectation_splits(ctx: Context, extra: int = 0) -> Evidence:
    def slack(world: World) -> arb | fmpq:
        m, nodes = world.m + extra, []
        for w in prefixes(world.n):
            for t, low, high in binomial_cells(m, p := world.marginal(w)):
                nodes += coin_terms(Fraction(t, m), p, world.mass(w) * fraction(high - low))
        return -distance(expected_kl_terms(world), nodes)

    return in_every_case("both sides agree", slack, [{"world": world} for world in WORLDS])


@claim(
    "5.3/rounding",
    "The choice of m",
    r"$n/m \le \delta$ for $m = \lceil n/\delta \rceil$.",
    line=597,
    twin={"fewer": 1},
)
def choice_of_m(ctx: Context, fewer: int = 0) -> Evidence:
    def slack(n: int, delta: Fraction) -> Fraction:
        m = ps.MemoSimulation(ps.PythonOracle(lambda _, count: np.zeros(count), n), float(delta)).m
        return (m - fewer) * delta - n

    cases = [
        {"n": n, "delta": Fraction(k, 100)} for n in (1, 3, 7, 64, 10_000) for k in range(1, 120)
    ]
    return for_each("m·δ ≥ n for the m that the library chooses", slack, cases)
