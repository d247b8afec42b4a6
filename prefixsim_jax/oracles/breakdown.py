"""Breakdown trees (Section 3): intervals and subcubes as prefixes of bit strings."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from prefixsim_jax.distributions.subcubes import SubcubeCode
from prefixsim_jax.oracles.python import PythonOracle
from prefixsim_jax.oracles.sampled import PrefixOracle, as_partial


class SubcubeTree(SubcubeCode):
    """The breakdown tree (Definition 3.1) of strings whose symbol i lies in 0..sizes[i] - 1.

    An element is encoded as its symbols in binary, one after another. A prefix of the code fixes
    the first symbols and confines the next to a range, which is a subcube. Codes past the end of
    an alphabet are the empty leaves.

    Attributes:
        n: the height of the tree, which is the n of every algorithm that runs on it.
    """

    def oracle(self, sample: Callable[[Array, Array, Array], ArrayLike]) -> PrefixOracle:
        """From a traceable `sample(key, low, high)`: one element, given low ≤ x ≤ high."""
        return PrefixOracle(jax.tree_util.Partial(self._leaf, as_partial(sample, "sample")), self.n)

    def python_oracle(self, sample: Callable[[Any, Any, int], ArrayLike]) -> PythonOracle:
        """From any Python `sample(low, high, count)`: `count` elements, given low ≤ x ≤ high."""
        return PythonOracle(partial(self._leaves, sample), self.n)

    # Methods and not closures, so that the oracles can be pickled.
    def _leaf(self, sample: Callable[..., ArrayLike], key: Array, *node: Array) -> Array:
        return self.encode(jnp.asarray(sample(key, *self.condition(*node))))

    def _leaves(self, sample: Callable[..., ArrayLike], prefix: Sequence[int], count: int) -> Array:
        low, high = self.condition(np.pad(prefix, (0, self.n - len(prefix))), len(prefix))
        return self.encode(sample(low.tolist(), high.tolist(), count))


class IntervalTree(SubcubeTree):
    """The breakdown tree of {1..N}, whose nodes are intervals. Elements are scalars."""

    _first = 1

    def __init__(self, size: int) -> None:
        super().__init__([size])
        self._shape = ()
