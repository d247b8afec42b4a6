"""Bucket elimination (Dechter 1999), in logs.

Entries are summed out from the last of a string to the first. The bucket of an entry is then a
table over it and some earlier entries, whose rows are in proportion to its law given the prefix.
NaN marks an invalid weight, and counts only where no other factor is 0.
"""

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import sparse

from prefixsim_jax.distributions.from_numpyro.network import MAX_TABLE

# The numbers of the latent entries along the axes of a table.
Scope = tuple[int, ...]


class Pour(NamedTuple):
    """How a table is added to a bucket, after the sum over its last axis.

    `source` is its shape, `axes` sorts the other axes, and `spread` lines them up with `target`.
    """

    source: tuple[int, ...]
    axes: tuple[int, ...]
    spread: tuple[int, ...]
    target: tuple[int, ...]


class Buckets(NamedTuple):
    """The layout of one flat array, which has the buckets and then the factors.

    Attributes:
        scopes, starts: of each entry's bucket, in the order of the string. Its own axis is last.
        size: of all buckets. The first has one cell, which gets what depends on no entry.
        pours, steps: a step is the number of a pour, and where its source and its target start.
    """

    scopes: list[Scope]
    starts: list[int]
    size: int
    pours: tuple[Pour, ...]
    steps: np.ndarray


def too_large(cause: str, size: int, limit: int) -> ValueError:
    return ValueError(
        f"the posterior is too large to compute exactly: {cause}, which takes at least "
        f"2**{math.log2(size):.1f} numbers, and the limit is 2**{math.log2(limit):.0f}"
    )


@lru_cache(maxsize=16)
def buckets(sizes: tuple[int, ...], factors: tuple[Scope, ...], order: Scope) -> Buckets:
    """The plan for strings that have the entries in `order`. Raises if it is too large."""
    rank = {entry: i for i, entry in enumerate(order)}
    members = {entry: {entry} for entry in order}
    for scope in filter(None, factors):
        members[max(scope, key=rank.__getitem__)].update(scope)
    scopes: dict[int, Scope] = {}
    starts, size = {}, 1
    for entry in reversed(order):
        scope = scopes[entry] = tuple(sorted(members[entry], key=rank.__getitem__))
        starts[entry], size = size, size + math.prod(sizes[i] for i in scope)
        if size > MAX_TABLE:
            cause = f"summing out its {len(order)} latent entries ties {len(scope)} together"
            raise too_large(cause, size, MAX_TABLE)
        if len(scope) > 1:
            members[scope[-2]].update(scope[:-1])

    pours: dict[Pour, int] = {}
    steps = []

    def add(start: int, kept: Scope, summed: int) -> None:
        owner = max(kept, key=rank.__getitem__, default=None)
        target, place = ((), 0) if owner is None else (scopes[owner], starts[owner])
        pour = Pour(
            (*(sizes[i] for i in kept), summed),
            tuple(sorted(range(len(kept)), key=lambda axis: rank[kept[axis]])),
            tuple(sizes[i] if i in kept else 1 for i in target),
            tuple(sizes[i] for i in target),
        )
        steps.append((pours.setdefault(pour, len(pours)), start, place))

    start = size
    for scope in factors:
        add(start, scope, 1)
        start += math.prod(sizes[i] for i in scope)
    for entry in reversed(order):
        add(starts[entry], scopes[entry][:-1], sizes[entry])
    layout = [scopes[entry] for entry in order], [starts[entry] for entry in order]
    return Buckets(*layout, size, tuple(pours), np.array(steps, np.int32))


def narrow_order(count: int, factors: Sequence[Scope]) -> Scope:
    """An order that keeps neighbours close (Cuthill and McKee). It is the best one for a tree.

    The greedy path of opt_einsum takes quadratic time on a plate whose entries share a parent.
    """
    pairs = np.array([(i, j) for scope in set(factors) for i in scope for j in scope]).T
    graph = sparse.csr_matrix((np.ones(pairs.shape[1]), tuple(pairs)), (count, count))
    return tuple(sparse.csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)[::-1].tolist())


def eliminate(plan: Buckets, factors: Array) -> tuple[Array, Array]:
    """The buckets; and 0, or -inf if no values are possible, or NaN if a weight is invalid."""
    return _eliminate(plan.pours, plan.size, plan.steps, factors)


@partial(jax.jit, static_argnums=(0, 1))
def _eliminate(
    pours: tuple[Pour, ...], size: int, steps: Array, factors: Array
) -> tuple[Array, Array]:
    def step(memory: Array, row: Array) -> tuple[Array, None]:
        return lax.switch(row[0], [partial(_pour, p) for p in pours], memory, *row[1:]), None

    logs = lax.scan(step, jnp.pad(factors, (size, 0)), steps)[0][:size]
    return jnp.where(logs[0] == 0, jnp.where(jnp.isnan(logs), -jnp.inf, logs), jnp.nan), logs[0]


def _pour(pour: Pour, memory: Array, source: Array, target: Array) -> Array:
    def table(start: Array, shape: tuple[int, ...]) -> Array:
        return lax.dynamic_slice_in_dim(memory, start, math.prod(shape)).reshape(shape)

    logs, bucket = table(source, pour.source), table(target, pour.target)
    logs = _log_sum(logs) if pour.source[-1] > 1 else logs[..., 0]
    logs = _levelled(logs).transpose(pour.axes).reshape(pour.spread)
    bucket = jnp.where((logs == -jnp.inf) | (bucket == -jnp.inf), -jnp.inf, bucket + logs)
    return lax.dynamic_update_slice_in_dim(memory, _levelled(bucket).ravel(), target, 0)


def _log_sum(logs: Array) -> Array:
    finite = jnp.isfinite(logs)
    some = finite.any(-1, keepdims=True)
    total = jax.nn.logsumexp(jnp.where(finite, logs, jnp.where(some, -jnp.inf, 0)), -1)
    return jnp.where(jnp.isnan(logs).any(-1), jnp.nan, jnp.where(some[..., 0], total, -jnp.inf))


def _levelled(logs: Array) -> Array:
    """With its largest number at 0, a table keeps its digits however long the chain is."""
    top = lax.stop_gradient(jnp.where(jnp.isnan(logs), -jnp.inf, logs).max())
    return logs - jnp.where(top == -jnp.inf, 0, top)
