import warnings

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import Predictive
from numpyro.infer.util import log_density

import prefixsim_jax as ps


@pytest.mark.slow
def test_a_simulation_inside_a_model_under_jit(key):
    def model(strings):
        x = numpyro.sample("x", strings.expand([2]))
        numpyro.sample("y", dist.Normal(x.sum(), 1))

    @jax.jit
    def use(strings):
        drawn = Predictive(model, num_samples=3)(key, strings)
        first = {name: value[0] for name, value in drawn.items()}
        return first, log_density(model, (strings,), {}, first)[0]

    sim = ps.simulate(key, ps.Product([0.2, 0.5, 0.9]), m=10)
    assert isinstance(ps.to_numpyro(sim), dist.Distribution)
    first, density = use(ps.to_numpyro(sim))
    noise = dist.Normal(first["x"].sum(), 1).log_prob(first["y"])
    assert first["x"].shape == (2, 3)
    assert float(density) == pytest.approx(float(sim.log_prob(first["x"]).sum() + noise), rel=1e-5)


def test_tokens_behave_as_numpyro_does_outside_the_support(key):
    logits = jnp.array([0.0, 1.0, 2.0])
    lm = ps.TokenModel(lambda logits, state, *_: (state, logits), logits, (), 2, 3)
    ours, theirs = ps.to_numpyro(lm), dist.Categorical(logits=logits).expand([2]).to_event(1)
    x = np.array([[0, 2], [3, 0], [1, -1]])
    with pytest.warns(UserWarning, match="Out-of-support"):
        found = ours.log_prob(x)
    np.testing.assert_allclose(found, jax.jit(theirs.log_prob)(x), rtol=1e-6)
    assert ours.support(x).tolist() == theirs.support(x).tolist() == [True, False, False]
    assert ours.is_discrete
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(ps.to_numpyro(lm, validate_args=False).log_prob(x), found)
