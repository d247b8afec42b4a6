"""Definition 6.1 and Lemma 6.4: the instances and their thresholds."""

from collections.abc import Iterator

from sympy import Expr, Interval, exp, log, oo, symbols

from verify.claims.facts.log_bounds import tangent_at
from verify.claims.notation import BIASES, DELTA, K_H, K_L, R, delta, eps, mass, n
from verify.claims.tools import Context, Evidence, claim, exact, identity, prove
from verify.evidence.deduction import Statement, deduce
from verify.evidence.formulas import Ranges, log1p_ratio
from verify.evidence.prover.inequalities import side_condition

P_H, P_L = symbols("p_H p_L", positive=True)
DECAY = 2 * delta / (1 + delta) * (K_H - K_L)


def _small(n_min: int = 1, eps_max: str = "1/150") -> Ranges:
    return {n: (n_min, oo), eps: Interval.open(0, exact(eps_max))}


def _log_odds_per(x: Expr) -> Expr:
    """ln((1 + x)/(1 − x)) / x, in a form that stays bounded near 0."""
    return log1p_ratio(x) + log1p_ratio(-x)


@claim(
    "6.1",
    "The hard instances exist",
    r"With $r = 8/\sqrt{n}$, the marginals $(1 \pm r)/2$ of $\mu'$ are probabilities "
    r"for $n \ge 2$.",
    line=715,
    severity="range",
    erratum="They need n ≥ 64, yet Definition 6.3 starts at n = 2. "
    "The lemmas that use μ′ assume far more, so none is affected.",
)
def instances_exist(ctx: Context) -> Evidence:
    return prove((1 - R) / 2, ">=", 0, over={n: (2, oo)})


@claim(
    "6.1/corrected",
    "The hard instances exist from n = 64",
    r"For $n \ge 64$ and $0 < \varepsilon \le 1$, $(1 \pm r)/2$ and $(1 \pm \delta)/2$ "
    "are probabilities.",
    line=715,
    twin={"n_min": 63},
)
def instances_exist_from_64(ctx: Context, n_min: int = 64) -> Iterator[Evidence]:
    yield prove(R, "<=", 1, over={n: (n_min, oo)})
    yield prove(DELTA, "<=", 1, over={n: (n_min, oo), eps: (0, 1)})


def apart(eps_max: str = "1/150") -> Statement:
    return Statement(log((1 - eps) * P_H), ">", log((1 + eps) * P_L), _small(eps_max=eps_max))


@claim(
    "6.4",
    "The two thresholds are apart",
    r"$(1 - \varepsilon) p_H > (1 + \varepsilon) p_L$ for $n \ge 1$ and $0 < \varepsilon < 1/150$.",
    uses=["B.6"],
    line=756,
    defines=["6.3"],
    twin={"eps_max": "0.21"},
    note="Proved directly, since a step of the printed proof fails at n = 1. The lemma leaves "
    "ε > 0 to Definition 6.3; at ε = 0 its sides are equal.",
)
def thresholds_apart(ctx: Context, eps_max: str = "1/150") -> Iterator[Evidence]:
    goal, scale = apart(eps_max), ((K_H - K_L) * DELTA / eps).simplify()
    gap = (K_H - K_L) * delta * _log_odds_per(delta) - eps * _log_odds_per(eps)
    ratio = (1 - eps) * mass(K_H, delta) / ((1 + eps) * mass(K_L, delta))
    logarithm = Statement(log(ratio), "=", gap, {**BIASES, eps: (0, 1)})
    per_eps = Statement(scale * _log_odds_per(DELTA), ">", _log_odds_per(eps), goal.over)
    what = "the logarithm of the two sides' ratio, divided by ε, is positive"
    proof = deduce(
        goal,
        Statement(goal.slack, "=", log(ratio).subs(delta, DELTA)).given("Definition 6.3"),
        logarithm.checked(what="that logarithm").at({delta: DELTA}),
        per_eps.checked(what=what, decisive=True).times(eps),
    )
    yield from proof.evidence


@claim(
    "6.4/ratio",
    "The thresholds' ratio",
    r"$p_L/p_H = \left(1 - \frac{2\delta}{1 + \delta}\right)^{k_H - k_L} "
    r"\le \exp\left(-\frac{2\delta}{1 + \delta}(k_H - k_L)\right)$.",
    uses=["B.6"],
    line=760,
    twin={"factor": 3},
)
def ratio_step(ctx: Context, factor: int = 2) -> Iterator[Evidence]:
    base = 1 - factor * delta / (1 + delta)
    ratio = log(mass(K_L, delta) / mass(K_H, delta))
    yield identity(ratio, (K_H - K_L) * log(base), over=BIASES, what="the ratio is that power")
    goal = Statement((K_H - K_L) * log(base), "<=", -DECAY, BIASES)
    yield from deduce(goal, tangent_at(ctx, base).times(K_H - K_L)).evidence


def _decay(n_min: int) -> Evidence:
    rate = (DECAY.subs(delta, DELTA) * (1 + DELTA) / eps).simplify()
    return prove(rate / (1 + DELTA), ">=", exact(2.029) / (1 + eps), over=_small(n_min))


@claim(
    "6.4/exponent",
    "The ratio's exponent",
    r"$\frac{2\delta}{1 + \delta}(k_H - k_L) \ge \frac{2.029 \varepsilon}{1 + \varepsilon}$ "
    r"for $n \ge 1$ and $0 < \varepsilon < 1/150$.",
    line=771,
    severity="range",
    erratum="The step replaces δ by ε, but δ = √2 ε is the larger at n = 1. It holds for n ≥ 2, "
    "and the lemma holds at n = 1 all the same.",
)
def exponent_step(ctx: Context) -> Evidence:
    return _decay(1)


@claim(
    "6.4/exponent/corrected",
    "The ratio's exponent from n = 2",
    r"$\frac{2\delta}{1 + \delta}(k_H - k_L) \ge \frac{2.029 \varepsilon}{1 + \varepsilon}$ "
    r"for $n \ge 2$ and $0 < \varepsilon < 1/150$.",
    line=771,
    twin={"n_min": 1},
)
def exponent_step_from_two(ctx: Context, n_min: int = 2) -> Evidence:
    return _decay(n_min)


@claim(
    "6.4/sign",
    "The last exponent is negative",
    r"$\frac{1 + \varepsilon}{1 - \varepsilon} \le e^{2\varepsilon/(1 - \varepsilon)}$ and "
    r"$\frac{2}{1 - \varepsilon} < \frac{2.029}{1 + \varepsilon}$ for $\varepsilon < 1/150$.",
    uses=["B.6"],
    line=774,
    twin={"eps_max": "1/138"},
)
def sign_step(ctx: Context, eps_max: str = "1/150") -> Iterator[Evidence]:
    small = {eps: (0, eps_max)}
    odds = (1 + eps) / (1 - eps)
    yield side_condition(prove(odds, "<=", exp(2 * eps / (1 - eps)), over=small))
    yield prove(2 / (1 - eps), "<", exact(2.029) / (1 + eps), over=small)
