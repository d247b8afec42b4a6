"""Inputs that could lead `prove`, `identity` or `for_each` to a wrong verdict, kind by kind."""

import math
from fractions import Fraction

import numpy as np
import pytest
import sympy
from sympy import I, Rational, Symbol, exp, log, oo, sqrt, symbols

from verify import for_each, identity, prove
from verify.evidence import formulas
from verify.evidence.formulas import exact
from verify.evidence.rewriting.cancelling import cancels

x, y = symbols("x y")
positive = Symbol("x", positive=True)


@pytest.mark.parametrize(
    ("slack", "value"),
    [
        (lambda n: 10**18 - n**30, np.int64(8)),
        (lambda n: 100 - n * n, np.uint8(16)),
        (lambda n: 10**18 - n**30, np.array(8)),
        (lambda n: 10**18 - (n**30).sum(), np.array([2, 8])),
        (lambda n: 10**18 - n[0]["k"] ** 30, ({"k": np.int32(8)},)),
        (lambda n: 10**18 - n.numerator**30, Fraction(np.int64(8), np.int64(3))),
    ],
)
def test_numpy_integers_in_a_case_do_not_overflow(slack, value):
    assert for_each("w", slack, [{"n": value}]).verdict == "refuted"


SIZES = np.array([2, 3, 8])


def test_numpy_integers_that_a_slack_reads_from_outside_are_refused():
    with pytest.raises(TypeError, match="overflow"):
        for_each("w", lambda i: 10**18 - SIZES[i] ** 30, [{"i": 2}])
    found = for_each("w", lambda i, sizes: 10**18 - sizes[i] ** 30, [{"i": 2, "sizes": SIZES}])
    assert found.verdict == "refuted"


@pytest.mark.slow
def test_the_index_of_a_sum_has_neither_one_value_nor_a_range():
    k = sympy.Symbol("k", integer=True)
    for term in (k**300, sympy.exp(-300 * k)):
        assert identity(sympy.Sum(term, (k, 1, 2)), sympy.Sum(term, (k, 2, 3))).verdict != "proved"
    assert identity(sympy.Sum(k**300, (k, 1, 2)), 1 + 2**300).verdict == "proved"
    total = sympy.Sum(sympy.log(k**2) - 2 * sympy.log(k), (k, -2, -1))
    assert not cancels(total, {k: (1, 2)})


def test_a_root_of_huge_degree_is_enclosed():
    root = x ** Rational(1, 10**30)
    assert prove(root, "<=", 1 + Rational(1, 10**30), over={x: (0, 2)}).verdict == "proved"
    assert prove(root, "<=", 1 + Rational(1, 10**31), over={x: (0, 2)}).verdict == "refuted"


@pytest.mark.slow
def test_many_variables_stay_within_the_limits_of_work():
    many = sympy.symbols("a:30")
    over = dict.fromkeys(many, (0, 1))
    found = prove(many[0] ** 2 + sum(many[1:]), "<=", 30, over=over, max_cells=5)
    assert found.verdict == "proved"


def test_a_slack_computed_in_numpy_integers_is_refused():
    with pytest.raises(TypeError, match="overflow"):
        for_each("w", lambda n: 10**18 - np.int64(n) ** 30, [{"n": 8}])


@pytest.mark.parametrize("v", [x, positive])
def test_a_hint_outside_the_range_proves_nothing_false(v):
    power = Rational(7, 2)
    slack = ((v**2 + y**2) ** power - (1 + y**2) ** power - v**7 - 1) / 7 + 1000 * y**2 * (v + 1)
    found = prove(slack, ">=", 0, over={v: (1, 2), y: (-1, 1)}, tight={v: -1, y: 0})
    assert found.verdict == "refuted"


@pytest.mark.parametrize("is_open", [False, True])
def test_a_hint_at_an_end_in_disguise_proves_no_strict_inequality_there(is_open):
    over, tight = {x: sympy.Interval(log(6), 3, is_open)}, {x: log(2) + log(3)}
    found = prove((x - log(6)) ** 2, ">", 0, over=over, tight=tight, max_cells=100)
    assert (found.verdict == "proved") == is_open


