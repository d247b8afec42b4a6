"""One formula for two array libraries: NumPy on concrete values, and JAX on traced ones.

An estimator's bookkeeping is hundreds of operations on a few numbers. XLA takes seconds to compile
them and NumPy takes microseconds to run them, so they are compiled only inside a caller's trace.
"""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from prefixsim_jax import checks, loops
from prefixsim_jax.oracles.cost import Count, from_digits
from prefixsim_jax.random.arithmetic import stored
from prefixsim_jax.random.keys import Stream, Words, derive, threefry

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])
# An array of either library.
Values = Any
# An exact number of samples: a Python integer, or a `Count` under a trace.
Total = Any

_PIECE = 4096


def namespace(*trees: Any) -> Any:
    """`jax.numpy` if any leaf is traced, else `numpy`."""
    return jnp if checks.is_traced(trees) else np


def on_host(tree: T) -> T:
    """`tree` with NumPy's arrays in the place of JAX's, unless it is traced."""
    if checks.is_traced(tree):
        return tree
    return jax.tree.map(lambda x: np.asarray(x) if isinstance(x, jax.Array) else x, tree)


def quietly(formula: F) -> F:
    """Lets NumPy make infinities and NaN without a warning, as JAX does."""
    return np.errstate(all="ignore")(formula)


def scan(step: Callable[[T, Any], tuple[T, Any]], carry: T, n: int, xp: Any) -> tuple[T, Any]:
    """`lax.scan` over range(n), or for NumPy the same as a Python loop."""
    if xp is jnp:
        return loops.scan(step, carry, jnp.arange(n, dtype=jnp.int32))
    outputs = []
    for i in np.arange(n, dtype=np.int32):
        carry, output = step(carry, i)
        outputs.append(output)
    return carry, jax.tree.map(lambda *rows: np.stack(rows), *outputs)


def elementwise(f: Partial, needed: Values, *arrays: Values) -> Values:
    """`f` of the broadcast arrays, whose integers are 0 wherever it is not `needed`.

    NumPy hands it the needed elements only, in pieces of one size: one program serves all shapes.
    """
    if checks.is_traced((f, needed, arrays)):
        return f(*arrays)
    count = np.count_nonzero(needed)
    columns = [np.zeros((-(-count // _PIECE), _PIECE), x.dtype) for x in arrays]
    for column, x in zip(columns, arrays, strict=True):
        column.ravel()[:count] = np.broadcast_to(x, needed.shape)[needed]
    found = np.zeros(needed.shape, jax.dtypes.canonicalize_dtype(int))
    found[needed] = np.ravel([_on_piece(f, *piece) for piece in zip(*columns, strict=True)])[:count]
    return found


# A piece is done sooner than a second core wakes up.
@partial(jax.jit, compiler_options={"xla_disable_hlo_passes": "cpu-parallel-task-assigner"})
def _on_piece(f: Partial, *arrays: Values) -> Values:
    return f(*arrays)


def fork(key: Words, index: Values) -> Words:
    """An independent key for each `index`."""
    return _derive(key, Stream.CHILD, index)


def uniform(key: Words, stream: Stream, shape: tuple[int, ...]) -> Values:
    """Numbers in [0, 1), fresh for each stream."""
    index = namespace(key).arange(math.prod(shape), dtype=np.uint32).reshape(shape)
    numbers = real(_derive(key, stream, index)[0] >> 8) * 2.0**-24
    return stored(numbers) if checks.is_traced(numbers) else numbers


@quietly
def _derive(key: Words, stream: Stream, index: Values) -> Words:
    """`derive`, with the same bits in either library."""
    if checks.is_traced((key, index)):
        return derive(key, stream, index)
    return inspect.unwrap(threefry)(on_host(key), np.uint32(stream), np.uint32(index))


def generator(key: Words, *labels: Values) -> np.random.Generator:
    """NumPy's own random numbers for a concrete key, independent for different `labels`."""
    return np.random.default_rng([*map(int, key), len(labels), *map(int, labels)])


def real(x: Values) -> Values:
    """`x` in JAX's float type, so that both libraries round alike."""
    return x.astype(jax.dtypes.canonicalize_dtype(float))


def total(counts: Values) -> Total:
    """The exact sum of an array of integers."""
    return Count(counts) if checks.is_traced(counts) else sum(np.ravel(counts).tolist())


def nothing(xp: Any) -> Total:
    """The total that a loop starts from. A traced loop would carry a Python 0 in 32 bits."""
    return Count() if xp is jnp else 0


def total_of_digits(digits: Values) -> Total:
    """The exact sum over j of 2**(16·j) times the sum of `digits[j]`."""
    if checks.is_traced(digits):
        return from_digits(digits)
    return sum(total(row) << 16 * place for place, row in enumerate(digits))


def exact(number: Total) -> Total:
    """`number` as a Python integer, unless it is traced."""
    return number.value if isinstance(number, Count) and not checks.is_traced(number) else number


def approximately(number: Total) -> Values:
    return number.value if isinstance(number, Count) else float(number)
