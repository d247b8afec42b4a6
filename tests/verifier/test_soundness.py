"""No proof of a false statement and no counterexample to a true one, judged by mpmath."""

import mpmath
import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from sympy import Interval, Rational, Symbol, cos, exp, log, oo, sin, sqrt

import verify
from verify.evidence.formulas import exact, xlogx
from verify.evidence.prover.identities import identity
from verify.evidence.prover.inequalities import prove

x = Symbol("x")
whole, even = Symbol("k", integer=True), Symbol("k", even=True)
ZERO = log(6) - log(2) - log(3)
ENDS = [-oo, -2, -1, Rational(-1, 3), 0, Rational(1, 3), 1, 3, oo]
NUDGES = [0, *(Rational(sign, size) for sign in (1, -1) for size in (7, 1000, 10**9))]
POINTS = [end + nudge for end in [*ENDS[1:-1], -20, 20] for nudge in NUDGES]


@pytest.mark.parametrize(
    ("left", "relation", "right", "over"),
    [
        (log(x) + x, ">=", log(x), {x: (-1, 1)}),
        (1 / x + x, ">", 1 / x, {x: (0, 1)}),
        (9 / (whole - 1) ** 2, "<=", 10, {whole: (1, 4)}),
        (1 / (whole / 3 - Rational(1, 3)) ** 2, "<=", 10, {whole: (1, 4)}),
        ((even - 1) ** 2, ">", 0, {even: (0, 2)}),
    ],
    ids=str,
)
def test_a_counterexample_is_a_point_that_the_statement_covers(left, relation, right, over):
    assert prove(left, relation, right, over=over, max_cells=100).verdict != "refuted"


@pytest.mark.parametrize(
    ("left", "right"),
    [
        (log(x) + 1, log(x)),
        (log(x) - 1, log(x)),
        (log(x) + x**2, log(x)),
        (x**2 / ZERO**2, 0),
        (x + 1 / ZERO, 0),
        (xlogx(-2), xlogx(-2)),
    ],
    ids=str,
)
def test_an_inequality_that_is_nowhere_defined_is_undecided(left, right):
    found = prove(left, ">=", right, over={x: (-2, -1)})
    assert found.verdict == "undecided"
    assert "defined" in found.summary


@pytest.mark.parametrize(
    ("left", "right", "over", "verdict"),
    [
        (log(-x), log(x), (1, 2), "undecided"),
        (log((x - 1) ** 3), 3 * log(1 - x), (0, 1), "undecided"),
        (log(x * (x - 1)), log(x) + log(1 - x), (0, 1), "undecided"),
        (((x + 1) ** 2 - x**2 - 2 * x - 1) / ZERO, 0, (0, 1), "undecided"),
        (log(x) + x, log(x) + sqrt(x**2), (-1, 1), "undecided"),
        (sqrt((1 - 2 * x) ** 2), 1 - 2 * x, (0, 1), "refuted"),
        (sqrt(x**2), x, (-oo, oo), "refuted"),
        (log((x - 1) ** 2), 2 * log(1 - x), (0, 1), "proved"),
        (sin(x) ** 2 + cos(x) ** 2, 1, (0, 1), "proved"),
    ],
    ids=str,
)
def test_an_identity_is_judged_where_both_sides_are_defined(left, right, over, verdict):
    assert identity(left, right, over={x: over}).verdict == verdict


@pytest.mark.parametrize(
    ("right", "over", "error", "message"),
    [
        ("1/0", {x: (0, 1)}, ValueError, "not a number"),
        (0, {"x": (0, 1)}, TypeError, "SymPy symbols"),
        (0, {x: Interval(0, 0.1)}, ValueError, "rounded float"),
    ],
)
def test_bad_input_names_its_cause(right, over, error, message):
    with pytest.raises(error, match=message):
        prove(x, ">=", right, over=over)


def grow(parts):
    unary = [lambda a: a**2, lambda a: a**3, sqrt, lambda a: log(1 + a), lambda a: exp(-a / 9)]
    binary = [lambda a, b: a + b, lambda a, b: a - b, lambda a, b: a * b, lambda a, b: a / b]
    return st.builds(lambda f, a: f(a), st.sampled_from(unary), parts) | st.builds(
        lambda f, a, b: f(a, b), st.sampled_from(binary), parts, parts
    )


leaves = st.sampled_from([x, 1 - x, x - Rational(1, 3)])
formulas = grow(st.recursive(leaves, grow, max_leaves=2))


@st.composite
def statements(draw):
    """Two formulas, often a function and a slightly wrong Taylor polynomial, on a range."""
    low, high = sorted(draw(st.sets(st.sampled_from(ENDS), min_size=2, max_size=2)))
    span, left = Interval(low, high, draw(st.booleans()), draw(st.booleans())), draw(formulas)
    if order := draw(st.integers(0, 3)):
        terms = (left.diff(x, j).subs(x, 0) * x**j / sympy.factorial(j) for j in range(order))
        right = sum(terms) + draw(st.sampled_from([0, 1, -1, Rational(1, 10**6)])) * x**order
    else:
        right = draw(formulas) + draw(st.sampled_from([0, left]))
    assume(not any(side.has(sympy.nan, sympy.zoo, sympy.I, oo, -oo) for side in (left, right)))
    return *draw(st.permutations([left, right])), span


def value(formula, point):
    """None where any part of the formula is not a real number."""
    if formula.is_Atom:
        return mpmath.mpf(formula.subs(x, point).evalf(100))
    parts = [value(part, point) for part in formula.args]
    if None in parts:
        return None
    functions = {"Add": mpmath.fsum, "Mul": mpmath.fprod, "Pow": lambda a: a[0] ** a[1]}
    name = formula.func.__name__
    try:
        found = functions[name](parts) if name in functions else getattr(mpmath, name)(*parts)
    except ZeroDivisionError:
        return None
    return found if isinstance(found, mpmath.mpf) and abs(found) < 1e40 else None


@pytest.mark.slow
@settings(max_examples=100, deadline=None)
@given(statements())
def test_generated_inequalities(statement):
    left, right, span = statement
    found = prove(left, ">=", right, over={x: span}, tight={x: 0}, max_cells=60)
    with mpmath.workdps(100):
        if found.verdict == "proved":
            sides = [(value(left, p), value(right, p)) for p in POINTS if p in span]
            slacks = [a - b for a, b in sides if None not in (a, b)]
            assert min(slacks) > -1e-50
        if "x" in found.counterexample:
            point = exact(found.counterexample["x"])
            assert point in span
            assert value(left, point) < value(right, point)


@pytest.mark.parametrize("arguments", [(100, 30, 0.01), (0, 0, 0.01), (-1, 3, 0.01), (1, 3, 95)])
def test_an_impossible_proportion_is_refused(arguments):
    with pytest.raises(ValueError, match=r"successes <= trials|alpha must"):
        verify.proportion(*arguments)


def test_a_mean_needs_a_level_below_one():
    with pytest.raises(ValueError, match="alpha must"):
        verify.bounded_mean([0, 1], 0, 1, 95)
