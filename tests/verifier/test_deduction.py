"""Deductions accept right certificates and no wrong ones."""

from fractions import Fraction

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import FiniteSet, Function, Interval, Rational, exp, log, oo, sqrt, symbols

from verify.evidence.deduction import (
    STEP,
    Statement,
    Total,
    by_cases,
    deduce,
    induction,
    linear,
    settled,
    varying,
)
from verify.evidence.record import Evidence, Verdict, basis_of, verdict_of

a, b, x, y = symbols("a b x y", real=True)
t, n = symbols("t n", positive=True)
m = symbols("m", integer=True, positive=True)
mu, tau = varying("mu tau", x)
TINY = Rational(1, 10**30)


def known(*statement):
    return Statement(*statement).given("assumed")


def proved(fact):
    return verdict_of(fact.evidence) is Verdict.PROVED


@pytest.mark.parametrize(
    ("goal", "facts"),
    [
        pytest.param((a, "<=", 1 - TINY), [known(a, "<=", 1)], id="a constant too good"),
        pytest.param((a, "<", 1), [known(a, "<=", 1)], id="strict from weak"),
        pytest.param((a, "=", 1), [known(a, ">=", 1)], id="equal from unequal"),
        pytest.param((a, "<=", 1), [known(b, "<=", 1)], id="another quantity"),
        pytest.param((-a, "<=", -1), [known(a, "<=", 1).times(-1)], id="a negative weight"),
        pytest.param((a * b, "<=", b), [known(a, "<=", 1).times(b)], id="a weight of any sign"),
        pytest.param(
            (a, "<=", 0, {b: (0, 1)}), [known(a * b, "<=", 0).times(1 / b)], id="dividing by zero"
        ),
        pytest.param((a, "=", 0), [known(a * b, "=", 0).times(1 / b)], id="an equation, by zero"),
        pytest.param(
            (b, ">=", 0), [known(sqrt(b), ">=", 0).times(sqrt(b))], id="a fact that is undefined"
        ),
        pytest.param((0, "<", 0), [known(a, "<", 1).times(0)], id="strict times zero"),
        pytest.param((a, "<=", 1, {t: (0, 2)}), [known(a, "<=", 1, {t: (0, 1)})], id="range"),
        pytest.param(
            (a, "<=", 1, {b: (0, 1)}),
            [known(a, "<=", 1, {b: Interval.Ropen(0, 1)})],
            id="an open end",
        ),
        pytest.param((a, ">", 0), [known(t, ">", 0).at({t: a})], id="a symbol's assumption"),
        pytest.param((Total(mu, x), ">", 0), [known(mu, ">", 0).summed(x)], id="an empty sum"),
        pytest.param((Total(mu, x), "<=", 1), [known(mu, "<=", 1).summed(x)], id="a sum of ones"),
        pytest.param((sqrt(a), "<=", 1), [known(a, "<=", 1).through(sqrt)], id="a root's domain"),
    ],
)
def test_a_wrong_certificate_is_undecided(goal, facts):
    assert verdict_of(deduce(Statement(*goal), *facts).evidence) is Verdict.UNDECIDED


def test_gibbs_inequality_on_any_domain():
    tangent = known(-log(t), ">=", 1 - t).at({t: tau / mu}).times(mu).summed(x)
    goal, masses = Statement(Total(mu * log(mu / tau), x), ">=", 0), {Total(mu, x): 1}
    assert proved(deduce(goal, tangent, known={**masses, Total(tau, x): 1}))
    assert not proved(deduce(goal, tangent, known={**masses, Total(tau, x): 1 + TINY}))
    assert not proved(deduce(goal, tangent, known=masses))


def test_misuse_is_refused():
    with pytest.raises(ValueError, match="before the sum"):
        known(Total(a * mu, x), "=", a).at({a: tau})
    with pytest.raises(ValueError, match="whole number"):
        known(m, ">=", 1).at({m: t})
    with pytest.raises(ValueError, match="increasing"):
        known(a, "<=", b).through(sympy.cos)


