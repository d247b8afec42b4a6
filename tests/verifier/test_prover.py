import math
import sys
from collections import Counter
from fractions import Fraction
from pathlib import Path

import pytest
from sympy import Abs, Dummy, Interval, Max, Min, Rational, Symbol, exp, log, oo, pi, sqrt

from verify import identity, prove
from verify.evidence.deduction.conditions import Scope
from verify.evidence.prover.algebra import functions
from verify.evidence.prover.calculus import by_calculus
from verify.evidence.prover.goals import Goal
from verify.evidence.work import allowance

sys.path.insert(0, str(Path(__file__).parent))
import fuzzing
from textbook import CLASSICS, COINS, CUMULANT, KL, LINE, OTHERS, RAY, UNIT, entropy, p, q, t, x, y

HAIR = Rational(1, 10**12)
ZERO = 2 * log(1 + sqrt(2)) + 2 * log(sqrt(2) - 1) + sqrt(3 + 2 * sqrt(2)) - 1 - sqrt(2)
SLOW = {*OTHERS, "Kearns and Saul"}
TEXTBOOK = [pytest.param(k, marks=[pytest.mark.slow] * (k in SLOW)) for k in CLASSICS | OTHERS]


@pytest.mark.parametrize("name", TEXTBOOK)
def test_a_textbook_inequality_is_proved_and_a_hair_more_is_refuted(name):
    left, relation, right, over = (CLASSICS | OTHERS)[name]
    found = prove(left, relation, right, over=over)
    assert found.verdict == "proved"
    assert found.steps
    harder = right + (HAIR if relation[0] == ">" else -HAIR)
    twin = prove(left, relation, harder, over=over)
    assert twin.verdict == "refuted"
    fuzzing.judge(None, twin, left, relation, harder, fuzzing.ranges(over))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("slack", "over"),
    [
        (KL - (2 + HAIR) * (p - q) ** 2, COINS),
        (t**2 * (Rational(1, 8) - HAIR) - CUMULANT, {p: UNIT, t: LINE}),
        (entropy(p**2) - ((1 + sqrt(5)) / 2 + HAIR) * p * entropy(p), {p: UNIT}),
        (exp(x - pi) - 1 - x + pi - HAIR**3, {x: LINE}),
    ],
    ids=["Pinsker", "Hoeffding", "Boppana", "an irrational point"],
)
def test_a_failure_close_to_equality_is_found(slack, over):
    assert prove(slack, ">=", 0, over=over).verdict == "refuted"


@pytest.mark.parametrize(
    ("slack", "relation", "span"),
    [
        (x - 1 - log(x), ">", Interval.open(0, oo)),
        ((x**2 - 2) ** 2, ">", (0, 2)),
        (x - pi, ">", (pi, 4)),
        (1 - 1 / (x**2 - 2), ">=", (1, 2)),
        (sqrt(x**2 - HAIR**4) + 1, ">=", (-1, 1)),
        (10**30 - log(log(x)), ">=", (2, oo)),
        (1 + HAIR**4 * log(x), ">=", (0, 1)),
        (x**2 / ZERO, ">=", (0, 1)),
        (exp(-ZERO * x) - exp(-x) - 1, ">=", (0, oo)),
    ],
    ids=str,
)
def test_poles_gaps_far_failures_and_disguised_zeros_are_not_proved(slack, relation, span):
    assert (
        prove(slack, relation, 0, over={x: span}, max_cells=40, max_work=10**5).verdict != "proved"
    )


def test_a_proof_reads_as_nested_steps():
    first, *steps = prove(x * log(x), ">=", x - 1, over={x: RAY}).steps
    assert "smaller side" in first
    assert steps[0] == "for x in (0, ∞): x*log(x) - x + 1 ≥ 0, on each side of x = 1"
    assert steps[1].startswith("  for x in (0, 1): x*log(x) - x + 1 ≥ 0, as it falls in x")
    assert steps[2] == "    as x → 1 it tends to 0"


def test_the_limit_on_work_is_kept_and_is_the_same_each_time():
    runs = [
        prove(KL, ">=", 2 * (p - q) ** 2, over=COINS, max_cells=30, max_work=2000) for _ in "ab"
    ]
    assert runs[0] == runs[1]
    assert runs[0].verdict == "undecided"
    assert "Try a larger max_work" in runs[0].summary
    for limit in (0, math.inf, math.nan):
        with pytest.raises(ValueError, match="max_work"):
            prove(x, ">=", 0, over={x: UNIT}, max_work=limit)


def test_undecided_names_a_gap_in_the_domain():
    found = prove(log(x), "<=", x - 1, over={x: (-1, 2)}, max_cells=50)
    assert (found.verdict, "not defined" in found.summary) == ("undecided", True)


