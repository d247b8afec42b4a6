"""The samples that each algorithm really asks for, as its oracle sees them."""

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import count
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import stats

import prefixsim_jax as ps
from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.library.chains import coin
from verify.claims.library.comparisons import same_values
from verify.evidence.record import Evidence

N = 3
DELTAS = ("0.3", "0.07", "0.001")


class _TwoZeros(ps.Oracle):
    """Exactly two of its m samples are 0, so a simulation's masses show the m that was asked."""

    n = N

    def start(self) -> tuple[()]:
        return ()

    def advance(self, state: Any, depth: Array, bit: Array) -> Any:
        return state

    def count(self, key: Array, state: Any, depth: Array, m: Array) -> Array:
        return jnp.where(m > 2, m - 2, 0)


def _recorded(ctx: Context, vocabulary: int = 2) -> tuple[ps.PythonOracle, list[tuple[Any, int]]]:
    """A uniform sampler, and the prefix and size of each request to it."""
    rng, requests = ctx.rng(), []

    def sample(prefix: tuple[int, ...], size: int) -> np.ndarray:
        requests.append((prefix, size))
        return rng.integers(vocabulary, size=size)

    return ps.PythonOracle(sample, N, vocabulary), requests


@claim(
    "L.2",
    "A simulation takes n/δ samples at each node",
    r"`simulate`, `learn` and `MemoSimulation` ask their oracle for $m = \lceil n/\delta \rceil$ "
    r"samples at each node that they reach, and report what they spent. Over $V$ tokens, "
    r"$n$ becomes $n(V - 1)$.",
    twin={"factor": 2},
)
def simulations(ctx: Context, factor: int = 1) -> Evidence:
    zeros, key = np.zeros(N, np.int32), ctx.key()
    cases: dict[str, tuple[Any, Any]] = {}

    @jax.jit
    def compiled(key: Array) -> list[Any]:
        lazy = [ps.simulate(key, _TwoZeros(), float(delta)).query(zeros) for delta in DELTAS]
        eager = ps.learn(key, _TwoZeros(), float(DELTAS[1]))
        return [*lazy, (eager.log_prob(zeros), eager.cost)]

    *lazy, eager = jax.device_get(compiled(key))
    for delta, (log_mass, cost) in zip(DELTAS, lazy, strict=True):
        m = math.ceil(N / (factor * Fraction(delta)))
        cases[f"simulate at delta = {delta}"] = [_asked(log_mass), cost.value], [m, N * m]
        if delta == DELTAS[1]:
            found = [_asked(eager[0]), eager[1].value]
            cases[f"learn at delta = {delta}"] = found, [m, (2**N - 1) * m]
        oracle, requests = _recorded(ctx)
        memo = ps.MemoSimulation(oracle, float(delta))
        memo.log_prob(np.stack([zeros, zeros]))
        asked = [size for _, size in requests]
        found = [min(asked), max(asked), len(asked), memo.samples]
        nodes = len(dict(requests))
        cases[f"MemoSimulation at delta = {delta}"] = found, [m, m, nodes, nodes * m]
    tokens, requests = _recorded(ctx, 5)
    ps.MemoSimulation(tokens, 0.3).log_prob(zeros)
    cases["MemoSimulation over 5 tokens"] = requests[0][1], N * 4 * 10 // 3
    return same_values("m, and the samples spent", cases)


def _asked(log_mass: Any) -> float:
    """m, from the mass (2/m)**N of a string of zeros."""
    return float(np.round(2 * np.exp(-np.float64(log_mass) / N)))


@claim(
    "L.3",
    "The corollary's method has the corollary's sizes",
    r"By that method, `estimate_tv` takes $m = \lceil 36 n/\varepsilon^2 \rceil$ "
    r"samples at a node, $\lceil 9 \ln 18/(2\varepsilon^2) \rceil$ paths in a round, and the "
    r"fewest rounds whose median fails with probability at most $\alpha$. Its interval is its "
    r"value $\pm\varepsilon$.",
    twin={"constant": 1},
)
def corollary(ctx: Context, constant: int = 36) -> Iterator[Evidence]:
    eps, alpha, scored = Fraction(3, 10), 0.2, []
    oracle, requests = _recorded(ctx)
    tau = coin(0.2, 0.1, N).known()

    def log_prob(x: np.ndarray) -> np.ndarray:
        scored.append(len(x))
        return tau.log_prob(x)

    sides = oracle, ps.Masses(log_prob, N)
    found = ps.estimate_tv(ctx.key(), *sides, float(eps), alpha, method="corollary")
    # A round is right if both simulations are close, each with chance 7/8, and so is the mean.
    wrong = 1 - (7 / 8) ** 2 * 8 / 9
    rounds = next(k for k in count(1, 2) if stats.binom.sf(k // 2, k, wrong) <= alpha)
    m, paths = math.ceil(constant * N / eps**2), math.ceil(9 * math.log(18) / (2 * eps**2))
    asked = [size for _, size in requests]
    cases = {
        "the least and the greatest m": ([min(asked), max(asked)], [m, m]),
        "rounds": (sum(not prefix for prefix, _ in requests), rounds),
        "paths, and each string once to check the sum": (sum(scored), rounds * paths + 2**N),
        "samples reported": (found.samples, sum(asked)),
    }
    yield same_values(f"sizes at eps = {float(eps)} and alpha = {alpha}", cases)
    value = float(found.value)
    ends = [found.low, found.high], [value - float(eps), value + float(eps)]
    yield same_values("the interval", {"its ends": ends}, 1e-5)
