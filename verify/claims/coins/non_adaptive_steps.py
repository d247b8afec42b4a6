"""The steps of Lemma A.4 that need no model of the coins."""

from collections.abc import Iterator

from sympy import Expr, Interval, symbols

from verify.claims.tools import Context, Evidence, claim, exact, identity, prove
from verify.evidence import formulas
from verify.evidence.deduction import Statement, deduce

delta, r, low, high = symbols("delta r tau_low tau_high")
DELTAS = {delta: Interval.open(0, exact("1/3"))}
ONE_TOSS, REVERSED = (formulas.kl((1 - s * delta) / 2, (1 + s * delta) / 2) for s in (1, -1))
# For one coin: the divergence of the even mixture from the tilted one, and that of τ₊ from τ₋.
COIN, K = symbols("coin K", nonnegative=True)
CONVEXITY = "the joint convexity of KL"


def toss_cost(either: Expr, constant: str = "4") -> Statement:
    return Statement(either, "<=", exact(constant) * delta**2 / (1 - delta**2), DELTAS)


@claim(
    "A.4/one-toss",
    "The use of B.11 holds in bits",
    r"For $0 < \delta < 1/3$, $D_\mathrm{KL}(\frac{1 - \delta}{2}, \frac{1 + \delta}{2}) = "
    r"D_\mathrm{KL}(\frac{1 + \delta}{2}, \frac{1 - \delta}{2}) \le "
    r"\frac{4 \delta^2}{1 - \delta^2}$.",
    uses=["B.11"],
    line=1158,
    twin={"constant": "2.88"},
    note=r"B.11 is false in bits, but this instance is true: the best constant is $2 / \ln 2$ "
    "in bits and 2 in nats.",
)
def one_toss(ctx: Context, constant: str = "4") -> Iterator[Evidence]:
    p, q = (1 - delta) / 2, (1 + delta) / 2
    yield identity(ONE_TOSS, REVERSED, over=DELTAS, what="the two divergences are equal")
    yield identity((p - q) ** 2 / (q * p), 4 * delta**2 / (1 - delta**2), over=DELTAS)
    what = f"KL((1 − δ)/2, (1 + δ)/2) ≤ {constant} δ²/(1 − δ²) in bits"
    yield toss_cost(ONE_TOSS, constant).check(what=what)


@claim(
    "A.4/constant",
    "The constant 5",
    r"For $0 < \delta < 1/3$, "
    r"$\frac{1}{2} (\frac{4}{1 - \delta^2} + \frac{4}{1 - \delta^2}) \le 5$.",
    line=1162,
    twin={"constant": "4.49"},
)
def five(ctx: Context, constant: str = "5") -> Evidence:
    return prove((4 / (1 - delta**2) + 4 / (1 - delta**2)) / 2, "<=", constant, over=DELTAS)


@claim(
    "A.4/range",
    "Lemma A.3 applies to r",
    r"Every $r$ for which $D_n(\delta, r)$ exists, $0 \le r \le 1$, is below $1/2$, as Lemma A.3 "
    "requires.",
    uses=["A.3"],
    line=1155,
    severity="range",
    erratum="Lemma A.4 puts no bound on r. It holds all the same (A.4/large-r), and is used only "
    "for r < 1/12.",
)
def range_step(ctx: Context) -> Evidence:
    return prove(r, "<", "1/2", over={r: (0, 1)})


@claim(
    "A.4/range/corrected",
    "Lemma A.3 applies to the r of the parameter table",
    r"Every $r$ with $0 \le r < 1/12$ is below $1/2$.",
    line=1155,
    twin={"largest_r": "0.51"},
)
def range_step_bounded(ctx: Context, largest_r: str = "1/12") -> Evidence:
    return prove(r, "<", "1/2", over={r: Interval.Ropen(0, exact(largest_r))})


def far_tilt(smallest_r: str = "1/2") -> Statement:
    return Statement(COIN, "<=", r**2 * K, {r: (smallest_r, 1)})


@claim(
    "A.4/large-r",
    "Where A.3 does not reach",
    r"For $1/2 \le r \le 1$ the divergence between one coin's two mixtures is at most "
    r"$\frac{r}{2} K \le r^2 K$, where $K = D_\mathrm{KL}(\tau_+ \| \tau_-)$. That is the bound "
    r"that A.3 gives for $r < 1/2$.",
    line=1155,
    twin={"smallest_r": "0.49"},
    note="This step is not in the paper.",
)
def large_r(ctx: Context, smallest_r: str = "1/2") -> Iterator[Evidence]:
    goal, share = far_tilt(smallest_r), r / (1 + r)
    part = symbols("KL(τ₊‖tilted)", nonnegative=True)
    tilted = (1 + r) / 2 * low + (1 - r) / 2 * high
    yield identity(
        (low + high) / 2,
        (1 - share) * tilted + share * high,
        over=goal.over,
        what="the even mixture is the tilted one with a share r/(1 + r) of τ₊",
    )
    half = Statement(r / 2, "<=", r**2, goal.over)
    yield from deduce(
        goal,
        Statement(COIN, "<=", share * part).cited(CONVEXITY),
        Statement(part, "<=", (1 + r) / 2 * K).cited(CONVEXITY).times(share),
        half.checked(decisive=True).times(K),
    ).evidence
