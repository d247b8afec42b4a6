"""The loop of every estimator: draw a batch, update the state, and see whether to stop."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from jax import Array

from prefixsim_jax import checks, loops
from prefixsim_jax.arrays import fork, on_host, xp
from prefixsim_jax.distributions.base import refuse_nan
from prefixsim_jax.errors import RepeatError, SamplerError
from prefixsim_jax.estimators.result import Estimate, PartialEstimateError
from prefixsim_jax.estimators.stopping import Interval, StoppingRule
from prefixsim_jax.oracles.cost import Count
from prefixsim_jax.oracles.dependence import PATIENCE, PROBE
from prefixsim_jax.oracles.python import PythonOracle
from prefixsim_jax.random.keys import Words

S = TypeVar("S")
B = TypeVar("B")
E = TypeVar("E", bound=Estimate)
R = TypeVar("R")


class Spent(NamedTuple):
    """Samples, and the bits or tokens in them."""

    samples: Count
    bits: Count

    @staticmethod
    def of(samples: Any = 0, length: int = 1) -> "Spent":
        return Spent(Count(samples), Count(samples) * length)

    def plus(self, other: "Spent") -> "Spent":
        return Spent(self.samples + other.samples, self.bits + other.bits)


class Estimator(Protocol[S, B]):
    """An estimator's settings, with a state S and batches B. All but `draw` are pure."""

    @property
    def stop(self) -> StoppingRule: ...

    def init(self) -> S:
        """The state before any sample."""

    def draw(self, key: Words, inputs: Any, state: S, samples: Array) -> tuple[B, Spent]:
        """The next batch and its cost, after `samples`. `PythonOracle`s count their own bits."""

    def update(self, state: S, batch: B) -> S:
        """The state once that batch is taken in."""

    def interval(self, state: S) -> Interval:
        """What is known so far. A value of NaN marks an invalid input."""

    def exhausted(self, state: S) -> Array:
        """Whether the run ends though its stopping rule is not met."""


class Run(NamedTuple, Generic[S]):
    """A run between two batches."""

    state: S
    interval: Interval
    spent: Spent
    batches: Array
    done: Array

    def estimate(self, method: str, kind: type[E]) -> E:
        return kind.of(self.interval, *self.spent, method)


def run(
    estimator: Estimator[S, Any],
    key: Words,
    inputs: Sequence[Any],
    report: Callable[[Run[S]], R],
    progress: Callable[[R], object] | None = None,
    prepare: Callable[[], object] = lambda: None,
    allowance: int = 0,
) -> Run[S]:
    """Batches until the run is done: in `lax.while_loop` under a trace, and else in Python.

    Args:
        report: turns a run into what the user sees, for `progress` and for a failure.
        prepare: checks of Python inputs, whose samples count as the run's.
        allowance: the samples in all, up to which a `PythonOracle` that is found to differ may be
            asked for more, in case it is a slow Markov chain.
    """
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function, got {type(progress).__name__}")
    key, meter = on_host(key), _Meter(inputs)

    @np.errstate(all="ignore")
    def judged(state: S, spent: Spent, batches: Array) -> Run[S]:
        found = estimator.interval(state)
        fault = xp.isnan(found.value)
        over = estimator.stop.met(found, _rounded(spent)) | estimator.exhausted(state)
        found = Interval(*(xp.where(fault, np.nan, number) for number in found))
        return Run(state, found, spent, batches, over | fault)

    def step(now: Run[S]) -> Run[S]:
        batch, spent = estimator.draw(
            fork(key, now.batches), inputs, now.state, _rounded(now.spent)
        )
        with np.errstate(all="ignore"):
            state = estimator.update(now.state, on_host(batch))
        spent = spent._replace(bits=spent.bits + meter.read().bits) if meter.oracles else spent
        return judged(state, now.spent.plus(spent), now.batches + 1)

    now = judged(estimator.init(), Spent.of(), xp.zeros((), np.int32))
    if checks.is_traced((key, inputs)):
        if progress:
            raise TypeError("progress= runs in Python: call this outside jit, vmap and scan")
        return loops.while_loop(lambda now: ~now.done, step, now)

    @contextmanager
    def keeping_the_estimate() -> Iterator[None]:
        try:
            yield
        except RepeatError:
            raise  # The earlier batches were no samples either, so there is no estimate to keep.
        except SamplerError as error:
            kept = now._replace(spent=now.spent.plus(meter.read()))
            raise PartialEstimateError(str(error), report(kept)) from error

    with keeping_the_estimate():
        prepare()
    now = now._replace(spent=now.spent.plus(meter.read()))
    while not now.done:
        with keeping_the_estimate():
            now = step(now)
            if now.done and estimator.stop.differs(now.interval):
                now = now._replace(spent=_look_longer(meter, now.spent, allowance))
        refuse_nan(now.interval.value, inputs)
        if progress:
            progress(report(now))
    return now


def _rounded(spent: Spent) -> Array:
    return xp.asarray(spent.samples.value, float)


class _Meter:
    """What the `PythonOracle`s among some sides have delivered. One may serve both sides."""

    def __init__(self, inputs: Sequence[Any]) -> None:
        found = (x if isinstance(x, PythonOracle) else getattr(x, "oracle", None) for x in inputs)
        self.oracles = list({id(x): x for x in found if isinstance(x, PythonOracle)}.values())
        self._last = self._totals()

    def read(self) -> Spent:
        """Since the last reading."""
        before, self._last = self._last, self._totals()
        return Spent(Count(self._last[0] - before[0]), Count(self._last[1] - before[1]))

    def _totals(self) -> tuple[int, int]:
        return sum(x.samples for x in self.oracles), sum(x.bits for x in self.oracles)


def _look_longer(meter: _Meter, spent: Spent, allowance: int) -> Spent:
    """Let each oracle test itself for dependence, which costs nothing once it has seen enough."""
    for oracle in meter.oracles * math.ceil(PATIENCE / PROBE):
        if spent.samples.value + PROBE <= allowance:
            oracle.check_repeats()
            spent = spent.plus(meter.read())
    if allowance and any(oracle._dependence.stuck for oracle in meter.oracles):
        warnings.warn(
            "nearly all of the sampler's samples equal the one before. If it is a Markov chain, "
            "they are not independent, and the difference found may be false",
            stacklevel=2,
        )
    return spent
