"""A model as a Bayesian network: a table of log chances for each draw, computed from its parents.

All that no draw affects is computed once and kept as arrays. What is left has no numbers in it, so
two models that differ only in their parameters have equal networks, and compile once.
"""

import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from prefixsim_jax import checks
from prefixsim_jax.distributions.from_numpyro import families, operations, soundness, tracing
from prefixsim_jax.distributions.from_numpyro.forms import Type
from prefixsim_jax.distributions.from_numpyro.graph import (
    Branches,
    FlatGraph,
    Hole,
    Term,
    ancestors,
    evaluate,
)

MAX_TABLE = 2**25
MAX_VALUE = 2**29
# The most combinations of its parents' values that are tried to find a site's range.
MAX_COMBINATIONS = 2**16


class Draw(NamedTuple):
    """Entries of a site that are sampled at once, from number `first` on in row-major order.

    `table` has shape (entries, high − low + 1).
    """

    name: str
    first: int
    low: int
    high: int
    value: Term
    table: Term


class Network:
    """The static part of a model.

    Attributes:
        shapes: each site's shape, by name.
        draws: in the order of sampling.
        places: for a constant, which of the model's arrays holds it, and in which row.
    """

    def __init__(
        self, shapes: dict[str, tuple[int, ...]], draws: list[Draw], places: dict[Term, Any]
    ) -> None:
        self.shapes, self.draws, self.places = shapes, draws, places
        self.double = jnp.result_type(float) == jnp.float64
        self.model: Callable[[], Any] | None = None
        terms = ancestors(term for draw in draws for term in (draw.table, draw.value))
        number = {term: i for i, term in enumerate(terms)}
        self._outline = (
            tuple(shapes.items()),
            tuple((*draw[:4], number[draw.value], number[draw.table]) for draw in draws),
            tuple((n.type, n.result, places.get(n), *map(number.get, n.inputs)) for n in terms),
        )
        self._key = self._outline, tuple(term.operation for term in terms)
        self._hash = hash(self._key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: Any) -> bool:
        return self is other or (isinstance(other, Network) and self._key == other._key)

    def __reduce__(self) -> tuple[Any, ...]:
        """JAX's operations cannot be pickled, so the model is traced again on loading."""
        if self.model is None:
            raise TypeError("a model that was read inside jit, vmap or grad cannot be pickled")
        return _read_again, (self.model, self._outline)


class ReadModel(NamedTuple):
    """A model with its numbers still in it.

    Attributes:
        model: its function, unless that has traced arguments.
        weights, powers: as in `tracing.Outputs`, by site.
        constants: the values of the terms that have been computed.
    """

    model: Callable[[], Any] | None
    graph: FlatGraph
    shapes: dict[str, tuple[int, ...]]
    draws: list[Draw]
    weights: dict[str, Term]
    powers: dict[str, Term]
    constants: dict[Term, Any]


def read(model: Callable[[], Any]) -> ReadModel:
    """Trace a model, and check that its latent sites can be tabulated."""
    program, layout = tracing.trace(model)
    graph = FlatGraph(program)
    outputs: tracing.Outputs = jax.tree.unflatten(layout, graph.outputs)
    shapes, starts = {}, {}
    for name, value in outputs.latent.items():
        shapes[name] = value.type.shape
        if 0 in shapes[name]:
            raise ValueError(f"site {name!r} has no entries: its shape is {shapes[name]}")
        for i, term in enumerate(soundness.draws_of(graph, name, value)):
            starts[term] = name, i * math.prod(term.type.shape)
    visible = {term: starts[term][0] for term in graph.draws if term in starts}
    soundness.refuse_other_randomness(graph, visible)
    seen = set(visible)
    for name, term in [*outputs.weights.items(), *outputs.powers.items()]:
        soundness.refuse_hidden(graph, name, [term], seen)

    draws: dict[Term, Draw] = {}
    values: dict[Term, Any] = {}
    for term, name in visible.items():
        hole = graph.draws[term]
        with jax.ensure_compile_time_eval():
            ranges = {s: _range(name, s, draws, values) for s in soundness.holes(hole)}
        low, high = min(r[0] for r in ranges.values()), max(r[1] for r in ranges.values())
        _refuse_large(name, term.type.shape, low, high)
        table = _table(hole, term.type.shape, ranges, low, high)
        draws[term] = Draw(*starts[term], low, high, term, table)
    source = None if checks.is_traced(program.consts) else model
    return ReadModel(
        source, graph, shapes, [*draws.values()], outputs.weights, outputs.powers, values
    )


def folded(reading: ReadModel) -> tuple[Network, list[Array]]:
    """The network of the latent sites, and its constants, stacked by shape and type.

    This uses the reading up.
    """
    places, constants = _fold(reading.draws, reading.constants)
    network = Network(reading.shapes, reading.draws, places)
    network.model = reading.model
    return network, constants


