"""The mean of a user's own trial, against a bound of their own."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from numbers import Integral, Real
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from prefixsim_jax.programs import Program
from verify.evidence import confidence
from verify.evidence.confidence import Interval
from verify.montecarlo import intervals, resolution
from verify.montecarlo.blocks import Checked, SweepPoint, trial_error
from verify.montecarlo.bounds import within
from verify.montecarlo.engine import Engine, Options
from verify.montecarlo.experiment import Tables, measure
from verify.montecarlo.fingerprint import digest
from verify.montecarlo.result import FIELDS, Result
from verify.montecarlo.sums import ExactMoments
from verify.montecarlo.tracing import Trace, trace
from verify.support import parameters

Limit = float | Callable[..., float] | None

_SMALLEST, _LARGEST = 1e-30, 1e30
_DEPTH = 256
_JUDGES = {"at_most": confidence.at_most, "at_least": confidence.at_least}


def run(
    trial: Callable[..., Any],
    trials: int = 100_000,
    bounds: tuple[float, float] | Callable[..., tuple[float, float]] = (0, 1),
    *,
    sweep: Mapping[str, Any] | None = None,
    at_most: Limit = None,
    at_least: Limit = None,
    block: int | None = None,
    **options: Any,
) -> Result:
    """Estimate the mean of `trial(key)`, with an interval that holds at any number of trials.

    The interval is Clopper-Pearson's if the trial returns a bool, and otherwise the empirical
    Bernstein interval for values within `bounds`. A trial whose value does not depend on its key
    gets a warning and no verdict. A verdict that the steps of float32 draws could explain becomes
    `undecided`, with a warning.

    Args:
        trial: a function that JAX can trace, from a key and the sweep's keywords to one number.
        trials: how many to run at each point.
        bounds: the least and the greatest value that a trial can give. The interval rests on them.
        sweep: for each keyword of `trial`, the numbers or words to try. Each combination is a
            point. `bounds`, `at_most` and `at_least` may be functions of the same keywords.
        at_most: a ceiling on the mean, on which each row gives a verdict.
        at_least: a floor, in place of a ceiling.
        block: the most trials that a device runs side by side. Lower it for a slow trial.
        **options: those of `Options`, such as `seed`, `alpha` and `checkpoint`.

    Raises:
        TrialError: if a value is NaN or outside `bounds`. No value is ever clipped.
        CheckpointError: if the checkpoint is of another trial, sweep, seed or bounds.
    """
    settings, axes = Options(**options), _axes(sweep)
    if not callable(trial):
        raise ValueError(f"the trial must be a function of a key, got a {type(trial).__name__}")
    if at_most is not None and at_least is not None:
        raise ValueError("give at_most or at_least, not both")
    side, limit = ("at_least", at_least) if at_most is None else ("at_most", at_most)
    block = None if block is None else parameters.whole(block, "block", 1)
    points: list[SweepPoint] = []
    limits, traces = {}, {}
    for values in product(*axes.values()):
        at = dict(zip(axes, values, strict=True))
        ends = _bounds(_evaluate(bounds, "bounds", at))
        found = trace(partial(trial, **at), settings)
        own = _CheckedTrial(found.dtype, ends if found.constant is None else None, _centre(*ends))
        points.append(SweepPoint(at, own, found.program, _DEPTH, found.width, ends, block))
        if found.constant is not None and not ends[0] <= found.constant <= ends[1]:
            raise trial_error(points[-1], 0, found.constant)
        traces[points[-1].name] = found
        if limit is not None:
            limits[points[-1].name] = _finite(_evaluate(limit, side, at), side)

    if len({at.name for at in points}) < len(points):
        raise ValueError("two points of the sweep print alike, as 1 and '1' do; give one of them")
    caption = "The mean is that of the trial's values."
    if limits:
        caption += f" It is claimed to be {side.replace('_', ' ')} the bound."
    identity = {
        "bounds": [at.bounds for at in points],
        "block": block,
        "fingerprint": digest([found.fingerprint for found in traces.values()]),
    }
    columns = (*axes, "mean", "low", "high", *(("bound", "verdict") if limits else ()))
    read = partial(_read, side, limits, traces)
    return measure(Engine("run", axes, trials, identity, **options), points, read, caption, columns)


@dataclass(frozen=True)
class _CheckedTrial:
    dtype: np.dtype
    # None for a constant, which is checked before JAX rounds it.
    bounds: tuple[float, float] | None
    centre: float

    def __call__(self, key: Array, program: Program) -> Checked:
        given = program(key)
        value = given.astype(float)
        if jnp.issubdtype(given.dtype, jnp.floating):
            given = value
        elif given.dtype.itemsize < 4:
            given = given.astype(jnp.int32)
        inside = within(given, *self.bounds) if self.bounds else jnp.bool(True)
        quantities = jnp.stack([value, value - self.centre]) if self.centre else value[None]
        return Checked(quantities, given, inside)


def _centre(low: float, high: float) -> float:
    """Squares of values far from 0 drown their variance. Subtracting this rounds nothing."""
    near, far = sorted((low, high), key=abs)
    return near if near and 0 < far / near <= 2 else 0.0


def _read(
    side: str,
    limits: Mapping[str, float],
    traces: Mapping[str, Trace],
    at: SweepPoint,
    moments: Sequence[ExactMoments],
    alpha: float,
) -> Tables:
    found, bound = _interval(at, moments, alpha), limits.get(at.name)
    where, keyed = f" at {at.name}" * bool(at.name), traces[at.name].keyed

    def verdict(found: Interval) -> str | None:
        if bound is None or not keyed:
            return None
        return _JUDGES[side](found, bound, "the mean").verdict.value

    if not keyed:
        warnings.warn(
            f"the trial's value{where} does not depend on its key, so all trials are the same one "
            "and there is no verdict. Draw from the key that the trial is given",
            stacklevel=4,
        )
    low, high = map(float, at.bounds)
    errors = resolution.errors(at.inputs.code.traced) if keyed else []
    slack = resolution.allowance(errors, high - low, found.high - low)
    wide = found._replace(low=max(low, found.low - slack), high=min(high, found.high + slack))
    changed = verdict(wide) != verdict(found)
    if changed or slack > (found.high - found.low) / 2:
        warnings.warn(
            f"JAX draws floats in steps, of 2**-23 in float32, which could move the mean{where} by "
            f"{slack:.2g}. To resolve it, x64 is needed: set JAX_ENABLE_X64=1, and draw in float64",
            stacklevel=4,
        )
    found = wide if changed else found
    row = {
        **at.parameters,
        "trials": moments[0].trials,
        **intervals.columns(found, "finite-sample"),
        "standard_error": math.sqrt(moments[-1].variance / moments[0].trials),
        "bound": bound,
        "side": None if bound is None else side,
        "verdict": verdict(found),
    }
    return {"rows": [row]}


def _interval(at: SweepPoint, moments: Sequence[ExactMoments], alpha: float) -> Interval:
    assert isinstance(at.trial, _CheckedTrial)
    mean, trials, precision = moments[0].mean, moments[0].trials, jnp.result_type(float)
    if at.trial.dtype == bool:
        return confidence.proportion(int(moments[0].total), trials, alpha)
    # A device holds the bounds, and each value, only to the nearest float.
    ends = [*map(float, at.bounds), *np.array(at.bounds, precision).tolist()]
    floats, size = jnp.finfo(precision), math.sqrt(moments[0].squares / trials)
    slack = size * float(floats.eps) / 2 + float(floats.tiny) + max(map(abs, ends)) * 2**-52
    radius = intervals.radius(moments[-1], max(ends) - min(ends), alpha) + slack
    return Interval(mean, max(min(ends), mean - radius), min(max(ends), mean + radius), alpha)


def _axes(sweep: Any) -> dict[str, list[Any]]:
    if not isinstance(sweep, Mapping | None):
        raise ValueError(f"sweep must map each keyword to its values, got {sweep!r}")
    for name in sweep or {}:
        if not (isinstance(name, str) and name.isidentifier()):
            raise ValueError(f"a sweep's names must be keywords of the trial, got {name!r}")
        if name in FIELDS:
            raise ValueError(f"{name!r} is a field of the result; give that keyword another name")
    return {
        name: parameters.sweep(values, name, _setting) for name, values in (sweep or {}).items()
    }


def _setting(value: Any, name: str) -> Any:
    value = value.item() if getattr(value, "shape", None) == () else value
    if not (isinstance(value, str) or (isinstance(value, int | float) and math.isfinite(value))):
        raise ValueError(f"{name} must take finite numbers or words, got {value!r:.60}")
    return value


def _evaluate(given: Any, name: str, at: Mapping[str, Any]) -> Any:
    try:
        return given(**at) if callable(given) else given
    except Exception as error:
        raise ValueError(f"{name} failed at {at}: {type(error).__name__}: {error}") from error


def _finite(value: Any, name: str) -> float:
    value = value.item() if getattr(value, "shape", None) == () else value
    if not (isinstance(value, Real) and math.isfinite(value)):
        raise ValueError(f"{name} must be a finite number, got {value!r}")
    return float(value)


def _end(given: Any) -> float:
    """One of the bounds. An integer stays one if a float would round it."""
    given = given.item() if getattr(given, "shape", None) == () else given
    rounded = _finite(given, "each of the bounds")
    return int(given) if isinstance(given, Integral) and given != rounded else rounded


def _bounds(given: Any) -> tuple[float, float]:
    try:
        low, high = given
    except (TypeError, ValueError):
        raise ValueError(f"bounds must be a pair (low, high), got {given!r}") from None
    low, high = _end(low), _end(high)
    if not low < high:
        raise ValueError(f"bounds must have low < high, got ({low!r}, {high!r})")
    if not _SMALLEST <= max(-low, high) <= _LARGEST:
        raise ValueError(f"bounds must be of size {_SMALLEST} to {_LARGEST}; rescale the trial")
    return low, high
