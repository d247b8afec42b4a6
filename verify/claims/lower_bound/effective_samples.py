"""Lemma 6.16: a prefix sample soon leaves the path of x."""

from collections.abc import Iterator

from flint import arb
from sympy import Expr, Function, Interval, Rational, oo, sqrt, summation, symbols

from verify.claims.notation import DELTA, delta, eps, heads, n, premise
from verify.claims.tools import Context, Evidence, claim, every, for_each, identity, prove
from verify.evidence.arithmetic.balls import ball
from verify.evidence.deduction import STEP, Statement, deduce, induction, settled

i, t, FREE = symbols("i t free", positive=True, integer=True)
# E N for a sample with so many free bits.
EFFECTIVE = Function("E N", real=True)


def most_effective(n: int, eps: Expr | int) -> arb:
    """The largest E N over x, w and the signs: from the root, along the heavier edges."""
    stay = heads(n, eps)
    # N = j if the sample follows x for j − 1 bits and then leaves it. The last bit is not counted.
    return sum((j * stay ** (j - 1) * (1 - stay) for j in range(1, n)), n * stay ** (n - 1))


def small_bias(eps_max: int = 1) -> Statement:
    return Statement(DELTA, "<", "1/3", {n: (20, oo), eps: Interval.Lopen(0, eps_max)})


def _bias_is_small(eps_max: int) -> Evidence:
    # Squared and multiplied out, so that the equality at n = 20, ε = 1 is exact.
    over = small_bias(eps_max).over
    return prove(10 * n * DELTA**2, "<=", n, over=over, what="δ ≤ √(1/10), as 20 ε² ≤ n,")


def few(bound: str = "3") -> Statement:
    return Statement(EFFECTIVE(FREE), "<=", bound, small_bias().over)


@claim(
    "6.16",
    "Few marginal samples touch x",
    r"$E[N_{effective}] \le 3$ for $n \ge 20$ and $\varepsilon \le 1$.",
    line=986,
    defines=["6.15"],
    twin={"bound": "2.92"},
    note="The lemma leaves the bound on ε to the table of parameters: see 6.16/bias.",
)
def few_effective(ctx: Context, bound: str = "3") -> Iterator[Evidence]:
    goal, stay = few(bound), symbols("stay", nonnegative=True)
    follows = Statement(EFFECTIVE(STEP + 1), "<=", 1 + stay * EFFECTIVE(STEP))
    proof = induction(
        goal,
        FREE,
        [-Statement(EFFECTIVE(0), "=", 0).given("with no free bit, N is 0")],
        [
            follows.argued(
                "the first free bit counts once, and a later one only if that bit agrees with x"
            ),
            Statement(stay, "<=", (1 + DELTA) / 2).given("Definition 6.1").times(goal.right),
            premise(ctx, "6.16/bias/corrected", small_bias()).times(goal.right / 2),
        ],
        weight=stay,
    )
    truth = for_each(
        "the largest expectation itself, at ε = 1",
        lambda n: ball(bound) - most_effective(n, 1),
        every(n=range(20, ctx.size(101, 1001))),
    )
    return settled(proof, truth)


@claim(
    "6.16/bias",
    "The bias is small, from n alone",
    r"$n \ge 20$ implies $\delta \le \sqrt{1/10}$, and so $E[N_{effective}] \le 3$.",
    line=990,
    severity="range",
    erratum="It also needs ε ≤ 1, which the lemma does not state. Theorem 6.17 assumes far more.",
)
def bias_step(ctx: Context) -> Iterator[Evidence]:
    yield _bias_is_small(2)
    yield for_each(
        "E N ≤ 3", lambda n, eps: 3 - most_effective(n, eps), [{"n": 20, "eps": 2}]
    ).as_cross_check()


@claim(
    "6.16/bias/corrected",
    "The bias is small",
    r"$n \ge 20$ and $\varepsilon \le 1$ imply $\delta \le \sqrt{1/10} < 1/3$.",
    line=990,
    twin={"eps_max": 2},
)
def bias_step_bounded(ctx: Context, eps_max: int = 1) -> Iterator[Evidence]:
    yield _bias_is_small(eps_max)
    yield prove(sqrt(Rational(1, 10)), "<", "1/3")
    yield small_bias(eps_max).check()


@claim(
    "6.16/series",
    "The geometric series",
    r"For $\delta \le 1/3$, $(1 + \delta)/2 \le 2/3$, and $\sum_{j < t} (2/3)^j < 3$ for all $t$.",
    line=1000,
    twin={"total": 2},
)
def series_step(ctx: Context, total: int = 3) -> Iterator[Evidence]:
    ratio = Rational(2, 3)
    yield prove((1 + delta) / 2, "<=", ratio, over={delta: (0, "1/3")})
    partial_sum = summation(ratio**i, (i, 0, t - 1))
    yield identity(partial_sum, total * (1 - ratio**t), what=f"the sum is {total} (1 − (2/3)^t)")
    yield from deduce(Statement(partial_sum, "<", total)).evidence


@claim(
    "6.16/length",
    "The conditioning set has strings of length n",
    r"For $|w| = i - 1$, $w \times \{0, 1\}^{n - i}$ is a set of strings of length $n$.",
    line=981,
    same_as="5.1/exponent",
    severity="slip",
    erratum="Definition 6.15 and the text after it have n − i and n − j free bits. "
    "They should have n − i + 1 and n − j + 1.",
)
def length_step(ctx: Context) -> Evidence:
    return identity((i - 1) + (n - i), n, what="(i − 1) + (n − i) = n")


@claim(
    "6.16/length/corrected",
    "The conditioning set, with one more free bit",
    r"For $|w| = i - 1$, $w \times \{0, 1\}^{n - i + 1}$ is a set of strings of length $n$.",
    line=981,
    twin={"extra": 2},
)
def length_step_corrected(ctx: Context, extra: int = 1) -> Evidence:
    return identity((i - 1) + (n - i + extra), n, what=f"(i − 1) + (n − i + {extra}) = n")
