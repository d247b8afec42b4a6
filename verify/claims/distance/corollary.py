"""Corollary 5.5: its proof's constants, and its estimator run against known distances."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from sympy import Rational, log, oo, sqrt, symbols

import prefixsim_jax as ps
from verify.claims.facts.kl_bounds import KL, TV, pinskers_bound
from verify.claims.notation import premise
from verify.claims.tools import Context, Evidence, claim, every, exact, for_each, prove
from verify.evidence.confidence import at_least, proportion
from verify.evidence.deduction import Statement, deduce, settled

eps, n = symbols("eps n", positive=True)

N = 8
EPS = 0.15


def hard_pairs(rng: np.random.Generator) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Pairs of marginal functions on strings of N bits."""
    depth = np.repeat(np.arange(N), 2 ** np.arange(N))
    base, signs = rng.uniform(0.2, 0.8, depth.size), rng.choice([-1, 1], depth.size)
    first, last = depth == 0, depth == N - 1
    return {
        "equal": (base, base),
        "disjoint": (np.where(last, 0, base), np.where(last, 1, base)),
        "marginals of 1e-6": (np.where(first, 1e-6, base), np.where(first, 0.4, base)),
        "only the last bit differs": (base, np.where(last, 1 - base, base)),
        "random signs": ((1 + 0.1 * signs) / 2, (1 - 0.3 * signs) / 2),
    }


def leaf_masses(f: np.ndarray) -> np.ndarray:
    masses = np.ones(1)
    while len(masses) <= len(f):
        ones = f[len(masses) - 1 : 2 * len(masses) - 1]
        masses = np.column_stack([masses * (1 - ones), masses * ones]).ravel()
    return masses


@claim(
    "5.5",
    "Distance from prefix samples",
    r"$d_{TV}(\mu, \tau)$ can be estimated to $\pm\varepsilon$ with probability at least 2/3 "
    r"from $O(n^2/\varepsilon^4)$ prefix conditional samples.",
    uses=["1.1/corrected", "5.4", "B.5"],
    line=690,
    twin={"tolerance": EPS / 200},
    note="The proof cites Proposition 1.1, but needs the form with mass queries.",
)
def distance_estimate(ctx: Context, tolerance: float = EPS) -> Iterator[Evidence]:
    yield from map(ctx.rests_on, ["1.1/corrected", *ctx.steps()])
    # A miss is an error of seven deviations, and 48 hits in a row would settle the verdict.
    runs = ctx.size(64, 1000)
    for name, pair in hard_pairs(ctx.rng()).items():
        truth = np.abs(leaf_masses(pair[0]) - leaf_masses(pair[1])).sum() / 2
        mu, tau = (ps.BinomialOracle(ps.MarginalTree(f)) for f in pair)
        values = [
            float(ps.estimate_tv(ctx.key(), mu, tau, EPS, 1 / 3, method="corollary").value)
            for _ in range(runs)
        ]
        hits = int(np.sum(np.abs(np.array(values) - truth) <= tolerance))
        what = f"{name} (n = {N}, distance {truth:.3f}), share of runs within {tolerance:g}"
        yield at_least(proportion(hits, runs, ctx.alpha()), 2 / 3, what)


@claim(
    "5.5/cost",
    "The cost, with its constant",
    r"The estimator draws $\lceil 9 \ln 18 / 2\varepsilon^2 \rceil$ paths, with "
    r"$\lceil 36n/\varepsilon^2 \rceil$ samples at each edge of each side: at most "
    r"$1040\, n^2/\varepsilon^4$ in all.",
    line=696,
    twin={"constant": 930},
)
def cost_step(ctx: Context, constant: int = 1040) -> Iterator[Evidence]:
    a, b = symbols("a b", nonnegative=True)
    scaled = 2 * (36 + a * eps**2 / n) * (9 * log(18) / 2 + b * eps**2)
    bound = Statement(scaled, "<=", constant, {eps: (0, 1), n: (1, oo), a: (0, 1), b: (0, 1)})
    proof = bound.checked(what=f"where the ceilings add a and b, samples·eps⁴/n² ≤ {constant}")

    def slack(n: int, eps: Fraction) -> Fraction:
        mu = ps.BinomialOracle(ps.Product(np.full(n, 0.5)))
        cost = ps.tv_cost(mu, mu, float(eps), 1 / 3, method="corollary")
        return constant - cost.samples * eps**4 / n**2

    sizes = every(n=(1, 7, 50, 10_000), eps=map(Fraction, ("0.99", "0.3", "0.05", "0.001")))
    return settled(proof, for_each("the shipped estimator's own worst case", slack, sizes))


@claim(
    "5.5/markov",
    "Each simulation is close with probability 7/8",
    r"If $E[D_{KL}] \le \varepsilon^2/36$, then $D_{KL} \le 2\varepsilon^2/9$ with probability "
    r"at least 7/8.",
    line=698,
    twin={"chance": "8/9"},
)
def markov_step(ctx: Context, chance: str = "7/8") -> Evidence:
    ratio = (eps**2 / 36) / (2 * eps**2 / 9)
    return prove(1 - ratio, ">=", chance).leaning_on("Markov's inequality")


@claim(
    "5.5/pinsker",
    "From KL to distance",
    r"$D_{KL} \le 2\varepsilon^2/9$ puts Pinsker's bound on $d_{TV}$ at $\varepsilon/3$, and "
    r"three such errors add up to $\varepsilon$.",
    uses=["B.5"],
    line=699,
    twin={"divergence": "1/4"},
)
def pinsker_step(ctx: Context, divergence: str = "2/9") -> Iterator[Evidence]:
    small = Statement(KL, "<=", exact(divergence) * eps**2).given("the hypothesis")
    squared = Statement(TV**2, "<=", small.statement.right / pinskers_bound().right * TV**2)
    pinsker = premise(ctx, "B.5", pinskers_bound())
    distance = deduce(squared, pinsker.times("1/2"), small.times("1/2")).through(sqrt)
    yield from distance.evidence
    yield prove(3 * distance.statement.right / eps, "<=", 1, what="three such errors, over ε,")


@claim(
    "5.5/success",
    "The chance that all goes well",
    r"$(7/8)^2 \cdot 8/9 > 2/3$.",
    line=704,
    twin={"last": "6/7"},
)
def success_step(ctx: Context, last: str = "8/9") -> Evidence:
    return prove(Rational(7, 8) ** 2 * exact(last), ">", "2/3")