def test_a_power_of_zero_is_not_taken_for_continuous():
    power, over = formulas.Max(x, 0) ** y, {x: (-1, 1), y: (0, 1)}  # It is 1 at x = -1, y = 0.
    assert prove(x * power, ">=", 0, over=over, max_cells=50).verdict != "proved"
    assert prove(x * power, ">=", 0, over=over | {y: (1, 2)}).verdict == "proved"


def test_a_symbol_that_prints_as_a_dummy_does_is_refused():
    dummy, symbol = sympy.Dummy("x"), Symbol("_x")
    with pytest.raises(ValueError, match="two different symbols"):
        identity(formulas.Max(dummy, symbol + 900), symbol + 900)


@pytest.mark.parametrize(
    "huge",
    [sympy.binomial(x, 10**8), sympy.factorial(x + 10**8), sympy.sin(x) * x**10**10],
    ids=str,
)
def test_a_huge_argument_is_not_worked_out(huge):
    whole = Symbol("n", integer=True)
    for v in x, whole:
        found = identity(huge.subs(x, v), v, over={v: (3, 9)}, max_work=1000)
        assert found.verdict == "undecided"


@pytest.mark.parametrize(
    ("left", "right"),
    [
        (log(exp(I * x)) / I, x),
        (sqrt(exp(2 * I * x)) * exp(-I * x), 1),
        (log(exp(sqrt(-x))) / sqrt(-x), 1),
    ],
    ids=str,
)
def test_a_complex_branch_proves_no_identity(left, right):
    assert identity(left, right, over={x: (0, 100)}).verdict == "undecided"


@pytest.mark.parametrize("rounded", [2 / 3, math.e, 0.1 + 0.2, np.float64(1 / 3), np.float32(0.1)])
def test_a_rounded_float_decides_only_with_room_to_spare(rounded):
    literal = Rational(str(float(rounded)))
    for gap, verdict in [
        (0, "undecided"),
        (Rational(1, 100), "proved"),
        (-Rational(1, 100), "refuted"),
    ]:
        as_end = prove(x, "<=", literal + gap, over={x: (0, rounded)}, tight={x: rounded})
        as_side = prove(rounded, ">=", x, over={x: (0, literal - gap)})
        assert as_end.verdict == as_side.verdict == verdict
        assert ("rounded float" in as_end.summary) == (gap == 0)
    assert identity(rounded, literal).verdict == "undecided"
    assert identity(literal + 1, rounded).verdict == identity(rounded, x).verdict == "refuted"


def test_a_rounded_float_is_not_the_number_it_stands_for():
    almost = Rational(4, 9) - Rational(1, 10**17)
    assert prove(x**2, "<=", almost, over={x: (0, 2 / 3)}).verdict == "undecided"
    assert prove(exp(x), "<=", math.e, over={x: (0, 1)}).verdict == "undecided"


def test_short_floats_and_numpy_scalars_are_exact():
    assert exact(np.float64(0.1)) == Rational(1, 10)
    assert exact(2.0**-40) == Rational(1, 2**40)
    assert exact(np.int64(8)) ** 30 == 2**90


@pytest.mark.parametrize(
    ("declared", "slack", "span"),
    [
        ({"positive": True}, lambda v: v - log(1 + v), (0, oo)),
        ({"negative": True}, lambda v: exp(v) - 1 - v, (-oo, 0)),
        ({"nonzero": True}, lambda v: exp(v) - 1 - v, (-1, 1)),
        ({"noninteger": True}, lambda v: (v - 1) ** 2, (0, 2)),
        ({"composite": True}, lambda v: (v - 5) ** 2, (4, 6)),
    ],
)
def test_a_counterexample_has_what_was_declared(declared, slack, span):
    v = Symbol("v", **declared)
    assert prove(slack(v), ">", 0, over={v: span}, max_cells=100).verdict != "refuted"


