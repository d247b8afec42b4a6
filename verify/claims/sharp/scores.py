"""The calculus behind 1.3/sharp: a Beta posterior, its score, and Huber's test function."""

from collections.abc import Iterator

from sympy import Expr, Interval, Poly, Rational, log, sqrt, symbols, tan

from verify.claims.tools import Context, Evidence, claim, exact, identity, prove
from verify.support.floors import beta_bound

p, alpha, beta, a, w = symbols("p alpha beta a w", positive=True)
CHANCES = {p: Interval.open(0, 1)}
# How fast ln p moves along the direction in which each miss is worth one unit of information.
SLOPE = (1 - p) / sqrt(p)


def beta_mean(formula: Expr, alpha: Expr, beta: Expr) -> Expr:
    """The mean under Beta(alpha, beta), for alpha > 1, of a polynomial in p divided by p."""
    moment, total = (alpha + beta - 1) / (alpha - 1), 0
    for j, coefficient in enumerate(reversed(Poly((formula * p).cancel(), p).all_coeffs())):
        total += coefficient * moment
        moment *= (alpha + j - 1) / (alpha + beta + j - 1)
    return total


@claim(
    "1.3/sharp/posterior",
    "The posterior of an edge",
    r"Give each node a $\mathrm{Beta}(a, a)$ chance, independently, and draw $x$ from $\mu$. Given "
    r"$x$ and any history, the chances of its edges are independent, and one that was taken $h$ "
    r"times and left $t$ times is $\mathrm{Beta}(a + 1 + h, a + t)$.",
    twin={"own": 0},
)
def posterior(ctx: Context, own: int = 1) -> Evidence:
    hits, misses = symbols("h t", positive=True)
    prior, answers = (a - 1) * log(p * (1 - p)), hits * log(p) + misses * log(1 - p)
    return identity(
        prior + log(p) + answers,
        (a + own + hits - 1) * log(p) + (a + misses - 1) * log(1 - p),
        over=CHANCES,
        what="the prior, the draw of x and the answers multiply to that density",
    ).arguing(
        "an algorithm's choices, and its decision to stop, depend only on what it has seen, so "
        "the likelihood of x and a history is a product with one factor for each bit drawn"
    )


@claim(
    "1.3/sharp/score",
    "Each miss is worth one unit of information",
    r"For $p \sim \mathrm{Beta}(\alpha, \beta)$ with $\alpha > 1$, let $v = \frac{1 - p}{\sqrt p}$ "
    r"and $U = \beta \sqrt p - (\alpha - \frac12) v$. Then $E[g(\ln p) U] = E[g'(\ln p) v]$ for "
    r"bounded Lipschitz $g$, and $E[U^2] = \beta + E[v^2]/4$.",
    twin={"share": "0.249"},
)
def score(ctx: Context, share: str = "1/4") -> Iterator[Evidence]:
    found = beta * sqrt(p) - (alpha - Rational(1, 2)) * SLOPE
    log_density = (alpha - 1) * log(p) + (beta - 1) * log(1 - p)
    speed = p * SLOPE
    what = "U is −(p v f)′/f, where f is the density"
    parts = identity(-speed.diff(p) - speed * log_density.diff(p), found, over=CHANCES, what=what)
    ends = "p v f is a multiple of p^(α − 1/2) (1 − p)^β, which vanishes at 0 and at 1"
    yield parts.leaning_on("integration by parts").arguing(ends)
    yield identity(
        beta_mean(found**2, alpha, beta),
        beta + exact(share) * beta_mean(SLOPE**2, alpha, beta),
        what=f"E U² = β + {share} E v²",
    ).leaning_on("the moments of the Beta distribution")


