"""A correct estimate confines ln mu(x) to a window of radius artanh(eps). Both bounds use it."""

from collections.abc import Iterator

from sympy import Expr, Interval, Rational, Symbol, log

from verify.claims.tools import Context, Evidence, claim, exact, identity, prove

eps = Symbol("eps")
# artanh(eps)/eps is at most this, for eps up to 1/10.
STRETCH = Rational("1.00336")


def artanh(x: Expr) -> Expr:
    return (log(1 + x) - log(1 - x)) / 2


@claim(
    "6.17/sharp/window",
    "What a correct estimate says",
    r"An estimate $E \in (1 \pm \varepsilon) \mu(x)$ puts $\ln \mu(x)$ within $\eta = "
    r"\operatorname{artanh} \varepsilon$ of $\ln (E / \sqrt{1 - \varepsilon^2})$. For "
    r"$\varepsilon \le 1/10$, $\eta \le 1.00336 \varepsilon$.",
    twin={"stretch": "1.00335"},
)
def window(ctx: Context, stretch: Expr | str = STRETCH) -> Iterator[Evidence]:
    errors = {eps: Interval(0, Rational(1, 10))}
    for side, name in ((1, "highest"), (-1, "lowest")):
        offset = log(1 + side * eps) - log(1 - eps**2) / 2
        what = f"the {name} correct estimate lies at the window's end"
        yield identity(offset, side * artanh(eps), over=errors, what=what)
    what = f"artanh ε ≤ {float(exact(stretch))} ε"
    yield prove(artanh(eps), "<=", exact(stretch) * eps, over=errors, what=what)
