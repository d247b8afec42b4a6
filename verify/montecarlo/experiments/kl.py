"""E KL(simulation ‖ mu) against the bound n/m of Lemma 5.3."""

import math
from collections.abc import Iterable
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import stats

import prefixsim_jax as ps
from verify.evidence.confidence import Interval, at_most
from verify.montecarlo import intervals
from verify.montecarlo.blocks import Point
from verify.montecarlo.engine import Engine
from verify.montecarlo.experiments.families import FAMILIES, MAX_TREE
from verify.montecarlo.experiments.paths import MAX_N, Edges, path_sums
from verify.montecarlo.result import Result, Row, describe
from verify.montecarlo.sums import Moments
from verify.support.parameters import MAX_M, choice, sweep, whole

_CAPTION = "The mean is E KL(simulation ‖ input) in bits, and the bound is n/m (Lemma 5.3)."
_COLUMNS = ("family", "n", "m", "mean", "low", "high", "bound", "verdict")


def kl(
    n: int | Iterable[int] = 64,
    m: int | Iterable[int] = 6400,
    family: str | Iterable[str] = "uniform",
    trials: int = 100_000,
    **options: Any,
) -> Result:
    """Estimate E KL in bits for each family, length n and number m of samples an edge.

    A trial makes a fresh simulation, samples one path from it, and sums the KL of each node on
    the way. By Lemma 5.1 that is unbiased. It costs n binomial draws. `family="all"` takes each
    family that reaches n. `options` are those of `Options`.
    """
    lengths, counts = sweep(n, "n", whole, 1, MAX_N), sweep(m, "m", whole, 1, MAX_M)
    asked = sweep(family, "family", choice, [*FAMILIES, "all"])
    if "tree" in asked and max(lengths) > MAX_TREE:
        raise ValueError(f"the family tree is stored whole, so n must be at most {MAX_TREE}")
    names = list(FAMILIES) if "all" in asked else asked
    grid = [at for at in product(names, lengths, counts) if at[0] != "tree" or at[1] <= MAX_TREE]
    with Engine("kl", {"family": names, "n": lengths, "m": counts}, trials, **options) as engine:
        engine.expect(len(grid))
        points = (point(*at) for at in grid)
        rows = [_row(at, engine.run(at)[0], engine.options.alpha) for at in points]
    return Result(describe(engine), rows, _CAPTION, _COLUMNS)


def point(family: str, n: int, m: int) -> Point:
    inputs = FAMILIES[family](), np.int32(n), np.int32(m)
    return Point({"family": family, "n": n, "m": m}, trial, inputs, depth=n)


def trial(key: Array, inputs: tuple[ps.Distribution, Array, Array]) -> Array:
    mu, n, m = inputs
    secret, path = jax.random.split(key)
    return path_sums(path, n, ps.simulate(secret, mu, m=m), mu, term=_node_kl)[None]


def _node_kl(bit: Array, learnt: Edges, true: Edges) -> Array:
    # On the rarer edge, where floats are dense.
    return ps.bernoulli_kl(jnp.where(true[1] <= true[0], learnt[1], learnt[0]), jnp.minimum(*true))


def interval(moments: Moments, n: int, m: int, alpha: float) -> Interval:
    """A finite-sample interval that does not lean on the lemma under test.

    A trial's own range, n bits or more, is far too wide. By Chernoff's bound, m times a node's
    KL in nats passes x with chance at most 2·exp(−x), whatever came before. So m times a trial
    lies below n·ln 2 + Gamma(n) in law. A hundredth of alpha pays for any trial passing `cap`,
    and the mean beyond it is at most n·Pr[Gamma(n + 1) > cap].
    """
    cap, unit = stats.gamma.isf(alpha / 100 / moments.trials, n), 1 / (m * math.log(2))
    span, beyond = float(n * math.log(2) + cap), float(n * stats.gamma.sf(cap, n + 1))
    found = intervals.bernstein(moments, span * unit, 0.99 * alpha, 2**-18, beyond * unit)
    return found._replace(alpha=alpha)


def _row(at: Point, moments: Moments, alpha: float) -> Row:
    n, m = at.parameters["n"], at.parameters["m"]
    found = interval(moments, n, m, alpha)
    return {
        **at.parameters,
        "trials": moments.trials,
        **intervals.columns(found, "finite-sample"),
        "standard_error": math.sqrt(moments.variance / moments.trials),
        "bound": n / m,
        "verdict": at_most(found, n / m, "E KL").verdict.value,
    }
