import math
from fractions import Fraction

import mpmath
import pytest
import sympy
from flint import arb
from hypothesis import given
from hypothesis import strategies as st
from sympy import Rational, exp, log, oo, sqrt, symbols

from verify.evidence.arithmetic.intervals import Enclosure, enclose, evaluate
from verify.evidence.arithmetic.operations import Bounds, Undefined
from verify.evidence.formulas import Phi, exact, kl, log1p_ratio, show, xlogx
from verify.evidence.prover.taylor import SlopeBounds

x, y = symbols("x y", real=True)

FORMULAS = [
    x * y - x**2 + y**3,
    (x - y) ** 4 / (1 + x**2),
    x / (y - 5) + 1 / (x + 5) ** 3,
    exp(-x * y) - log(5 + x) * y,
    sqrt(x + 4) - (y + 5) ** Rational(-2, 3),
    (x + 5) ** y,
    Phi(x - 2 * y) - x / 5,
    xlogx((x + 4) / 8) + xlogx(y**2),
    log1p_ratio(x / 5) * y,
]
REFERENCE = {
    "Phi": mpmath.ncdf,
    "xlogx": lambda t: t * mpmath.log(t) if t else 0,
    "log1p_ratio": lambda t: mpmath.log1p(t) / t if t else 1,
}
triples = st.lists(st.integers(-64, 64).map(lambda i: i / 16), min_size=3, max_size=3).map(sorted)


def span(low, high):
    return Bounds(enclose(exact(low)).low, enclose(exact(high)).high)


@pytest.mark.parametrize("formula", FORMULAS, ids=str)
def test_bounds_hold_mpmaths_value_at_any_point_of_any_box(formula):
    reference = sympy.lambdify([x, y], formula, [REFERENCE, "mpmath"])
    plain, sharpened = Enclosure(formula, [x, y]), SlopeBounds(formula, [x, y])

    @given(triples, triples)
    def check(xs, ys):
        box = [span(t[0], t[2]) for t in (xs, ys)]
        with mpmath.workdps(60):
            value = reference(mpmath.mpf(xs[1]), mpmath.mpf(ys[1]))
            value = arb(mpmath.nstr(value, 50), 1e-40)
        for bounds in (plain(*box), sharpened(*box)):
            assert not value < bounds.low
            assert not value > bounds.high

    check()


@pytest.mark.parametrize(
    ("formula", "low", "high", "expected"),
    [
        (1 / sqrt(x), 4, oo, (0, 0.5)),
        (1 / x, -oo, 0, (-math.inf, 0)),
        (x**2, -oo, 3, (0, math.inf)),
        (x**3, -oo, 2, (-math.inf, 8)),
        (exp(x), -oo, 0, (0, 1)),
        (log(x), 0, 1, (-math.inf, 0)),
        (Phi(x), -oo, oo, (0, 1)),
        (xlogx(x), 0, 1, (-1 / math.e, 0)),
        (xlogx(x), 1, oo, (0, math.inf)),
        (log1p_ratio(x), 0, oo, (0, 1)),
    ],
    ids=str,
)
def test_infinite_and_singular_ends(formula, low, high, expected):
    assert tuple(map(float, Enclosure(formula, [x])(span(low, high)))) == pytest.approx(expected)


@pytest.mark.parametrize("formula", [1 / x, log(x), sqrt(x), xlogx(x), log1p_ratio(x)], ids=str)
def test_leaving_the_domain_is_noticed(formula):
    with pytest.raises(Undefined):
        Enclosure(formula, [x])(span(-1, 1))


def test_a_pole_is_not_continuous():
    with pytest.raises(Undefined):
        Enclosure(1 / x**2, [x])(span(-1, 1), continuous=True)


def test_an_undefined_constant_is_nan():
    assert evaluate(log(Phi(0) - 1)).is_nan()


@pytest.mark.parametrize("formula", [Phi(x), xlogx(x), log1p_ratio(x)], ids=str)
def test_derivatives_agree_with_numerical_ones(formula):
    expected = mpmath.diff(REFERENCE[formula.func.__name__], mpmath.mpf("0.3"))
    assert float(evaluate(formula.diff(x).subs(x, exact(0.3)))) == pytest.approx(float(expected))


def test_kl_as_a_formula_is_in_bits():
    assert float(evaluate(kl(0, "1/4"))) == pytest.approx(math.log2(4 / 3))


def test_decimals_are_read_and_shown_exactly():
    assert exact(0.1) == exact("1/10") == exact(Fraction(1, 10))
    assert exact(-math.inf) == -oo
    assert exact(4.5e16) == 45 * 10**15
    assert show(exp(exact(-8.23))) == "exp(-8.23)"
    assert show(exact(10**20 + 1)) == "100000000000000000001"
    assert show(x ** exact("1/3")) == "x^(1/3)"
