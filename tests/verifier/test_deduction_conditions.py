"""False statements that would follow if a fact lost one of its conditions, kind by kind."""

import pytest
import sympy
from sympy import FiniteSet, Function, I, Interval, Rational, Symbol, atanh, exp, log, oo, sqrt

from verify.evidence import formulas
from verify.evidence.deduction import STEP, Total, by_cases, deduce, induction, varying
from verify.evidence.deduction import Statement as S

x, p, q = sympy.symbols("x p q", real=True)
u, n = Symbol("u", nonnegative=True), Symbol("n", integer=True, nonnegative=True)
mu, tau = varying("mu tau", x)
f = Function("f", real=True)
# 10.71 and 424.8, which SymPy's few digits put at or below 0.
LARGE, LARGER = atanh(1 - Rational(1, 10**9)), 10**20 * log(1 + exp(-40))


def proved(fact):
    assert (fact.evidence[-1].verdict == "proved") == all(e.verdict.holds for e in fact.evidence)
    return fact.evidence[-1].verdict == "proved"


def test_an_induction_speaks_of_whole_numbers_only():
    squares = induction(S(u**2, ">=", u), u, [], [])
    assert not proved(deduce(S(u**2, ">=", u, {u: (0, 1)}), squares))
    assert not proved(by_cases(S(u**2, ">=", u), squares))
    assert not proved(deduce(S(Rational(1, 4), ">=", "1/2"), squares.at({u: "1/2"})))
    assert not proved(deduce(S(n**2 / 4, ">=", n / 2), squares.at({u: n / 2})))
    assert proved(deduce(S(n**2, ">=", n), squares.at({u: n})))
    assert proved(deduce(S(u**2, ">=", u, {u: sympy.Naturals}), squares))


@pytest.mark.parametrize(
    "where",
    [{STEP: (3, oo)}, {2 * STEP: (6, oo)}, {p: (3, STEP)}, {STEP: FiniteSet(3, 4)}],
    ids=str,
)
def test_an_induction_needs_every_step(where):
    with pytest.raises(ValueError, match="every step"):
        induction(S(2**n, ">=", n**2), n, [], [], weight=2, where=where)
    with pytest.raises(ValueError, match="values of sums"):
        induction(S(2**n, ">=", n**2), n, [], [], weight=2, known={STEP: 3})


def test_a_step_that_holds_only_later_is_no_step():
    late = deduce(S(STEP**2, ">=", 2 * STEP + 1, {STEP: (3, oo)}))
    assert proved(late)
    assert not proved(induction(S(2**n, ">=", n**2), n, [], [late], weight=2))
    assert not proved(induction(S(2**n, ">=", n**2), n, [], [], weight=2, where={n: (3, oo)}))


def test_what_is_assumed_at_every_step_is_not_met_by_one():
    facts = (
        [S(f(0), ">=", 0).given("")],
        [S(f(STEP + 1), ">=", f(STEP) + mu.func(STEP) - 1).given("")],
    )
    grows = induction(S(f(n), ">=", 0), n, *facts, where={mu.func(STEP): (1, oo)})
    assert proved(grows)
    with pytest.raises(ValueError, match="index"):
        grows.at({STEP: 0})


def test_an_instance_moves_the_ends_of_a_range_too():
    half = deduce(S(p, "<=", q, {p: (0, q)})).at({q: q / 2})
    assert not proved(deduce(S(p, "<=", q / 2, {p: (0, q)}), half))
    assert proved(deduce(S(p, "<=", q / 2, {p: (0, q / 2)}), half))
    equal = deduce(S(p, "<=", q, {p: FiniteSet(q)})).at({q: 0})
    assert not proved(deduce(S(p, "<=", 0, {p: FiniteSet(q)}), equal))


def test_where_and_known_stay_conditions():
    large = deduce(S(x**2, ">=", x), where={x: (1, oo)})
    assert "for x in [1, ∞)" in large.evidence[-1].summary
    assert not proved(deduce(S(x**2, ">=", x, {x: (0, 1)}), large))
    assert not proved(by_cases(S(x**2, ">=", x), large))
    assert not proved(deduce(S(Rational(1, 4), ">=", "1/2"), large.at({x: "1/2"})))
    assert proved(deduce(S(x**2, ">=", x, {x: (2, 3)}), large))
    goal, one = S(Total(mu, x), "<=", 1), {Total(mu, x): 1}
    assert not proved(deduce(goal, deduce(goal, known=one)))
    assert not proved(deduce(goal, deduce(goal, known=one), known={Total(mu, x): q}))
    assert proved(deduce(goal, deduce(goal, known=one), known=one))


