"""A network cut into pieces, one for each draw, that a path runs as it reaches them.

A piece computes what its draw needs and no earlier piece did. It reads constants, earlier draws
and registers, and leaves its table and whatever later pieces need in registers. Pieces that differ
only in where they read and write share one routine, so the compiled program grows with the number
of kinds of site, and not with the number of sites.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from prefixsim_jax.distributions.from_numpyro.coding import Coding
from prefixsim_jax.distributions.from_numpyro.forms import Type
from prefixsim_jax.distributions.from_numpyro.graph import Term, ancestors, evaluate
from prefixsim_jax.distributions.from_numpyro.network import Network
from prefixsim_jax.distributions.from_numpyro.order import entries


class Memory(NamedTuple):
    """`values` has each entry's lowest value given the bits so far, draw after draw."""

    constants: Sequence[Array]
    registers: Sequence[Array]
    values: Array


class Store(NamedTuple):
    """One of the arrays of a `Memory`, and the type of what is read from it."""

    part: Literal["constants", "registers", "values"]
    array: int
    type: Type

    def read(self, memory: Memory, row: Any) -> Array:
        if self.part == "values":
            flat = lax.dynamic_slice_in_dim(memory.values, row, math.prod(self.type.shape))
            return flat.reshape(self.type.shape).astype(self.type.dtype)
        return lax.dynamic_index_in_dim(getattr(memory, self.part)[self.array], row, keepdims=False)


class Routine(NamedTuple):
    """The first piece of its kind, and for each piece the rows of its inputs and then outputs."""

    inputs: list[tuple[Term, Store]]
    outputs: list[tuple[Term, Store]]
    rows: list[list[int]]

    def run(self, memory: Memory, piece: Array) -> list[Array]:
        table = np.array(self.rows, np.uint32)
        own = jnp.asarray(table)[piece]
        rows = iter([c[0] if (c == c[0]).all() else own[i] for i, c in enumerate(table.T)])
        known = {term: store.read(memory, next(rows)) for term, store in self.inputs}
        results = evaluate([term for term, _ in self.outputs], known)
        registers = list(memory.registers)
        for (_, store), result in zip(self.outputs, results, strict=True):
            registers[store.array] = lax.dynamic_update_index_in_dim(
                registers[store.array], result, next(rows), 0
            )
        return registers


class Bit(NamedTuple):
    """What a path does at one depth.

    Attributes:
        routine, piece: what to run first. Routine 0 does nothing.
        store, row, entry: where the log chances of this bit's entry are.
        first, last: the values that they are for.
        cell, weight: a 1 adds `weight` to `values[cell]`.
    """

    routine: Any
    piece: Any
    store: Any
    row: Any
    entry: Any
    first: Any
    last: Any
    cell: Any
    weight: Any


class Schedule(NamedTuple):
    """`bits` has a `Bit` in each row; `registers` and `values` describe the starting memory."""

    bits: np.ndarray
    routines: list[Routine]
    stores: list[Store]
    registers: list[Type]
    values: np.ndarray


@lru_cache(maxsize=16)
def schedule(network: Network, coding: Coding) -> Schedule:
    """The network's schedule for a coding in whose order it can be sampled."""
    owners = {entry: draw for draw in network.draws for entry in entries(draw)}
    cells = {entry: cell for cell, entry in enumerate(owners)}
    places = {
        term: (Store("constants", i, term.type), j) for term, (i, j) in network.places.items()
    }
    for draw in network.draws:
        places[draw.value] = Store("values", 0, draw.value.type), cells[draw.name, draw.first]

    pieces, computed = [], set(places)
    last_use: dict[Term, float] = {}
    for time, entry in enumerate(coding.order):
        pieces.append(ancestors([owners[entry].table], computed))
        computed.update(pieces[-1])
        last_use.update({each: time for term in pieces[-1] for each in term.inputs})
        # A table is read after the piece of its last entry, and before the next piece.
        last_use[owners[entry].table] = time + 0.5

    registers, bits = _Registers(), []
    routines: dict[Hashable, tuple[int, Routine]] = {}
    stores: dict[Store, int] = {}
    for time, (entry, piece) in enumerate(zip(coding.order, pieces, strict=True)):
        kept = [term for term in piece if last_use[term] > time]
        places.update({term: registers.take(term.type, time, last_use[term]) for term in kept})
        run = _share(routines, piece, kept, places) if piece else (0, 0)
        draw = owners[entry]
        store, row = places[draw.table]
        where = stores.setdefault(store, len(stores)), row, entry[1] - draw.first
        for shift in reversed(range(coding.widths[time])):
            bits.append(Bit(*run, *where, draw.low, draw.high, cells[entry], 1 << shift))
            run = 0, 0
    lows = np.array([coding.by_name[name].low for name, _ in owners], np.int32)
    shared = [routine for _, routine in routines.values()]
    return Schedule(np.array(bits, np.int32), shared, list(stores), registers.types(), lows)


def _share(
    routines: dict[Hashable, tuple[int, Routine]],
    piece: list[Term],
    kept: list[Term],
    places: dict[Term, tuple[Store, int]],
) -> tuple[int, int]:
    """Add a piece to the routine of its kind; give the routine's number and the piece's."""
    inside = set(piece)
    inputs = list(dict.fromkeys(x for term in piece for x in term.inputs if x not in inside))
    number = {term: i for i, term in enumerate(inputs + piece)}
    kind = (
        tuple((number[term], places[term][0]) for term in inputs + kept),
        tuple((term.operation, term.result, *map(number.get, term.inputs)) for term in piece),
    )
    new = Routine([(x, places[x][0]) for x in inputs], [(x, places[x][0]) for x in kept], [])
    index, routine = routines.setdefault(kind, (len(routines) + 1, new))
    routine.rows.append([places[term][1] for term in inputs + kept])
    return index, len(routine.rows) - 1


class _Registers:
    """An array for each type, whose rows are used again once nothing will read them."""

    def __init__(self) -> None:
        self._busy_until: dict[Type, list[float]] = defaultdict(list)

    def take(self, kind: Type, now: int, until: float) -> tuple[Store, int]:
        rows = self._busy_until[kind]
        row = next((i for i, busy in enumerate(rows) if busy <= now), len(rows))
        rows[row : row + 1] = [until]
        return Store("registers", list(self._busy_until).index(kind), kind), row

    def types(self) -> list[Type]:
        return [Type((len(rows), *t.shape), t.dtype) for t, rows in self._busy_until.items()]
