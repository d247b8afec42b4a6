"""Known inequalities of probability and information theory, with no hints for the prover.

Each is (left, relation, right, ranges), and its sides meet somewhere, if only in a limit.
"""

import sympy
from sympy import (
    Abs,
    E,
    Interval,
    Max,
    Min,
    Rational,
    atan,
    atanh,
    cosh,
    erf,
    erfc,
    exp,
    log,
    oo,
    pi,
    sinh,
    sqrt,
    tanh,
)

n, p, q, t, x, y = sympy.symbols("n p q t x y")
HALF = Rational(1, 2)
UNIT, RAY, OPEN_RAY, LINE = (0, 1), (0, oo), Interval.open(0, oo), (-oo, oo)
COINS = {p: UNIT, q: UNIT}


def entropy(r):
    return -r * log(r) - (1 - r) * log(1 - r)


def kl(r, s):
    return r * log(r / s) + (1 - r) * log((1 - r) / (1 - s))


KL = kl(p, q)
AFFINITY = sqrt(p * q) + sqrt((1 - p) * (1 - q))
CUMULANT = log(1 - p + p * exp(t)) - p * t
TAIL, DENSITY = erfc(x / sqrt(2)) / 2, exp(-(x**2) / 2) / sqrt(2 * pi)
BENNETT = (1 + x) * log(1 + x) - x

CLASSICS = {
    "Pinsker": (KL, ">=", 2 * (p - q) ** 2, COINS),
    "Bretagnolle and Huber": ((p - q) ** 2, "<=", 1 - exp(-KL), COINS),
    "KL against chi-squared": (KL, "<=", (p - q) ** 2 / (q * (1 - q)), COINS),
    "Hellinger against distance": (1 - AFFINITY, "<=", Abs(p - q), COINS),
    "Hoeffding": (CUMULANT, "<=", t**2 / 8, {p: UNIT, t: LINE}),
    "Kearns and Saul": (
        CUMULANT,
        "<=",
        (1 - 2 * p) * t**2 / (4 * log((1 - p) / p)),
        {p: Interval.open(0, HALF), t: LINE},
    ),
    "Bernstein from Bennett": (BENNETT, ">=", x**2 / (2 + 2 * x / 3), {x: RAY}),
    "Chernoff's lower tail": (BENNETT.subs(x, -x), ">=", x**2 / 2, {x: UNIT}),
    "Topsøe's logarithm": (log(1 + x), ">=", 2 * x / (2 + x), {x: RAY}),
    "tangent to log": (log(x), "<=", x - 1, {x: OPEN_RAY}),
    "tangent to exp": (1 + x, "<=", exp(x), {x: LINE}),
    "parabola over exp": (exp(-x), "<=", 1 - x + x**2 / 2, {x: RAY}),
    "exp of a square": (exp(x), "<=", x + exp(x**2), {x: LINE}),
    "Rademacher": (cosh(x), "<=", exp(x**2 / 2), {x: LINE}),
    "entropy over a parabola": (entropy(p), ">=", 4 * log(2) * p * (1 - p), {p: UNIT}),
    "entropy under a circle": (entropy(p), "<=", 2 * log(2) * sqrt(p * (1 - p)), {p: UNIT}),
    "Boppana": (entropy(p**2), ">=", (1 + sqrt(5)) / 2 * p * entropy(p), {p: UNIT}),
    "Mills": (TAIL, "<=", DENSITY / x, {x: OPEN_RAY}),
    "Euler's limit": ((1 + 1 / x) ** x, "<=", E, {x: (1, oo)}),
    "Bernoulli": ((1 - p) ** x, ">=", 1 - p * x, {p: UNIT, x: (1, oo)}),
}

