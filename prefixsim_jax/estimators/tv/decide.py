"""Whether two distributions are close or far, from as few samples as that takes."""

import numbers
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from jax import Array

from prefixsim_jax import checks
from prefixsim_jax.estimators.arrays import namespace
from prefixsim_jax.estimators.result import Estimate, PartialEstimateError, fraction, sample_limit
from prefixsim_jax.estimators.sides import on_any_mesh
from prefixsim_jax.estimators.tv.goal import adaptive_goal
from prefixsim_jax.estimators.tv.pair import Pair, Source
from prefixsim_jax.estimators.tv.sequential import State, estimate_sequentially
from prefixsim_jax.oracles.cost import Count
from prefixsim_jax.oracles.noisy import PythonNoisyOracle
from prefixsim_jax.oracles.python import PROBE, PythonOracle, RepeatError, SamplerError
from prefixsim_jax.random.keys import unpack_one


class Decision(Estimate):
    """An `Estimate` that stopped at a decision. At most one of `close` and `far` is true."""

    _close: Any
    _far: Any

    @classmethod
    def between(cls, estimate: Estimate, near: float, far: float) -> "Decision":
        """What the estimate's interval says of these two thresholds."""
        value, low, high = estimate.value, estimate.low, estimate.high
        found = cls(value, low, high, estimate._samples, estimate._bits, estimate.method)
        low, high = (namespace(end).asarray(end, float) for end in (low, high))
        found._far, found._close = low > near, (high < far) & (low <= near)
        return found

    @property
    def close(self) -> Any:
        """Whether the distance was shown to be below `far`, and was not shown to pass `near`."""
        return _plain(self._close)

    @property
    def far(self) -> Any:
        """Whether the distance was shown to be above `near`."""
        return _plain(self._far)

    @property
    def decision(self) -> Any:
        """One of "close", "far" and "undecided"; after `vmap`, an array. Not under a trace."""
        if checks.is_traced(self):
            raise TypeError("a decision is text, which cannot be traced; use .close and .far")
        return _plain(np.select([self._close, self._far], ["close", "far"], "undecided"))

    def __bool__(self) -> bool:
        raise TypeError("a Decision is neither true nor false; use .close, .far or .decision")

    def __repr__(self) -> str:
        shown = "traced" if checks.is_traced(self) else repr(self.decision)
        return f"Decision({shown}, {super().__repr__().partition('(')[2]}"


def decide_tv(
    key: Array,
    mu: Source,
    tau: Source,
    near: float,
    far: float,
    alpha: float = 0.05,
    *,
    max_samples: int | None = None,
    progress: Callable[[Decision], object] | None = None,
    batch_size: int | None = None,
) -> Decision:
    """Whether the total variation distance is at most `near`, or at least `far`.

    The run is that of `estimate_tv`, but it plans only for the accuracy that the answer needs, and
    stops once its interval lies above `near` ("far") or below `far` ("close"). The interval holds
    at all times, so a distance of at most `near` is called far, or one of at least `far` is called
    close, with probability at most alpha. Between the two, either answer may come. The worst case
    is `tv_cost` at eps = (far − near)/2, and 96 samples for `check_repeats` of each `PythonOracle`.
    That check is left out if it would take half of `max_samples`.

    Args:
        key: a JAX key. With the oracles' answers, it fixes the order of all requests.
        mu, tau: as in `estimate_tv`.
        near, far: static numbers with 0 ≤ near < far ≤ 1.
        alpha: the chance that the interval misses the distance.
        max_samples: a hard cap. If it is met first, the decision is "undecided".
        progress: called with the running `Decision` after each batch.
        batch_size: as in `estimate_tv`.

    Raises:
        SamplerError: a Python function failed. Its `estimate` holds the undecided result so far.
    """
    pair, words, alpha = Pair.of(mu, tau), unpack_one(key), fraction(alpha, "alpha")
    near, far = _threshold(near, "near"), _threshold(far, "far")
    if not far - near >= 2e-6:
        raise ValueError(f"near must lie below far by at least 2e-6, got {near} and {far}")
    eps, cap = (far - near) / 2, sample_limit(max_samples, "max_samples")
    probed = [] if checks.is_traced((key, mu, tau)) else _to_probe(pair, cap)
    goal = adaptive_goal(pair.shape, eps, alpha, cap and cap - PROBE * len(probed))
    goal = goal._replace(aim=goal.aim._replace(near=near, far=far, pace=1 / 4, max_bet=8.0))

    lanes, method = pair.lanes(2 * eps, batch_size), "multilevel" if pair.sampled else "masses"
    samples, bits, failure = _probe(probed)
    if failure:
        ends: Any = np.array([0.5, 0, 1])
        nothing = Estimate(ends[0], ends[1], ends[2], Count(samples), Count(bits), method)
        raise PartialEstimateError(str(failure), Decision.between(nothing, near, far)) from failure

    def report(state: State) -> Decision:
        found = Estimate.of(state.interval, state.samples, state.bits, method)
        if probed:
            found._samples, found._bits = Count(found.samples + samples), Count(found.bits + bits)
        return Decision.between(found, near, far)

    loop = partial(
        estimate_sequentially, goal=pair.paced(goal), lanes=lanes, report=report, progress=progress
    )
    return on_any_mesh(loop, words, pair.sides)


def _to_probe(pair: Pair, cap: int | None) -> list[PythonOracle]:
    oracles = {
        id(side): side
        for side in pair.sampled
        if isinstance(side, PythonOracle) and not isinstance(side, PythonNoisyOracle)
    }
    return [] if cap and cap <= 2 * PROBE * len(oracles) else list(oracles.values())


def _probe(oracles: list[PythonOracle]) -> tuple[int, int, SamplerError | None]:
    """The samples and bits spent on looking for repeats, and the failure that ended it, if any."""
    samples, bits = sum(each.samples for each in oracles), sum(each.bits for each in oracles)
    failure = None
    try:
        for oracle in oracles:
            oracle.check_repeats()
    except RepeatError:
        raise
    except SamplerError as error:
        failure = error
    samples = sum(each.samples for each in oracles) - samples
    return samples, sum(each.bits for each in oracles) - bits, failure


def _threshold(value: Any, name: str) -> float:
    if isinstance(value, numbers.Real) and not 0 < float(value) < 1:
        if value not in (0, 1):
            raise ValueError(f"{name} must lie between 0 and 1, got {value}")
        return float(value)
    return fraction(value, name)


def _plain(array: Any) -> Any:
    return array if checks.is_traced(array) or array.ndim else array.item()
