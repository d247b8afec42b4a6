from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sympy import Interval, Rational, Symbol, exp, log, oo, pi, sin, sqrt, symbols

from verify.evidence.formulas import Phi, exact, kl, xlogx
from verify.evidence.prover.identities import identity
from verify.evidence.prover.inequalities import prove, side_condition, sufficient

x, y = symbols("x y", real=True)
n = Symbol("n", positive=True)
TINY = Rational(1, 10**12)


@pytest.mark.parametrize(
    ("left", "relation", "right", "verdict"),
    [
        (exp(pi), ">", pi ** exp(1), "proved"),
        (exp(pi * sqrt(163)), ">=", 262537412640768744, "refuted"),
        (exp(TINY**20), ">", 1, "proved"),
        (log(6), "<=", log(2) + log(3), "proved"),
        (log(6), "<", log(2) + log(3), "refuted"),
        (log(Phi(0) - 1), "<", 0, "undecided"),
    ],
    ids=str,
)
def test_constants(left, relation, right, verdict):
    assert prove(left, relation, right).verdict == verdict


def test_the_margin_is_the_least_slack_and_says_where():
    found = prove(x * exp(-x), "<", 0.4, over={x: (0, 10)})
    assert (found.verdict, found.margin.at) == ("proved", "x = 1")
    assert found.margin.value == pytest.approx(0.4 - 0.36787944117)


@pytest.mark.slow
@given(
    st.fractions(-1, 1, max_denominator=97),
    st.fractions(-1, 1, max_denominator=97),
    st.sampled_from([-1, 1]),
)
def test_a_narrow_dip_decides_the_verdict(a, b, side):
    bowl = (x - a) ** 2 + (y - b) ** 2 + Fraction(side, 10**6)
    found = prove(bowl, ">=", 0, over={x: (-1, 1), y: (-1, 1)})
    assert found.verdict == ("proved" if side > 0 else "refuted")
    if side < 0:
        assert bowl.subs({v: exact(found.counterexample[str(v)]) for v in (x, y)}) < 0


def test_a_failure_far_out_on_an_unbounded_range_is_found():
    found = prove(log(n), "<=", 200, over={n: (1, oo)})
    assert found.verdict == "refuted"
    assert log(exact(found.counterexample["n"])) > 200


def test_a_failure_beyond_reach_is_not_proved():
    assert prove(log(n), "<=", 10**4, over={n: (1, oo)}).verdict == "undecided"


def test_a_margin_at_infinity_is_a_limit():
    found = prove(1 + 1 / n, ">", 0.5, over={n: (1, oo)})
    assert (found.margin.value, found.margin.at) == (pytest.approx(0.5), "n → ∞")


@pytest.mark.parametrize(
    ("slack", "over", "tight"),
    [
        (exp(x) - 1 - x, {x: (-oo, oo)}, {x: 0}),
        (x**3 / 3 - x**2 / 2 + x - log(1 + x), {x: Interval.open(-1, oo)}, {x: 0}),
        (exp(x) - exp(Rational(1, 3)), {x: ("1/3", 1)}, {x: "1/3"}),
        (exp(Rational(1, 3)) - exp(x), {x: (0, "1/3")}, {x: "1/3"}),
        (kl(x, y) - 2 * (x - y) ** 2, {x: (0.1, 0.9), y: (0.1, 0.9)}, {x: y}),
        ((x * y) ** 2 - x * y + log(1 + x * y), {x: (-0.5, 0.5), y: (-1, 1)}, {x: 0, y: 0}),
    ],
    ids=str,
)
def test_equality_cases_are_proved_and_a_hair_less_is_refuted(slack, over, tight):
    found = prove(slack, ">=", 0, over=over, tight=tight)
    assert (found.verdict, found.margin.value) == ("proved", 0)
    assert prove(slack, ">=", TINY, over=over, tight=tight).verdict == "refuted"


@pytest.mark.parametrize(
    ("slack", "over"),
    [(x**3, (-1, 1)), (x**3, (-1, 0)), (x**2 * (x - TINY), (0, 1)), (x**2 - TINY * x, (0, 1))],
    ids=str,
)
def test_naming_a_place_of_equality_proves_nothing_false(slack, over):
    assert prove(slack, ">=", 0, over={x: over}, tight={x: 0}).verdict == "refuted"


