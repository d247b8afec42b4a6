"""Input checks. Concrete values raise; traced ones are marked, as NaN or as -1."""

import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from prefixsim_jax import meshes

# Up to here, a token id is exact in float32.
MAX_VOCABULARY = 2**24

_TRACERS: dict[type, bool] = {}


def is_traced(value: Any) -> bool:
    return any(map(_is_tracer, jax.tree.leaves(value)))


def _is_tracer(leaf: Any) -> bool:
    """An array that lies on no device. JAX's name for that type is not part of its stable API."""
    if not isinstance(leaf, Array):
        return False
    if type(leaf) not in _TRACERS:
        try:
            leaf.devices()
            _TRACERS[type(leaf)] = False
        except jax.errors.ConcretizationTypeError:
            _TRACERS[type(leaf)] = True
    return _TRACERS[type(leaf)]


def is_narrow(x: Any) -> bool:
    """Whether `x` holds floats of fewer than 32 bits."""
    dtype = getattr(x, "dtype", None)
    return dtype is not None and jnp.issubdtype(dtype, jnp.floating) and dtype.itemsize < 4


def rounded(tree: Any) -> Any:
    """`tree`, with its narrow floats really rounded.

    XLA computes them in float32, and skips the last rounding if the result is widened again.
    """
    return jax.tree.map(
        lambda x: jax.lax.optimization_barrier(x) if is_narrow(x) and _is_tracer(x) else x, tree
    )


def function(f: Any, name: str) -> Any:
    if not callable(f):
        raise TypeError(f"{name} must be a function, got {type(f).__name__}")
    return f


def positive_int(value: Any, name: str) -> int:
    number = _integer(value, name)
    if number < 1:
        raise ValueError(f"{name} must be at least 1, got {number}")
    return number


def within(values: Any, low: float, high: float, name: str) -> Array:
    """`values` in the default float type, with NaN for traced entries outside [low, high]."""
    if not is_traced(values):
        concrete = _real_array(values, name)
        concrete = concrete.astype(np.float32) if is_narrow(concrete) else concrete
        bad = ~((low <= concrete) & (concrete <= high))
        _refuse(concrete, bad, f"{name} must lie in [{low}, {high}]")
        return jnp.asarray(concrete, float)
    array = jnp.asarray(rounded(values), float)
    return jnp.where((low <= array) & (array <= high), array, jnp.nan)


def probabilities(values: Any, name: str) -> Array:
    """Parameters of one distribution: a single bad traced entry turns all of them to NaN."""
    array = meshes.replicated(within(values, 0, 1, name))
    return jnp.where(jnp.isnan(array).any(), jnp.nan, array) if is_traced(values) else array


def vocabulary(value: Any, most: int = MAX_VOCABULARY) -> int:
    size = positive_int(value, "vocabulary")
    if not 2 <= size <= most:
        raise ValueError(f"vocabulary must lie between 2 and {most}, got {size}")
    return size


def token_id(value: Any, vocabulary: int, name: str) -> int:
    token = _integer(value, name)
    if not 0 <= token < vocabulary:
        raise ValueError(f"{name} must be a token id from 0 to {vocabulary - 1}, got {token}")
    return token


def letters(model: Any) -> int:
    """The size of the alphabet of a distribution's or oracle's strings.

    That is its `vocabulary`, unless it is a subclass over bits with that name in a use of its own.
    """
    over_bits = getattr(model, "_over_bits", None)
    return 2 if over_bits and over_bits() else model.vocabulary


def same_strings(mu: Any, tau: Any) -> None:
    """Refuse two distributions or oracles whose lengths or vocabularies differ."""
    if mu.n != tau.n:
        raise ValueError(f"the distributions have different lengths: n = {mu.n} and n = {tau.n}")
    if letters(mu) != letters(tau):
        raise ValueError(
            "the distributions have different vocabularies: "
            f"vocabulary = {letters(mu)} and vocabulary = {letters(tau)}"
        )


def tokens(x: Any, vocabulary: int) -> Array:
    """`x` as int32, with -1 for each entry that is no token id."""
    x = jnp.asarray(x)
    whole = x.astype(jnp.int32)
    return jnp.where((whole.astype(x.dtype) == x) & (whole >= 0) & (whole < vocabulary), whole, -1)


def strings(x: Any, n: int, name: str = "x", vocabulary: int = 2) -> Any:
    """`x` as an array of shape (..., n). Traced entries that are no tokens are left to the walk."""
    array: Any = jnp.asarray(x) if is_traced(x) else _real_array(x, name)
    if array.shape[-1:] != (n,):
        raise ValueError(
            f"{name} must have length n = {n} on its last axis, got shape {array.shape}"
        )
    if not is_traced(array):
        ids = np.asarray(array, float if array.dtype.kind not in "biu" else None)
        bad = ~((ids >= 0) & (ids < vocabulary) & (ids.dtype != float or ids == np.floor(ids)))
        rule = f"token ids from 0 to {vocabulary - 1} (the vocabulary is {vocabulary})"
        _refuse(array, bad, f"{name} must hold only {'0 and 1' if vocabulary == 2 else rule}")
    return x if isinstance(x, Array) else array


def max_trials() -> int:
    """The largest m that the binomial kernel takes at the current precision."""
    return 2**53 if jnp.result_type(float) == jnp.float64 else 2**31 - 1


def trials(m: Any, least: int = 0) -> Array:
    """`m` in the default integer type, with -1 for traced entries that are out of range."""
    limit = max_trials()
    if is_traced(m):
        m = jnp.asarray(m)
        # A float that the cast would round or saturate must not pass as valid.
        if jnp.issubdtype(m.dtype, jnp.floating):
            m = jnp.where((m < float(limit + 1)) & (m == jnp.floor(m)), m, -1)
        whole = m.astype(int)
        return jnp.where((least <= whole) & (whole <= limit), whole, -1)
    counts = np.asarray(m, object) if isinstance(m, int) else _real_array(m, "m")
    with np.errstate(invalid="ignore"):
        bad = np.asarray((counts < least) | (counts % 1 != 0), bool)
    _refuse(counts, bad, f"m must be a whole number, at least {least}")
    if counts.size and int(counts.max()) > limit:
        remedy = "ask for less accuracy"
        if limit < 2**53:
            remedy = "enable x64 with jax.config.update('jax_enable_x64', True), or " + remedy
        raise ValueError(f"m = {int(counts.max())} is past the limit of {limit}: {remedy}")
    return jnp.asarray(counts.astype(np.int64), int)


def _integer(value: Any, name: str) -> int:
    try:
        return operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a Python integer, got {value!r}") from None


def _real_array(values: Any, name: str) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" and not is_narrow(array):
        raise TypeError(f"{name} must hold real numbers, got {array.dtype} in {values!r:.60}")
    return array


def _refuse(values: np.ndarray, bad: np.ndarray, rule: str) -> None:
    if bad.any():
        where = tuple(int(i) for i in np.argwhere(bad)[0])
        place = f" at index {', '.join(map(str, where))}" if where else ""
        raise ValueError(f"{rule}, got {values[where]}{place}")
