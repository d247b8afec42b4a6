"""A test of whether a sampler's conditioned runs are the conditionals of its plain ones."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from prefixsim_jax import checks
from prefixsim_jax.oracles.python import PythonOracle, check_python_oracle

_LEAST_VISITS = 20


class _Fields(NamedTuple):
    p_value: float
    prefix: tuple[int, ...]
    plain: float
    conditioned: float
    tested: int
    samples: int


class Agreement(_Fields):
    """The result of `check_conditioning`. As a tuple it is the first six of these.

    Attributes:
        p_value: at most alpha with chance at most alpha, for a true conditional sampler.
        prefix: where the evidence against it is strongest.
        plain: the share of `token` after that prefix among plain samples.
        conditioned: the same share among samples conditioned on it.
        tested: how many prefixes were compared.
        samples: the samples spent.
        token: the next token whose shares differ most clearly; always 1 for bits.
    """

    token = 1


def check_conditioning(oracle: PythonOracle, samples: int = 2000) -> Agreement:
    """Compare the next token of plain samples that follow a prefix with that of conditioned ones.

    Every prefix that 20 or more of the plain samples follow gets as many conditioned samples, and
    Fisher's exact test of each next token. The prefixes share the error rate in proportion to their
    visits. It costs at most n·`samples`. A large p-value says nothing of rarer prefixes.

    Raises:
        ValueError: the sampler does not return whole strings, or no prefix could be tested.
    """
    check_python_oracle(oracle)
    samples = checks.positive_int(samples, "samples")
    findings, spent = [], samples
    for prefix, plain in _common_prefixes(plain_strings(oracle, samples)):
        visits = plain.total()
        again = Counter(oracle.histogram(prefix, visits))
        p_value, token = _compare(plain, again, oracle.vocabulary)
        share = visits / (samples * (oracle.n - 1))
        shares = plain[token] / visits, again[token] / visits
        findings.append((p_value / share, prefix, shares, token))
        spent += visits
    if not findings:
        raise ValueError(
            f"nothing was tested: no first token came {_LEAST_VISITS} times in {samples:,} plain "
            "samples. Give it more samples"
        )
    p_value, prefix, shares, token = min(findings)
    found = Agreement(min(1.0, p_value), prefix, *shares, len(findings), spent)
    found.token = token
    return found


def plain_strings(oracle: PythonOracle, samples: int) -> np.ndarray:
    """Plain samples for the test. Raises `ValueError` if it cannot run on this sampler."""
    if oracle.n == 1:
        raise ValueError("there is no conditioning to test in strings of length 1")
    x = np.concatenate(list(oracle.batches((), samples)))
    if x.shape[1] != oracle.n:
        raise ValueError("the test needs a sampler that returns whole strings, not next tokens")
    return x


def _compare(plain: Counter[int], again: Counter[int], vocabulary: int) -> tuple[float, int]:
    """The least p-value of any token, times the number of tokens tried, and that token."""
    from scipy.stats import hypergeom

    tokens = [1] if vocabulary == 2 else sorted({*plain, *again})
    counts, visits = np.array([(plain[t], again[t]) for t in tokens]), plain.total()
    # The two groups have one size, so the two tails of Fisher's test are equal.
    p_values = 2 * hypergeom.cdf(counts.min(1), 2 * visits, counts.sum(1), visits)
    return float(p_values.min()) * len(tokens), tokens[p_values.argmin()]


def _common_prefixes(x: np.ndarray) -> Iterator[tuple[tuple[int, ...], Counter[int]]]:
    """Each common proper prefix but the empty one, and the tokens that follow it."""
    stack: list[tuple[tuple[int, ...], np.ndarray]] = [((), x)]
    while stack:
        prefix, rests = stack.pop()
        following = Counter(rests[:, 0].tolist())
        if prefix:
            yield prefix, following
        if rests.shape[1] > 1:
            common = sorted(token for token in following if following[token] >= _LEAST_VISITS)
            stack += [((*prefix, token), rests[rests[:, 0] == token, 1:]) for token in common]