@claim(
    "1.3/sharp/prior",
    "The slopes under the prior",
    r"For $p \sim \mathrm{Beta}(a + 1, a)$ and $a \ge 1$, $E[v^2]/4 \le 1/6$. Also $v$ lies above "
    r"its tangent at the mean of $p$. That tangent has a mean $v_0$ with $v_0^2 = \frac{a^2}"
    r"{(a + 1)(2a + 1)}$, and a variance of at most $\frac{9}{8a} v_0^2$.",
    twin={"constant": "1.124"},
)
def prior(ctx: Context, constant: str = "9/8") -> Iterator[Evidence]:
    # w = 1/a makes the range compact.
    shapes, spans = (1 / w + 1, 1 / w), {w: Interval.Lopen(0, 1)}
    mean = beta_mean(p, *shapes).cancel()
    variance = beta_mean((p - mean) ** 2, *shapes)
    second = (beta_mean(SLOPE**2, *shapes) / 4).factor()
    yield prove(second, "<=", "1/6", over=spans, what="E v²/4 ≤ 1/6").leaning_on(
        "the moments of the Beta distribution"
    )
    curvature = (SLOPE.diff(p, 2) * p**2 * sqrt(p)).expand()
    yield prove(curvature, ">", 0, over=CHANCES, what="v is convex").leaning_on(
        "a convex function lies above its tangents"
    )
    squared = (SLOPE**2).subs(p, mean)
    yield identity(squared.subs(w, 1 / a), a**2 / ((a + 1) * (2 * a + 1)), what="the value of v₀²")
    spread = (variance * (SLOPE.diff(p) / SLOPE).cancel().subs(p, mean) ** 2 / w).factor()
    what = f"the tangent's variance is at most {constant} v₀²/a"
    yield prove(spread, "<=", constant, over=spans, what=what)


@claim(
    "1.3/sharp/test-function",
    "Huber's test function",
    r"Let $k = 2u/\eta$, and let $\phi(z) = k \tan(k z/2)$ on $[-\eta, \eta]$ and be constant on "
    r"either side. Then $2\phi' - \phi^2$ is $k^2$ inside and $k^2 - k^2/\cos^2 u$ outside, and "
    r"$0 \le 2\phi' \le k^2/\cos^2 u$.",
    twin={"rate": "0.499"},
)
def huber(ctx: Context, rate: str = "1/2") -> Iterator[Evidence]:
    k, z, tangent, edge = symbols("k z T T_edge", positive=True)
    phi = k * tan(exact(rate) * k * z)
    # In T = tan(kz/2) everything is a polynomial, and 1/cos² u = 1 + T_edge².
    value, slope = (each.subs(phi / k, tangent) for each in (phi, phi.diff(z)))
    yield identity(2 * slope - value**2, k**2, what="inside, 2φ′ − φ² = k²")
    yield identity(
        -(value.subs(tangent, edge) ** 2), k**2 - k**2 * (1 + edge**2), what="outside, φ′ = 0"
    )
    yield identity(2 * slope, k**2 * (1 + tangent**2), what="2φ′ = k² (1 + T²)").arguing(
        "the tangent is odd and increasing on (−π/2, π/2), so T² is greatest at the window's ends"
    )


@claim(
    "1.3/sharp/assembly",
    "The two bounds on the score's variance, joined",
    r"With $\psi = n v_0 \phi$, and $V$ the sum of the edges' $v$, $E[2 \psi' V - \psi^2] \ge "
    r"(n v_0 k)^2 (1 - (f + \frac{3}{\sqrt{32 a n}})/\cos^2 u)$. Less $n (a + 1/6)$, that is the "
    r"bound on the number of samples.",
    twin={"spread": "1.124"},
)
def assembly(ctx: Context, spread: str = "9/8") -> Evidence:
    n, eta, f, u, secant = symbols("n eta f u secant", positive=True)
    k, mean = 2 * u / eta, n * a / sqrt((a + 1) * (2 * a + 1))
    shortfall = mean * sqrt(exact(spread) / (a * n)) / 2
    found = mean**2 * k**2 * (1 - f * secant) - mean * k**2 * secant * shortfall
    return identity(
        found - n * (a + Rational(1, 6)),
        beta_bound(n, eta, f, a, u, secant, sqrt),
        what="the terms add up to the stated bound",
    ).arguing(
        "V is at least the sum of the tangents, which falls short of its mean by half its "
        "standard deviation at most, on average; 2φ′ weighs that by k²/cos² u at most"
    )