def test_a_fact_passes_on_its_basis_and_its_failure():
    goal = Statement(exp(a), "<=", 3)
    for fact, basis in [
        (known(a, "<=", 1), "cited"),
        (Statement(a, "<=", 1).cited("a theorem"), "cited"),
        (Statement(a, "<=", 1).argued("a step"), "argued"),
    ]:
        found = deduce(goal, deduce(fact.statement, fact).through(exp)).evidence
        assert (verdict_of(found), basis_of(found)) == ("proved", basis)
    assert not proved(deduce(Statement(1, "<=", 0), Statement(1, "<=", 0).checked()))


@pytest.mark.parametrize(("start", "slope", "holds"), [(0, 2, True), (1, 2, False), (0, 3, False)])
def test_induction_needs_its_start_and_its_step(start, slope, holds):
    f = Function("f", real=True)
    facts = [known(f(0), "<=", start)], [known(f(STEP + 1), "<=", f(STEP) + slope)]
    assert proved(induction(Statement(f(n), "<=", 2 * n), n, *facts)) == holds


@pytest.mark.parametrize(
    ("ranges", "holds"),
    [
        ([{m: (1, 44)}, {m: (45, oo)}], True),
        ([{m: (1, 43)}, {m: (45, oo)}], False),
        ([{m: FiniteSet(1, 2)}, {m: (3, oo)}], True),
        ([{m: (1, 10**9)}], False),
        ([{t: (0, 44)}, {t: (45, oo)}], False),
        ([{t: Interval.Ropen(0, 5)}, {t: Interval.open(5, oo)}], False),
        ([{m: (1, 44)}, {m: (45, oo), t: (0, 5)}, {t: (5, oo)}], True),
        ([{m: (1, 44)}, {m: (45, oo), t: (0, 4)}, {t: (5, oo)}], False),
    ],
)
def test_cases_must_leave_no_gap(ranges, holds):
    cases = [known(a, "<=", 1, over) for over in ranges]
    assert proved(by_cases(Statement(a, "<=", 1), *cases)) == holds
    assert not proved(by_cases(Statement(a, "<", 1), *cases))


def test_a_counterexample_counts_only_once_the_proof_has_failed():
    example = Evidence(Verdict.REFUTED, "search", "a counterexample")
    blind, failed = (deduce(Statement(0, "<=", bound)) for bound in (1, -1))
    assert [*settled(blind, example)][-1].corroborates
    assert not [*settled(failed, example)][-1].corroborates


(joint,) = varying("joint", x, y)
(other,) = varying("other", y)
FACTORS = st.sampled_from([mu, tau, joint, other, t, log(mu * joint / other), mu + 1, 1 / (t + mu)])


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(FACTORS, min_size=1, max_size=3), st.lists(FACTORS, min_size=1, max_size=2))
def test_rearranging_a_sum_keeps_its_value(inner, outer):
    def value(formula):
        """The sums written out over x in 1..2 and y in 1..3."""
        written = formula.replace(
            Total, lambda term, i: sum(term.subs(i, v) for v in range(1, 3 + (i == y)))
        )
        for j, f in enumerate([mu, tau, joint, other]):
            written = written.replace(
                f.func, lambda *i, j=j: Rational(j + 2 * i[0], 2 + i[-1] ** 2)
            )
        return float(written.subs(t, Fraction(3, 7)))

    whole = Total(sympy.Mul(*outer).subs(y, 1) * Total(sympy.Mul(*inner), y), x)
    assert value(linear(whole)) == pytest.approx(value(whole), rel=1e-12)


def test_a_sum_of_a_plain_number_counts_its_terms():
    assert deduce(Statement(Total(2, x), "=", 2 * Total(1, x))).evidence[-1].verdict == "proved"
