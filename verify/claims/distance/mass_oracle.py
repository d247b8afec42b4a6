"""Proposition 1.1: the distance from samples and their masses."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import product

from sympy import exp, symbols

from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.evidence.balls import for_each
from verify.evidence.formulas import exact
from verify.evidence.inequalities import prove, side_condition
from verify.evidence.record import Evidence
from verify.evidence.symbolic import identity

eps, a, b = symbols("eps a b", positive=True)

Law = dict[tuple[int, ...], Fraction]


def transcripts(size: int, calls: int, disjoint: bool) -> Law:
    """The law of the strings from `calls` calls to each oracle, in a domain of 2·size strings.

    mu is uniform on a random half, and tau on the same half or on the other. Every mass returned
    is 1/size in both cases, and the strings are exchangeable, so only their repeats are kept.
    """
    law: Law = defaultdict(Fraction)
    for draws in product(range(size), repeat=2 * calls):
        strings = [(disjoint and i >= calls, draw) for i, draw in enumerate(draws)]
        law[tuple(map(strings.index, strings))] += Fraction(1, size ** (2 * calls))
    return law


def distance(mu: Sequence[Fraction], tau: Sequence[Fraction]) -> Fraction:
    return sum((abs(p - q) for p, q in zip(mu, tau, strict=True)), Fraction(0)) / 2


def best_success(size: int, calls: int) -> Fraction:
    """How often the best test can tell the two cases apart, by Le Cam's bound and a union bound."""
    return (1 + min(Fraction(calls**2, size), Fraction(1))) / 2


@claim(
    "1.1",
    "Distance from samples with their own masses",
    r"An oracle that draws $x \sim \mu$ and returns $(x, (1 \pm O(\varepsilon))\mu(x))$, with one "
    r"for $\tau$, gives $d_{TV}(\mu, \tau) \pm \varepsilon$ with probability 2/3 in "
    r"$O(1/\varepsilon^2)$ calls.",
    line=166,
    severity="false",
    erratum="The oracle never gives τ(x) at a sample x of μ. Uniform distributions on the same "
    "random half of the strings, or on opposite halves, look alike until two samples collide, "
    "so the number of calls must grow with the domain. Mass queries at any x mend it, and "
    "Algorithm 7 gives them, so Corollary 5.5 stands.",
)
def own_masses_only(ctx: Context) -> Iterator[Evidence]:
    def bound_slack(size: int, calls: int) -> Fraction:
        same, apart = (transcripts(size, calls, disjoint) for disjoint in (False, True))
        seen = list(same.keys() | apart.keys())
        success = (1 + distance([same[t] for t in seen], [apart[t] for t in seen])) / 2
        return best_success(size, calls) - success

    sizes = [(2, 1), (16, 1), (2, 2), (8, 2), (4, 3)]
    yield side_condition(
        for_each(
            "the best test's success, from the exact laws of transcripts, is at most "
            "(1 + calls²/size)/2",
            bound_slack,
            [{"size": size, "calls": calls} for size, calls in sizes],
        )
    )
    # Whatever the constant, n = 2·log2(calls) + 3 defeats it. Try one that no proof would need.
    calls = 16 * 10**9
    found = for_each(
        f"at eps = 1/4, {calls:.1e} calls to each oracle tell distance 0 from distance 1 with "
        "probability 2/3",
        lambda n: best_success(2 ** (n - 1), calls) - Fraction(2, 3),
        [{"n": 2 * calls.bit_length() + 3}],
    )
    pairs = {"μ": "uniform on a random half", "τ": "the same, or uniform on the other half"}
    found = replace(found, counterexample={**found.counterexample, **pairs})
    yield found.leaning_on("Le Cam's two-point bound").arguing(
        "the transcripts have one law until two samples collide, and a union bound limits that "
        "chance"
    )


@claim(
    "1.1/corrected",
    "Distance from samples and mass queries",
    r"With samples of $\mu$, and both masses at each within a factor $1 \pm \varepsilon/4$, the "
    r"mean of $(1 - \hat\tau(x)/\hat\mu(x))_+$ over $4/\varepsilon^2$ or more samples is "
    r"$d_{TV}(\mu, \tau) \pm \varepsilon$ with probability 2/3.",
    line=166,
    defines=["2.7"],
    twin={"error": Fraction(3, 4)},
)
def with_mass_queries(ctx: Context, error: Fraction = Fraction(1, 4)) -> Iterator[Evidence]:
    yield identity(a * (1 - b / a), a - b, what="where μ(x) > τ(x), μ(x)·(1 − τ/μ) = μ(x) − τ(x)")
    low = (1 - exact(error) * eps) / (1 + exact(error) * eps)
    yield prove(
        1 - low,
        "<=",
        eps / 2,
        over={eps: (0, 1)},
        tight={eps: 0},
        what="errors in the masses move a term by at most eps/2",
    )
    tail = 2 * exp(-2 * (4 / eps**2) * (eps / 2) ** 2)
    yield (
        side_condition(
            prove(tail, "<=", "1/3", what="the mean is off by eps/2 with chance at most 1/3")
        )
        .leaning_on("Hoeffding's inequality")
        .arguing(
            "a ratio off by a factor f moves min(1, ratio) by at most 1 − min(f, 1/f), and the "
            "terms' mean is the distance"
        )
    )
