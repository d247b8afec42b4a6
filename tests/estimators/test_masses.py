"""`Masses` that break a promise. Intervals have alpha = 1e-7, and a false alarm has chance 1e-9."""

import math

import jax
import numpy as np
import pytest
from scipy import stats

import prefixsim_jax as ps

KEY, SURE = jax.random.key(0), 1e-7


def energy(x):
    return (2.0 * (x == np.roll(x, 1, 1)) - 1).sum(1)


def ring(n, sample=None, shift=0.0, beta=1.0):
    """Ising's ring, whose partition function is (2 cosh β)^n + (2 sinh β)^n."""
    log_z = math.log((2 * math.cosh(beta)) ** n + (2 * math.sinh(beta)) ** n)
    return ps.Masses(lambda x: beta * energy(x) - log_z + shift, n, sample=sample)


def coins(n, p):
    def log_prob(x):
        return stats.bernoulli.logpmf(x, p).sum(1)

    return ps.Masses(log_prob, n, sample=lambda rng, k: rng.random((k, n)) < p)


def fair_sampler(n):
    rng = np.random.default_rng(0)

    def sample(prefix, k):
        return np.hstack([np.tile(prefix, (k, 1)), rng.integers(2, size=(k, n - len(prefix)))])

    return ps.PythonOracle(sample, n)


ESTIMATORS = {
    "masses": lambda tau: ps.estimate_tv(KEY, coins(tau.n, 0.5), tau, 0.05, SURE),
    "samples": lambda tau: ps.estimate_tv(KEY, fair_sampler(tau.n), tau, 0.2, SURE),
    "decision": lambda tau: ps.decide_tv(KEY, coins(tau.n, 0.5), tau, 0.05, 0.2, SURE),
    "corollary": lambda tau: ps.estimate_tv(KEY, fair_sampler(tau.n), tau, method="corollary"),
    "plain": lambda tau: ps.estimate_plain_tv(KEY, fair_sampler(tau.n), tau, 0.1, SURE),
}


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize("total", [2.0, 0.9, 1e-9])
def test_a_sum_that_can_be_checked_is(name, total):
    with pytest.raises(ValueError, match=f"all 64 strings add up to {total:g}, not 1"):
        ESTIMATORS[name](ring(6, shift=math.log(total)))


@pytest.mark.parametrize("name", ["masses", "samples", "decision"])
def test_too_much_mass_on_many_strings_shows_in_the_ratios(name):
    with pytest.raises(ValueError, match="not normalised"):
        ESTIMATORS[name](ring(17, shift=4, beta=0.1))


def test_the_corollarys_method_tests_the_ratios_too():
    mu, tau = ps.Product(np.full(17, 0.5)), ring(17, shift=4, beta=0.1)
    with pytest.raises(ValueError, match="not normalised"):
        ps.estimate_tv(KEY, mu, tau, 0.3, method="corollary")


def test_too_much_mass_on_the_side_that_is_drawn_shows_when_the_other_is_drawn_too():
    sound = coins(40, 0.5)
    heavy = ps.Masses(lambda x: coins(40, 0.52).log_prob(x) + 1, 40, sample=coins(40, 0.52)._sample)
    with pytest.raises(ValueError, match="not normalised"):
        ps.estimate_tv(KEY, heavy, sound)


def test_strings_that_alone_weigh_more_than_1_are_refused():
    """The heaviest string has mass 0.55, and the next 20 have 0.34 together."""
    sound = coins(20, 0.03)
    heavy = ps.Masses(lambda x: sound.log_prob(x) + 0.5, 20, sample=sound._sample)
    with pytest.raises(ValueError, match=r"just \d+ strings add up to 1"):
        ps.estimate_tv(KEY, heavy, ps.Masses(coins(20, 0.04).log_prob, 20))


def test_a_mild_disagreement_on_many_strings_is_refused():
    """The ratios have mean 1.2 and variance 0.3, so 1,024 draws miss it with chance below 1e-3."""
    wrong = ring(18, lambda rng, k: rng.integers(2, size=(k, 18)), beta=0.1)
    with pytest.raises(ValueError, match="sample disagrees"):
        ps.estimate_tv(KEY, wrong, coins(18, 0.5))


def test_too_little_mass_on_many_strings():
    """A log joint against its exact posterior."""
    posterior = coins(30, 0.3)
    with pytest.warns(UserWarning, match=r"exp\(-9\) times.*not normalised"):
        ps.estimate_tv(KEY, posterior, ps.Masses(lambda x: posterior.log_prob(x) - 9, 30))
    joint = ps.Masses(lambda x: posterior.log_prob(x) - 9, 30, sample=posterior._sample)
    with pytest.raises(ValueError, match="not normalised"):
        ps.estimate_tv(KEY, joint, posterior)


@pytest.mark.parametrize("n", [6, 24])
def test_a_sample_that_disagrees_with_log_prob_is_refused(n):
    wrong = ring(n, lambda rng, k: rng.integers(2, size=(k, n)))
    with pytest.raises(ValueError, match="sample disagrees with log_prob"):
        ps.estimate_tv(KEY, wrong, coins(n, 0.5))
    with pytest.raises(ValueError, match="sample disagrees with log_prob"):
        ps.estimate_plain_tv(KEY, wrong, wrong)


def test_a_slight_disagreement_on_few_strings_does_no_harm():
    """One coin of 0.55, whose `sample` is fair. No test could tell that in 64 draws."""
    wrong = ps.Masses(coins(1, 0.55).log_prob, 1, sample=coins(1, 0.5)._sample)
    found = ps.estimate_tv(KEY, wrong, coins(1, 0.1), 0.02, SURE)
    assert found.low <= 0.45 <= found.high < found.low + 0.041
    found = ps.estimate_plain_tv(KEY, wrong, wrong, 0.02, SURE)
    assert 0 < found.low <= 0.05 <= found.high


def test_sound_masses_on_many_strings_pass(recwarn):
    k = np.arange(41)
    truth = np.abs(stats.binom.pmf(k, 40, 0.3) - stats.binom.pmf(k, 40, 0.35)).sum() / 2
    found = ps.estimate_tv(KEY, coins(40, 0.3), coins(40, 0.35), 0.02, SURE)
    assert found.low <= truth <= found.high
    assert not recwarn


def test_a_function_that_knows_only_its_support_still_serves():
    masses = {(0, 0): 0.5, (1, 1): 0.5}
    tau = ps.Masses(lambda x: np.log([masses[tuple(row)] for row in x.tolist()]), 2)
    mu = ps.PythonModel(lambda x: np.where(x == [0, 1], 0, -np.inf) if x.size else [[0, 0]], 2, 2)
    assert ps.estimate_tv(KEY, mu, tau).low == 0
