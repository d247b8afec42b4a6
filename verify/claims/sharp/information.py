"""What one sample can say of the tilt of x, whatever was seen before: steps of 6.17/sharp."""

from collections.abc import Iterator
from fractions import Fraction
from math import comb, prod
from typing import Any

from sympy import Expr, Interval, log, symbols

from verify.claims.tools import Context, Evidence, claim, exact, identity, prove
from verify.models import Law, d_tilted, prefixes
from verify.models.comparisons import LawPair, Model, law_of, same_laws
from verify.models.exact import Outcome
from verify.support.floors import one_bit, path_bits

delta, r, tilt, z, p, q = symbols("delta r tilt z p q")
LEANINGS = {z: Interval.open(-1, 1)}
FACTORISES = (
    "an algorithm's choices depend only on what it has seen, so a history's likelihood is a "
    "product over the nodes, and it is the same function of the signs under every tilt"
)


def posterior_mean(prior: Any, z: Any) -> Any:
    """The mean of a sign whose prior mean is `prior`, and whose mean would be z if it were fair."""
    return (z + prior) / (1 + prior * z)


def _laws(ctx: Context, model: Model) -> Iterator[tuple[dict[str, Any], Law]]:
    small = (2, Fraction(1, 4), Fraction(3, 8), 2)
    for n, bias, size, m in ctx.size([small], [small, (2, Fraction(1, 64), Fraction(7, 8), 5)]):
        for signed in (size, -size):
            yield {"n": n, "delta": bias, "tilt": signed, "m": m}, law_of(model, n, bias, signed, m)


def _x(outcome: Outcome, n: int) -> str:
    return "".join(str(outcome[f"x_{i + 1}"]) for i in range(n))


def _turned(x: str, w: str) -> int:
    """1, or -1 if x goes through w and on to a 0: the factor that orients the sign of w along x."""
    return -1 if x.startswith(f"{w}0") else 1


@claim(
    "6.17/sharp/instance",
    "The signs under a tilt",
    r"Draw fair signs $s_w$, and then $x$ with $\Pr[1 \mid w] = \frac{1 + \rho s_w}{2}$. Then $x$ "
    r"is uniform, and given $x$ the signs are independent: those on its path, oriented along it, "
    r"have the mean $\rho$, and the others are fair.",
    twin={"share": "63/64"},
)
def instance(ctx: Context, share: str = "1", model: Model = d_tilted) -> Iterator[Evidence]:
    def claimed(outcome: Outcome, n: int, delta: Fraction, tilt: Fraction, m: int) -> Fraction:
        x, mass = _x(outcome, n), Fraction(1, 2**n)
        for w in prefixes(n):
            sign, ones = 2 * outcome[f"s_{w}"] - 1, outcome[f"ones_{w}"]
            mean = Fraction(share) * tilt * _turned(x, w) if x.startswith(w) else Fraction()
            one = (1 + sign * delta) / 2
            mass *= prod([(1 + sign * mean) / 2, comb(m, ones), one**ones, (1 - one) ** (m - ones)])
        return mass

    def cases() -> Iterator[LawPair]:
        for case, law in _laws(ctx, model):
            found = {tuple(o.values()): mass for o, mass in law.outcomes}
            yield case, found, {tuple(o.values()): claimed(o, **case) for o, _ in law.outcomes}

    yield same_laws("the joint law of x, the signs and the oracle's answers", cases())


def _model_posteriors(ctx: Context, model: Model) -> Evidence:
    def cases() -> Iterator[LawPair]:
        for case, law in _laws(ctx, model):
            n, bias, m = case["n"], case["delta"], case["m"]
            seen = [f"x_{i + 1}" for i in range(n)] + [f"ones_{w}" for w in prefixes(n)]
            totals = law.marginal(*seen)
            for node, w in enumerate(prefixes(n)):
                joint = law.marginal(*seen, f"s_{w}")
                for history, total in totals.items():
                    x, ones = "".join(map(str, history[:n])), history[n + node]
                    odds = ((1 + bias) / (1 - bias)) ** (2 * ones - m)
                    prior = case["tilt"] * _turned(x, w) if x.startswith(w) else 0
                    found = 2 * joint.get((*history, 1), Fraction()) / total - 1
                    stated = posterior_mean(prior, (odds - 1) / (odds + 1))
                    yield {**case, "history": history}, {w: found}, {w: stated}

    return same_laws("each sign's mean, given x and the answers at all nodes, is that", cases())


