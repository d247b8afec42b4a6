import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import prefixsim_jax as ps
from prefixsim_jax.distributions.alignment import aligned

B = dist.Bernoulli


def independent(**laws):
    return ps.from_numpyro(lambda: [numpyro.sample(name, law) for name, law in laws.items()])


def chain(first, second, p, table, padding=0):
    def model():
        numpyro.sample(second, B(jnp.array(table)[numpyro.sample(first, B(p))]))
        if padding:
            numpyro.sample("padding", B(0.5).expand([padding]))

    return ps.from_numpyro(model)


def test_sites_are_matched_by_name(key):
    mu, tau = independent(a=B(0.1), b=B(0.9)), independent(b=B(0.9), a=B(0.1))
    assert ps.tv(mu, tau) == ps.kl(mu, tau) == 0
    hidden, _ = aligned(ps.BinomialOracle(tau), ps.simulate(key, mu, m=10))
    assert hidden.coding == mu.coding
    with pytest.raises(ValueError, match="site 'a' has another range or place"):
        ps.tv(ps.simulate(key, mu, m=10), ps.simulate(key, tau, m=10))


@pytest.mark.slow
def test_values_are_matched_across_ranges():
    low, middle, high = (independent(z=dist.DiscreteUniform(i, i + 3)) for i in (0, 1, 10))
    assert ps.tv(low, high) == pytest.approx(1)
    assert ps.tv(middle, low) == pytest.approx(0.25)


def test_a_certain_coin_is_infinitely_far():
    assert ps.kl(independent(z=B(0.5)), independent(z=B(1.0))) == np.inf


def test_an_order_that_suits_both_is_found():
    mu, tau = aligned(independent(a=B(0.5), b=B(0.5)), chain("b", "a", 0.25, [0.5, 0.75]))
    assert mu.coding.names == tau.coding.names == ["b", "a"]
    assert np.exp(tau.log_prob(mu.encode({"a": 1, "b": 0}))) == pytest.approx(0.375)


@pytest.mark.slow
def test_opposite_arrows_are_compared_by_enumeration():
    """The second is the first, turned round by Bayes' rule."""
    arrows = ("a", "b", 0.3, [0.2, 0.9]), ("b", "a", 0.41, [0.03 / 0.59, 0.27 / 0.41])
    assert ps.tv(*(chain(*each) for each in arrows)) == pytest.approx(0, abs=1e-6)
    with pytest.raises(ValueError, match="site 'a' comes before a site that it depends on"):
        aligned(*(chain(*each, padding=30) for each in arrows))


def test_other_differences_are_named(key):
    mu = independent(a=B(0.5), b=B(0.5))
    for compare in ps.tv, ps.kl, lambda *pair: ps.estimate_tv(key, *pair):
        with pytest.raises(ValueError, match="only the first has 'b'"):
            compare(mu, independent(a=B(0.5), c=B(0.5)))
        with pytest.raises(
            ValueError, match=r"site 'b' has shape \(\) in the first model and \(1,\)"
        ):
            compare(mu, independent(a=B(0.5), b=B(0.5).expand([1])))
