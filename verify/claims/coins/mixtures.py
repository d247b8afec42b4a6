"""Lemmas A.2 and A.3: tilting an even mixture by r costs r squared.

Each term of their sums is mu(x) + nu(x) times a function of z = (mu(x) - nu(x))/(mu(x) + nu(x)).
The sums run over the common support, since the divergences are infinite without one.
"""

from collections.abc import Iterator
from fractions import Fraction

from flint import arb
from sympy import Expr, Interval, log, symbols

from verify.claims.coins.bounded_ratio import MASSES, MU, NORMALISED, NU, mu, nu, x
from verify.claims.coins.one_coin import grid, mixtures_match, model_mixture, tau
from verify.claims.facts import log_bounds
from verify.claims.facts.kl_identities import SUPPORT
from verify.claims.notation import premise
from verify.claims.tools import Context, Evidence, claim, exact, for_each, identity, prove
from verify.evidence.arithmetic.balls import ball, bernoulli_kl, kl
from verify.evidence.deduction import Fact, Statement, Total, deduce, settled
from verify.models import coin_counts
from verify.models.comparisons import Model

r, y, z = symbols("r y z")
Z = (mu - nu) / (mu + nu)
SPREAD = (MU - NU) / (MU + NU)
# In nats: the two divergences between μ and ν, and that of the even mixture from the tilted one.
BOTH_WAYS = Total(MU * log(MU / NU) + NU * log(NU / MU), x)
TILT = Total(-(MU + NU) / 2 * log(((1 + r) * MU + (1 - r) * NU) / (MU + NU)), x)
LOG_RATIO = log(1 + z) - log(1 - z)
SMALL = Interval.open(exact("-1/2"), exact("1/2"))


def chi_square(constant: str = "1") -> Statement:
    return Statement(Total((MU + NU) * SPREAD**2, x), "<=", exact(constant) * BOTH_WAYS)


def tilt_cost(tilt: Expr, both_ways: Expr, constant: str = "1/2") -> Statement:
    """Lemma A.3, on the divergence between the mixtures and the two between their parts."""
    return Statement(tilt, "<=", exact(constant) * r**2 * both_ways, {r: SMALL})


def tilt_from_terms(goal: Statement, bound: Expr, term: Fact, *more: Fact) -> Fact:
    """A.3 from a fact on −ln(1 + rz), by which the tilt is at most the sum `bound`."""
    each = deduce(
        Statement(TILT.args[0], "<=", -r * (MU - NU) / 2 + bound.args[0], goal.over),
        term.at({z: SPREAD}).times((MU + NU) / 2),
    )
    return deduce(goal, each.summed(x), *more, known=NORMALISED).leaning_on(SUPPORT)


@claim(
    "A.2",
    "Symmetric χ² against the two divergences",
    r"$\sum_x \frac{(\mu(x) - \nu(x))^2}{\mu(x) + \nu(x)} \le "
    r"(D_\mathrm{KL}(\mu \| \nu) + D_\mathrm{KL}(\nu \| \mu)) \ln 2$.",
    uses=["B.6"],
    line=1077,
    twin={"constant": "0.499"},
    note=r"In nats the factor $\ln 2$ goes. The pair $\mu = \mathrm{Ber}(\frac{1+z}{2})$, "
    r"$\nu = \mathrm{Ber}(\frac{1-z}{2})$ attains the inequality in $z$, so nothing is lost by it.",
)
def symmetric_chi_square(ctx: Context, constant: str = "1") -> Iterator[Evidence]:
    term = Statement(z**2, "<=", exact(constant) * z * LOG_RATIO, {z: Interval.open(-1, 1)})
    terms = term.checked(decisive=True).at({z: SPREAD}).times(MU + NU).summed(x)
    yield from deduce(chi_square(constant), terms).leaning_on(SUPPORT).evidence


@claim(
    "A.2/regroup",
    "The two divergences as one sum",
    r"$\mu(x) \log \frac{\mu(x)}{\nu(x)} + \nu(x) \log \frac{\nu(x)}{\mu(x)} = "
    r"-(\mu(x) - \nu(x)) \log (1 + \frac{\nu(x) - \mu(x)}{\mu(x)})$, and likewise with $\mu$ and "
    r"$\nu$ exchanged.",
    line=1088,
    twin={"sign": +1},
)
def regroup(ctx: Context, sign: int = -1) -> Iterator[Evidence]:
    for a, b in ((mu, nu), (nu, mu)):
        both = mu * log(mu / nu) + nu * log(nu / mu)
        yield identity(both, sign * (a - b) * log(1 + (b - a) / a), over=MASSES)


@claim(
    "A.2/series",
    "Each term of the two series",
    r"With $y$ the smaller of $\mu(x), \nu(x)$ over the larger, "
    r"$-(1 - y) \ln y \ge (1 - y)^2 \ge \frac{(1 - y)^2}{1 + y}$.",
    uses=["B.6"],
    line=1095,
    twin={"constant": "1.01"},
)
def series(ctx: Context, constant: str = "1") -> Iterator[Evidence]:
    span, square = {y: Interval.Lopen(0, 1)}, (1 - y) ** 2
    yield prove(-(1 - y) * log(y), ">=", exact(constant) * square, over=span)
    yield prove(square, ">=", square / (1 + y), over=span)


