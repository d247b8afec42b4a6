"""The law of mu(x) on the hard instance, against p_L and p_H (Lemmas 6.8 to 6.12).

mu(x) rises with k, the number of edges of x that have chance (1 + delta)/2. If x is drawn with
the same signs and another bias b, then k is Bin(n, (1 + b)/2): b is 0 under D_yes, −r under D_no,
and delta under mu. Trials draw x from an even mixture of four biases, two of them centred on the
rare events, and weigh it for each law.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import optimize, special

import prefixsim_jax as ps
from verify.evidence.confidence import Interval, at_least, at_most
from verify.montecarlo import intervals
from verify.montecarlo.blocks import SweepPoint
from verify.montecarlo.engine import Engine
from verify.montecarlo.experiment import Tables, measure
from verify.montecarlo.experiments.paths import MAX_N, path_sums, taken
from verify.montecarlo.result import Result, Row
from verify.montecarlo.sums import ExactMoments
from verify.support.parameters import MAX_M, real, sweep, whole

MAX_WALK = 2048

# In standard deviations of k: the centres of D_yes, p_H, p_L and D_no, and where the law is read.
_CENTRES = np.array([0, -math.sqrt(12), -math.sqrt(24), -8])
_READINGS = np.arange(-11, 3.5, 0.5)
# A weight's logarithm is a difference of float32 terms of size up to about 200.
_ROUNDING = 2**-13

_CAPTION = (
    "The mean is the chance that mu(x) < p_H (not H) or mu(x) ≤ p_L (L), for x drawn from the "
    "law. The bound is a ceiling for not H and a floor for L. One that fails below the n of its "
    "lemma is marked `not claimed`."
)
_COLUMNS = ("n", "eps", "law", "event", "mean", "low", "high", "bound", "verdict")


class Lemma(NamedTuple):
    """Pr[event] under `law` is at most (not H) or at least (L) exp(log_bound), in this range."""

    name: str
    law: str
    event: str
    log_bound: float
    least_n: float
    most_eps: float


LEMMAS = (
    Lemma("6.8", "mu", "not H", -8, 2.2e8, 1),
    Lemma("6.9", "mu", "L", -14.57, 4.5e16, 1 / 2000),
    Lemma("6.11", "yes", "not H", -7.95, 4.5e16, math.exp(-11)),
    Lemma("6.12", "no", "L", -7.38, 4.5e16, math.exp(-11)),
)


class Tails(NamedTuple):
    """The events k ≤ `last`, or their complements where `above`, each under its own `bias`."""

    bias: np.ndarray
    last: np.ndarray
    above: np.ndarray


def gap(
    n: int | Iterable[int] = (256, 10**9),
    eps: float | Iterable[float] = 1e-5,
    trials: int = 1_000_000,
    **options: Any,
) -> Result:
    """Estimate the four tails that separate D_yes from D_no, and the whole law of mu(x).

    Up to n = 2048 a trial walks `RandomSigns`; beyond, to 2**31 - 1, it draws k at once. n must
    pass 64, so that r < 1. `tables["law"]` has the distribution functions, by ln(2**n·mu(x)).
    `options` are those of `Options`.
    """
    lengths, errors = sweep(n, "n", whole, 65, MAX_M), sweep(eps, "eps", real, 0, 1)
    engine = Engine("gap", {"n": lengths, "eps": errors}, trials, **options)
    return measure(
        engine, [point(*at) for at in product(lengths, errors)], _read, _CAPTION, _COLUMNS
    )


def _read(at: SweepPoint, moments: Sequence[ExactMoments], alpha: float) -> Tables:
    n, eps = at.parameters["n"], at.parameters["eps"]
    tails = _tails(n, eps)
    found = [_interval(n, alpha, *each) for each in zip(moments, *tails, strict=True)]
    rows = [_row(n, eps, *each, moments[0].trials) for each in zip(LEMMAS, found, strict=False)]
    return {"rows": rows, "law": _law(n, eps, tails, found)}


def point(n: int, eps: float) -> SweepPoint:
    tails, tilts, walks = _tails(n, eps), _tilts(n), n <= MAX_WALK
    inputs = np.int32(n), tilts, _log_ratio(n, tilts), _log_ratio(n, tails.bias), *tails[1:]
    trial = _walk if walks else _count
    return SweepPoint(
        {"n": n, "eps": eps}, trial, inputs, depth=16 + n * walks, bounds=(0, math.inf)
    )


def last_of(event: str, n: int) -> int:
    """The largest k with k < k_H = n/2 − √(3n), or with k ≤ k_L = n/2 − √(6n), exactly."""
    return (n - math.isqrt(12 * n if event == "not H" else 24 * n - 1) - 1) // 2


def _log_mass(n: int, eps: float, k: float) -> float:
    """ln(2**n·mu(x)) for an x with this k."""
    slope, offset = _log_ratio(n, np.array(math.sqrt(2 / n) * eps))
    return float(slope * (2 * k - n) + offset)


def _walk(key: Array, inputs: Any) -> Array:
    n, tilts = inputs[:2]
    choose, signs, path = jax.random.split(key, 3)
    source = ps.RandomSigns(signs, MAX_N, jax.random.choice(choose, tilts))
    # Any positive delta shows the same signs, and this one is not lost to rounding.
    mu = ps.RandomSigns(signs, MAX_N, 0.5)
    k = path_sums(path, n, source, mu, term=lambda bit, _, edges: 1.0 * (taken(bit, edges) > 0.5))
    return _weights(k.astype(jnp.int32), inputs)


def _count(key: Array, inputs: Any) -> Array:
    n, tilts = inputs[:2]
    choose, draw = jax.random.split(key)
    return _weights(ps.binomial(draw, n, (1 + jax.random.choice(choose, tilts)) / 2), inputs)


def _weights(k: Array, inputs: Any) -> Array:
    n, tilts, proposals, targets, last, above = inputs
    excess = (k - (n - k)).astype(float)
    mixture = jax.nn.logsumexp(proposals[0] * excess + proposals[1]) - math.log(len(tilts))
    return jnp.where((k > last) == above, jnp.exp(targets[0] * excess + targets[1] - mixture), 0)


def _log_ratio(n: int, bias: np.ndarray) -> np.ndarray:
    """ln of Bin(n, (1 + bias)/2) over Bin(n, 1/2), as a slope in 2k − n and an offset."""
    return np.stack([np.arctanh(bias), n / 2 * np.log1p(-(bias**2))])


def _tilts(n: int) -> np.ndarray:
    """Rounded so that (1 ± bias)/2 is exact in float32; down, so D_no's weight stays bounded."""
    return np.floor(_CENTRES / math.sqrt(n) * 2**23) / 2**23