def test_the_values_of_an_index_need_not_fall_in_one_case():
    goal = S(abs(Total(x, x)), ">=", Total(abs(x), x))
    cases = [
        deduce(
            S(goal.left, ">=", goal.right, {x: span}),
            S(side * x, ">=", abs(x), {x: span}).checked().summed(x),
            deduce(S(abs(p), ">=", side * p)).at({p: Total(x, x)}),
        )
        for side, span in ((1, (0, oo)), (-1, (-oo, 0)))
    ]
    assert all(map(proved, cases))
    assert not proved(by_cases(goal, *cases))


def test_cases_may_meet_at_a_variable_or_an_irrational_point():
    def covered(*spans):
        return proved(by_cases(S(p, "<=", 1), *(S(p, "<=", 1, {x: s}).given("") for s in spans)))

    assert covered((-oo, q), (q, oo))
    assert not covered((-oo, q), (q + 1, oo))
    assert covered((-oo, LARGER), (400, oo))
    assert not covered((-oo, 400), (LARGER, oo))


def test_the_sign_of_a_constant_comes_from_balls():
    for constant in (LARGE, LARGER - 1):
        assert not proved(deduce(S(constant, "<=", 0)))
        assert not proved(deduce(S(constant * u, "<=", 0)))
        assert not proved(deduce(S(-constant, ">=", 0), deduce(S(1, ">=", 0)).times(-constant)))
        assert not proved(deduce(S(-constant, ">=", 0), deduce(S(u, ">=", 0)).at({u: -constant})))
        assert proved(deduce(S(constant * u, ">=", 0)))


@pytest.mark.parametrize("true", [sympy.Max(x, 1) - x, abs(x) - x, sqrt(x**2) - x], ids=str)
@pytest.mark.parametrize("constant", [LARGE, LARGER], ids=["atanh", "log"])
def test_an_instance_picks_no_branch_by_rounding(true, constant):
    instance = S(true, "=", 0, {x: (1, oo)}).checked().at({x: constant})
    assert instance.statement.left == 0


def test_what_sympy_would_round_is_refused():
    step = sympy.Piecewise((1, x > 1), (0, True))
    with pytest.raises(ValueError, match="by rounding"):
        S(step, "<=", 1).given("").at({x: LARGER})
    with pytest.raises(ValueError, match="misjudges the sign"):
        deduce(S(mu / LARGER, ">=", 0)).summed(x)
    for constant in (LARGE, LARGER):
        with pytest.raises(ValueError, match="misjudges the sign"):
            deduce(S((constant * u) ** 2, ">=", 0)).through(sqrt)
        with pytest.raises(ValueError, match="misjudges the sign"):
            S(exp(x), ">=", 1 + x).given("").at({x: constant})


@pytest.mark.parametrize(
    "over",
    [
        {x: (1, 0)},
        {x: Interval.open(1, 1)},
        {x: (LARGE, 0)},
        {x: (LARGER, 1)},
        {x: (q + 1, q)},
        {x: (q, 0), q: (1, 2)},
        {u: (-2, -1)},
        {n: ("1/3", "2/3")},
        {x**2: (-2, -1)},
        {1: (2, 3)},
    ],
    ids=str,
)
def test_an_empty_range_is_refused(over):
    with pytest.raises(ValueError, match=r"low < high|is empty"):
        S(1, "<=", 0, over)
    for rule in (deduce, by_cases):
        with pytest.raises(ValueError, match=r"low < high|is empty"):
            rule(S(1, "<=", 0), where=over)


def test_a_fact_says_nothing_where_it_is_undefined():
    for undefined in (atanh(x), formulas.xlogx(x), sympy.acosh(x), sympy.tan(x)):
        odd = S(undefined, ">=", p).given(""), S(undefined, "<=", 0).given("")
        assert not proved(deduce(S(p, "<=", 0), *odd))
    zero = log(6) - log(2) - log(3)
    assert not proved(deduce(S(1 / zero, "<=", 1 / zero)))
    assert not proved(deduce(S(log(x), "<=", log(x), {x: (-2, -1)})))
    assert not proved(deduce(S(u**q, ">", 0, {q: (0, 1)}), max_work=20_000))


