"""The estimator of one string's mass."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import prefixsim_jax as ps
from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.library.chains import coin
from verify.claims.library.comparisons import same_values
from verify.claims.library.runs import ALPHA, calibrated, holds
from verify.evidence.record import Evidence

MU, X = coin(0.3, 0.8, 6), np.array([1, 1, 0, 1, 1, 0])
EDGES = np.array([MU.after(X[:depth].tolist())[X[depth]] for depth in range(MU.n)])
TRUTH = math.log(MU.masses[tuple(X)])


def _costs(radius: float, per_trial: float) -> tuple[float, float]:
    """Around what a normal estimate costs, with this radius at the default alpha."""
    trials = float(2 * ((1 - EDGES) / EDGES).sum() * math.log(2 / ALPHA) / radius**2)
    return 0.8 * per_trial * trials, 1.4 * per_trial * trials


@claim(
    "L.13",
    "estimate_log_mass: coverage and width",
    r"The interval of `estimate_log_mass` holds $\ln \mu(x)$ with probability $1 - \alpha$, and "
    r"lies within $\rho = \ln(1 + \varepsilon)$ of its value. In 19 runs of 20 it is over "
    r"$1.4\rho$ wide, and costs 0.8 to 1.4 times $2 n S \ln(2/\alpha)/\rho^2$ samples, where $S$ "
    r"sums $(1 - p)/p$ over the edges of $x$.",
    twin={"eps": 0.05},
    note="The twin claims an interval half as wide.",
)
def log_mass(ctx: Context, eps: float = 0.1) -> Iterator[Evidence]:
    mu, radius, what = ps.BinomialOracle(MU.bits()), math.log1p(eps), "a string of 6 bits"
    run, costs = partial(ps.estimate_log_mass, mu=mu, x=X), _costs(radius, MU.n)
    yield from calibrated(ctx, what, run, TRUTH, radius, costs, ctx.size(40, 2000))
    alpha = ctx.alpha()
    found = ps.estimate_log_mass(ctx.key(), mu, X, 0.003, alpha)
    yield holds(what, found, TRUTH, math.log1p(0.003), alpha)


@claim(
    "L.16",
    "estimate_log_mass from whole samples",
    r"With `whole=True` the interval is as valid and as wide, and in its cost the factor $n$ "
    r"becomes $1 + \sum (1 - p)$ over all edges of $x$ but the last.",
    twin={"reuse": False},
    note="The twin claims the cost without reuse.",
)
def whole(ctx: Context, reuse: bool = True) -> Iterator[Evidence]:
    radius, what = math.log1p(0.1), "whole strings of 6 bits"
    costs = _costs(radius, 1 + (1 - EDGES[:-1]).sum() if reuse else MU.n)
    python = ps.PythonOracle(MU.sampler(ctx.rng()), MU.n)
    # Each of these compiles a program of its own.
    compiled: list[Any] = [MU.bits(), ps.PrefixOracle(MU.bits().sample_under, MU.n)]
    for mu in [python, *compiled[: ctx.size(0, 2)]]:
        run = partial(ps.estimate_log_mass, mu=mu, x=X, whole=True)
        yield from calibrated(ctx, what, run, TRUTH, radius, costs)
    alpha, before = ctx.alpha(), python.samples
    found = ps.estimate_log_mass(ctx.key(), python, X, 0.05, alpha, whole=True)
    yield holds(what, found, TRUTH, math.log1p(0.05), alpha)
    yield same_values("the cost", {"samples": (found.samples, python.samples - before)})