@pytest.mark.slow
def test_huge_constants_get_an_answer():
    assert prove(log(1 + exp(-(10**4))), ">=", 0).verdict == "proved"
    assert prove(log(2 + exp(-(10**4))), "<=", log(2)).verdict == "refuted"
    assert prove(log(2 + exp(-(10**9))), "<=", log(2)).verdict in ("refuted", "undecided")
    assert not identity(log(1 + exp(-(10**6) * x)), 0, over={x: (1, 2)}).verdict.holds
    assert not identity(log(1 + x**100_000), 0, over={x: (0, "1/2")}).verdict.holds


# 424.8 and 10.71, which SymPy's few digits put at 0 and below it.
LARGER, LARGE = 10**20 * log(1 + exp(-40)), sympy.atanh(1 - Rational(1, 10**9))


def test_our_steps_and_corners_do_not_round():
    assert prove(formulas.Max(LARGER, 1), "<=", 1).verdict == "refuted"
    assert prove(formulas.Min(LARGER, 1), "<=", 1).verdict == "proved"
    assert prove(formulas.Max(LARGER, 1, x), "<=", 2, over={x: (0, 1)}).verdict == "refuted"
    assert (
        prove(formulas.Abs(LARGE * positive), "<=", 0, over={positive: (1, 2)}).verdict == "refuted"
    )
    assert formulas.Max(x, 1).subs(x, LARGER) == LARGER
    assert (formulas.floor(LARGER), formulas.ceiling(LARGER)) == (424, 425)
    assert (formulas.sign(LARGE), formulas.Abs(-LARGE)) == (1, LARGE)
    assert (
        identity(formulas.Max(x, y) - formulas.Min(x, y), formulas.Abs(y - x)).verdict == "proved"
    )


def test_a_maximum_that_sympy_left_alone_stays_right():
    assert prove(sympy.Max(LARGER, 1, evaluate=False), "<=", 1).verdict == "refuted"
    assert identity(
        sympy.Max(sympy.pi, sympy.sin(x) ** 2 + sympy.cos(x) ** 2), sympy.pi
    ).verdict.holds


def test_a_range_that_sympy_takes_for_forward_is_refused():
    with pytest.raises(ValueError, match="low < high"):
        prove(x, "<=", -5, over={x: (LARGE, 0)})


n, j = symbols("n j", integer=True, nonnegative=True)


@pytest.mark.parametrize(
    ("left", "right", "first"),
    [
        (sympy.binomial(n - 1, n - 1), 1, 1),
        (sympy.Sum(1, (j, 3, n)), n - 2, 2),
        (sympy.Sum(1, (j, 0, n / 2)), n / 2 + 1, None),
        (sympy.Product(2, (j, 3, n)), 2 ** (n - 2), 2),
        (sympy.binomial(n, 2) + sympy.Sum(j, (j, n, 20)), 210, None),
        (sympy.Sum(sympy.binomial(j - 1, j - 1), (j, 0, n)), n + 1, None),
        (sympy.Sum((-1) ** j * sympy.binomial(n, j), (j, 0, n)), 0, None),
    ],
    ids=str,
)
def test_no_convention_at_the_edge_of_a_range_proves_an_identity(left, right, first):
    assert identity(left, right, over={n: (0, 30)}).verdict != "proved"
    assert first is None or identity(left, right, over={n: (first, 30)}).verdict == "proved"


@pytest.mark.slow
def test_an_identity_keeps_to_its_work():
    many = symbols("a:12")
    slow = sympy.Sum(sympy.sin(j) ** 2 + 1 / (j + x), (j, 1, 3000))
    for left in ((sum(many) + 1) ** 60 - (sum(many) ** 2 + 2 * sum(many) + 1) ** 30, slow):
        assert identity(left, 0, over={x: (1, 2)}, max_work=20_000).verdict == "undecided"
    huge = sympy.factorial(n + 1) - (n + 1) * sympy.factorial(n)
    assert identity(huge, 0, over={n: (10**9, 10**10)}).verdict == "proved"
