"""The NumPy arrays behind a trace's constants.

JAX narrows a 64-bit array once, and serves that copy for as long as anything holds it: after the
array has been changed in place, and under `enable_x64`. The trace then does not show the array.
"""

import gc
import weakref
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax.extend import core

from verify.montecarlo.fingerprint import equations


def parts(traced: core.ClosedJaxpr) -> Iterator[Any]:
    """The jaxpr and all those within it, closed where they have constants of their own."""
    yield traced
    for step in equations(traced):
        for param in step.params.values():
            for inner in param if isinstance(param, tuple) else (param,):
                if isinstance(inner, core.Jaxpr | core.ClosedJaxpr):
                    yield inner


def originals(traced: core.ClosedJaxpr) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each lasting 64-bit array that the trace reads, with JAX's copy of it."""
    held = {id(x): x for x in _constants(traced) if isinstance(x, np.ndarray)}
    shapes = {x.shape for x in held.values()}
    # JAX refers weakly to each array that it has a copy of.
    watched = (ref() for ref in gc.get_objects() if type(ref) is weakref.ref) if held else ()
    arrays = [x for x in watched if type(x) is np.ndarray and x.dtype.char in "lLqQdD"]
    return [
        (array, copy)
        for array in arrays
        if array.shape in shapes
        for copy in _constants(jax.make_jaxpr(lambda array=array: array)())
        if id(copy) in held
    ]


def stale(pairs: list[tuple[np.ndarray, np.ndarray]]) -> bool:
    """Whether any of the `originals` has changed since JAX copied it."""
    with np.errstate(all="ignore"):
        return any(array.astype(copy.dtype).tobytes() != copy.tobytes() for array, copy in pairs)


def _constants(traced: core.ClosedJaxpr) -> Iterator[Any]:
    for part in parts(traced):
        jaxpr = getattr(part, "jaxpr", part)
        atoms = [*jaxpr.outvars, *(atom for step in jaxpr.eqns for atom in step.invars)]
        yield from getattr(part, "consts", ())
        yield from (atom.val for atom in atoms if isinstance(atom, core.Literal))