def _tails(n: int, eps: float) -> Tails:
    """Those of the lemmas, then the readings under D_yes and under D_no. Each on its rare side."""
    biases = {"mu": math.sqrt(2 / n) * eps, "yes": 0.0, "no": -8 / math.sqrt(n)}
    readings = np.floor((n + _READINGS * math.sqrt(n)) / 2)
    pairs = [(biases[lemma.law], last_of(lemma.event, n)) for lemma in LEMMAS]
    bias, last = np.array([*pairs, *product((biases["yes"], biases["no"]), readings)]).T
    return Tails(bias, last.astype(np.int32), last > n * (1 + bias) / 2)


def _interval(
    n: int, alpha: float, moments: ExactMoments, bias: Any, last: Any, above: Any
) -> Interval:
    """For Pr[k ≤ last]. The weight is log-concave in k, so its largest value is easy to find."""
    proposals, target = _log_ratio(n, _tilts(n)), _log_ratio(n, bias)

    def loss(excess: float) -> float:
        mixture = special.logsumexp(proposals[0] * excess + proposals[1], b=1 / len(_CENTRES))
        return float(mixture - target[0] * excess - target[1])

    ends = (2.0 * last + 2 - n, n) if above else (-n, 2.0 * last - n)
    least = min(map(loss, ends))
    if ends[0] < ends[1]:
        least = min(least, optimize.minimize_scalar(loss, bounds=ends).fun)
    span = math.exp(-least) * 1.001 if ends[0] <= ends[1] else 0
    value, low, high, _ = intervals.bernstein(moments, span, alpha, _ROUNDING)
    value, low, high = min(value, 1.0), min(low, 1.0), min(high, 1.0)
    if above:
        return Interval(1 - value, 1 - high, 1 - low, alpha)
    return Interval(value, low, high, alpha)


def _row(n: int, eps: float, lemma: Lemma, found: Interval, trials: int) -> Row:
    bound, claimed = math.exp(lemma.log_bound), n >= lemma.least_n and eps <= lemma.most_eps
    judge = at_most if lemma.event == "not H" else at_least
    verdict = judge(found, bound, lemma.event).verdict.value
    return {
        "n": n,
        "eps": eps,
        "lemma": lemma.name,
        "law": lemma.law,
        "event": lemma.event,
        "log_cut": _log_mass(n, eps, n / 2 - math.sqrt(n * (6 if lemma.event == "L" else 3))),
        "trials": trials,
        **intervals.columns(found, "finite-sample"),
        "bound": bound,
        "claimed": claimed,
        "verdict": "not claimed" if verdict == "refuted" and not claimed else verdict,
    }


def _law(n: int, eps: float, tails: Tails, found: list[Interval]) -> list[Row]:
    readings = zip(tails.bias.tolist(), tails.last.tolist(), found, strict=True)
    return [
        {
            "n": n,
            "eps": eps,
            "law": "no" if bias else "yes",
            "k": k,
            "log_mass": _log_mass(n, eps, k),
            **intervals.columns(each, "finite-sample"),
        }
        for bias, k, each in list(readings)[len(LEMMAS) :]
        if k >= 0
    ]