def _read_again(model: Callable[[], Any], outline: Hashable) -> Network:
    network, _ = folded(read(model))
    if network._outline != outline:
        raise ValueError("the NumPyro model, or the x64 setting, has changed since it was pickled")
    return network


def _range(
    name: str, hole: Hole, draws: dict[Term, Draw], values: dict[Term, Any]
) -> tuple[int, int]:
    """The least and greatest value that a draw can take, whatever its parents' values."""
    ends = [hole.low, hole.high]
    parents = [draws[term] for term in ancestors(ends, values) if term in draws]
    sizes = [p.high - p.low + 1 for p in parents for _ in range(p.table.type.shape[0])]
    if math.prod(sizes) > MAX_COMBINATIONS:
        raise ValueError(
            f"the range of site {name!r} depends on earlier sites with more than "
            f"{MAX_COMBINATIONS} combinations of values; write it as a Categorical"
        )

    def given(row: Array) -> list[Array]:
        known, start = dict(values), 0
        for parent in parents:
            part = row[start : (start := start + parent.table.type.shape[0])] + parent.low
            known[parent.value] = part.reshape(parent.value.type.shape)
        return evaluate(ends, known)

    if parents:
        rows = np.indices([s for s in sizes if s > 1]).reshape(-1, math.prod(sizes))
        grid = np.zeros((len(sizes), rows.shape[1]), int)
        grid[np.array(sizes) > 1] = rows
        low, high = jax.vmap(given)(jnp.asarray(grid.T))
    else:
        low, high = evaluate(ends, values)
    if checks.is_traced((low, high)):
        raise ValueError(f"the range of site {name!r} sets n, so it cannot be traced")
    low, high = np.min(np.asarray(low, float)), np.max(np.asarray(high, float))
    if not -MAX_VALUE <= low <= high <= MAX_VALUE:
        raise ValueError(f"site {name!r} runs from {low} to {high}; the limit is ±{MAX_VALUE}")
    return math.floor(low), math.ceil(high)


def _refuse_large(name: str, shape: tuple[int, ...], low: int, high: int) -> None:
    if math.prod(shape) * (high - low + 1) > MAX_TABLE:
        raise ValueError(
            f"site {name!r} has {math.prod(shape)} entries of {high - low + 1} values each; "
            f"the limit is {MAX_TABLE} in all"
        )


def _table(
    hole: Hole | Branches,
    shape: tuple[int, ...],
    ranges: dict[Hole, Any],
    low: int,
    high: int,
) -> Term:
    kind = Type((math.prod(shape), high - low + 1), jnp.result_type(float))
    if isinstance(hole, Branches):
        cases = (_table(case, shape, ranges, low, high) for case in hole.cases)
        return Term(kind, operations.SELECT, (hole.which, *cases))
    settings = hole.family, shape, ranges[hole], (low, high), kind.dtype
    tabulate = operations.Operation("table", settings, partial(_tabulate, settings))
    return Term(kind, tabulate, hole.params)


@partial(jax.jit, static_argnums=0)
def _tabulate(settings: Any, *params: Array) -> list[Array]:
    family, shape, (first, last), (low, high), dtype = settings
    logs = family(jnp.arange(first, last + 1), *params).astype(dtype)
    logs = jnp.broadcast_to(logs, (*shape, last - first + 1)).reshape(math.prod(shape), -1)
    valid = abs(jnp.exp(logs).sum(1, keepdims=True) - 1) < families.TOLERANCE
    padding = (0, 0), (first - low, high - last)
    return [jnp.where(valid, jnp.pad(logs, padding, constant_values=-jnp.inf), jnp.nan)]


def _fold(draws: list[Draw], values: dict[Term, Any]) -> tuple[dict[Term, Any], list[Array]]:
    """Compute the constants that the rest needs, and cut them loose from how they were made."""
    varying = {draw.value for draw in draws}
    needed: list[Term] = []
    for term in ancestors(draw.table for draw in draws):
        if not varying.isdisjoint(term.inputs):
            varying.add(term)
            needed += term.inputs
    needed += [draw.table for draw in draws]
    constants = [term for term in dict.fromkeys(needed) if term not in varying]
    evaluate(constants, values)
    for draw in draws:
        table = values.get(draw.table, 0.0)
        if not checks.is_traced(table) and np.isnan(table).any():
            raise ValueError(
                f"site {draw.name!r} has an invalid parameter, or a value set outside its range"
            )
    groups: dict[Type, list[Term]] = {}
    for term in constants:
        term.operation, term.inputs, term.constant, term.result = None, (), None, 0
        groups.setdefault(term.type, []).append(term)
    places = {
        term: (i, j) for i, group in enumerate(groups.values()) for j, term in enumerate(group)
    }
    return places, [_stack([values[term] for term in group]) for group in groups.values()]


def _stack(rows: list[Any]) -> Array:
    keys = jnp.issubdtype(rows[0].dtype, jax.dtypes.prng_key)
    return jnp.stack(rows) if keys or checks.is_traced(rows) else jnp.asarray(np.stack(rows))
