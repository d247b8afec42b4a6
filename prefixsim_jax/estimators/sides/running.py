"""Running an estimator's steps: compiled where every input is JAX, and else as they stand."""

import copy
import gc
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial, wraps
from typing import Any, TypeVar

import jax

from prefixsim_jax import checks, loops
from prefixsim_jax.distributions.base import refuse_nan
from prefixsim_jax.distributions.python import Masses
from prefixsim_jax.estimators.arrays import on_host
from prefixsim_jax.estimators.result import Estimate, PartialEstimateError
from prefixsim_jax.estimators.sides.python import PythonSide
from prefixsim_jax.meshes import automatic
from prefixsim_jax.oracles.cost import Count
from prefixsim_jax.oracles.python import PythonOracle, RepeatError, SamplerError
from prefixsim_jax.random.keys import Words

T = TypeVar("T")
E = TypeVar("E", bound=Estimate)
Progress = Callable[[Estimate], object]

_FEW = 64


def traceable(inputs: Iterable[Any]) -> bool:
    return all(
        getattr(each, "traceable", True) and not isinstance(each, PythonOracle | Masses)
        for each in inputs
    )


def call(f: Callable[..., T], inputs: Sequence[Any], *arguments: Any, **static: Any) -> T:
    """`f(inputs, *arguments, **static)`, as one compiled program if all the inputs allow it."""
    if traceable(inputs):
        f = _compiled(f, tuple(static))
    return on_host(f(tuple(inputs), *arguments, **static))


def call_briefly(f: Callable[..., T], inputs: Sequence[Any], *arguments: Any, lanes: int) -> T:
    """`call`, but for a few or short paths on a CPU, `f` runs in NumPy.

    Only what it calls is compiled, and such a run is over sooner than all of `f` would be. The
    random numbers are the same.
    """
    few = lanes * min(inputs[0].n, _FEW) <= _FEW**2
    if not few or jax.default_backend() != "cpu" or checks.is_traced((inputs, arguments)):
        return call(f, inputs, *arguments, lanes=lanes)
    return f(tuple(inputs), *arguments, lanes=lanes)


@cache
def _compiled(f: Callable[..., T], static: tuple[str, ...]) -> Callable[..., T]:
    @wraps(f)
    def placed(*arguments: Any, **constants: Any) -> T:
        return automatic(partial(f, **constants))(*arguments)

    return jax.jit(placed, static_argnames=static)


def on_any_mesh(estimate: Callable[..., E], key: Words, inputs: Sequence[Any]) -> E:
    """`estimate(key, inputs)`. Under a trace, the compiler lays out what is sharded."""
    if not (checks.is_traced((key, inputs)) and traceable(inputs)):
        return estimate(key, inputs)
    with _no_collections():
        return jax.jit(automatic(estimate))(key, inputs)


@contextmanager
def _no_collections() -> Iterator[None]:
    """A trace makes many lasting objects, and would spend a third of its time rescanning them."""
    # Only the thread that will switch it back on may switch it off.
    if enabled := gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def run(
    inputs: Sequence[Any],
    step: Callable[[Any], Any],
    state: Any,
    report: Callable[[Any], E],
    progress: Callable[[E], object] | None,
) -> E:
    """Apply `step` until `state.done`: in Python on concrete values, else in `lax.while_loop`."""
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function, got {type(progress).__name__}")
    meter = _Meter(inputs)

    def estimate(unsettled: int = 0) -> E:
        found = copy.copy(report(state))
        if meter.oracles:
            found._samples = Count(found.samples + unsettled)
            found._bits = Count(found.bits + meter.read("bits"))
        return found

    # A model may close over a tracer, which shows only once a step has run.
    while not checks.is_traced((state, inputs)) and not state.done:
        settled = meter.read("samples")
        try:
            state = step(state)
        except RepeatError:
            # The batches before it were no samples either, so there is no estimate to keep.
            raise
        except SamplerError as error:
            unsettled = meter.read("samples") - settled
            raise PartialEstimateError(str(error), estimate(unsettled)) from error
        if not checks.is_traced(state) and (progress or state.done):
            found = estimate()
            refuse_nan(found.value, inputs)
            if progress:
                progress(found)
    if checks.is_traced((state, inputs)):
        if progress or not traceable(inputs):
            raise TypeError(
                "PythonOracle, Masses and progress= run in Python: call this outside jit, vmap "
                "and scan"
            )
        # Totals that are still Python integers would be carried in 32 bits.
        totals = (name for name in ("samples", "bits") if type(getattr(state, name, None)) is int)
        state = state._replace(**{name: Count(getattr(state, name)) for name in totals})
        state = loops.while_loop(lambda state: ~state.done, step, state)
    return estimate()


class _Meter:
    """What the Python oracles have delivered in this run. One may serve both sides."""

    def __init__(self, inputs: Sequence[Any]) -> None:
        oracles = {id(side.oracle): side.oracle for side in inputs if isinstance(side, PythonSide)}
        self.oracles = list(oracles.values())
        self._before = {"samples": 0, "bits": 0}
        self._before = {name: self.read(name) for name in self._before}

    def read(self, name: str) -> int:
        return sum(getattr(oracle, name) for oracle in self.oracles) - self._before[name]
