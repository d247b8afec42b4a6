"""Lone intervals are at alpha = 1e-7, which is then the test's false-failure rate."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import prefixsim_jax as ps
from prefixsim_jax.estimators import engine
from prefixsim_jax.estimators.sides import as_side
from prefixsim_jax.estimators.stopping import StoppingRule
from prefixsim_jax.estimators.tv.corollary import corollary_sizes
from prefixsim_jax.estimators.tv.edges import Design
from prefixsim_jax.estimators.tv.multilevel import Multilevel
from prefixsim_jax.estimators.tv.observe import observe
from prefixsim_jax.estimators.tv.sandwich import extremes, sandwich, telescope
from prefixsim_jax.estimators.tv.sizes import Phases, Shape, single_sizes
from prefixsim_jax.random.keys import unpack_one

KEY = jax.random.key(0)
SURE = 1e-7


def keeps_its_word(estimate, eps, cost):
    reach = max(estimate.high - estimate.value, estimate.value - estimate.low)
    return 0 <= estimate.low <= estimate.value <= estimate.high <= 1 and (
        reach <= eps and 0 < estimate.samples <= cost.samples and estimate.bits <= cost.bits
    )


@pytest.mark.parametrize("method", ["auto", "single"])
@pytest.mark.parametrize("known", [0, 1, 2])
def test_coverage_width_and_cost_on_hard_cases(hard, known, method, covers):
    mu, tau = [hard.hidden, (hard.mu, hard.hidden[1]), (hard.mu, hard.tau)][known]
    keys = jax.random.split(KEY, 12)
    found = [ps.estimate_tv(key, mu, tau, 0.1, 0.01, method=method) for key in keys]
    assert covers(found, hard.distance, 0.01)
    cost = ps.tv_cost(mu, tau, 0.1, 0.01, method=method)
    assert all(keeps_its_word(estimate, 0.1, cost) for estimate in found)
    name = "single" if method == "single" else "masses" if known == 2 else "multilevel"
    assert {estimate.method for estimate in found} == {name}


@jax.jit
def many_paths(sides):
    """Both statistics of 65,536 paths, with very few samples, uneven edges and all levels."""
    sizes = (jnp.asarray(size) for size in (4096, 2, 70, 1, 100))
    design = Design(*sizes, jnp.array([1, 0.5, 0.5, 0.25]), jnp.asarray(jnp.inf))

    def batch(key):
        found = observe(sides, unpack_one(key), design, 4096)
        return telescope(found.values, found.reached[None], design.reach)

    return jax.lax.map(batch, jax.random.split(KEY, 16)).swapaxes(0, 1).reshape(2, -1)


@pytest.mark.slow
def test_sampled_paths_bracket_the_distance(hard):
    """Six deviations, about 0.02 here. For equal distributions the lower mean is exactly 0."""
    z = np.array(many_paths(tuple(map(as_side, hard.hidden))), float)
    (lower, overlap), (error, other) = z.mean(1), 6 * stats.sem(z, axis=1) + 1e-6
    assert lower - error <= hard.distance <= 1 - overlap + other
    assert lower + error >= 0


chances = st.lists(st.floats(0, 1), min_size=2, max_size=2).map(np.array)


@given(chances, chances, chances, st.floats(0, 3), st.booleans())
def test_the_statistics_stay_in_their_ranges(ours, theirs, own, noise, sampled):
    """One noisy answer an edge, which the path's own replaces."""
    own, one = np.maximum(own, 1e-9), np.ones(2)
    with np.errstate(divide="ignore"):
        known = None if sampled else np.log(theirs).sum()
    lower, upper = sandwich((ours, theirs), (one, one), own - ours, noise, known)
    least, most = extremes(1 + sampled, noisy=True)
    assert least <= lower <= most
    assert 0 <= upper <= 1


def test_a_noisy_answer_can_lift_the_lower_statistic_past_one():
    """0.9 against 0.5 passes the test, and 0.1 fails it: 1 + (1 + tanh(log(5)/2)) = 8/3."""
    one = np.ones(1)
    lower, _ = sandwich((0.9 * one, 0.5 * one), (one, one), -0.8 * one, 0.1, None)
    assert extremes(2, noisy=False)[1] < lower == pytest.approx(8 / 3)
    assert lower < extremes(2, noisy=True)[1]


