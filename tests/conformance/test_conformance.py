"""Compiled against uncompiled, and against NumPy, for everything in `cases`.

XLA has miscompiled a program at one batch size and one precision only, so each case is compiled at
the batch sizes 1, 2 and n, with x64 off and on. A heavy case takes seconds to compile, so it runs
only in the settings listed below, unless CONFORMANCE=all is in the environment.
"""

import inspect
import itertools
import os
import pickle
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import prefixsim_jax as ps

from .cases import DISTRIBUTIONS, KEY, ORACLES, PYTHON_ORACLES, TREES, N

# Each statistical assertion fails a correct program this rarely.
ALPHA = 1e-9


# For each heavy case, the (batch size, x64) of the plain run, and those among the slow tests.
HEAVY = {
    "two letters": ([(2, False)], []),
    "subclass": ([], [(1, True)]),
    "numpyro": ([(N, False), (2, False)], []),
    "simulated bits": ([], [(2, True)]),
    "simulated tokens": ([], [(N, False)]),
    "learned tokens": ([], [(N, False)]),
    "binomial bits": ([(N, False)], []),
    "binomial tokens": ([(2, False)], []),
    "marginal": ([], [(N, False)]),
    "prefix": ([], [(2, True)]),
    "noisy": ([], [(N, False)]),
}
LIGHT = [(N, False)], [(1, False), (2, False), (1, True), (2, True), (N, True)]


def settings(cases):
    for name in cases:
        plain, slow = LIGHT if os.environ.get("CONFORMANCE") == "all" else HEAVY.get(name, LIGHT)
        for size, x64 in plain + slow:
            marks = [pytest.mark.slow] * ((size, x64) in slow)
            yield pytest.param(name, size, x64, marks=marks, id=f"{name}-{size}-x{32 << x64}")


def plausible(counts, trials, chances):
    tails = stats.binom.cdf(counts, trials, chances), stats.binom.sf(counts - 1, trials, chances)
    return np.min(tails) > ALPHA / (2 * np.size(counts))


