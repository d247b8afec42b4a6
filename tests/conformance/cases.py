"""Every distribution, oracle and tree of the library, each beside its law in plain NumPy."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from scipy import special

import prefixsim_jax as ps

N = 3
KEY = jax.random.key(7)
F = np.array([0.3, 0.0, 0.6, 0.5, 0.5, 1.0, 0.25])
LOGITS = np.array([[0.5, -1.0, 0.0], [-np.inf, 0.25, 1.0], [2.0, 0.0, -0.5]])
ROWS = special.softmax(LOGITS, axis=1)
TABLE = np.array([0.1, 0.0, 0.3, 0.2, 0.4, 0, 0, 0])
SAMPLES = 2**30


@dataclass
class Case:
    """`law(prefix)` is the next token's chances. A mass may be off by `error`."""

    kind: type
    make: Callable
    law: Callable
    vocabulary: int = 2
    error: float = 0.0

    @property
    def strings(self):
        return np.array(list(itertools.product(range(self.vocabulary), repeat=N)), np.int32)

    def mass(self, x):
        chances = (self.law(tuple(x[:i]))[x[i]] for i in range(len(x)))
        return math.prod(itertools.takewhile(np.isfinite, chances))

    @property
    def masses(self):
        return np.array([self.mass(x) for x in self.strings])


def coin(chance):
    return lambda w: np.array([1 - chance(w), chance(w)])


def of_table(table):
    def law(w):
        halves = np.reshape(table, (2,) * N)[w].reshape(2, -1).sum(axis=1)
        return halves / halves.sum() if halves.any() else np.full(2, np.nan)

    return law


tree_law = coin(lambda w: F[2 ** len(w) - 1 + int("".join(map(str, w)) or "0", 2)])
chain_law = coin(lambda w: [0.1, 0.7][w[-1]] if w else 0.4)
urn_law = coin(lambda w: (sum(w) + 1) / (len(w) + 2))


def token_law(w):
    return ROWS[sum(w) % 3]


def ending_law(w):
    return np.eye(3)[2] if 2 in w else token_law(w)


def signs_law(w):
    # Signs are random, so only they come from the library; test_distributions.py has their law.
    sign = SIGNS[int("".join(map(str, w)).ljust(N, "0"), 2), len(w)]
    return np.array([1 - sign / 4, 1 + sign / 4]) / 2


SIGNS = np.asarray(ps.RandomSigns(KEY, N, 0.25).signs(list(itertools.product([0, 1], repeat=N))))


def urn(params, ones, bit, depth):
    return ones + bit, (ones + bit + params) / (depth + 2 * params)


def urn_odds(params, ones, bit, depth):
    ones, chance = urn(params, ones, bit, depth)
    return ones, jnp.log(chance / (1 - chance))


def summing(params, total, token, position):
    return total + token, params[(total + token) % 3]


def tokens(end=None):
    # A copy, since JAX fails on one NumPy array that is used both with x64 and without.
    return ps.TokenModel(summing, LOGITS.copy(), 0, N, 3, end)


def two_letters():
    logits = np.log([[0.6, 0.4], [0.9, 0.1], [0.3, 0.7]])
    return ps.TokenModel(lambda p, s, t, i: (s, p[t + (i > 0)]), logits, (), N, 2)


class OwnTokens(ps.Distribution):
    n, vocabulary = N, 3

    def start(self):
        return jnp.int32(0)

    def advance(self, state, depth, bit):
        return state + bit

    def log_chances(self, state, depth, reached=True):
        return jax.nn.log_softmax(jnp.asarray(LOGITS.tolist())[state % 3])


def network():
    a = numpyro.sample("a", dist.Bernoulli(0.3))
    numpyro.sample("b", dist.Categorical(jnp.array([[0.1, 0.2, 0.3, 0.4], [0.5, 0, 0.5, 0]])[a]))


def chain():
    return ps.MarkovChain(0.4, [0.1, 0.7], n=N)


