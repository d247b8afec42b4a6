import numpy as np
import pytest
from scipy import stats

import prefixsim_jax as ps
from verify.claims.distance.corollary import hard_pairs, leaf_masses

PAIRS = hard_pairs(np.random.default_rng(0))


class Pair:
    """Two trees on 8 bits, and their distance by NumPy. One shape, so one compilation."""

    def __init__(self, f, g):
        self.f, self.g = f, g
        self.mu, self.tau = ps.MarginalTree(f), ps.MarginalTree(g)
        self.hidden = ps.BinomialOracle(self.mu), ps.BinomialOracle(self.tau)
        self.distance = np.abs(leaf_masses(f) - leaf_masses(g)).sum() / 2


class Sampler:
    """A Python sampler of a tree that counts its own work and refuses prefixes of mass 0."""

    def __init__(self, f, seed=0, fails_after=np.inf, whole=False):
        self.masses, self.rng = leaf_masses(f), np.random.default_rng(seed)
        self.fails_after, self.whole, self.samples, self.bits = fails_after, whole, 0, 0
        self.oracle = ps.PythonOracle(self, 8)

    def __call__(self, prefix, count):
        if self.samples > self.fails_after:
            raise ConnectionError("out of credit")
        free = 8 - len(prefix)
        start = sum(bit << (7 - i) for i, bit in enumerate(prefix))
        below = self.masses[start : start + 2**free]
        assert below.sum() > 0, "asked under a prefix of mass 0"
        self.samples += count
        self.bits += count * (free if self.whole else 1)
        if not self.whole:
            return self.rng.random(count) < below[len(below) // 2 :].sum() / below.sum()
        leaves = start + self.rng.choice(len(below), count, p=below / below.sum())
        return (leaves[:, None] >> np.arange(7, -1, -1)) & 1


@pytest.fixture(
    params=[
        pytest.param(n, marks=[] if n == "marginals of 1e-6" else pytest.mark.slow) for n in PAIRS
    ]
)
def hard(request):
    return Pair(*PAIRS[request.param])


@pytest.fixture
def pair():
    return Pair(*PAIRS["random signs"])


@pytest.fixture
def sampler():
    return Sampler


@pytest.fixture
def as_masses():
    def wrap(f):
        with np.errstate(divide="ignore"):
            logs = np.log(leaf_masses(f))
        return ps.Masses(lambda x: logs[x @ 2 ** np.arange(7, -1, -1)], 8)

    return wrap


@pytest.fixture
def covers():
    """Whether so few intervals miss that a correct estimator fails at most once in 1e7."""

    def check(estimates, truth, alpha):
        misses = sum(not e.low - 1e-6 <= truth <= e.high + 1e-6 for e in estimates)
        return misses <= stats.binom.isf(1e-7, len(estimates), alpha)

    return check