def test_undecided_says_where_it_stuck():
    fourth_order = 2 * (p - q) ** 2 + 4 * (p - q) ** 4 / 9
    found = prove(KL, ">=", fourth_order, over=COINS, max_cells=30, max_work=200_000)
    assert found.verdict == "undecided"
    assert "Calculus stuck" in found.summary


def test_symbols_that_share_a_name_stay_apart():
    a, b = Dummy("x"), Symbol("x")
    assert prove(a * b, "<=", (a**2 + b**2) / 2, over={a: LINE, b: LINE}).verdict == "proved"
    assert prove(a * b, ">=", a**2, over={a: RAY, b: RAY}).verdict == "refuted"


def test_two_symbols_that_print_alike_are_refused():
    a, b = Symbol("x", positive=True), Symbol("x")
    with pytest.raises(ValueError, match="two different symbols are named x"):
        prove(a, "<=", b, over={a: UNIT, b: UNIT})
    with pytest.raises(ValueError, match="two different symbols are named x"):
        identity(a, b)


def test_long_formulas_get_fewer_cells():
    """Topsøe's bound on the Jensen-Shannon divergence, which is out of reach."""
    mean = (p + q) / 2
    js = entropy(mean) - (entropy(p) + entropy(q)) / 2
    bound = log(2) * (p - q) ** 2 * (1 / mean + 1 / (1 - mean)) / 4
    with allowance(100_000) as meter:
        assert prove(js, "<=", bound, over={p: UNIT, q: UNIT}).verdict == "undecided"
    assert 100_000 <= meter.spent < 110_000


def test_branches_that_cross_at_no_closed_form():
    assert prove(Max(exp(-x), x), ">=", Fraction(567, 1000), over={x: LINE}).verdict == "proved"
    assert prove(Max(exp(-x), x), ">=", Fraction(568, 1000), over={x: LINE}).verdict == "refuted"


def test_identities_with_branches():
    assert identity(Max(x, y) - Min(x, y), Abs(x - y)).verdict == "proved"
    assert identity(Abs(x - 50), 50 - x, over={x: RAY}).verdict == "refuted"


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(k, marks=[pytest.mark.slow] * (k in ("methods", "identity")))
        for k in fuzzing.FUZZERS
    ],
)
def test_mpmath_agrees_with_every_verdict(name):
    outcomes = fuzzing.run(name, cases=25, seed=0)
    assert max(outcomes[good] for good in ("proved", "exact", "checked")) >= 3


@pytest.mark.parametrize(
    ("method", "slack", "over"),
    [
        ("coefficients", p * (2 - p) - p**3, {p: UNIT}),
        ("logarithms", exp(-p * x) - (1 - p) ** x, {p: UNIT, x: RAY}),
        ("discriminant", (x - y) ** 2 + (3 * x - 1) ** 2, {x: LINE, y: LINE}),
        ("squares", 1 + x / 2 - sqrt(1 + x), {x: RAY}),
        ("at_equality", exp(x) - 1 - x, {x: LINE}),
        ("near_an_end", entropy(p) - 4 * log(2) * p * (1 - p), {p: UNIT}),
        ("concave", log(1 + p * x) - p * log(1 + x), {p: UNIT, x: RAY}),
        ("substitution", x * log(x / y) - x + y, {x: RAY, y: RAY}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_method_rejects_a_false_goal_without_the_samples_help(method, slack, over):
    spans, used = fuzzing.ranges(over), Counter()
    domain = fuzzing.Domain(slack, spans=spans)
    with fuzzing.blindfold(used, method):
        assert by_calculus("", slack, spans, False, domain, 300_000).verdict == "proved"
        assert by_calculus("", slack - HAIR, spans, False, domain, 60_000).verdict != "proved"
    assert used[method]


def test_the_fuzzing_catches_a_wrong_derivative(monkeypatch):
    slope = functions._slope
    monkeypatch.setattr(functions, "_slope", lambda a, v: slope(a, v) * (1 + (a.kind == "log")))
    with pytest.raises(AssertionError):
        fuzzing.run("algebra", cases=25, seed=0)


def test_the_fuzzing_catches_a_rule_that_drops_a_condition(monkeypatch):
    monkeypatch.setattr(Scope, "meets", lambda scope, condition: True)
    with pytest.raises(AssertionError):
        fuzzing.run("deduction", cases=25, seed=0)


@pytest.mark.slow
def test_the_fuzzing_catches_a_method_that_skips_a_limit(monkeypatch):
    monkeypatch.setattr(Goal, "at_end", lambda goal, *_, **__: goal.because(""))
    with pytest.raises(AssertionError):
        fuzzing.run("methods", cases=60, seed=0)
