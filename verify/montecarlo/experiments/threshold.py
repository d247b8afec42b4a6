"""n²/eps² from both sides: the samples that suffice on the hard instance, and those it takes.

A trial draws (mu, x) from D_yes or D_no by a fair coin, and runs the simulation along x with m
samples an edge. The same counts serve two tasks:

- estimate: Algorithm 7's answer lies within (1 ± eps)·mu(x).
- distinguish: the likelihood-ratio test, the best use of these counts, names the coin.

Whole samples give the same counts for about half the cost, and 1.3/sharp bounds that from below.
"""

import math
from collections.abc import Iterable
from itertools import pairwise, product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import stats

import prefixsim_jax as ps
from verify.evidence.confidence import proportion
from verify.montecarlo import intervals
from verify.montecarlo.blocks import SweepPoint
from verify.montecarlo.engine import Engine
from verify.montecarlo.experiments.paths import MAX_N, Edges, path_sums, taken
from verify.montecarlo.result import Result, Row
from verify.support.floors import least_to_estimate, one_bit
from verify.support.parameters import MAX_M, real, sweep, whole

TASKS = ("estimate", "distinguish")
TARGET = 2 / 3

_ENOUGH = 0.9
_CAPTION = (
    "The mean is the number of next-bit samples at which a task succeeds 2 times in 3. The budget "
    "is the paper's n²/eps², and no algorithm can distinguish with fewer than the floor. The "
    "powers are those of a fit to c·n^a·eps^b. At n = {n} and eps = {eps:g}, estimating from "
    "whole samples took {upper:.3f} n²/eps², and every estimator needs {lower:.3f} n²/eps² on "
    "some input (claim 1.3/sharp)."
)
_COLUMNS = ("task", "n", "eps", "mean", "low", "high", "budget", "floor")


def threshold(
    n: int | Iterable[int] = (64, 128, 256),
    eps: float | Iterable[float] = (0.025, 0.05, 0.1),
    trials: int = 16_384,
    **options: Any,
) -> Result:
    """Find the samples that each task needs, at each n and eps, and fit their exponents.

    m doubles from 1 until both tasks succeed 9 times in 10, with `trials` at each step, so the
    search assumes no law. `tables["curves"]` has each step's success, `tables["exponents"]`
    the fit, and `tables["constants"]` the measured and the proved cost of estimating from whole
    samples, over n²/eps². n is at least 64, so that r ≤ 1. `options` are those of `Options`.
    """
    lengths, errors = sweep(n, "n", whole, 64, MAX_N), sweep(eps, "eps", real, 0, 0.5)
    trials, grid = whole(trials, "trials", 100), list(product(lengths, errors))
    if 8 * max(lengths) > MAX_M * min(errors) ** 2:
        raise ValueError(f"n/eps² must be at most {MAX_M // 8:,}, to keep m below 2**31")
    rows, curves = [], []
    with Engine("threshold", {"n": lengths, "eps": errors}, trials, **options) as engine:
        engine.expect(sum(math.log2(8 * n / eps**2) for n, eps in grid))
        ladders = [_climb(engine, *at) for at in grid]
    for task, ladder in product(TASKS, ladders):
        curves += ladder[task]
        rows.append(_row(ladder[task], engine.options.alpha))
    constants = [_constants(row) for row in rows if row["task"] == "estimate"]
    fits = _fits(rows, engine.options.alpha)
    tables = {"exponents": fits, "curves": curves, "constants": constants}
    caption = _CAPTION.format(**max(constants, key=lambda row: row["n"] / row["eps"]))
    return Result(engine.record, rows, caption, _COLUMNS, tables)


def point(n: int, eps: float, m: int) -> SweepPoint:
    inputs = np.int32(n), np.int32(m), eps, *biases(n, eps)
    return SweepPoint({"n": n, "eps": eps, "m": m}, trial, inputs, depth=n)


def biases(n: int, eps: float) -> tuple[float, float]:
    """delta and r of Definition 6.1."""
    return math.sqrt(2 / n) * eps, 8 / math.sqrt(n)


def trial(key: Array, inputs: tuple[Array, ...]) -> Array:
    n, m, eps, delta, r = inputs
    coin, signs, secret, path = jax.random.split(key, 4)
    no = jax.random.bernoulli(coin)
    mu, source = (ps.RandomSigns(signs, MAX_N, bias) for bias in (delta, jnp.where(no, -r, 0)))

    def term(bit: Array, _: Edges, learnt: Edges, true: Edges) -> tuple[Array, ...]:
        share = taken(bit, learnt)
        # The posterior mean of the edge's sign under D_yes; D_no weighs a sign s by 1 − r·s.
        sign = jnp.tanh(m * (2 * share - 1) * jnp.arctanh(delta))
        # A floor keeps -inf, which the compensated sum cannot hold, out of the logarithms.
        return tuple(
            jnp.log(jnp.maximum(x, 1e-30)) for x in (share / taken(bit, true), 1 - r * sign)
        )

    error, evidence = path_sums(path, n, source, ps.simulate(secret, mu, m=m), mu, term=term)
    return jnp.stack([jnp.abs(jnp.expm1(error)) <= eps, (evidence > 0) == no]).astype(float)


