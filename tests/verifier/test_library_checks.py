"""The comparisons that the claims on the library share. Their twins run in test_paper.py."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from verify import Verdict, check, claim
from verify.claims.library.comparisons import binomials, cells, same_chances, same_values, seldom
from verify.claims.library.runs import calibrated, holds


def test_a_frequency_is_refuted_exactly_in_the_two_tails():
    refuted = [
        same_chances("", {"e": (k, 60, 0.3)}, 1e-3).verdict is Verdict.REFUTED for k in range(61)
    ]
    assert 2e-4 < stats.binom.pmf(np.arange(61), 60, 0.3) @ refuted <= 1e-3
    assert refuted[0]
    assert refuted[-1]


@pytest.mark.parametrize("stray", [-1, 1, 2])
def test_one_impossible_outcome_refutes(stray):
    events = cells("", np.array([0] * 999 + [stray]), np.array([1.0, 0.0]))
    assert same_chances("", events, 1e-8).verdict is Verdict.REFUTED


@pytest.mark.parametrize("m", [6, 301, 2**31 - 1, 2**53])
@pytest.mark.parametrize(
    ("shift", "stretch", "right"), [(0, 1, True), (0.5, 1, False), (-0.5, 1, False), (0, 2, False)]
)
def test_counts_are_judged_by_their_mean_and_their_spread(m, shift, stretch, right):
    """In standard deviations. Right counts fail with chance 1e-8."""
    rng, mean, spread = np.random.default_rng(0), 0.3 * m, (0.21 * m) ** 0.5
    drawn = rng.binomial(m, 0.3, 2048) if m < 2**53 else rng.normal(mean, spread, 2048)
    counts = np.round(mean + stretch * (drawn - mean) + shift * spread)
    assert same_chances("", binomials("", counts, m, 0.3, 1e-15), 1e-8).verdict.holds == right


@pytest.mark.parametrize("stray", [-1, np.nan, 2**31 + 2**20])
def test_one_impossible_count_refutes(stray):
    counts = np.append(np.random.default_rng(0).binomial(2**31 - 1, 0.3, 999), stray)
    events = binomials("", counts, 2**31 - 1, 0.3, 4e-6)
    assert same_chances("", events, 1e-8).verdict is Verdict.REFUTED


@pytest.mark.parametrize("found", [[1.01], [0.99], [np.nan], [np.inf], [1, 1], 1])
def test_a_value_or_shape_that_is_off_refutes(found):
    assert same_values("", {"case": (found, [1])}, 1e-3).verdict is Verdict.REFUTED


def test_a_test_that_could_not_fail_is_refused():
    with pytest.raises(ValueError, match="too few"):
        seldom("", np.zeros(3, bool), 0.05, 1e-8)


@pytest.mark.parametrize(
    ("value", "radius", "samples", "right"),
    [
        (0.5, 0.1, 100, True),
        (0.5, 0.05, 100, False),
        (0.5, 0.2, 100, False),
        (0.5, 0.1, 25, False),
        (0.5, 0.1, 400, False),
        (0.61, 0.1, 100, False),
        (0.39, 0.1, 100, False),
        (np.nan, 0.1, 100, False),
    ],
)
def test_an_estimator_is_judged_from_both_sides(value, radius, samples, right):
    found = SimpleNamespace(value=value, low=value - radius, high=value + radius, samples=samples)

    @claim("my.1", "", "")
    def watched(ctx):
        yield from calibrated(ctx, "", lambda key: found, 0.5, 0.1, (50, 200))

    assert check(watched).verdict is (Verdict.TESTED if right else Verdict.REFUTED)
    assert holds("", found, 0.5, 0.1, 1e-8).verdict.holds == (value == 0.5 and radius <= 0.1)