@pytest.mark.parametrize(
    ("fact", "basis"),
    [
        (lambda: deduce(S(1, "<=", 0), S(1, "<=", 0).given("a hunch")), "cited"),
        (lambda: deduce(S(1, "<=", 0), S(1, "<=", 0).by("a hunch")), "argued"),
        (lambda: deduce(S(1, "<=", 0), S(1, "<=", 0).by("this", S(0, "<", 1).check())), "cited"),
        (lambda: deduce(S(Total(mu, x), "=", 2), known={Total(mu, x): 2}), "cited"),
        (lambda: deduce(S(x, "<=", 0), where={x: (-1, 0)}), "cited"),
        (lambda: by_cases(S(x, "<=", 0), S(x, "<=", 0).given("a hunch")), "cited"),
        (lambda: induction(S(n, "<=", 0), n, [], [S(1, "<=", 0).given("a hunch")]), "cited"),
        (lambda: induction(S(n**2, ">=", n), n, [], []), "computed"),
    ],
)
def test_only_what_takes_nothing_on_trust_is_computed(fact, basis):
    assert proved(found := fact())
    assert found.evidence[-1].basis == basis


nonzero, even = Symbol("z", real=True, nonzero=True), Symbol("k", even=True)
wild = Symbol("w", transcendental=True, real=True)


@pytest.mark.parametrize(
    ("true", "values", "cause"),
    [
        (S(x + 1, ">", x), {x + 1: 0}, "is a formula"),
        (S(Total(2 * mu, x), "=", 2 * Total(mu, x)), {Total(mu, x): 0}, "is a formula"),
        (S(f(n + 1), ">=", f(n)), {f(n): 100}, "alone"),
        (S(x**2, ">=", 0), {x: I}, "not a real number"),
        (S(1 / x**2, ">", 0), {x: 0}, "not a real number"),
        (S(nonzero**2, ">", 0), {nonzero: 0}, "is nonzero"),
        (S((even - 1) ** 2, ">", 0), {even: 1}, "is even"),
        (S((wild - 1) ** 2, ">", 0), {wild: 1}, "is not"),
        (S(sympy.Sum(u, (n, 1, 2)), "=", 2 * u), {u: n}, "index"),
        (S(u, ">=", 0), {Symbol("u"): 1}, "two different symbols"),
    ],
)
def test_an_instance_keeps_what_was_assumed(true, values, cause):
    with pytest.raises(ValueError, match=cause):
        true.given("true").at(values)


def test_two_symbols_of_one_name_are_refused():
    with pytest.raises(ValueError, match="two different symbols are named u"):
        deduce(S(Symbol("u"), ">=", 0), deduce(S(u, ">=", 0)))


def test_a_deduction_keeps_to_its_work():
    many = sympy.symbols("a:12", positive=True)
    huge = S(sum(many) ** 40, ">=", sum(a**40 for a in many))
    hard = S(exp(x), ">=", 1 + x + x**2 / 2 + x**3 / 6)
    for found in (
        deduce(huge),
        by_cases(huge, huge.given("").times(2)),
        deduce(hard, max_work=300),
    ):
        assert found.evidence[-1].verdict == "undecided"
    assert "larger max_work" in deduce(huge).evidence[-1].summary
    assert proved(deduce(hard))


def test_a_definition_cannot_narrow_the_goal():
    with pytest.raises(ValueError, match="goal's range"):
        deduce(S(x, "<=", 1, {x: (0, 10)}), where={x: (0, 1)})


@pytest.mark.parametrize("variable", [x, Symbol("j", integer=True)])
def test_induction_reaches_no_negative_number(variable):
    with pytest.raises(ValueError, match="no negative number"):
        induction(S(variable, ">=", 0), variable, [], [])


def test_induction_keeps_its_counter_out_of_the_goal():
    with pytest.raises(ValueError, match="free of"):
        induction(S(n, ">=", 0, {STEP: (0, 1)}), n, [], [])
    with pytest.raises(ValueError, match="free of"):
        induction(S(n * (STEP - n + 1), ">=", 0), n, [], [])
