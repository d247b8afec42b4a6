"""Which latent entries each entry of a term can depend on.

A scope may be too wide, which costs only time. So an operation with no rule here ties together all
that goes into it.
"""

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import jax
import numpy as np
from jax import lax

from prefixsim_jax import checks
from prefixsim_jax.distributions.from_numpyro.graph import FlatGraph, Term, ancestors, evaluate

# No table can have more axes than this, so a wider scope need not grow.
_WIDEST = 64
_EMPTY = np.array(frozenset(), object)

_ENTRYWISE_NAMES = """
    abs acos acosh add add_any and asin asinh atan atan2 atanh bessel_i0e bessel_i1e cbrt ceil clamp
    convert_element_type copy cos cosh digamma div eq erf erf_inv erfc exp exp2 expm1 floor ge gt
    igamma igammac integer_pow is_finite le lgamma log log1p logistic lt max min mul ne neg
    nextafter not or polygamma pow reduce_precision regularized_incomplete_beta rem round rsqrt
    select select_n shift_left shift_right_arithmetic shift_right_logical sign sin sinh sqrt square
    stop_gradient sub tan tanh xor
"""
_ENTRYWISE = frozenset(_ENTRYWISE_NAMES.split())
_REDUCTIONS = {"argmax", "argmin"} | {
    f"reduce_{how}" for how in ("and", "max", "min", "or", "prod", "sum", "xor")
}
_RUNNING = {"cumlogsumexp", "cummax", "cummin", "cumprod", "cumsum"}
_MOVES = {"broadcast_in_dim", "concatenate", "pad", "reshape", "rev", "slice", "split", "squeeze"}
_MOVES |= {"stack", "tile", "transpose", "unstack"}
# These move entries too, and have their indices in these operands.
_INDICES = {
    "index": slice(1, None),
    "dynamic_slice": slice(1, None),
    "dynamic_update_slice": slice(2, None),
    "scatter": slice(1, 2),
}


class Scopes:
    """For each term that a draw affects, an array of sets that broadcasts to the term's shape."""

    def __init__(self, graph: FlatGraph, draws: dict[Term, np.ndarray]) -> None:
        self._graph = graph
        self._found: dict[Term, np.ndarray | None] = dict(draws)
        self._constants: dict[Term, Any] = {}

    def varies(self, term: Term) -> bool:
        for each in ancestors([term], self._found):
            varying = any(self._found[x] is not None for x in each.inputs)
            self._found[each] = np.asarray(self._rule(each), object) if varying else None
        return self._found[term] is not None

    def of(self, term: Term) -> np.ndarray:
        return np.asarray(self._found[term]) if self.varies(term) else _EMPTY

    def full(self, term: Term) -> np.ndarray:
        return np.broadcast_to(self.of(term), term.type.shape)

    def _rule(self, term: Term) -> Any:
        assert term.operation is not None
        name, params, inputs = term.operation.name, term.operation.params, term.inputs
        varying = [self.of(x) for x in inputs if self.varies(x)]
        if all(s.ndim == 0 and s.item() == varying[0].item() for s in varying):
            return varying[0]
        if name in _ENTRYWISE:
            return reduce(_union, varying)
        if name in _REDUCTIONS:
            return _over(self.full(inputs[0]), params["axes"]).reshape(term.type.shape)
        if name in _RUNNING:
            return _over(self.full(inputs[0]), [params["axis"]])
        if name == "dot_general":
            return self._product(inputs, *params["dimension_numbers"])
        if name == "cholesky":
            return _over(self.full(inputs[0]), [-2, -1])
        if name == "triangular_solve":
            solved = _over(self.full(inputs[1]), [-2 if params["left_side"] else -1])
            return _union(_over(self.full(inputs[0]), [-2, -1]), solved)
        if name == "gather":
            array, index = inputs
            return self._gather(array, index, params["dimension_numbers"], params["slice_sizes"])
        if name == "chosen":
            return _union(_over(self.full(inputs[0]), [1])[:, 0], self.full(inputs[1]).ravel())
        if name in _MOVES or name in _INDICES:
            indices = range(len(inputs))[_INDICES.get(name, slice(0))]
            if all(self.known(inputs[i]) is not None for i in indices):
                return self._moved(term, indices)
        if inside := self._graph.inside(term):
            return self.of(inside)
        return frozenset().union(*(scope for each in varying for scope in each.flat))

    def _moved(self, term: Term, indices: range) -> np.ndarray:
        """The operation is run on the places of its operands' entries."""
        assert term.operation is not None
        operands, scopes, start = [], [], 0
        for i, x in enumerate(term.inputs):
            if i in indices:
                operands.append(self.known(x))
            else:
                scopes.append(self.full(x).ravel())
                operands.append(start + _places(x))
                start += len(scopes[-1])
        with jax.ensure_compile_time_eval():
            return np.concatenate(scopes)[np.asarray(term.operation.apply(*operands)[term.result])]

    def _gather(self, array: Term, index: Term, axes: Any, sizes: Sequence[int]) -> np.ndarray:
        found = np.expand_dims(_over(self.full(index), [-1])[..., 0], axes.offset_dims)
        if not self.varies(array):
            return found
        scopes, known = self.full(array), self.known(index)
        if known is None:
            scopes = np.broadcast_to(_over(scopes, axes.start_index_map), scopes.shape)
            known = np.zeros(index.type.shape, np.int32)
        with jax.ensure_compile_time_eval():
            places = lax.gather(_places(array), known, axes, sizes, mode="clip")
        return _union(found, scopes.ravel()[np.asarray(places)])

    def _product(self, inputs: Sequence[Term], summed: Any, shared: Any) -> np.ndarray:
        """The result has the shared axes, then the others of each operand."""
        left, right = (
            np.moveaxis(_over(self.full(x), own), (*batch, *own), range(len(batch) + len(own)))
            for x, own, batch in zip(inputs, summed, shared, strict=True)
        )
        first, rest = len(shared[0]), len(shared[0]) + len(summed[0])
        return _union(
            left.reshape(left.shape[:first] + left.shape[rest:] + (1,) * (right.ndim - rest)),
            right.reshape(right.shape[:first] + (1,) * (left.ndim - rest) + right.shape[rest:]),
        )

    def known(self, term: Term) -> Any:
        """The value of a term that neither a draw nor a traced argument affects, or None."""
        if self.varies(term) or checks.is_traced([x.constant for x in ancestors([term])]):
            return None
        with jax.ensure_compile_time_eval():
            return evaluate([term], self._constants)[0]


def _join(a: frozenset[int], b: frozenset[int]) -> frozenset[int]:
    a, b = (a, b) if len(a) >= len(b) else (b, a)
    return a if len(a) > _WIDEST or b <= a else a | b


_union = np.frompyfunc(_join, 2, 1)


def _over(scopes: np.ndarray, axes: Iterable[int]) -> np.ndarray:
    """The unions along some axes, which are kept with the length 1."""
    axes = [axis % scopes.ndim for axis in axes]
    shape = [1 if axis in axes else size for axis, size in enumerate(scopes.shape)]
    rows = np.moveaxis(scopes, axes, range(-len(axes), 0))
    rows = rows.reshape(math.prod(shape), math.prod(scopes.shape[axis] for axis in axes))
    return np.array([frozenset().union(*set(row)) for row in rows], object).reshape(shape)


def _places(term: Term) -> np.ndarray:
    return np.arange(math.prod(term.type.shape), dtype=np.int32).reshape(term.type.shape)