@claim(
    "6.17/sharp/posterior",
    "The posteriors under the two tilts stay close",
    r"Given any history, a sign on the path has the mean $\frac{z + \rho}{1 + \rho z}$ under the "
    r"tilt $\rho$, where $z \in (-1, 1)$ does not depend on $\rho$. So its means under $+r$ and "
    r"$-r$ differ by at most $2r$.",
    twin={"gap": "1.999"},
)
def posterior(ctx: Context, gap: str = "2", model: Model = d_tilted) -> Iterator[Evidence]:
    # Up to a common factor, the history has the likelihood 1 + z if the sign is +1, and 1 - z.
    plus, minus = (1 + tilt) * (1 + z), (1 - tilt) * (1 - z)
    bayes = (plus - minus) / (plus + minus)
    yield identity(bayes, posterior_mean(tilt, z), what="Bayes' rule").arguing(FACTORISES)
    shortfall = 2 * z**2 * (1 - r**2) / (1 - (r * z) ** 2)
    difference = posterior_mean(r, z) - posterior_mean(-r, z)
    yield identity(difference, r * (2 - shortfall), what="the means differ by r (2 − shortfall)")
    spans = {r: (0, 1), **LEANINGS}
    scaled = (2 - exact(gap)) * (1 - (r * z) ** 2)
    yield prove(shortfall * (1 - (r * z) ** 2), ">=", scaled, over=spans, what=f"at most {gap} r")
    yield prove(1 - z**2, ">=", 0, over=LEANINGS, what="the mean under +r is the larger")
    yield _model_posteriors(ctx, model).as_cross_check()


@claim(
    "6.17/sharp/one-bit",
    "The divergence of one bit",
    r"If the two means of a sign differ by $g$, the two laws of a bit drawn at its node diverge by "
    r"at most $\frac{g^2 \delta^2}{2 (1 - \delta^2)}$ nats.",
    twin={"share": "0.999"},
)
def bit_divergence(ctx: Context, share: str = "1") -> Iterator[Evidence]:
    nats: Expr = p * log(p / q) + (1 - p) * log((1 - p) / (1 - q))
    chances = {p: Interval.open(0, 1), q: Interval.open(0, 1)}
    yield identity(nats.subs(p, q), 0, what="KL(p, q) is 0 at p = q")
    yield identity(nats.diff(p).subs(p, q), 0, what="so is its slope in p")
    yield identity(nats.diff(p, 2), 1 / (p * (1 - p)), over=chances, what="its second derivative")
    # A sign of mean z gives p = (1 + delta z)/2, so a gap of 1 in the means is delta/2 in p.
    allowed = exact(share) * one_bit(1, delta) / ((delta / 2) ** 2 / 2)
    variance = (p * (1 - p)).subs(p, (1 + delta * z) / 2)
    yield prove(
        (variance - 1 / allowed).factor(),
        ">=",
        0,
        over={delta: (0, 1), z: (-1, 1)},
        what=f"for p within (1 ± δ)/2, that derivative is at most {share} · 4/(1 − δ²)",
    ).leaning_on("Taylor's theorem")


@claim(
    "6.17/sharp/path",
    "A prefix sample soon leaves the path",
    r"On average a prefix sample holds at most $\frac{2}{1 - \delta}$ bits drawn on the path of "
    r"$x$, whatever the signs are.",
    twin={"share": "0.999"},
)
def path(ctx: Context, share: str = "1") -> Evidence:
    most = exact(share) * path_bits(delta)
    return prove(
        (1 + (1 + delta) / 2 * most - most).cancel(),
        "<=",
        0,
        over={delta: Interval.Ropen(0, 1)},
        what=f"L = {share} · 2/(1 − δ) satisfies 1 + L (1 + δ)/2 ≤ L",
    ).arguing("induction on the bits that remain: each stays on x with chance at most (1 + δ)/2")
