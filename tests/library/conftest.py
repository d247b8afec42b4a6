import itertools
import logging

import jax
import numpy as np
import pytest
from scipy import stats

# Each statistical assertion of the library's tests fails a correct program this rarely.
ALPHA = 1e-9


@pytest.fixture
def key():
    return jax.random.key(0)


@pytest.fixture(params=[False, True], ids=["x32", "x64"])
def x64(request):
    with jax.enable_x64(request.param):
        yield request.param


@pytest.fixture
def compilations(caplog):
    """How often `log_prob` has been compiled so far in this test."""
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        yield lambda: sum("Compiling jit(query)" in line for line in caplog.messages)


@pytest.fixture
def all_strings():
    return lambda n: np.array(list(itertools.product([0, 1], repeat=n)))


@pytest.fixture
def fits():
    """Whether counts agree with cell probabilities: exact binomial tails with a union bound.

    False-failure rate 1e-9. With N draws it detects an error of about 13·√(p/N) in a cell.
    """

    def check(counts, probabilities):
        counts, total = np.asarray(counts), np.sum(counts)
        p = np.clip(probabilities, 0, 1)
        tails = np.minimum(stats.binom.cdf(counts, total, p), stats.binom.sf(counts - 1, total, p))
        return bool(tails.min() > ALPHA / (2 * counts.size))

    return check
