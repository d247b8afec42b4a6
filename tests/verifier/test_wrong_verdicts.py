"""Inputs that could lead `prove`, `identity` or `for_each` to a wrong verdict, kind by kind."""

import math
from fractions import Fraction

import numpy as np
import pytest
import sympy
from sympy import I, Rational, Symbol, exp, log, oo, sqrt, symbols

from verify import for_each, identity, prove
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


@pytest.mark.parametrize(("power", "verdict"), [(3, "exact"), (30, "refuted")])
def test_numpy_integers_that_a_slack_reads_from_outside_do_not_overflow(power, verdict):
    sizes = SIZES.copy()
    for slack in (
        lambda i: 10**18 - sizes[i] ** power,
        lambda i: 10**18 - sum(SIZES[j] ** power for j in range(i + 1)),
        lambda i, given=sizes: 10**18 - (given**power)[i],
    ):
        assert for_each("w", slack, [{"i": i} for i in range(3)]).verdict == verdict
    assert sizes.dtype == SIZES.dtype == int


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


def test_huge_constants_get_an_answer():
    assert prove(log(1 + exp(-(10**4))), ">=", 0).verdict == "proved"
    assert prove(log(2 + exp(-(10**4))), "<=", log(2)).verdict == "refuted"
    assert prove(log(2 + exp(-(10**9))), "<=", log(2)).verdict in ("refuted", "undecided")
    assert not identity(log(1 + exp(-(10**6) * x)), 0, over={x: (1, 2)}).verdict.holds
    assert not identity(log(1 + x**100_000), 0, over={x: (0, "1/2")}).verdict.holds
