import math
from fractions import Fraction

import mpmath
import pytest
from flint import arb, ctx
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from verify.evidence.arithmetic.balls import ball, bernoulli_kl, for_each, kl, sign
from verify.evidence.arithmetic.tails import binomial_cdf, normal_cdf

chances = st.fractions(Fraction(1, 1000), Fraction(999, 1000), max_denominator=1000)


def test_a_string_is_read_exactly():
    with ctx.workprec(200):
        assert abs(ball("0.1") * 10 - 1) < arb(2) ** -190
        assert (ball("2/3") * 3).contains(2)


def test_a_float_is_refused():
    with pytest.raises(TypeError, match="not exact"):
        ball(0.1)


@given(chances, chances)
def test_kl_agrees_with_scipy_in_both_units(p, q):
    nats = special.rel_entr([float(p), float(1 - p)], [float(q), float(1 - q)]).sum()
    assert float(bernoulli_kl(p, q, "nats")) == pytest.approx(nats, abs=1e-12)
    assert float(bernoulli_kl(p, q)) == pytest.approx(nats / math.log(2), abs=1e-12)


def test_kl_at_zero_masses():
    assert kl([0, 1], ["1/2", "1/2"]).contains(1)
    assert kl([0, 1], [0, 1]).is_zero()
    assert float(kl(["1/2", "1/2"], [0, 1])) == math.inf


def test_kl_refuses_bad_input():
    with pytest.raises(ValueError, match="unit"):
        kl([1], [1], "bans")
    with pytest.raises(ValueError, match="shorter"):
        kl([0, 1], [0])


def test_sign_raises_the_precision_and_restores_it():
    before = ctx.prec
    assert sign(lambda: ball(Fraction(1, 10**100)).exp() - 1)[0] == 1
    assert sign(lambda: 1 - ball(Fraction(1, 10**100)).exp())[0] == -1
    assert ctx.prec == before


def test_sign_calls_only_an_exact_zero_zero():
    assert sign(lambda: Fraction(1, 3) * 3 - 1)[0] == 0
    assert sign(lambda: arb(2).sqrt() ** 2 - 2)[0] is None
    assert sign(arb.nan)[0] is None


@pytest.mark.parametrize(
    ("slack", "options", "verdict"),
    [
        (lambda n: (n - 3) ** 2, {}, "exact"),
        (lambda n: (n - 3) ** 2, {"exhaustive": True}, "proved"),
        (lambda n: (n - 3) ** 2, {"strict": True}, "refuted"),
        (lambda n: (n - 3) ** 2 - ball(Fraction(1, 10**60)), {}, "refuted"),
        (lambda n: (n - 3) ** 2 + arb(2).sqrt() ** 2 - 2, {}, "undecided"),
    ],
)
def test_for_each_finds_the_tightest_case(slack, options, verdict):
    found = for_each("a parabola", slack, [{"n": n} for n in range(6)], **options)
    assert (found.verdict, found.margin.at) == (verdict, "n = 3")
    assert found.counterexample == ({"n": "3"} if verdict == "refuted" else {})


def test_no_cases_is_not_a_pass():
    with pytest.raises(ValueError, match="no cases"):
        for_each("nothing", lambda: 1, [])


def test_normal_cdf_far_in_the_tail():
    assert float(normal_cdf(arb(-30))) == pytest.approx(float(mpmath.ncdf(-30)), rel=1e-11)


@given(st.integers(0, 300), chances, st.integers(-1, 301))
def test_binomial_cdf_holds_the_exact_sum(n, p, k):
    total = sum(math.comb(n, j) * p**j * (1 - p) ** (n - j) for j in range(min(k, n) + 1))
    found = binomial_cdf(n, p, k)
    with ctx.workprec(400):
        assert found.overlaps(ball(total))
    assert found.rad() <= 1e-6 * float(total) + 1e-300


@pytest.mark.parametrize("n", [10**6, 10**6 + 1, 10**9])
@pytest.mark.parametrize("deviations", [-5, -0.5, 0, 3])
def test_binomial_cdf_holds_scipys_value_at_large_n(n, deviations):
    k = round(0.3 * n + deviations * math.sqrt(0.21 * n))
    found, expected = binomial_cdf(n, "0.3", k), stats.binom.cdf(k, n, 0.3)
    assert found.overlaps(arb(expected, 1e-9 * expected))
    assert found.rad() < 0.01 * expected


def test_binomial_cdf_of_a_rare_event_is_poisson():
    found = binomial_cdf(10**18, Fraction(2, 10**18), 1)
    assert float(found) == pytest.approx(3 * math.exp(-2))


@pytest.mark.parametrize(("n", "p"), [(-1, "1/2"), (5, 0), (5, "3/2")])
def test_binomial_cdf_refuses_bad_parameters(n, p):
    with pytest.raises(ValueError, match="need n"):
        binomial_cdf(n, p, 0)


@pytest.mark.parametrize("predicate", [lambda n: n < 0, lambda n: n > 0])
def test_a_predicate_is_no_slack(predicate):
    with pytest.raises(TypeError, match="not a slack"):
        for_each("n < 0", predicate, [{"n": 1}])


def test_cases_name_their_arguments():
    with pytest.raises(TypeError, match="a case must be a dict"):
        for_each("n ≥ 0", lambda n: n, range(3))