def test_a_wrong_place_of_equality_does_not_set_the_margin():
    assert prove(x**2 + 1, ">=", 0, over={x: (-1, 1)}, tight={x: 0}).margin.value == 1
    assert prove(x**2, ">=", 0, over={x: (1, 2)}, tight={x: 0}).margin.value == 1


def test_subdivision_alone_stops_at_an_unnamed_equality():
    found = prove(exp(x - pi), ">=", 1 + x - pi, over={x: (0, 4)}, max_cells=300, max_work=1)
    assert found.verdict == "undecided"
    assert "near x = 3.14" in found.summary


def test_open_ends_hold_no_counterexample():
    assert prove(x, ">", 0, over={x: (0, 1)}).verdict == "refuted"
    assert prove(x, ">", 0, over={x: Interval.Lopen(0, 1)}, tight={x: 0}).verdict == "proved"


def test_an_integer_variable_fails_only_at_integers():
    k = Symbol("k", integer=True)
    assert not prove(k * (k - 1), ">=", 0, over={k: (0, 3)}, max_cells=200).counterexample
    assert prove(k**2, "<", 5, over={k: (0, 3)}).counterexample == {"k": "3"}


def test_slopes_are_not_followed_across_a_pole():
    assert prove(-1 / x, ">=", -2, over={x: (-1, 1)}).verdict == "refuted"


def test_a_formula_that_is_nowhere_defined_is_not_proved():
    assert prove(sqrt(x), ">=", 0, over={x: (-2, -1)}, max_cells=50).verdict == "undecided"


def test_a_failed_sufficient_condition_refutes_nothing():
    failed = sufficient(prove(2, "<", 1))
    assert (failed.verdict, failed.counterexample) == ("undecided", {})
    held = side_condition(prove(1, "<", 2))
    assert (held.verdict, held.margin) == ("proved", None)


@pytest.mark.parametrize(
    ("left", "relation", "options", "message"),
    [
        (x, "=<", {"over": {x: (0, 1)}}, "relation must be"),
        (x * y, "<", {"over": {x: (0, 1)}}, "no range is given for y"),
        (0.1 * x, "<", {"over": {x: (0, 1)}}, "rounded float"),
        (sin(x), "<", {"over": {x: (0, 1)}}, "cannot enclose sin"),
        (x, "<", {"over": {x: (1, 0)}}, "low < high"),
        (n, "<", {"over": {n: (-1, 1)}}, "contradicts the sign"),
        (x, "<", {"over": {x: (0, 1)}, "tight": {x: 0}}, "strict"),
        (x, "<=", {"over": {x: (0, 1)}, "tight": {y: 0}}, "y needs a range"),
        (x, "<=", {"over": {x: (0, 1)}, "max_cells": 0}, "max_cells"),
    ],
    ids=str,
)
def test_bad_input_names_its_cause(left, relation, options, message):
    with pytest.raises(ValueError, match=message):
        prove(left, relation, 2, **options)


@pytest.mark.parametrize(
    ("left", "right", "over", "verdict"),
    [
        ((x + y) ** 2, x**2 + 2 * x * y + y**2, {}, "proved"),
        ((x + y) ** 2, x**2 + y**2, {}, "refuted"),
        (log((1 - x) ** n * (1 + x) ** n), n * log(1 - x**2), {x: (0, 1)}, "proved"),
        (xlogx(x / 2), x / 2 * (log(x) - log(2)), {x: (0, 1)}, "proved"),
        (Phi(x) + Phi(-x), 1, {}, "proved"),
        (log(x**2), 2 * log(-x), {x: (-2, -1)}, "proved"),
        (sqrt(x**2), x, {}, "refuted"),
        (log(1 + n), n, {}, "refuted"),
        (log(x * y), log(x) + log(y), {x: (-1, 1), y: (-1, 1)}, "undecided"),
    ],
    ids=str,
)
def test_identities(left, right, over, verdict):
    assert identity(left, right, over=over).verdict == verdict
