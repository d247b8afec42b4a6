"""Finding an integer that JAX cuts to 32 bits without a word, as it does `np.int64(2**32)`.

A trace holds only what is left of it. So the trial is traced again with 64 bits, and the constants
of the two traces are compared.
"""

import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from prefixsim_jax.programs import closures, tracing
from prefixsim_jax.programs.reading import bodies, is_users, unclosed
from prefixsim_jax.programs.source import KEY


def wrapped(trial: Callable[[jax.Array], Any], traced: core.ClosedJaxpr) -> int | None:
    """An integer that lost its high bits in `traced`, if one is found."""
    if jax.config.values["jax_enable_x64"]:
        return None
    held = [x for x in tracing.constants(traced) if isinstance(x, np.ndarray)]
    copies = ((x, tracing.served(x)) for x in closures.named(trial) if closures.is_wide_array(x))
    pairs = [(x, cut) for x, cut in copies if any(cut is y for y in held)]
    try:
        with jax.enable_x64(), warnings.catch_warnings(action="ignore"):
            wide = _numbers(jax.make_jaxpr(lambda key: trial(key))(KEY))
    except Exception:  # A trial need not work at a precision that it is not run at.
        wide = {}
    pairs += [(wide[place], cut) for place, cut in _numbers(traced).items() if place in wide]
    # As with the table of a hash, all 32 bits may count.
    unsigned = any(step.params.get("new_dtype") == np.uint32 for step in _own_steps(traced))
    return next((lost for pair in pairs for lost in _lost(*pair, unsigned)), None)


def _lost(whole: np.ndarray, cut: np.ndarray, unsigned: bool) -> Iterator[int]:
    """What is missing of `whole`, if `cut` is its low bits."""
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


def _numbers(traced: core.ClosedJaxpr) -> dict[Hashable, np.ndarray]:
    """The trial's constants, each by a place that is the same at either precision."""
    found = [("array", x) for x in tracing.constants(traced) if isinstance(x, np.ndarray)]
    for step in _own_steps(traced):
        ends = [atom for body in bodies(step) for atom in unclosed(body).outvars]
        for atom in (*step.invars, *ends):
            # What is left of a seed is as good a seed.
            if isinstance(atom, core.Literal) and step.primitive.name != "random_seed":
                found.append((step.primitive.name, atom.val))
    seen: Counter[Hashable] = Counter()
    numbers: dict[Hashable, np.ndarray] = {}
    for name, x in found:
        if jnp.issubdtype(jnp.result_type(x), np.number):
            seen[kind := (name, np.shape(x))] += 1
            numbers[kind, seen[kind]] = np.asarray(x, getattr(x, "dtype", None))
    return numbers


def _own_steps(traced: Any) -> Iterator[core.JaxprEqn]:
    """Not those inside a library's functions, which choose masks and limits by the precision."""
    for step in unclosed(traced).eqns:
        yield step
        if step.primitive.name != "jit" or is_users(step):
            for body in bodies(step):
                yield from _own_steps(body)
