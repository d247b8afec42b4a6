"""The sharp lower bounds, against routes that share no code with their claims."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import product

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from verify.checking.runner import Runner
from verify.claims import paper
from verify.claims.sharp import smooth_prior, two_tilts
from verify.models import best_path_distances, d_tilted
from verify.support.floors import least_to_estimate


def half_tilted(n, delta, tilt, m=0):
    d_tilted(n, delta, tilt / 2, m)


def louder_oracle(n, delta, tilt, m=0):
    d_tilted(n, 1.5 * delta, tilt, m)


@pytest.mark.parametrize(
    ("step", "model"),
    [("instance", half_tilted), ("posterior", louder_oracle), ("trees", louder_oracle)],
)
def test_another_model_breaks_a_step(step, model):
    claim = paper()[f"6.17/sharp/{step}"]
    result = Runner(paper()).evaluate(replace(claim, check=partial(claim.check, model=model)))
    assert (result.verdict, result.error) == ("refuted", None)


@pytest.mark.parametrize("choice", two_tilts.CHOICES, ids=str)
def test_each_constant_of_two_tilts_is_the_least_whole_one(choice):
    n, eps, success = choice.least_n, 0.1, float(choice.success)

    def constant(point):
        a, tau = point
        r, delta = a / n**0.5, math.atanh(eps) / (tau * n**0.5)
        bad = math.exp(-10 + n * (r + delta) ** 2 / (2 * (1 - delta**2)))
        w = success * (1 - math.exp(-((a - tau) ** 2) / 2) - bad)
        nats = 4 * (r * delta) ** 2 / (1 - delta**2) / (1 - delta)
        return (n / eps) ** 2 * nats / ((2 * w - 1) * math.log(w / (1 - w))) if w > 0.5 else 1e9

    box = [(1, n**0.5), (0.1, 3)]
    best = optimize.minimize(constant, [2.9, 0.9], bounds=box, method="Nelder-Mead").fun
    assert math.ceil(best) == choice.constant


@pytest.mark.parametrize("choice", smooth_prior.CHOICES, ids=lambda choice: choice.constant)
def test_each_constant_of_the_beta_prior_is_near_its_best(choice):
    n, eps = choice.least // 10, 0.1
    best = least_to_estimate(n, eps, float(choice.failure)) * (eps / n) ** 2
    assert float(choice.constant) <= best < 1.005 * float(choice.constant)


def test_the_score_by_quadrature():
    alpha, beta = 3.5, 2.25

    def mean(f):
        return integrate.quad(lambda p: f(p) * stats.beta.pdf(p, alpha, beta), 0, 1)[0]

    def v(p):
        return (1 - p) / p**0.5

    def score(p):
        return beta * p**0.5 - (alpha - 0.5) * v(p)

    assert mean(lambda p: score(p) ** 2) == pytest.approx(beta + mean(lambda p: v(p) ** 2) / 4)
    by_parts = mean(lambda p: math.cos(math.log(p)) * v(p))
    assert mean(lambda p: math.sin(math.log(p)) * score(p)) == pytest.approx(by_parts)


@pytest.mark.parametrize("adaptive", [False, True])
def test_a_bayes_estimator_on_the_prior_lies_just_above_the_bound(adaptive):
    """The failure rate is known to 0.0012, and either limit is over 10 deviations away."""
    rng, n, eps, a, runs = np.random.default_rng(0), 40, 0.02, 1000, 160_000
    p = rng.beta(a + 1, a, (runs, n))
    if adaptive:
        # Each edge is sampled until it has been left so often.
        misses = np.full(p.shape, 46_000)
        hits = rng.negative_binomial(misses, 1 - p)
    else:
        hits = rng.binomial(92_000, p)
        misses = 92_000 - hits
    estimate = special.digamma(a + 1 + hits) - special.digamma(2 * a + 1 + hits + misses)
    failure = np.mean(abs((estimate - np.log(p)).sum(1)) > math.atanh(eps))
    # A sample ends at a miss, or at the end of x.
    samples = np.mean(misses.sum(1) + hits[:, -1])
    assert 1.1 < samples / least_to_estimate(n, eps, failure) < 1.3


def test_the_bound_is_below_the_normal_limit_at_every_success():
    for failure in (1e-9, 0.01, 0.1, 1 / 3, 0.6, 0.9):
        attained = stats.norm.isf(failure / 2) ** 2 / 2
        assert 0.25 < least_to_estimate(10**6, 0.01, failure) / 1e16 / attained < 1


@pytest.mark.parametrize("whole", [False, True])
def test_the_best_path_tree_by_brute_force(whole):
    n, delta, r = 2, Fraction(1, 4), Fraction(1, 2)
    signs = list(product((1, -1), repeat=n))
    gaps = [
        math.prod(1 + r * s for s in each) - math.prod(1 - r * s for s in each) for each in signs
    ]

    def best(weights, left):
        if not left:
            return abs(sum(weights)) / 2 ** (n + 1)
        totals = []
        for start in range(n):
            total, staying = 0, weights
            for i in range(start, n if whole else start + 1):
                chances = [(1 + delta * each[i]) / 2 for each in signs]
                total += best(
                    [w * (1 - c) for w, c in zip(staying, chances, strict=True)], left - 1
                )
                staying = [w * c for w, c in zip(staying, chances, strict=True)]
            totals.append(total + best(staying, left - 1))
        return max(totals)

    assert best_path_distances(n, 0.25, 0.5, 3, whole=whole) == [best(gaps, q) for q in range(4)]


def test_sizes_past_the_limits_are_refused():
    with pytest.raises(ValueError, match="states"):
        best_path_distances(9, 0.25, 0.5, 9)
    with pytest.raises(ValueError, match="tilt"):
        d_tilted(2, 0.25, -1.5)
    with pytest.raises(ValueError, match="eps"):
        least_to_estimate(9, 0)
