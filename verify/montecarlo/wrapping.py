"""Finding an integer that JAX cuts to 32 bits without a word, as it does `np.int64(2**32)`.

A trace holds only what is left of it. So the trial is traced again with 64 bits, and the constants
of the two traces are compared.
"""

import os
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend import core

import prefixsim_jax

_JAX = jax.__path__[0] + os.sep
# Libraries choose masks and limits of their own to suit the precision.
_LIBRARIES = os.path.dirname(jax.__path__[0]) + os.sep, prefixsim_jax.__path__[0] + os.sep


def wrapped(traced: core.ClosedJaxpr, again: Callable[[], core.ClosedJaxpr]) -> int | None:
    """An integer that lost its high bits in `traced`, if one is found. `again` traces anew."""
    if jax.config.values["jax_enable_x64"]:
        return None
    try:
        with jax.enable_x64(), warnings.catch_warnings(action="ignore"):
            wide = again()
    except ValueError:  # A trial need not work at a precision that it is not run at.
        return None
    kept = {each.tobytes() for each in _integers(traced, lambda step: True) if each.itemsize == 4}
    for constant in _integers(wide, _is_users):
        if constant.itemsize == 8:
            cut, limits = constant.astype(f"{constant.dtype.kind}4"), np.iinfo(constant.dtype)
            # The ends of the type stand for infinity, at either precision.
            lost = constant[(cut != constant) & (limits.min < constant) & (constant < limits.max)]
            if lost.size and cut.tobytes() in kept:
                return int(lost[0])
    return None


def _integers(traced: Any, wanted: Callable[[core.JaxprEqn], bool]) -> Iterator[np.ndarray]:
    """The integer arrays that it closes over, and the integers in the `wanted` steps."""
    jaxpr = getattr(traced, "jaxpr", traced)
    atoms = [*jaxpr.outvars, *(atom for step in jaxpr.eqns if wanted(step) for atom in step.invars)]
    literals = [(atom, atom.val) for atom in atoms if isinstance(atom, core.Literal)]
    for atom, value in [
        *zip(jaxpr.constvars, getattr(traced, "consts", ()), strict=False),
        *literals,
    ]:
        if jax.dtypes.issubdtype(dtype := getattr(atom.aval, "dtype", bool), np.integer):
            yield np.asarray(value).astype(dtype).ravel()
    for step in jaxpr.eqns:
        for param in step.params.values():
            for inner in param if isinstance(param, tuple) else (param,):
                if isinstance(inner, core.Jaxpr | core.ClosedJaxpr) and not _jaxs_own(step, inner):
                    yield from _integers(inner, wanted)


def _is_users(step: core.JaxprEqn) -> bool:
    """Whether the code that asked JAX for this step lies outside the libraries."""
    files = (frame.file_name for frame in getattr(step.source_info.traceback, "frames", ()))
    return not next((f for f in files if not f.startswith(_JAX)), _JAX).startswith(_LIBRARIES)


def _jaxs_own(step: core.JaxprEqn, inner: Any) -> bool:
    source = getattr(inner, "jaxpr", inner).debug_info.func_src_info or ""
    return step.primitive.name == "jit" and source.partition(" at ")[2].startswith(_JAX)
