import math
from fractions import Fraction
from functools import partial
from itertools import product

import jax
import numpy as np
import numpyro
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpyro import distributions as dist
from scipy import stats

import prefixsim_jax as ps
from verify.models import (
    best_distances,
    coin_counts,
    coin_tosses,
    d_no,
    d_yes,
    enumerate_posterior,
    exact_law,
    prefixes,
    sample_by_rejection,
    sample_posterior,
)
from verify.models.comparisons import bound, enumeration_agrees, sampling_agrees

DELTA, R = 0.25, 0.5
ONE_COIN = partial(coin_counts, 1, DELTA, R, 3)


def test_d_no_draws_x_as_the_librarys_tree_does():
    plus = dict(zip([f"s_{w}" for w in prefixes(3)], [1, 0, 0, 1, 1, 0, 1], strict=True))
    law = exact_law(partial(d_no, 3, DELTA, R)).given(plus).marginal("x_1", "x_2", "x_3")
    tree = ps.MarginalTree(np.array([(1 - (2 * b - 1) * R) / 2 for b in plus.values()]))
    expected = np.exp(tree.log_prob(np.array(list(law))))
    assert [float(mass) for mass in law.values()] == pytest.approx(expected, rel=1e-5)


def test_the_oracle_answers_from_mu():
    law = exact_law(partial(d_yes, 1, DELTA, 4)).given({"s_": 1}).marginal("ones_")
    assert [float(law[k,]) for k in range(5)] == pytest.approx(stats.binom.pmf(range(5), 4, 0.625))


@settings(max_examples=6)
@given(st.floats(0, 0.99), st.floats(0, 0.99), st.integers(0, 6))
def test_the_exact_law_is_normalised_and_agrees_with_numpyro(delta, r, heads):
    model = partial(coin_counts, 1, delta, r, 6)
    law = exact_law(model)
    assert sum(law.marginal("high", "heads").values()) == 1
    exact = law.given({"heads": heads}).marginal("high")
    found = enumerate_posterior(model, ["high"], {"heads": heads})
    assert found == pytest.approx({value: float(mass) for value, mass in exact.items()}, abs=1e-12)


def test_enumeration_sums_out_nested_plates():
    found = enumerate_posterior(
        partial(coin_tosses, 2, DELTA, 0.0, 2), ["high"], {"tosses": [[1, 0], [1, 1]]}
    )
    assert found[(1, 0),] == pytest.approx(25 / 34 * 1 / 2)


@pytest.mark.parametrize("sampler", [sample_posterior, sample_by_rejection])
@pytest.mark.slow
def test_sampled_posteriors_follow_bayes_rule(sampler):
    """Each case fails falsely with probability 1e-9."""
    model = partial(coin_tosses, 1, DELTA, R, 2)
    high = sampler(jax.random.key(0), model, {"tosses": [1, 1]}, 40_000)["high"]
    assert high.size > 5_000
    assert stats.binomtest(int(high.sum()), high.size, 25 / (25 + 3 * 9)).pvalue > 1e-9


def test_inference_leaves_the_precision_alone():
    before = jax.numpy.zeros(()).dtype
    exact_law(ONE_COIN)
    assert jax.numpy.zeros(()).dtype == before


def distance_of_tree(tree, n, delta, r, q):
    """Straight from the definition: sum over the coins' biases, for every leaf."""
    distance = 0
    for answers in product((0, 1), repeat=q):
        gap = 0
        for signs in product((-1, 1), repeat=n):
            node, chance = 0, Fraction(1)
            for answer in answers:
                chance *= (1 + (2 * answer - 1) * signs[tree[node]] * delta) / 2
                node = 2 * node + 1 + answer
            gap += chance * (math.prod((1 - s * r) / 2 for s in signs) - Fraction(1, 2**n))
        distance += abs(gap) / 2
    return distance


@pytest.mark.parametrize(("n", "q"), [(1, 3), (2, 3), (3, 2)])
def test_the_dynamic_programme_finds_the_best_of_all_trees(n, q):
    delta, r = Fraction(3, 4), Fraction(1, 2)
    trees = product(range(n), repeat=2**q - 1)
    best = max(distance_of_tree(tree, n, delta, r, q) for tree in trees)
    assert best_distances(n, float(delta), float(r), q)[q] == best


def test_more_tosses_and_more_coins_never_hurt():
    few, many = (best_distances(n, DELTA, R, 6) for n in (2, 100))
    assert few == sorted(few)
    assert all(a <= b for a, b in zip(few, many, strict=True))
    assert few[:2] == [0, Fraction(1, 16)]


def gaussian():
    numpyro.sample("z", dist.Normal())


def observed():
    numpyro.sample("b", dist.Bernoulli(0.5), obs=1)


def overflowing():
    b = numpyro.sample("b", dist.Bernoulli(0.5))
    numpyro.sample("c", dist.Bernoulli(2.0 * b, validate_args=False))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: exact_law(partial(d_yes, 11, DELTA)), "n must be an integer from 1 to 10"),
        (lambda: exact_law(partial(d_yes, 5, DELTA)), "past the limit"),
        (lambda: exact_law(partial(d_no, 2, DELTA, 1.5)), r"r must be in \[0, 1\]"),
        (lambda: exact_law(partial(coin_counts, 2, math.nan, R, 1)), "delta must be in"),
        (lambda: exact_law(gaussian), "only Bernoulli and Binomial"),
        (lambda: exact_law(observed), "pass data as `given`"),
        (lambda: exact_law(overflowing), "outside"),
        (lambda: exact_law(lambda: None), "no sample site"),
        (lambda: exact_law(ONE_COIN).marginal("tails"), "no site 'tails'"),
        (lambda: exact_law(ONE_COIN).given({"heads": 4}), "integers from 0 to 3"),
        (
            lambda: exact_law(partial(coin_counts, 1, DELTA, 1.0, 1)).given({"high": 1}),
            "probability 0",
        ),
        (lambda: enumerate_posterior(partial(d_yes, 5, DELTA), ["s_"]), "use sample_by_rejection"),
        (lambda: best_distances(2, DELTA, R, 17), "q must be an integer from 0 to 16"),
        (lambda: bound(coin_counts, 1, Fraction(1, 10)), "would round"),
    ],
)
def test_bad_input_is_refused_by_name(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize(
    ("found", "verdict"), [(0.5, "tested"), (0.5001, "undecided"), (math.nan, "undecided")]
)
def test_a_float_never_refutes(found, verdict):
    half = Fraction(1, 2)
    assert enumeration_agrees("x", {0: 0.5, 1: found}, {0: half, 1: half}).verdict == verdict


@pytest.mark.parametrize(("ones", "verdict"), [(5_050, "tested"), (5_500, "refuted")])
def test_a_frequency_far_from_its_closed_form_refutes(ones, verdict):
    events = {"heads": (np.arange(10_000) < ones, Fraction(1, 2))}
    assert sampling_agrees("x", events, 1e-8).verdict == verdict
