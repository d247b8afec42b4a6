"""Observation A.6: a simulator that reveals a coin once it is tossed more than m times."""

import math
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from itertools import product
from typing import Any

from verify.claims.coins.reveal_count import threshold
from verify.claims.tools import Context, Evidence, claim, for_each
from verify.models import Law, coin_tosses
from verify.models.comparisons import LawPair, Masses, Model, law_of, same_laws

# The coin to toss after each history of answers, in the order of a binary heap.
Tree = tuple[int, ...]
Bits = tuple[int, ...]
# For each of several laws, the weight of each pair of biases and tosses.
Weights = list[dict[tuple[Bits, Bits], int]]


def _simulate(tree: Tree, m: int, reveal: bool, high: Bits, tosses: Bits) -> tuple[Any, Bits]:
    """The tuple (M, I, f), and the answers that the tree gets."""
    n, node, answers = len(high), 0, []
    used = [0] * n
    while node < len(tree):
        coin = tree[node]
        answers.append(tosses[used[coin] * n + coin])
        used[coin] += 1
        node = 2 * node + 1 + answers[-1]
    revealed = tuple(i for i in range(n) if used[i] > m)
    signs = tuple(high[i] for i in revealed if reveal)
    return (tosses[: m * n], revealed, signs), tuple(answers)


def _whole_weights(laws: list[Law]) -> Weights:
    """Each law scaled to whole numbers, which add far faster than fractions."""
    weights = []
    for law in laws:
        scale = math.lcm(*(mass.denominator for _, mass in law.outcomes))
        weights.append({(o["high"], o["tosses"]): int(mass * scale) for o, mass in law.outcomes})
    return weights


def _run_given_tuple(
    weights: Weights, tree: Tree, m: int, reveal: bool = True
) -> Iterator[dict[Any, Masses]]:
    """The law of the run given (M, I, f), under each of the laws."""
    results = {each: _simulate(tree, m, reveal, *each) for each in set().union(*weights)}
    for law in weights:
        groups: dict[Any, dict[Any, int]] = defaultdict(lambda: defaultdict(int))
        for outcome, weight in law.items():
            summary, run = results[outcome]
            groups[summary][run] += weight
        yield {
            summary: {run: Fraction(weight, sum(runs.values())) for run, weight in runs.items()}
            for summary, runs in groups.items()
        }


@claim(
    "A.6",
    "A run is described by (M, I, f)",
    r"The run of an adaptive algorithm with $q \le \frac{d^2}{1000} m n$ tosses is determined by "
    r"the first $m$ tosses $M$ of every coin, the set $I$ of coins tossed more often, and their "
    r"biases $f$.",
    uses=["A.5"],
    line=1181,
    erratum=r"Tosses after the first $m$ are drawn from the revealed bias, and the tuple does not "
    r"record them. Take $d = 1/2$, $\delta = 3/128$ and $n = 8000$, so that $m = 1$ and $q = 2$ is "
    r"allowed, and toss the first coin twice: both second answers occur with the same tuple. Say "
    r"instead that the run is a randomised function of the tuple, the same under both inputs. "
    r"B.13 covers randomised functions, so the proof of A.7 is unharmed.",
    severity="false",
)
def described_by_tuple(ctx: Context, model: Model = coin_tosses) -> Evidence:
    d, delta, n = Fraction(1, 2), Fraction(3, 128), 8000
    m = threshold(d, delta)
    q = math.floor(d**2 / 1000 * m * n)
    # The other coins are never tossed, and are independent of this one.
    weights = _whole_weights([law_of(model, 1, delta, Fraction(0), q)])
    (given,) = _run_given_tuple(weights, (0,) * (2**q - 1), m)
    setting = {"d": d, "delta": delta, "n": n, "m": m, "q": q}
    cases = [{**setting, "(M, I, f)": s, "probability": max(given[s].values())} for s in given]
    what = "tossing one coin q times, the likeliest run given (M, I, f) has probability 1"
    return for_each(what, lambda **case: case["probability"] - 1, cases)


@claim(
    "A.6/corrected",
    "A run is a randomised function of (M, I, f)",
    r"Given $(M, I, f)$, the run has the same law under $D_n(\delta, 0)$ and $D_n(\delta, r)$.",
    uses=["A.5"],
    line=1181,
    twin={"reveal": False},
)
def randomised_function(ctx: Context, model: Model = coin_tosses, reveal: bool = True) -> Evidence:
    n, q, delta = 2, 3, Fraction(1, 4)
    null = law_of(model, n, delta, Fraction(0), q)

    def cases() -> Iterator[LawPair]:
        biases = [Fraction(k, 16) for k in ctx.size((1,), (1, 8, 15))]
        laws = [null, *(law_of(model, n, delta, r, q) for r in biases)]
        weights = _whole_weights(laws)
        for tree, m in product(product(range(n), repeat=2**q - 1), range(q)):
            even, *others = _run_given_tuple(weights, tree, m, reveal)
            for r, tilted in zip(biases, others, strict=True):
                for summary, runs in tilted.items():
                    case = {"tree": tree, "m": m, "r": r, "(M, I, f)": summary}
                    yield case, runs, even.get(summary, {})

    return same_laws(f"every decision tree of height {q} on {n} coins, and every m < {q}", cases())
