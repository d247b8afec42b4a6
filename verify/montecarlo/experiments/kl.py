"""E KL(simulation ‖ mu) against the bound n/m of Lemma 5.3."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import stats

import prefixsim_jax as ps
from prefixsim_jax.programs import current
from verify.evidence.confidence import Interval, at_most
from verify.montecarlo import intervals
from verify.montecarlo.blocks import SweepPoint
from verify.montecarlo.engine import Engine, Options
from verify.montecarlo.experiment import Tables, measure
from verify.montecarlo.experiments.families import FAMILIES, MAX_TREE, Family, named
from verify.montecarlo.experiments.paths import MAX_N, Edges, path_sums
from verify.montecarlo.experiments.tokens import path_kl, rounding
from verify.montecarlo.fingerprint import digest
from verify.montecarlo.result import Result
from verify.montecarlo.sums import ExactMoments
from verify.montecarlo.tracing import trace
from verify.support.parameters import MAX_M, sweep, whole

_CAPTION = "The mean is E KL(simulation ‖ input) in bits, and the bound is n/m (Lemma 5.3)."
_TOKENS = " For a vocabulary of V tokens it is n(V − 1)/m."
_COLUMNS = ("family", "n", "m", "mean", "low", "high", "bound", "verdict")


def kl(
    n: int | Iterable[int] | None = None,
    m: int | Iterable[int] = 6400,
    family: Family | Iterable[Family] = "uniform",
    trials: int = 100_000,
    **options: Any,
) -> Result:
    """Estimate E KL in bits for each family, length n and number m of samples an edge.

    A trial makes a fresh simulation, samples one path from it, and sums the KL of each node on
    the way. By Lemma 5.1 that is unbiased. It costs n binomial draws, or n multinomial ones.

    Args:
        n: how many symbols of the input to follow. By default 64, or all of one's own.
        m: the samples for each node.
        family: the name of a built-in input; "all", for each that reaches n; a `Distribution` of
            one's own, over bits or tokens; or a dict of those by name.
        trials: the simulations at each point.
        **options: those of `Options`.
    """
    asked, own = named(family)
    shortest = min((mu.n for mu in own.values()), default=None)
    lengths = sweep((shortest or 64) if n is None else n, "n", whole, 1, shortest or MAX_N)
    counts = sweep(m, "m", whole, 1, MAX_M)
    if "tree" in asked and max(lengths) > MAX_TREE:
        raise ValueError(f"the family tree is stored whole, so n must be at most {MAX_TREE}")
    if own.keys() != {*asked} and max(lengths) > MAX_N:
        raise ValueError(f"for a built-in family, n must be at most {MAX_N:,}")
    names = [*FAMILIES, *own] if "all" in asked else asked
    grid = [at for at in product(names, lengths, counts) if at[0] != "tree" or at[1] <= MAX_TREE]
    traces = {name: trace(_Own(mu).shortest, Options(**options)) for name, mu in own.items()}
    trials_of = {name: _Own(current(mu)) for name, mu in own.items()}

    def at(name: str, n: int, m: int) -> SweepPoint:
        if name not in own:
            return point(name, n, m)
        where, inputs = {"family": name, "n": n, "m": m}, (np.int32(n), np.int32(m))
        return SweepPoint(where, trials_of[name], inputs, n, traces[name].width)

    identity = (
        {"fingerprint": digest([each.fingerprint for each in traces.values()])} if own else {}
    )
    engine = Engine("kl", {"family": names, "n": lengths, "m": counts}, trials, identity, **options)
    caption = _CAPTION + _TOKENS * any(mu.vocabulary > 2 for mu in own.values())
    return measure(engine, [at(*each) for each in grid], _read, caption, _COLUMNS)


def point(family: str, n: int, m: int) -> SweepPoint:
    inputs = FAMILIES[family](), np.int32(n), np.int32(m)
    return SweepPoint({"family": family, "n": n, "m": m}, trial, inputs, depth=n)


def trial(key: Array, inputs: tuple[ps.Distribution, Array, Array]) -> Array:
    mu, n, m = inputs
    secret, path = jax.random.split(key)
    simulation = ps.simulate(secret, mu, m=m)
    if mu.vocabulary > 2:
        return path_kl(path, n, simulation, mu)[None]
    return path_sums(path, n, simulation, mu, term=_node_kl)[None]


# Never equal to another, since its arrays are compiled into the program.
@dataclass(frozen=True, eq=False)
class _Own:
    mu: ps.Distribution

    def __call__(self, key: Array, inputs: tuple[Array, Array]) -> Array:
        return trial(key, (self.mu, *inputs))

    def shortest(self, key: Array) -> Array:
        """The trial at n = m = 1. Both are traced, so the program is the same for all."""
        return self(key, (jnp.int32(1), jnp.int32(1)))[0]


def _node_kl(bit: Array, learnt: Edges, true: Edges) -> Array:
    # On the rarer edge, where floats are dense.
    return ps.bernoulli_kl(jnp.where(true[1] <= true[0], learnt[1], learnt[0]), jnp.minimum(*true))


def interval(moments: ExactMoments, n: int, m: int, alpha: float) -> Interval:
    """A finite-sample interval that does not lean on the lemma under test.

    A trial's own range, n bits or more, is far too wide. By Chernoff's bound, m times a node's
    KL in nats passes x with chance at most 2·exp(−x), whatever came before. So m times a trial
    lies below n·ln 2 + Gamma(n) in law. A hundredth of alpha pays for any trial passing `cap`,
    and the mean beyond it is at most n·Pr[Gamma(n + 1) > cap].

    The KL of a multinomial over V tokens splits into those of V − 1 binomials, each with at most m
    trials, so for tokens n stands for n(V − 1).
    """
    cap, unit = stats.gamma.isf(alpha / 100 / moments.trials, n), 1 / (m * math.log(2))
    span, beyond = float(n * math.log(2) + cap), float(n * stats.gamma.sf(cap, n + 1))
    found = intervals.bernstein(moments, span * unit, 0.99 * alpha, 2**-18, beyond * unit)
    return found._replace(alpha=alpha)


def _read(at: SweepPoint, measured: Sequence[ExactMoments], alpha: float) -> Tables:
    (moments,), length, m = measured, at.parameters["n"], at.parameters["m"]
    vocabulary = at.trial.mu.vocabulary if isinstance(at.trial, _Own) else 2
    n = length * (vocabulary - 1)
    found = interval(moments, n, m, alpha)
    if vocabulary > 2:
        slack = rounding(found.high, length, vocabulary)
        found = found._replace(low=max(0.0, found.low - slack), high=found.high + slack)
    row = {
        **at.parameters,
        "trials": moments.trials,
        **intervals.columns(found, "finite-sample"),
        "standard_error": math.sqrt(moments.variance / moments.trials),
        "bound": n / m,
        "verdict": at_most(found, n / m, "E KL").verdict.value,
    }
    return {"rows": [row]}