def least_samples(delta: float, r: float, success: float = TARGET) -> float:
    """The next-bit samples without which no algorithm, however adaptive, tells the two apart.

    It is Pinsker's inequality on the distance 2·success − 1, with the nats of one sample from
    A.7/sharp/posterior and 6.17/sharp/one-bit.
    """
    gap = 2 * r / (1 + math.sqrt(1 - r * r))
    return 2 * (2 * success - 1) ** 2 / one_bit(gap, delta)


def whole_share(n: int, eps: float) -> float:
    """The whole samples that replace one next-bit sample, on average over the trials.

    As in `estimate_log_mass(whole=True)`, the first edge takes m samples, and each later one as
    many as left x at the edge before it. Half of the trials lean by r towards the lighter edges.
    """
    delta, r = biases(n, eps)
    return (1 + (n - 1) * (1 + delta * r / 2) / 2) / n


def _climb(engine: Engine, n: int, eps: float) -> dict[str, list[Row]]:
    """Each task's success at m = 1, 2, 4 and so on."""
    ladder: dict[str, list[Row]] = {task: [] for task in TASKS}
    for m in (2**j for j in range(MAX_M.bit_length())):
        for task, moments in zip(TASKS, engine.run(point(n, eps, m)), strict=True):
            found = proportion(int(moments.total), moments.trials, engine.options.alpha)
            where = {"task": task, "n": n, "eps": eps, "trials": moments.trials}
            costs = {"samples": n * m, "whole_samples": n * m * whole_share(n, eps)}
            ladder[task].append(where | costs | intervals.columns(found, "finite-sample"))
        if all(steps[-1]["mean"] >= _ENOUGH for steps in ladder.values()):
            return ladder
    raise ArithmeticError(f"no m up to {m} succeeds 9 times in 10 at n = {n} and eps = {eps}")


def crossing(curve: list[Row]) -> tuple[float, float]:
    """ln of the samples at which the success last rises through TARGET, and its standard error.

    Between the two steps on either side, the normal score of the success is taken as linear in
    √samples, which it is in the normal limit.
    """
    # An estimate can miss on either side.
    sides, trials = (2 if curve[0]["task"] == "estimate" else 1), curve[0]["trials"]

    def score(step: Row) -> tuple[float, float, float]:
        success = (step["mean"] * trials + 0.5) / (trials + 1)
        z = stats.norm.isf((1 - success) / sides)
        error = math.sqrt(success * (1 - success) / trials) / sides / stats.norm.pdf(z)
        return math.sqrt(step["samples"]), z, error

    goal = stats.norm.isf((1 - TARGET) / sides)
    steps = pairwise([(0.0, 0.0, 0.0), *map(score, curve)])
    (x0, z0, e0), (x1, z1, e1) = [(a, b) for a, b in steps if a[1] < goal <= b[1]][-1]
    share = (goal - z0) / (z1 - z0)
    root = x0 + share * (x1 - x0)
    error = math.hypot((1 - share) * e0, share * e1) * (x1 - x0) / (z1 - z0)
    return 2 * math.log(root), float(2 * error / root)


def _row(curve: list[Row], alpha: float) -> Row:
    task, n, eps, trials = (curve[0][name] for name in ("task", "n", "eps", "trials"))
    log, error = crossing(curve)
    value, low, high = map(math.exp, intervals.normal(log, error, alpha)[:3])
    estimates = task == "estimate"
    return {
        "task": task,
        "n": n,
        "eps": eps,
        "trials": trials,
        "mean": value,
        "low": low,
        "high": high,
        "interval": "asymptotic",
        "log_error": error,
        "budget": n**2 / eps**2 if estimates else None,
        "floor": None if estimates else least_samples(*biases(n, eps)),
    }


def _constants(row: Row) -> Row:
    n, eps, unit = row["n"], row["eps"], row["budget"]
    upper, low, high = (row[name] * whole_share(n, eps) / unit for name in ("mean", "low", "high"))
    lower = least_to_estimate(n, eps, 1 - TARGET) / unit
    measured = {"next_bit": row["mean"] / unit, "upper": upper, "low": low, "high": high}
    return {"n": n, "eps": eps, **measured, "lower": lower, "ratio": upper / lower}


def _fits(rows: list[Row], alpha: float) -> list[Row]:
    fits = []
    for task in TASKS:
        own = [row for row in rows if row["task"] == task]
        factors = {name: [row[name] for row in own] for name in ("n", "eps")}
        logs, errors = [math.log(row["mean"]) for row in own], [row["log_error"] for row in own]
        for name, power in intervals.exponents(factors, logs, errors, alpha).items():
            fits.append({"task": task, "factor": name, **intervals.columns(power, "asymptotic")})
    return fits
