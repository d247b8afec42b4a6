"""What can be learnt of a user's trial before it runs: its type, its size and its fingerprint."""

import gc
import itertools
import math
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from verify.montecarlo import copies, devices, randomness
from verify.montecarlo.engine import Options
from verify.montecarlo.fingerprint import equations, fingerprint, opaque
from verify.montecarlo.wrapping import wrapped

# A prime number of lanes, by which the arrays that each lane has to itself are recognised.
_MARK = 7919
# A trial may hold arrays of this many entries before its blocks shrink.
_ENTRIES = 512
# Under a new value of this, JAX traces each function anew, and keeps what it has compiled.
_TRACING, _SERIAL = jax.make_user_context(None), itertools.count()


class Trace(NamedTuple):
    """`dtype` is that of the trial's value, and `width` the lanes that it fills by itself.

    `constant` is the exact value of a trial that returns a number from outside JAX.
    """

    dtype: np.dtype
    width: int
    fingerprint: str
    constant: float | None


def trace(trial: Callable[[Array], Any], options: Options) -> Trace:
    """Trace `trial(key)` as a block runs it, or raise a `ValueError` that names what is wrong.

    A second tracing finds randomness from outside JAX, which would be frozen into one value.
    """
    devices.select(options.device, options.devices)  # Tracing may start JAX, and fix their number.

    constants: list[float | None] = []

    def one(key: Array) -> Array:
        array = scalar(value := trial(key))
        constants.append(None if isinstance(value, jax.Array) else np.asarray(value).item())
        return array

    def once() -> Any:
        def block(key_data: Array) -> Any:
            keys = jax.random.wrap_key_data(key_data, impl="threefry2x32")
            return jax.vmap(one)(keys)

        try:
            return jax.make_jaxpr(block)(jax.ShapeDtypeStruct((_MARK, 2), np.uint32))
        except Exception as error:
            raise ValueError(f"cannot trace the trial{_cause(error)}") from error

    traced = once()
    if copies.stale(originals := copies.originals(traced)):
        del traced, originals
        jax.clear_caches()
        gc.collect()
        if copies.stale(originals := copies.originals(traced := once())):
            raise ValueError(
                "the trial reads a NumPy array that was changed in place, and JAX still holds its "
                "old values. Give the trial a copy of the array"
            )
    if options.checkpoint is not None and opaque(traced):
        raise ValueError(
            "a trial that calls back to Python or uses mutable arrays cannot have a checkpoint, "
            "since a change to it could go unnoticed"
        )
    if shared := randomness.shared_draw(traced.jaxpr, _MARK):
        raise ValueError(
            f"the trial's {shared} takes nothing from the key, so a whole block of trials would "
            "share one call. Take all randomness from the key, or call it beforehand"
        )
    # Two draws of a rare event agree, so the generators are watched as well as the traces.
    mark, watch = fingerprint(traced), randomness.Watch()
    with _TRACING(next(_SERIAL)):
        again = once()
    if fingerprint(again) != mark or watch.saw_a_draw():
        raise ValueError(
            "the trial is not a function of its key: it draws or computes something new each time "
            "that it is traced. Draw all randomness with jax.random, not with NumPy or `random`. "
            "If a jitted function reads a global that has since changed, call jax.clear_caches()"
        )
    if (lost := wrapped(traced, once, originals)) is not None:
        raise ValueError(
            f"the trial uses the integer {lost}, which JAX would wrap around to 32 bits. Make it "
            "a float, or set jax_enable_x64"
        )
    shapes = (getattr(out.aval, "shape", ()) for step in equations(traced) for out in step.outvars)
    entries = max(size // _MARK for size in map(math.prod, shapes) if size % _MARK == 0)
    width = max(1, math.ceil(entries / _ENTRIES))
    return Trace(traced.out_avals[0].dtype, width, mark, constants[0])


def scalar(value: Any) -> Array:
    """What a trial returned, as one real number in JAX."""
    if not isinstance(value, jax.Array | np.ndarray | np.generic | bool | int | float):
        raise TypeError(f"it must return one number, got a {type(value).__name__}")
    if not isinstance(value, jax.Array) and np.shape(value) == ():
        number = np.asarray(value).item()
        value = float(number) if isinstance(number, int) and abs(number) >= 2**31 else value
    array = jax.numpy.asarray(value)
    if array.shape or not jax.numpy.isdtype(array.dtype, ("bool", "integral", "real floating")):
        raise TypeError(f"it must return one real number, got {array.dtype} of shape {array.shape}")
    return array


def _cause(error: Exception) -> str:
    """The last line of the user's own code that the error passed through, and its first words."""
    installed = tuple(str(Path(file).parents[1]) for file in (jax.__file__, __file__))
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not frame.filename.startswith(installed)]
    where = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
    first_line = str(error).strip().partition("\n")[0]
    return f"{where}: {type(error).__name__}: {first_line}"