def on_rare_coins(constant: str) -> Evidence:
    """A.3 where it is tightest: one outcome is rare, and the other all but even."""

    def slack(mu: Fraction, nu: Fraction, r: Fraction) -> arb:
        left = bernoulli_kl((mu + nu) / 2, (1 + r) / 2 * mu + (1 - r) / 2 * nu)
        return ball(constant) - left / (ball(r**2) * (bernoulli_kl(mu, nu) + bernoulli_kl(nu, mu)))

    rare, tilt = Fraction(1, 10**7), Fraction(499_999, 10**6)
    return for_each(
        f"on two coins that seldom show heads, left side / (r² · both divergences) ≤ {constant}",
        slack,
        [{"mu": rare, "nu": rare * tenths / 10, "r": tilt} for tenths in range(20, 41)],
    )


@claim(
    "A.3",
    "Tilting an even mixture",
    r"For $|r| < 1/2$, $D_\mathrm{KL}(\frac{1}{2} \mu + \frac{1}{2} \nu \| \frac{1+r}{2} \mu + "
    r"\frac{1-r}{2} \nu) \le \frac{1}{2} r^2 (D_\mathrm{KL}(\mu \| \nu) + "
    r"D_\mathrm{KL}(\nu \| \mu))$.",
    uses=["A.2", "B.7"],
    line=1114,
    twin={"constant": "0.137"},
    note="Both sides are divergences, so it reads the same in nats. A.3/extended has the best "
    "constant.",
)
def tilted_mixture(
    ctx: Context, constant: str = "1/2", model: Model = coin_counts
) -> Iterator[Evidence]:
    term = deduce(
        Statement(-log(1 + r * z), "<=", -r * z + r**2 * z**2, {r: SMALL, z: (-1, 1)}),
        premise(ctx, "B.7", log_bounds.below_parabola()).at({log_bounds.x: r * z}),
    )
    squares = premise(ctx, "A.2", chi_square()).times(r**2 / 2)
    bound = Total(r**2 / 2 * chi_square().left.args[0], x)
    proof = tilt_from_terms(tilt_cost(TILT, BOTH_WAYS, constant), bound, term, squares)

    def slack(delta: Fraction, r: Fraction, m: int) -> arb:
        low, high = tau(-1, delta, m), tau(+1, delta, m)
        even, tilted = (model_mixture(model, delta, bias, m) for bias in (Fraction(0), r))
        return ball(constant) - kl(even, tilted) / (ball(r**2) * (kl(low, high) + kl(high, low)))

    cases = grid(ctx, Fraction(31, 64))
    what = f"on the NumPyro coin's mixtures, left side / (r² · both divergences) ≤ {constant}"
    coin = mixtures_match(model, cases), for_each(what, slack, cases)
    return settled(proof, *coin, on_rare_coins(constant))


@claim(
    "A.3/ratio",
    "The ratio of the two mixtures",
    r"$\frac{(1+r) \mu(x) + (1-r) \nu(x)}{\mu(x) + \nu(x)} = 1 + r z$, where "
    r"$z = \frac{\mu(x) - \nu(x)}{\mu(x) + \nu(x)}$.",
    line=1122,
    twin={"sign": -1},
)
def mixture_ratio(ctx: Context, sign: int = +1) -> Evidence:
    ratio = ((1 + r) / 2 * mu + (1 - r) / 2 * nu) / (mu / 2 + nu / 2)
    return identity(ratio, 1 + sign * r * Z, over={**MASSES, r: SMALL})


@claim(
    "A.3/logarithm",
    "The logarithm's argument is in range",
    r"For $|r| < 1/2$ and $|z| \le 1$, $y = r z$ has $y \ge -2/3$ and $-\ln(1 + y) \le -y + y^2$.",
    uses=["B.7"],
    line=1125,
    twin={"largest_r": "0.7"},
)
def logarithm(ctx: Context, largest_r: str = "1/2") -> Iterator[Evidence]:
    span = Interval.open(-exact(largest_r), exact(largest_r))
    yield prove(r * z, ">=", "-2/3", over={r: span, z: (-1, 1)})
    yield prove(-log(1 + y), "<=", -y + y**2, over={y: span})


@claim(
    "A.3/sum",
    "The linear terms cancel",
    r"$\frac{\mu(x) + \nu(x)}{2} (-r z + r^2 z^2) = -\frac{r}{2} (\mu(x) - \nu(x)) + "
    r"\frac{r^2}{2} \frac{(\mu(x) - \nu(x))^2}{\mu(x) + \nu(x)}$, whose first term sums to 0.",
    line=1128,
    twin={"constant": "1/4"},
)
def cancellation(ctx: Context, constant: str = "1/2") -> Iterator[Evidence]:
    split = -r / 2 * (mu - nu) + exact(constant) * r**2 * (mu - nu) ** 2 / (mu + nu)
    yield identity((mu + nu) / 2 * (-r * Z + r**2 * Z**2), split, over={**MASSES, r: SMALL})
    first = Statement(Total(-r / 2 * (MU - NU), x), "=", 0)
    yield from deduce(first, known=NORMALISED).evidence