@pytest.mark.parametrize("used", [0, 3, 40])
def test_counts_of_the_needed_edges_alone_are_those_of_the_whole_batch(used):
    """40 lanes need more than one piece. A NaN is a fault even where it gets no samples."""
    rng, side = np.random.default_rng(used), as_side(ps.Product([0.5]))
    hit = rng.uniform(size=(40, 2, 30)).astype(np.float32)
    hit[0, 0, 0] = np.nan
    m = rng.integers(0, 2, (4, *hit.shape)) * rng.integers(1, 500, (4, *hit.shape))
    m[:, used:], m[:, 0, 0, 0] = 0, 0
    arguments = unpack_one(KEY), np.int32(1), (1 - hit, hit)
    whole = jax.jit(side.hits)(*arguments, m)
    np.testing.assert_array_equal(side.hits(*arguments, m[:, :used]), whole[:, :used])
    assert (whole[:, 0, 0, 0] == -1).all()


@pytest.mark.slow
def test_a_far_pair_costs_no_more_for_its_growing_batches():
    """Release 0.1.0 takes 1.02e7 on average. The limit is 6 standard errors above our mean."""
    chains = (ps.MarkovChain(0.5, [p, 1 - p], n=64) for p in (0.3, 0.6))
    pair = [ps.BinomialOracle(chain) for chain in chains]
    spent = [ps.estimate_tv(key, *pair).samples for key in jax.random.split(KEY, 60)]
    assert np.mean(spent) < 1.12e7


@pytest.mark.slow
def test_multilevel_is_cheaper_than_the_worst_case_and_known_masses_help(pair):
    both = ps.estimate_tv(KEY, *pair.hidden, 0.01, SURE)
    one = ps.estimate_tv(KEY, pair.hidden[0], pair.tau, 0.01, SURE)
    assert both.low <= pair.distance <= both.high
    assert one.low <= pair.distance <= one.high
    assert one.samples < both.samples
    assert both.samples < ps.tv_cost(*pair.hidden, 0.01, SURE, method="single").samples / 50


@pytest.mark.slow
def test_forced_edges_and_lower_levels_save_samples():
    """Half of the mass is where the sides agree, and half where only the last bit tells."""
    depth = np.repeat(np.arange(8), 2 ** np.arange(8))
    under_one = (depth == 7) & (np.arange(255) >= 191)

    def spent(middle):
        f = np.where((depth == 0) | (depth == 7), 0.5, middle)
        sides = (ps.MarginalTree(np.where(under_one, last, f)) for last in (0.01, 0.99))
        return ps.estimate_tv(KEY, *map(ps.BinomialOracle, sides), 0.01).samples

    forced, fair = spent(1.0), spent(0.5)
    # Two free edges of eight need a quarter of the m, on a quarter of the edges.
    assert forced < fair / 6
    # One level needs paths = 2·variance·log(2/alpha)/radius², and gap = 0.2·√(16/m). With
    # variance 0.24 and gap/2 + radius = eps, 16·m·paths is at least 7.2e9.
    assert fair < 3.6e9


@pytest.mark.parametrize("cap", [1, 300, 20_000, 10**6])
@pytest.mark.parametrize("method", ["auto", "single"])
def test_a_cap_is_never_passed_and_the_interval_stays_valid(hard, cap, method):
    for mu, tau in (hard.hidden, (hard.mu, hard.tau)):
        found = ps.estimate_tv(KEY, mu, tau, 0.002, SURE, method=method, max_samples=cap)
        assert found.samples <= cap
        assert found.low - 1e-6 <= hard.distance <= found.high + 1e-6
        assert cap < 10**6 or found.high - found.low < 0.9


def test_the_single_level_phase_finishes_what_the_allowance_did_not(pair):
    phases = Phases(5000, single_sizes(8, 2, 0.1, SURE), (SURE, SURE))
    estimator = Multilevel.of(Shape(8, 2, 2), False, StoppingRule(0.1), phases, 32, False)
    run = engine.run(estimator, unpack_one(KEY), tuple(map(as_side, pair.hidden)), None)
    found = run.estimate("both", ps.Estimate)
    assert found.low <= pair.distance <= found.high <= found.low + 0.2
    assert found.samples <= 5000 + single_sizes(8, 2, 0.1, SURE).samples


def test_a_budget_is_spent_and_buys_accuracy(pair):
    small, large = (ps.estimate_tv(KEY, *pair.hidden, alpha=SURE, budget=b) for b in (1e5, 1e8))
    assert 0.9e5 < small.samples <= 1e5
    assert 0.9e8 < large.samples <= 1e8
    assert small.low < large.low <= pair.distance <= large.high < small.high
    assert large.high - large.low < 0.1


