import jax
import numpy as np
import pytest
from numpyro import handlers
from scipy import stats

import prefixsim_jax as ps

DRAWS = 2**17


@pytest.fixture
def key():
    return jax.random.key(0)


@pytest.fixture
def agrees_with_numpyro():
    """Compares the mass of each string with its count among NumPyro's own samples.

    A right law fails with probability below 1e-6. A mass of 0.1 that is off by 0.01 is caught.
    """

    def check(model):
        def values(key):
            sites = handlers.trace(handlers.seed(model, key)).get_trace().values()
            return {site["name"]: site["value"] for site in sites if site["type"] == "sample"}

        mu = ps.from_numpyro(model)
        drawn = jax.jit(
            lambda: mu.encode(jax.vmap(values)(jax.random.split(jax.random.key(0), DRAWS)))
        )()
        place = np.arange(mu.n)[::-1]
        counts = np.bincount(np.asarray(drawn) @ (1 << place), minlength=2**mu.n)
        masses = np.exp(np.asarray(mu.log_prob((np.arange(2**mu.n)[:, None] >> place) & 1), float))
        assert masses.sum() == pytest.approx(1, abs=1e-4)
        law = stats.binom(DRAWS, masses.clip(0, 1))
        assert np.minimum(law.cdf(counts), law.sf(counts - 1)).min() > 1e-6 / (2 * len(masses))
        return mu

    return check
