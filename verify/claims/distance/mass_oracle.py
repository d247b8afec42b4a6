"""Proposition 1.1: the distance from samples and their masses."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import combinations, product
from math import perm

from flint import fmpz
from sympy import Interval, Min, exp, oo, symbols

from verify.claims.simulation.cases import in_every_case
from verify.claims.tools import Context, Evidence, claim, exact, for_each
from verify.evidence.deduction import Fact, Statement, Total, deduce, varying
from verify.evidence.prover.inequalities import side_condition

eps = symbols("eps", positive=True)

BEST_TEST = (
    "a transcript in which no string comes from both oracles is at least as likely for opposite "
    "halves as for equal ones, so the formula holds at the sizes that are not enumerated too"
)

Law = dict[tuple[int, ...], Fraction]


def transcripts(size: int, calls: int, disjoint: bool) -> Law:
    """The law of the strings from `calls` calls to each oracle, in a domain of 2·size strings.

    mu is uniform on a random half, and tau on the same half or on the other. Every mass returned
    is 1/size in both cases.
    """
    domain, counts = range(2 * size), Counter[tuple[int, ...]]()
    for half in combinations(domain, size):
        other = [x for x in domain if x not in half] if disjoint else half
        counts.update(product(*[half] * calls, *[other] * calls))
    total = counts.total()
    return defaultdict(Fraction, {seen: Fraction(k, total) for seen, k in counts.items()})


def distance(mu: Sequence[Fraction], tau: Sequence[Fraction]) -> Fraction:
    return sum((abs(p - q) for p, q in zip(mu, tau, strict=True)), Fraction(0)) / 2


def best_success(size: int, calls: int) -> Fraction:
    """How often the best test tells the two cases apart: it looks for a string seen from both."""
    distinct = range(1, min(calls, size) + 1)
    ways = (int(fmpz.stirling_s2(calls, k)) * perm(size, k) * (size - k) ** calls for k in distinct)
    return 1 - Fraction(sum(ways), size ** (2 * calls)) / 2


def _below_two_thirds() -> Fact:
    """No number of calls is enough: with 4 calls² strings in each half, the test fails."""
    calls, k = symbols("calls k", positive=True, integer=True)
    size, (chance,) = 4 * calls**2, varying("Pr", k, zero=True)
    missed = (1 - k / size) ** calls
    floor = Statement(missed, ">=", 1 - calls * k / size).cited("Bernoulli's inequality")
    few = Statement(k, "<=", calls).given("k counts the distinct strings from μ")
    return deduce(
        Statement(1 - Total(chance * missed, k) / 2, "<", "2/3", {calls: (1, oo)}),
        *(fact.times(chance / 2).summed(k) for fact in (floor, few.times(calls / size))),
        known={Total(chance, k): 1},
        what="with 4 calls² strings in each half, the formula is below 2/3",
    )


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
    def agreement(size: int, calls: int) -> Fraction:
        same, apart = (transcripts(size, calls, disjoint) for disjoint in (False, True))
        seen = list(same.keys() | apart.keys())
        success = (1 + distance([same[t] for t in seen], [apart[t] for t in seen])) / 2
        return -abs(best_success(size, calls) - success)

    small = [(2, 1), (5, 1), (2, 2), (3, 2), (4, 2), (2, 3), (3, 3)]
    what = "over every half and every transcript, the best test's success equals its formula"
    formula = in_every_case(what, agreement, [{"size": s, "calls": c} for s, c in small])
    yield side_condition(formula)
    yield from (every_budget := _below_two_thirds()).evidence
    if not all(each.verdict.holds for each in (formula, *every_budget.evidence)):
        return
    # Four times the 64 calls that suffice with mass queries.
    found = for_each(
        "at eps = 1/4, the best test tells distance 0 from distance 1 with probability 2/3",
        lambda n, calls: best_success(2 ** (n - 1), calls) - Fraction(2, 3),
        [{"n": 19, "calls": 256}],
    )
    pairs = {"μ": "uniform on a random half", "τ": "the same, or uniform on the other half"}
    found = replace(found, counterexample={**found.counterexample, **pairs})
    yield found.leaning_on("the Neyman-Pearson lemma").arguing(BEST_TEST)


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
    x, tv = symbols("x TV")
    (mu, tau), accuracy = varying("μ τ", x, zero=True), {eps: Interval.Lopen(0, 1)}
    # μ (1 − τ/μ)₊ is (μ − τ)₊, written with an absolute value.
    unbiased = Statement(Total((abs(mu - tau) + mu - tau) / 2, x), "=", tv)
    known = {Total(mu, x): 1, Total(tau, x): 1, Total(abs(mu - tau), x): 2 * tv}
    yield from deduce(unbiased, known=known, what="with exact masses, a term's mean is TV").evidence

    low = (1 - exact(error) * eps) / (1 + exact(error) * eps)
    ratio, factor = symbols("ratio factor", nonnegative=True)
    small = Statement(1 - low, "<=", eps / 2, accuracy)
    moved = Min(1, ratio) - Min(1, factor * ratio)
    shift = Statement(moved, "<=", 1 - factor, {ratio: (0, oo), factor: (0, 1)})
    yield from deduce(
        Statement(moved, "<=", eps / 2, {**shift.over, **accuracy}),
        shift.checked(),
        Statement(factor, ">=", low).argued(
            "with both masses within 1 ± eps/4, the smaller of the true and the estimated ratio "
            "is at least (1 − eps/4)/(1 + eps/4) times the larger"
        ),
        small.checked(what="errors in the masses move a ratio by at most eps/2", decisive=True),
        what="so they move a term by at most eps/2",
    ).evidence

    misses, samples = symbols("Pr[miss] samples", positive=True)
    hoeffding = Statement(misses, "<=", 2 * exp(-2 * samples * (eps / 2) ** 2))
    enough = Statement(samples, ">=", 4 / eps**2).given("the hypothesis").times(eps**2 / 2)
    yield from deduce(
        Statement(misses, "<=", "1/3"),
        hoeffding.cited("Hoeffding's inequality"),
        (-enough).through(exp).times(2),
        what="the mean of the exact terms is off by eps/2 with chance at most 1/3",
    ).evidence
