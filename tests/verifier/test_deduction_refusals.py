"""Certificates of false statements, which the rules of deduction must refuse."""

import pytest
from sympy import I, Symbol

from verify.evidence.deduction import STEP, Statement, deduce, induction

x = Symbol("x", real=True)
n = Symbol("n", integer=True, nonnegative=True)
nonzero, even = Symbol("z", real=True, nonzero=True), Symbol("k", even=True)


@pytest.mark.parametrize(
    ("true", "values", "cause"),
    [
        (Statement(x + 1, ">", x), {x + 1: 0}, "is a formula"),
        (Statement(x**2, ">=", 0), {x: I}, "not a real number"),
        (Statement(nonzero**2, ">", 0), {nonzero: 0}, "is nonzero"),
        (Statement((even - 1) ** 2, ">", 0), {even: 1}, "is even"),
    ],
)
def test_an_instance_keeps_what_was_assumed(true, values, cause):
    with pytest.raises(ValueError, match=cause):
        true.given("true").at(values)


def test_a_definition_cannot_narrow_the_goal():
    with pytest.raises(ValueError, match="goal's range"):
        deduce(Statement(x, "<=", 1, {x: (0, 10)}), where={x: (0, 1)})


@pytest.mark.parametrize("variable", [x, Symbol("j", integer=True)])
def test_induction_reaches_no_negative_number(variable):
    with pytest.raises(ValueError, match="no negative number"):
        induction(Statement(variable, ">=", 0), variable, [], [])


def test_induction_keeps_its_counter_out_of_the_goal():
    with pytest.raises(ValueError, match="free of"):
        induction(Statement(n, ">=", 0, {STEP: (0, 1)}), n, [], [])
    with pytest.raises(ValueError, match="free of"):
        induction(Statement(n * (STEP - n + 1), ">=", 0), n, [], [])