def in_batches(program, size, *columns):
    """`program` on all rows, `size` at a time."""
    rows = np.resize(np.arange(len(columns[0])), (-(-len(columns[0]) // size), size))
    found = [program(*(column[batch] for column in columns)) for batch in rows]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(columns[0])], *found)


def test_every_exported_class_has_a_case():
    covered = {case.kind for case in (DISTRIBUTIONS | ORACLES | PYTHON_ORACLES).values()}
    covered |= {type(make()) for make, *_ in TREES.values()} | {ps.Oracle}
    classes = filter(inspect.isclass, (getattr(ps, name) for name in ps.__all__))
    bases = ps.Distribution, ps.Oracle, ps.PythonOracle, ps.SubcubeTree
    assert {kind for kind in classes if issubclass(kind, bases)} == covered


def use(mu, key, x):
    return mu.log_prob(x), *mu.sample_and_log_prob(key, len(x))


@cache
def made(name, x64):
    """A distribution, and what it gives with no compiler at all."""
    case = DISTRIBUTIONS[name]
    mu = case.make()
    assert isinstance(mu, case.kind)
    assert (mu.n, mu.vocabulary) == (N, case.vocabulary)
    with jax.disable_jit(), jax.debug_nans(False):
        return mu, use(mu, KEY, case.strings[:2])


@pytest.mark.parametrize(("name", "size", "x64"), list(settings(DISTRIBUTIONS)))
def test_a_distribution(name, size, x64):
    case, program = DISTRIBUTIONS[name], jax.jit(use)
    rounding = 1e-13 if x64 and name != "numpyro" else 1e-6
    with jax.enable_x64(x64), jax.debug_nans():
        mu, uncompiled = made(name, x64)
        for found, expected in zip(program(mu, KEY, case.strings[:size]), uncompiled, strict=True):
            np.testing.assert_allclose(found[:2], expected[:size], rtol=rounding, atol=rounding)
        log_prob = in_batches(lambda x: program(mu, KEY, x)[0], size, case.strings)
        keys = np.asarray(jax.random.key_data(jax.random.split(KEY, 600 // size)))
        draws = [program(mu, jax.random.wrap_key_data(k), case.strings[:size]) for k in keys]
    masses = case.masses
    np.testing.assert_allclose(np.exp(log_prob), masses, atol=rounding + case.error, rtol=0)
    np.testing.assert_array_equal(log_prob == -np.inf, masses == 0)
    _, x, drawn = map(np.concatenate, zip(*draws, strict=True))
    codes = x @ case.vocabulary ** np.arange(N)[::-1]
    np.testing.assert_allclose(drawn, log_prob[codes], rtol=rounding, atol=rounding)
    assert plausible(np.bincount(codes, minlength=len(masses)), len(x), masses)


@pytest.mark.parametrize(
    "name", [name for name in DISTRIBUTIONS if name not in HEAVY] + ["numpyro"]
)
def test_a_distributions_table(name):
    case = DISTRIBUTIONS[name]
    with jax.debug_nans():
        np.testing.assert_allclose(ps.masses(case.make()), case.masses, atol=1e-6)


@pytest.mark.slow
def test_learn_gives_the_very_tree_of_simulate():
    x = DISTRIBUTIONS["simulated tokens"].strings
    lazy, eager = (made(f"{kind} tokens", False)[0] for kind in ("simulated", "learned"))
    found = [in_batches(lambda x, mu=mu: jax.jit(use)(mu, KEY, x)[0], N, x) for mu in (lazy, eager)]
    np.testing.assert_array_equal(*found)


def ask(oracle, seed, x, m):
    """At the last node on the way to x: how many of m samples follow x, and one sample."""
    key, state, last = jax.random.key(seed), oracle.start(), jnp.int32(N - 1)
    for depth in range(N - 1):
        state = oracle.advance(state, jnp.int32(depth), x[depth])
    return oracle.hits(key, state, last, x[-1], m), oracle.token(key, state, last, m > 0)


@pytest.mark.parametrize(("name", "size", "x64"), list(settings(ORACLES)))
def test_an_oracle(name, size, x64):
    case = ORACLES[name]
    x = np.resize([x for x in case.strings if case.mass(x[:-1])], (300, N))
    seed, m = np.arange(len(x)), np.resize([2, 1, 0, 40, 1100, 2500, 33], len(x))
    with jax.enable_x64(x64), jax.debug_nans():
        oracle = pickle.loads(pickle.dumps(case.make()))
        assert isinstance(oracle, case.kind)
        program = jax.tree_util.Partial(jax.jit(jax.vmap(ask, (None, 0, 0, 0))), oracle)
        hits, token = in_batches(program, size, seed, x, m)
        with jax.disable_jit(), jax.debug_nans(False):
            assert ask(oracle, seed[0], x[0], m[0]) == (hits[0], token[0])
    laws = np.array([case.law(tuple(string[:-1])) for string in x])
    chances = laws[seed, x[:, -1]]
    assert plausible(hits, m, chances)
    assert not token[m == 0].any()
    for law in np.unique(laws, axis=0):
        tokens = token[(m > 0) & (laws == law).all(axis=1)]
        assert plausible(np.bincount(tokens, minlength=len(law)), len(tokens), law)


@pytest.mark.parametrize("name", PYTHON_ORACLES)
def test_a_python_oracle(name):
    case, m = PYTHON_ORACLES[name], 20_000
    oracle = case.make()
    for prefix in (), (1,), (2, 1):
        seen = oracle.histogram(prefix, m)
        assert plausible(np.array([seen.get(t, 0) for t in range(3)]), m, case.law(prefix))
        assert plausible(oracle.hits(prefix, 2, m), m, case.law(prefix)[2])
    assert oracle.samples == 6 * m


@pytest.mark.parametrize("x64", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", TREES)
def test_a_tree(name, x64):
    make, sizes, first = TREES[name]
    tree, widths = make(), [(size - 1).bit_length() for size in sizes]
    symbols = np.array(list(itertools.product(*map(range, sizes))))
    codes = ["".join(f"{s:0{w}b}" for s, w in zip(row, widths, strict=True)) for row in symbols]
    leaves = np.array([list(map(int, code)) for code in codes])
    elements = first + (symbols[:, 0] if first else symbols)
    length = np.arange(len(codes)) % (tree.n + 1)
    below = [
        elements[[c.startswith(a[:k]) for c in codes]] for a, k in zip(codes, length, strict=True)
    ]
    expected = leaves, elements, [x.min(0) for x in below], [x.max(0) for x in below]

    @jax.vmap
    def program(element, leaf, length):
        return tree.encode(element), tree.decode(leaf), *tree.condition(leaf, length)

    with jax.enable_x64(x64):
        runs = [in_batches(jax.jit(program), k, elements, leaves, length) for k in {1, 2, tree.n}]
        for found in [*runs, program(elements, leaves, length)]:
            for part, right in zip(found, expected, strict=True):
                np.testing.assert_array_equal(part, right)
