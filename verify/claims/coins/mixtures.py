"""Lemmas A.2 and A.3: tilting an even mixture by r costs r squared.

Both sides of each are sums over outcomes, and each term is mu(x) + nu(x) times a function of
z = (mu(x) - nu(x))/(mu(x) + nu(x)). So an inequality in z proves them on every domain.
"""

from collections.abc import Iterator
from fractions import Fraction

from flint import arb
from sympy import Interval, log, symbols

from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.coins.bounded_ratio import MASSES, mu, nu
from verify.claims.coins.one_coin import Model, grid, mixtures_match, model_mixture, tau
from verify.evidence.balls import ball, bernoulli_kl, for_each, kl
from verify.evidence.formulas import exact
from verify.evidence.inequalities import prove, sufficient
from verify.evidence.record import Evidence
from verify.evidence.symbolic import identity
from verify.models import coin_counts

r, y, z = symbols("r y z")
Z = (mu - nu) / (mu + nu)
LOG_RATIO = log(1 + z) - log(1 - z)
SMALL = Interval.open(exact("-1/2"), exact("1/2"))


def _symmetric_divergence(constant: str) -> Iterator[Evidence]:
    """A.2, term by term, with a factor on its right side."""
    yield identity(
        mu * log(mu / nu) + nu * log(nu / mu),
        (mu + nu) * (z * LOG_RATIO).subs(z, Z),
        over=MASSES,
        what="with z = (μ − ν)/(μ + ν), an outcome adds (μ + ν) z ln((1 + z)/(1 − z)) nats "
        "to the two divergences",
    )
    # Both sides are even in z, and z = 1 makes a divergence infinite.
    yield prove(
        z,
        "<=",
        exact(constant) * LOG_RATIO,
        over={z: Interval.Ropen(0, 1)},
        tight={z: 0},
        what=f"z ≤ {constant} · ln((1 + z)/(1 − z))",
    ).arguing("both sides are sums over outcomes of these terms, which are even in z")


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
    yield from _symmetric_divergence(constant)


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
    span = {y: Interval.Lopen(0, 1)}
    yield prove(-log(y), ">=", exact(constant) * (1 - y), over=span, tight={y: 1})
    yield prove(1, ">=", 1 / (1 + y), over=span, tight={y: 0})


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
    ).as_cross_check()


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
    yield ctx.rests_on("A.3/ratio")
    yield ctx.rests_on("A.3/sum")
    # The left side is the sum of (mu + nu)/2 (y - ln(1 + y)) at y = rz, as the terms in y cancel.
    yield sufficient(
        prove(y - log(1 + y), "<=", 4 * exact(constant) * y**2, over={y: SMALL}, tight={y: 0})
    )
    yield from _symmetric_divergence("1/2")

    def slack(delta: Fraction, r: Fraction, m: int) -> arb:
        low, high = tau(-1, delta, m), tau(+1, delta, m)
        even, tilted = (model_mixture(model, delta, bias, m) for bias in (Fraction(0), r))
        return ball(constant) - kl(even, tilted) / (ball(r**2) * (kl(low, high) + kl(high, low)))

    cases = grid(ctx, Fraction(31, 64))
    yield mixtures_match(model, cases).as_cross_check()
    what = f"on the NumPyro coin's mixtures, left side / (r² · both divergences) ≤ {constant}"
    yield for_each(what, slack, cases).as_cross_check()
    yield on_rare_coins(constant)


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
    yield prove(-log(1 + y), "<=", -y + y**2, over={y: span}, tight={y: 0})


@claim(
    "A.3/sum",
    "The linear terms cancel",
    r"$\frac{\mu(x) + \nu(x)}{2} (-r z + r^2 z^2) = -\frac{r}{2} (\mu(x) - \nu(x)) + "
    r"\frac{r^2}{2} \frac{(\mu(x) - \nu(x))^2}{\mu(x) + \nu(x)}$, whose first term sums to 0.",
    line=1128,
    twin={"constant": "1/4"},
)
def cancellation(ctx: Context, constant: str = "1/2") -> Evidence:
    split = -r / 2 * (mu - nu) + exact(constant) * r**2 * (mu - nu) ** 2 / (mu + nu)
    return identity(
        (mu + nu) / 2 * (-r * Z + r**2 * Z**2), split, over={**MASSES, r: SMALL}
    ).arguing("the first term sums to 0, as both distributions sum to 1")
