"""The fact sheet's identities for KL. They are the same in bits and in nats.

Each is proved as a sum over a domain of any size. A sum runs over the support of μ, where τ is
positive unless the divergence is infinite, and that case is checked apart. The same sums are also
written out at small sizes.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, product
from math import comb

from sympy import Add, Expr, Interval, log, symbols

from verify.claims.facts.binomial import BINOMIAL_THEOREM, CHANCE, m, mean, moments, p, share
from verify.claims.tools import Context, Evidence, claim, every, identity
from verify.evidence.arithmetic import balls
from verify.evidence.deduction import Statement, Total, deduce, settled, varying
from verify.evidence.formulas import kl
from verify.evidence.prover.inequalities import side_condition

x, y = symbols("x y")
q = symbols("q", positive=True)
COINS = {p: Interval.open(0, 1), q: Interval.open(0, 1)}
SUPPORT = "the convention that KL sums over the support of μ, and is infinite if τ is 0 there"


def _kl(mu: Sequence[Expr], tau: Sequence[Expr]) -> Expr:
    return Add(*(x * log(x / y) for x, y in zip(mu, tau, strict=True)))


def _coins(names: str) -> tuple[list[list[Expr]], dict[Expr, tuple[int, int]]]:
    """A coin of unknown bias for each name, and the ranges of the biases."""
    biases = symbols(names, positive=True)
    return [[x, 1 - x] for x in biases], dict.fromkeys(biases, (0, 1))


def _joint(first: Sequence[Expr], then: Sequence[Sequence[Expr]]) -> list[Expr]:
    return [x * y for x, row in zip(first, then, strict=True) for y in row]


def _infinite_together() -> Evidence:
    """The terms of one first outcome are infinite on both sides of B.8 and B.12, or on neither.

    That depends only on which masses are 0, and there are four kinds of outcome.
    """

    def agreement(first: tuple[int, int], then: tuple[tuple[int, int], ...]) -> int:
        (a, c), (b, d) = first, zip(*then, strict=True)
        whole = balls.kl([a * mass for mass in b], [c * mass for mass in d])
        parts = balls.kl([a], [c]) + (balls.kl(b, d) if a else 0)
        return -(whole.is_finite() != parts.is_finite())

    kinds = list(product((0, 1), repeat=2))
    sets = [s for size in range(1, 5) for s in combinations(kinds, size) if any(b for b, _ in s)]
    cases = every(first=kinds, then=sets)
    what = "for every pattern of zero masses, one side is infinite only if the other is"
    return side_condition(balls.for_each(what, agreement, cases, exhaustive=True))


def divergence(mu: Expr, tau: Expr, index: Expr) -> Expr:
    """KL(μ ‖ τ) in nats, from the masses at an index."""
    return Total(mu * log(mu / tau), index)


def adds_up(whole: Expr, first: Expr, second: Expr, sign: int = 1) -> Statement:
    """B.8 and B.12, on the divergence of two pairs and on those of their parts."""
    return Statement(whole, "=", first + sign * second)


@claim(
    "B.8",
    "KL of a product",
    r"$D_{KL}(\mu_1 \times \mu_2 \| \nu_1 \times \nu_2) "
    r"= D_{KL}(\mu_1 \| \nu_1) + D_{KL}(\mu_2 \| \nu_2)$.",
    line=1263,
    defines=["2.3"],
    twin={"sign": -1},
)
def kl_of_product(ctx: Context, sign: int = 1) -> Iterator[Evidence]:
    (a, c), (b, d) = varying("mu1 nu1", x), varying("mu2 nu2", y)
    whole = Total(divergence(a * b, c * d, y), x)
    goal = adds_up(whole, divergence(a, c, x), divergence(b, d, y), sign)
    (mu1, mu2, nu1, nu2), biases = _coins("mu1 mu2 nu1 nu2")
    small = adds_up(
        _kl(_joint(mu1, [mu2, mu2]), _joint(nu1, [nu2, nu2])), _kl(mu1, nu1), _kl(mu2, nu2), sign
    )
    finite = deduce(goal, known={Total(a, x): 1, Total(b, y): 1}).leaning_on(SUPPORT)
    return settled(
        [*finite.evidence, _infinite_together()],
        identity(small.left, small.right, over=biases, what="the whole sum on two bits"),
    )


@claim(
    "B.10",
    "KL of two binomials",
    r"$D_{KL}(\mathrm{Bin}(m, p) \| \mathrm{Bin}(m, q)) = m \cdot D_{KL}(p, q)$.",
    line=1271,
    defines=["2.5", "2.6", "B.1", "B.2"],
    twin={"extra": 1},
)
def kl_of_binomials(ctx: Context, extra: int = 0) -> Iterator[Evidence]:
    t = m * share
    log_ratio = log((p / q) ** t * ((1 - p) / (1 - q)) ** (m - t))
    straight = t * (log(p) - log(q)) + (m - t) * (log(1 - p) - log(1 - q))
    term = Statement(log_ratio, "=", straight, COINS).checked(what="the log-ratio is linear in t")
    coin = Statement(straight.subs(share, p) / m, "=", kl(p, q, "nats"), COINS).checked()
    proof = deduce(
        Statement(mean(log_ratio), "=", (m + extra) * kl(p, q, "nats"), COINS),
        term.times(CHANCE).summed(share),
        coin.times(m),
        known=moments(1),
        what="the mean of the log-ratio is m KL(p, q)",
    )
    size = ctx.size(3, 8)
    mu, tau = (
        [comb(size, j) * c**j * (1 - c) ** (size - j) for j in range(size + 1)] for c in (p, q)
    )
    claimed, what = (size + extra) * kl(p, q, "nats"), f"the whole sum at m = {size}"
    small = identity(_kl(mu, tau), claimed, over=COINS, what=what)
    return settled(proof.leaning_on(BINOMIAL_THEOREM), small)


@claim(
    "B.12",
    "The chain rule for KL",
    r"On $A \times B$, $D_{KL}(\mu \| \tau) = D_{KL}(\mu_A \| \tau_A) "
    r"+ E_{a \sim \mu_A}[D_{KL}(\mu|^a \| \tau|^a)]$.",
    line=1279,
    defines=["2.1", "2.2"],
    twin={"average_over": "tau"},
)
def chain_rule(ctx: Context, average_over: str = "mu") -> Iterator[Evidence]:
    (a, c), (b, d) = varying("mu tau", x), varying("mu_given tau_given", x, y)
    after = Total({"mu": a, "tau": c}[average_over] * divergence(b, d, y), x)
    goal = adds_up(Total(divergence(a * b, c * d, y), x), divergence(a, c, x), after)
    (mu, mu0, mu1, tau, tau0, tau1), biases = _coins("mu mu0 mu1 tau tau0 tau1")
    weights = {"mu": mu, "tau": tau}[average_over]
    small = identity(
        _kl(_joint(mu, [mu0, mu1]), _joint(tau, [tau0, tau1])),
        _kl(mu, tau) + weights[0] * _kl(mu0, tau0) + weights[1] * _kl(mu1, tau1),
        over=biases,
        what="the whole sum on two bits",
    )
    finite = deduce(goal, known={Total(b, y): 1}).leaning_on(SUPPORT)
    return settled([*finite.evidence, _infinite_together()], small)