# More of the same kinds.
OTHERS = {
    "Pinsker with a root": (Abs(p - q), "<=", sqrt(KL / 2), COINS),
    "Pinsker reversed": (KL, "<=", 2 * (p - q) ** 2 / Min(q, 1 - q), COINS),
    "distance against Hellinger": ((p - q) ** 2, "<=", 2 * (1 - AFFINITY), COINS),
    "Jaakkola and Jordan": (
        log(cosh(x)),
        "<=",
        log(cosh(y)) + tanh(y) / (2 * y) * (x**2 - y**2),
        {x: RAY, y: OPEN_RAY},
    ),
    "Okamoto": (KL, ">=", (p - q) ** 2 / (2 * Max(p, q)), COINS),
    "Vajda": (
        KL,
        ">=",
        log((1 + Abs(p - q)) / (1 - Abs(p - q))) - 2 * Abs(p - q) / (1 + Abs(p - q)),
        COINS,
    ),
    "Ordentlich and Weinberger": (
        KL,
        ">=",
        log((1 - q) / q) / (1 - 2 * q) * (p - q) ** 2,
        {p: UNIT, q: Interval.open(0, HALF)},
    ),
    "KL over Hellinger": (KL, ">=", 2 * (1 - AFFINITY), COINS),
    "KL over Bhattacharyya": (KL, ">=", -2 * log(AFFINITY), COINS),
    "KL under Rényi": (KL, "<=", log(p**2 / q + (1 - p) ** 2 / (1 - q)), COINS),
    "Le Cam": (Abs(p - q), "<=", sqrt(1 - AFFINITY**2), COINS),
    "Jensen and Shannon": (
        entropy((p + q) / 2) - (entropy(p) + entropy(q)) / 2,
        "<=",
        log(2) * Abs(p - q),
        COINS,
    ),
    "Fannes": (entropy(p) - entropy(q), "<=", entropy(Abs(p - q)), COINS),
    "Donsker and Varadhan": (p * t - log(1 - q + q * exp(t)), "<=", KL, COINS | {t: LINE}),
    "Poisson over a coin": (1 - p + p * exp(t), "<=", exp(p * (exp(t) - 1)), {p: UNIT, t: LINE}),
    "Bennett for a coin": (CUMULANT, "<=", p * (1 - p) * (exp(t) - 1 - t), {p: UNIT, t: RAY}),
    "chord over exp": (exp(t * x), "<=", 1 - x + x * exp(t), {x: UNIT, t: LINE}),
    "Young for entropy": (x * y, "<=", x * log(x) - x + exp(y), {x: OPEN_RAY, y: LINE}),
    "Young": (x * y, "<=", x**3 / 3 + 2 * y ** Rational(3, 2) / 3, {x: RAY, y: RAY}),
    "two means": (sqrt(x * y), "<=", (x + y) / 2, {x: RAY, y: RAY}),
    "weighted means": (
        x**p * y ** (1 - p),
        "<=",
        p * x + (1 - p) * y,
        {x: OPEN_RAY, y: OPEN_RAY, p: UNIT},
    ),
    "logarithmic mean": (
        sqrt(x * y),
        "<=",
        (x - y) / (log(x) - log(y)),
        {x: OPEN_RAY, y: OPEN_RAY},
    ),
    "Bernoulli, concave": ((1 + x) ** p, "<=", 1 + p * x, {x: RAY, p: UNIT}),
    "misses in n tries": ((1 - p) ** n, "<=", exp(-n * p), {p: UNIT, n: RAY}),
    "misses, by a ratio": ((1 - p) ** n, "<=", 1 / (1 + n * p), {p: UNIT, n: RAY}),
    "Euler's limit at x": ((1 + x / n) ** n, "<=", exp(x), {x: RAY, n: (1, oo)}),
    "subadditive power": ((x + y) ** p, "<=", x**p + y**p, {x: OPEN_RAY, y: OPEN_RAY, p: UNIT}),
    "soft maximum": (log(exp(x) + exp(y)), "<=", Max(x, y) + log(2), {x: LINE, y: LINE}),
    "Chernoff's upper tail": (BENNETT, ">=", Min(x, x**2) / 3, {x: RAY}),
    "Bennett by a logarithm": (BENNETT, ">=", x / 2 * log(1 + x), {x: RAY}),
    "Bennett, sub-gamma": (BENNETT, ">=", 9 * (1 + x / 3 - sqrt(1 + 2 * x / 3)), {x: RAY}),
    "Bernstein's moments": (
        exp(x) - 1 - x,
        "<=",
        x**2 / (2 * (1 - Abs(x) / 3)),
        {x: Interval.open(-3, 3)},
    ),
    "chi-squared's cumulant": (
        -x - log(1 - 2 * x) / 2,
        "<=",
        x**2 / (1 - 2 * x),
        {x: Interval.Ropen(0, HALF)},
    ),
    "Freedman": (exp(x), "<=", 1 + x + (E - 2) * x**2, {x: (-oo, 1)}),
    "Catoni": (-log(1 - x + x**2 / 2), "<=", log(1 + x + x**2 / 2), {x: LINE}),
    "log under a root": (log(1 + x), "<=", x / sqrt(1 + x), {x: RAY}),
    "Padé over log": (log(1 + x), "<=", x * (6 + x) / (6 + 4 * x), {x: RAY}),
    "Steiner": (x ** (1 / x), "<=", exp(1 / E), {x: OPEN_RAY}),
    "least x log x": (x * log(x), ">=", -1 / E, {x: RAY}),
    "Euler's limit from above": ((1 + 1 / x) ** (x + HALF), ">=", E, {x: OPEN_RAY}),
    "misses from below": ((1 - 1 / n) ** (n - 1), ">=", 1 / E, {n: (2, oo)}),
    "a chance of a hit": (1 - exp(-x), ">=", (1 - 1 / E) * Min(1, x), {x: RAY}),
    "entropy over a tent": (entropy(p), ">=", 2 * log(2) * Min(p, 1 - p), {p: UNIT}),
    "entropy over two logs": (entropy(p), ">=", log(p) * log(1 - p), {p: UNIT}),
    "entropy under two logs": (entropy(p), "<=", log(p) * log(1 - p) / log(2), {p: UNIT}),
    "entropy under a power": (
        entropy(p),
        "<=",
        log(2) * (4 * p * (1 - p)) ** (1 / log(4)),
        {p: UNIT},
    ),
    "tanh under its tangent": (Abs(tanh(x)), "<=", Abs(x), {x: LINE}),
    "atanh": (atanh(x), "<=", x / (1 - x**2), {x: Interval.Ropen(0, 1)}),
    "log cosh": (log(cosh(x)), ">=", Abs(x) - log(2), {x: LINE}),
    "a uniform is sub-Gaussian": (sinh(x) / x, "<=", exp(x**2 / 6), {x: OPEN_RAY}),
    "Lazarević": (cosh(x), "<=", (sinh(x) / x) ** 3, {x: OPEN_RAY}),
    "Shafer": (atan(x), ">=", 3 * x / (1 + 2 * sqrt(1 + x**2)), {x: RAY}),
    "Gordon": (TAIL, ">=", x / (1 + x**2) * DENSITY, {x: RAY}),
    "Birnbaum": (TAIL, ">=", 2 / (x + sqrt(x**2 + 4)) * DENSITY, {x: RAY}),
    "Sampford": (TAIL, "<=", 4 / (3 * x + sqrt(x**2 + 8)) * DENSITY, {x: RAY}),
    "Chernoff for a normal": (erfc(x), "<=", exp(-(x**2)), {x: RAY}),
    "Pólya": (erf(x), "<=", sqrt(1 - exp(-4 * x**2 / pi)), {x: RAY}),
    "erf over tanh": (erf(x), ">=", tanh(x), {x: RAY}),
    "strict tangent": (log(1 + x), "<", x, {x: OPEN_RAY}),
}

INEQUALITIES = CLASSICS | OTHERS
