"""Finding an integer that JAX cuts to 32 bits without a word, as it does `np.int64(2**32)`.

A trace holds only what is left of it. So the trial is traced again with 64 bits, and the constants
of the two traces are compared. A lasting array is compared with JAX's copy of it.
"""

import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

import prefixsim_jax
from verify.montecarlo.copies import parts
from verify.montecarlo.fingerprint import JAX, caller, equations

# Libraries choose masks and limits of their own to suit the precision.
_LIBRARIES = os.path.dirname(jax.__path__[0]) + os.sep, prefixsim_jax.__path__[0] + os.sep
_RANDOM = os.path.join(JAX, "_src", "random")


def wrapped(
    traced: core.ClosedJaxpr,
    again: Callable[[], core.ClosedJaxpr],
    originals: list[tuple[np.ndarray, np.ndarray]],
) -> int | None:
    """An integer that lost its high bits in `traced`, if one is found. `again` traces anew."""
    if jax.config.values["jax_enable_x64"]:
        return None
    pairs = list(originals)
    try:
        with jax.enable_x64(), warnings.catch_warnings(action="ignore"):
            wide = again()
    except ValueError:  # A trial need not work at a precision that it is not run at.
        pass
    else:
        kept = defaultdict(list)
        for place, constant in _constants(traced):
            kept[place].append(constant)
        pairs += [(x, cut) for place, x in _constants(wide) if _large(x) for cut in kept[place]]
    unsigned = any(map(_casts_to_unsigned, equations(traced)))
    return next((lost for pair in pairs for lost in _lost(*pair, unsigned)), None)


def _large(x: np.ndarray) -> bool:
    return x.dtype.kind in "iuf" and bool((np.abs(x.astype(float)) >= 2**31).any())


def _lost(whole: np.ndarray, cut: np.ndarray, unsigned: bool) -> Iterator[int]:
    """What is missing of `whole`, if `cut` is its low bits. If `unsigned`, all 32 of them count."""
    if whole.dtype.kind in "iu" and cut.dtype.kind in "iu" and cut.itemsize == 4:
        if (whole.astype(cut.dtype) == cut).all():
            lost = (whole != cut) & ~(unsigned & (whole == cut.astype(np.uint32)))
            # Near the top of an unsigned type lie the masks, such as ~3, of either precision.
            yield from map(int, whole[lost & (whole < 2**64 - 2**31)][:1])
    elif whole.dtype.kind == cut.dtype.kind == "f" and not whole.shape:
        # A scalar that is promoted to a float leaves no integer in the trace.
        x, low = float(whole), float(cut)
        if 2**31 <= abs(x) < 2**63 and abs(low) < 2**32 and x.is_integer() and low.is_integer():
            slack = (np.spacing(np.abs(whole)) + np.spacing(np.abs(cut))).item() / 2
            turns = round((x - low) / 2**32)
            if turns and slack < 2**20 and abs(x - low - turns * 2**32) <= slack:
                yield int(x)


def _constants(traced: core.ClosedJaxpr) -> Iterator[tuple[Hashable, np.ndarray]]:
    """The arrays that it closes over, and the user's numbers, each with its place in any trace."""
    for part in parts(traced):
        for atom, value in zip(
            getattr(part, "jaxpr", part).constvars, getattr(part, "consts", ()), strict=False
        ):
            if jnp.issubdtype(getattr(atom.aval, "dtype", bool), np.integer):
                yield atom.aval.shape, np.asarray(value)
    for place, atom in _operands(traced.jaxpr):
        dtype = getattr(atom.aval, "dtype", bool)
        if isinstance(atom, core.Literal) and jnp.issubdtype(dtype, np.number):
            yield (place, np.shape(atom.val)), np.asarray(atom.val).astype(dtype)


def _operands(jaxpr: core.Jaxpr) -> Iterator[tuple[Hashable, Any]]:
    yield from (((jaxpr.debug_info.func_src_info, i), x) for i, x in enumerate(jaxpr.outvars))
    for step in jaxpr.eqns:
        # What is left of a seed is as good a seed.
        if _is_users(step) and step.primitive.name != "random_seed":
            place = caller(step), step.primitive.name
            yield from (((place, i), atom) for i, atom in enumerate(step.invars))
        for inner in core.jaxprs_in_params(step.params):
            if not _jaxs_own(step, inner):
                yield from _operands(inner)


def _casts_to_unsigned(step: core.JaxprEqn) -> bool:
    """Whether the user turns int32 into uint32, as with the table of a hash."""
    if step.primitive.name != "convert_element_type" or step.params["new_dtype"] != np.uint32:
        return False
    frames = getattr(step.source_info.traceback, "frames", ())
    for_a_key = any(frame.file_name.startswith(_RANDOM) for frame in frames)
    signed = getattr(step.invars[0].aval, "dtype", None) == np.int32
    return signed and _is_users(step) and not for_a_key


def _is_users(step: core.JaxprEqn) -> bool:
    """Whether the code that asked JAX for this step lies outside the libraries."""
    return not caller(step)[0].startswith(_LIBRARIES)


def _jaxs_own(step: core.JaxprEqn, inner: core.Jaxpr) -> bool:
    source = inner.debug_info.func_src_info or ""
    return step.primitive.name == "jit" and source.partition(" at ")[2].startswith(JAX)
