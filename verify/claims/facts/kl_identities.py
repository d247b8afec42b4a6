"""The fact sheet's identities for KL. They are the same in bits and in nats.

Each is proved for one term of its sum, which is all that depends on the logarithm. As a
cross-check, the whole sums are expanded at small sizes with every mass left symbolic.
"""

from collections.abc import Iterator, Sequence
from math import comb

from sympy import Add, Expr, log, symbols

from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.evidence.formulas import kl
from verify.evidence.record import Evidence
from verify.evidence.symbolic import identity

a, b, c, d, m, t, p, q, z = symbols("a b c d m t p q z", positive=True)
COINS = {p: (0, 1), q: (0, 1)}
SUMMING = "summing the identity over the domain, where each distribution's masses add to 1"


def _kl(mu: Sequence[Expr], tau: Sequence[Expr]) -> Expr:
    return Add(*(x * log(x / y) for x, y in zip(mu, tau, strict=True)))


def _coins(names: str) -> tuple[list[list[Expr]], dict[Expr, tuple[int, int]]]:
    """A coin of unknown bias for each name, and the ranges of the biases."""
    biases = symbols(names, positive=True)
    return [[x, 1 - x] for x in biases], dict.fromkeys(biases, (0, 1))


def _joint(first: Sequence[Expr], then: Sequence[Sequence[Expr]]) -> list[Expr]:
    return [x * y for x, row in zip(first, then, strict=True) for y in row]


def _one_term() -> Evidence:
    split = b * a * log(a / c) + a * b * log(b / d)
    return identity(a * b * log(a * b / (c * d)), split).arguing(SUMMING)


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
    yield _one_term()
    (mu1, mu2, nu1, nu2), biases = _coins("mu1 mu2 nu1 nu2")
    yield identity(
        _kl(_joint(mu1, [mu2, mu2]), _joint(nu1, [nu2, nu2])),
        _kl(mu1, nu1) + sign * _kl(mu2, nu2),
        over=biases,
        what="the whole sum on two bits",
    ).as_cross_check()


@claim(
    "B.10",
    "KL of two binomials",
    r"$D_{KL}(\mathrm{Bin}(m, p) \| \mathrm{Bin}(m, q)) = m \cdot D_{KL}(p, q)$.",
    line=1271,
    defines=["2.5", "2.6", "B.1", "B.2"],
    twin={"extra": 1},
)
def kl_of_binomials(ctx: Context, extra: int = 0) -> Iterator[Evidence]:
    ratio = (p / q) ** t * ((1 - p) / (1 - q)) ** (m - t)
    linear = t * log(p / q) + (m - t) * log((1 - p) / (1 - q))
    mean = ((1 - p + p * z) ** m).diff(z).subs(z, 1)
    yield identity(log(ratio), linear, over=COINS, what="the log-ratio at t is linear in t")
    yield identity(
        linear.subs(t, mean),
        (m + extra) * kl(p, q, "nats"),
        over=COINS,
        what="at the mean of t it is m KL(p, q)",
    ).arguing("the mean of a linear function of t is its value at the mean of t")
    size = ctx.size(3, 8)
    mu, tau = (
        [comb(size, j) * x**j * (1 - x) ** (size - j) for j in range(size + 1)] for x in (p, q)
    )
    what = f"the whole sum at m = {size}"
    yield identity(_kl(mu, tau), size * kl(p, q, "nats"), over=COINS, what=what).as_cross_check()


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
    yield _one_term()
    (mu, mu0, mu1, tau, tau0, tau1), biases = _coins("mu mu0 mu1 tau tau0 tau1")
    weights = {"mu": mu, "tau": tau}[average_over]
    yield identity(
        _kl(_joint(mu, [mu0, mu1]), _joint(tau, [tau0, tau1])),
        _kl(mu, tau) + weights[0] * _kl(mu0, tau0) + weights[1] * _kl(mu1, tau1),
        over=biases,
        what="the whole sum on two bits",
    ).as_cross_check()