def simulated(kind, make, law, vocabulary):
    # Hoeffding: each of 39 edges is within 2e-4 except with probability 1e-35.
    return Case(kind, make, law, vocabulary, error=6e-4)


DISTRIBUTIONS = {
    "product": Case(
        ps.Product, lambda: ps.Product([0.2, 0.5, 1]), coin(lambda w: [0.2, 0.5, 1][len(w)])
    ),
    "tree": Case(ps.MarginalTree, lambda: ps.MarginalTree(F), tree_law),
    "table": Case(ps.MarginalTree, lambda: ps.MarginalTree.from_masses(TABLE), of_table(TABLE)),
    "chain": Case(ps.MarkovChain, chain, chain_law),
    "signs": Case(ps.RandomSigns, lambda: ps.RandomSigns(KEY, N, 0.25), signs_law),
    "urn": Case(ps.Autoregressive, lambda: ps.Autoregressive(urn, 1.0, 0, N), urn_law),
    "odds": Case(
        ps.Autoregressive, lambda: ps.Autoregressive(urn_odds, 1.0, 0, N, logits=True), urn_law
    ),
    "tokens": Case(ps.TokenModel, lambda: tokens(end=2), ending_law, 3),
    "two letters": Case(ps.TokenModel, two_letters, chain_law),
    "subclass": Case(ps.Distribution, OwnTokens, token_law, 3),
    "numpyro": Case(
        ps.Distribution,
        lambda: ps.from_numpyro(network),
        of_table([0.07, 0.14, 0.21, 0.28, 0.15, 0, 0.15, 0]),
    ),
    "simulated bits": simulated(
        ps.Simulation, lambda: ps.simulate(KEY, chain(), m=SAMPLES), chain_law, 2
    ),
    "simulated tokens": simulated(
        ps.Simulation, lambda: ps.simulate(KEY, tokens(end=2), m=SAMPLES), ending_law, 3
    ),
    "learned tokens": simulated(
        ps.Distribution, lambda: ps.learn(KEY, tokens(end=2), m=SAMPLES), ending_law, 3
    ),
}


def next_token(key, prefix, length):
    return jax.random.categorical(key, jnp.asarray(np.float32(LOGITS))[prefix.sum() % 3])


def noisy(key, prefix, length):
    return jax.nn.one_hot(next_token(key, prefix, length), 3)


def element(key, low, high):
    inside = (low <= jnp.arange(1, 6)) & (jnp.arange(1, 6) <= high)
    return 1 + jax.random.categorical(key, jnp.log(TABLE[:5] * inside))


ORACLES = {
    "binomial bits": Case(ps.BinomialOracle, lambda: ps.BinomialOracle(chain()), chain_law),
    "binomial tokens": Case(ps.BinomialOracle, lambda: ps.BinomialOracle(tokens()), token_law, 3),
    "marginal": Case(ps.MarginalOracle, lambda: ps.MarginalOracle(next_token, N, 3), token_law, 3),
    "prefix": Case(ps.PrefixOracle, lambda: ps.IntervalTree(5).oracle(element), of_table(TABLE)),
    "noisy": Case(ps.NoisyOracle, lambda: ps.NoisyOracle(noisy, N, 3), token_law, 3),
}


def python_tokens():
    rng = np.random.default_rng(0)
    return ps.PythonOracle(lambda w, count: rng.choice(3, count, p=token_law(w)), N, 3)


def python_noisy():
    rng = np.random.default_rng(0)
    return ps.PythonNoisyOracle(
        lambda w, count: rng.multinomial(2, token_law(w), count) / 2, N, 3, seed=1
    )


PYTHON_ORACLES = {
    "python": Case(ps.PythonOracle, python_tokens, token_law, 3),
    "python noisy": Case(ps.PythonNoisyOracle, python_noisy, token_law, 3),
}

# Each tree with the sizes of its alphabets, and its first symbol.
TREES = {
    "interval 16": (lambda: ps.IntervalTree(16), [16], 1),
    "subcube": (lambda: ps.SubcubeTree([3, 2, 5]), [3, 2, 5], 0),
}