@pytest.mark.slow
def test_a_vast_budget_ends_early_where_the_gap_opens_suddenly():
    """Disjoint supports have no gap at all until m is so small that an edge goes unseen."""
    sides = (ps.MarginalTree(np.repeat([0.3, last], [127, 128])) for last in (0, 1))
    batches = itertools.count()

    def watch(estimate):
        assert next(batches) < 10_000, f"stuck at {estimate}"

    found = ps.estimate_tv(KEY, *map(ps.BinomialOracle, sides), budget=1e15, progress=watch)
    assert found.low >= 1 - 2e-4
    assert found.samples < 1e14


@pytest.mark.slow
def test_the_corollary_spends_what_the_paper_says(pair):
    found = ps.estimate_tv(KEY, *pair.hidden, 0.15, 1e-7, method="corollary")
    rounds = next(r for r in range(1, 999, 2) if stats.binom.sf(r // 2, r, 23 / 72) <= 1e-7)
    assert found.samples == found.bits == rounds * 579 * 2 * 8 * 12_800 > 2**32
    assert found.samples == ps.tv_cost(*pair.hidden, 0.15, 1e-7, method="corollary").samples
    assert found.low <= pair.distance <= found.high


@given(st.integers(1, 10**5), st.floats(0.001, 0.99), st.floats(1e-9, 0.99), st.integers(1, 2))
def test_sizes_meet_the_bounds_they_come_from(n, eps, alpha, sides):
    m, paths, _, _ = single_sizes(n, sides, eps, alpha)
    bias = np.sqrt(sides * np.expm1(n * np.log1p(1 / m))) / 2
    assert bias / 2 + np.sqrt(np.log(2 / alpha) / (2 * paths)) <= eps
    _, paths, chunks, rounds, _ = corollary_sizes(n, sides, eps, alpha)
    assert 2 * np.exp(-2 * paths * chunks * (eps / 3) ** 2) <= 1 / 9
    assert stats.binom.sf(rounds // 2, rounds, 23 / 72) <= alpha * (1 + 1e-9)


def test_ten_thousand_bits_most_of_them_forced_or_nearly():
    common = np.tile([0, 1, 1e-6, 0.5], 2500)
    mu, tau = (ps.Product(np.append(common[:-1], last)) for last in (0.1, 0.9))
    found = ps.estimate_tv(KEY, ps.BinomialOracle(mu), tau, 0.45, 1e-4)
    assert 0 < found.low <= 0.8 <= found.high


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"eps": 0}, ValueError, "eps must lie strictly between"),
        ({"eps": np.nan}, ValueError, "eps must lie"),
        ({"eps": "0.1"}, TypeError, "eps must be a number"),
        ({"eps": 1e-300}, ValueError, "at least 1e-6"),
        ({"eps": 1e-5}, ValueError, "past the limit.*enable x64"),
        ({"eps": 1e-4, "method": "corollary"}, ValueError, "past the limit.*enable x64"),
        ({"alpha": 1}, ValueError, "alpha must lie"),
        ({"method": "best"}, ValueError, "method must be"),
        ({"budget": 10, "eps": 0.1}, ValueError, "takes the place of eps"),
        ({"max_samples": 0}, ValueError, "max_samples must be at least 1"),
        ({"max_samples": 2.5}, TypeError, "max_samples must be"),
        ({"max_samples": 9, "method": "corollary"}, ValueError, "cannot stop"),
        ({"progress": True}, TypeError, "progress must be a function"),
        ({"key": 0}, TypeError, "key must come from"),
        ({"tau": [0.5]}, TypeError, "tau must be a Distribution"),
        ({"tau": ps.Masses(print, 3)}, ValueError, "same n, got 8 and 3"),
        ({"mu": ps.Masses(print, 3), "tau": ps.Masses(print, 3)}, ValueError, "both Masses"),
    ],
)
def test_bad_input_is_named(pair, change, error, message):
    arguments = {"key": KEY, "mu": pair.hidden[0], "tau": pair.hidden[1]}
    with pytest.raises(error, match=message):
        ps.estimate_tv(**arguments | change)


def test_an_invalid_marginal_raises(pair):
    broken = jax.tree.map(lambda leaf: leaf.at[-128:].set(jnp.nan), pair.hidden[1])
    with pytest.raises(ValueError, match="invalid edge"):
        ps.estimate_tv(KEY, pair.hidden[0], broken, 0.1)
