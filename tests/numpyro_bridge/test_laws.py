import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import special, stats

import prefixsim_jax as ps


def log_masses(law, values):
    mu = ps.from_numpyro(lambda: numpyro.sample("z", law))
    return np.asarray(mu.log_prob(mu.encode({"z": values})), float)


class Spin(dist.Distribution):
    has_enumerate_support = True

    def enumerate_support(self, expand=True):
        return jnp.array([-1, 2])

    def log_prob(self, value):
        return jnp.log(jnp.where(value == 2, 0.25, 0.75))


FOUR = np.arange(4)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (lambda: dist.Categorical(jnp.array([0.1, 0.2, 0.3, 0.4])), [0.1, 0.2, 0.3, 0.4]),
        (lambda: dist.Categorical(FOUR + 0.0, validate_args=False).mask(False), FOUR / 6),
        (lambda: dist.Categorical(logits=1e6 + FOUR), special.softmax(FOUR)),
        (lambda: dist.Binomial(3, 1.0), [0, 0, 0, 1]),
        (lambda: dist.Binomial(3, logits=-20.0), stats.binom.pmf(FOUR, 3, special.expit(-20))),
        (lambda: dist.BetaBinomial(2e6, 1e6, 3), stats.betabinom.pmf(FOUR, 3, 2e6, 1e6)),
        (
            lambda: dist.ZeroInflatedDistribution(dist.DiscreteUniform(2, 3), gate=0.5),
            [0.5, 0, 0.25, 0.25],
        ),
    ],
)
def test_a_law_on_four_values(law, expected):
    np.testing.assert_allclose(np.exp(log_masses(law(), FOUR)), expected, rtol=1e-4)


def test_a_class_that_lists_its_values():
    np.testing.assert_allclose(np.exp(log_masses(Spin(), FOUR - 1)), [0.75, 0, 0, 0.25], rtol=1e-5)


@pytest.mark.slow
def test_a_large_binomial_holds_in_its_tails():
    values = np.array([0, 1000, 1400, 1500, 1550, 5000])
    expected = stats.binom.logpmf(values, 5000, 0.3)
    np.testing.assert_allclose(log_masses(dist.Binomial(5000, 0.3), values), expected, rtol=2e-5)


def test_coins_at_the_ends():
    assert log_masses(dist.Bernoulli(1.0), [0, 1]).tolist() == [-np.inf, 0]
    assert log_masses(dist.Bernoulli(0.0), [0, 1]).tolist() == [0, -np.inf]
    assert log_masses(dist.Bernoulli(logits=200.0), [0, 1]).tolist() == [-200, 0]


@pytest.mark.slow
def test_a_range_that_a_parent_sets():
    def model():
        a = numpyro.sample("a", dist.Bernoulli(0.5))
        numpyro.sample("b", dist.DiscreteUniform(2 * a, 2 * a + 1, validate_args=False))

    expected = [0.25, 0.25, 0, 0, 0, 0, 0.25, 0.25]
    np.testing.assert_allclose(ps.masses(ps.from_numpyro(model)), expected, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [jnp.bfloat16, jnp.float16])
def test_half_precision_rounds_as_numpyro_does(agrees_with_numpyro, dtype):
    def model():
        # In bfloat16 the coin comes up 1 three times as often as its logit says.
        a = numpyro.sample("a", dist.Bernoulli(logits=jnp.array(-6, dtype)))
        numpyro.sample("b", dist.Categorical(logits=jnp.array([[0, 0, -7], [1, 2, 3]], dtype)[a]))

    agrees_with_numpyro(model)


def wide_parents():
    total = numpyro.sample("coins", dist.Bernoulli(0.5).expand([20])).sum()
    numpyro.sample("z", dist.Binomial(total, 0.5))


class Loaded(dist.BernoulliProbs):
    def sample(self, key, sample_shape=()):
        return jnp.ones(sample_shape, int)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: numpyro.sample("z", dist.Normal()), "'z' is Normal"),
        (lambda: numpyro.sample("z", dist.Poisson(1.0)), "'z' is Poisson"),
        (lambda: numpyro.sample("z", dist.Bernoulli(0.5), obs=1), "no sample sites that are not"),
        (lambda: numpyro.factor("z", 1.0), "no sample sites that are not"),
        (lambda: numpyro.sample("z", Loaded(0.5)), "'z' is Loaded, which changes sample"),
        (lambda: numpyro.sample("z", dist.DiscreteUniform(0, 10**8)), "'z' has 1 entries"),
        (
            lambda: numpyro.sample("z", dist.Bernoulli(1.5, validate_args=False)),
            "'z' has an invalid",
        ),
        (wide_parents, "range of site 'z' depends on earlier sites"),
        (lambda: None, "no sample sites"),
    ],
)
def test_other_sites_are_refused(model, message):
    with pytest.raises(ValueError, match=message):
        ps.from_numpyro(model)
