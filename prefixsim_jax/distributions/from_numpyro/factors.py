"""A model's log density as a sum of tables, each over a few latent entries.

A term with many entries, such as the likelihood of a plate, is tabulated at once. Latent entries
that share no scope get one colour and run through their values together, so the term is computed
once for each combination of the colours' values.
"""

import itertools
import math
from collections import ChainMap, defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from prefixsim_jax.distributions.from_numpyro import families, operations, soundness
from prefixsim_jax.distributions.from_numpyro.elimination import Scope, too_large
from prefixsim_jax.distributions.from_numpyro.forms import Type
from prefixsim_jax.distributions.from_numpyro.graph import Term, ancestors, evaluate
from prefixsim_jax.distributions.from_numpyro.network import MAX_TABLE, Draw, ReadModel
from prefixsim_jax.distributions.from_numpyro.scopes import Scopes
from prefixsim_jax.distributions.from_numpyro.summands import summands

# The most numbers that are computed to tabulate a term, and the most that are held at once.
MAX_WORK = 2**35
_AT_ONCE = 2**25


class Factors(NamedTuple):
    """Tables of one shape that come from one site. `logs` has a flat row for each scope."""

    site: str
    scopes: list[Scope]
    logs: Array


class FactorGraph:
    """Latent entries are numbered draw after draw, and `sizes` counts the values of each."""

    def __init__(self, reading: ReadModel) -> None:
        self.sizes: list[int] = []
        self._draws = {draw.value: draw for draw in reading.draws}
        self._numbers: dict[Term, np.ndarray] = {}
        own = {}
        for draw in reading.draws:
            count, size = draw.table.type.shape
            numbers = self._numbers[draw.value] = len(self.sizes) + np.arange(count)
            sets = [frozenset([i] * (size > 1)) for i in numbers.tolist()]
            own[draw.value] = np.array(sets, object).reshape(draw.value.type.shape)
            self.sizes += [size] * count
        self._scopes, self._constants = Scopes(reading.graph, own), reading.constants
        self._parts = [
            (name, term, coefficients, self._entries(name, term))
            for name, total in [*self._priors(reading), *reading.weights.items()]
            for term, coefficients in summands(total, self._scopes, self._constants).items()
            if 0 not in term.type.shape
        ]

    @property
    def scopes(self) -> tuple[Scope, ...]:
        return tuple(scope for *_, entries in self._parts for scope in entries)

    def tabulate(self) -> list[Factors]:
        return [factors for part in self._parts for factors in self._tabulate(*part)]

    def _priors(self, reading: ReadModel) -> Iterator[tuple[str, Term]]:
        """For each latent site, the log chances of its entries given their parents."""
        draws = defaultdict(list)
        for draw in sorted(reading.draws, key=lambda draw: draw.first):
            draws[draw.name].append(draw)
        for name, own in draws.items():
            rows = tuple(map(_chosen, own))
            kind = Type((len(rows), *rows[0].type.shape), rows[0].type.dtype)
            logs = Term(kind, operations.STACK, rows)
            if name in reading.powers:
                power = self._scopes.known(reading.powers[name])
                for draw in own if power is None or not np.all(power) else ():
                    self._refuse_ragged(reading, draw)
                (logs,) = reading.graph.call(_raised, [logs, reading.powers[name]])
            yield name, logs

    def _refuse_ragged(self, reading: ReadModel, draw: Draw) -> None:
        """A masked entry is uniform, and it must be plain on which values."""
        for hole in soundness.holes(reading.graph.draws[draw.value]):
            ends = [(hole.low, draw.low), (hole.high, draw.high)]
            if hole.family is families.listed or any(
                self._scopes.varies(end) or np.any(self._scopes.known(end) != wanted)
                for end, wanted in ends
            ):
                raise ValueError(
                    f"site {draw.name!r} may be masked, and its entries have no one fixed range "
                    "of values; write it as a Categorical"
                )

    def _entries(self, site: str, term: Term) -> dict[Scope, list[int]]:
        """The places of a term's entries, by their scope."""
        places = defaultdict(list)
        for place, scope in enumerate(self._scopes.full(term).flat):
            places[scope].append(place)
        for scope in places:
            if (size := math.prod(self.sizes[i] for i in scope)) > MAX_TABLE // 2:
                cause = f"site {site!r} ties together at least {len(scope)} latent entries"
                raise too_large(cause, size, MAX_TABLE // 2)
        return {tuple(sorted(scope)): own for scope, own in places.items()}

    def _tabulate(
        self, site: str, term: Term, coefficients: Array, entries: dict[Scope, list[int]]
    ) -> Iterator[Factors]:
        colours, lengths = _coloured(list(entries), self.sizes)
        strides = [math.prod(lengths[c + 1 :]) for c in range(len(lengths))]
        groups = defaultdict(list)
        for scope, places in entries.items():
            groups[len(places), tuple((colours[i], self.sizes[i]) for i in scope)].append(scope)
        needed = ancestors([term], self._constants)
        evaluate([x for x in needed if not self._scopes.varies(x)], self._constants)
        runs = math.prod(lengths)
        work = 1 + sum(math.prod(x.type.shape) for x in needed if x not in self._constants)
        for size, limit in (runs * work, MAX_WORK), (runs * len(entries), 2 * MAX_TABLE):
            if size > limit:
                raise too_large(f"site {site!r} must be computed {runs} times", size, limit)

        def run(row: Array) -> list[Array]:
            known: dict[Term, Any] = {}
            for draw in (self._draws[x] for x in needed if x in self._draws):
                own = [colours.get(i) for i in self._numbers[draw.value].tolist()]
                wheels = np.array([(1, 1) if c is None else (strides[c], lengths[c]) for c in own])
                value = _digits(row, wheels, draw.low, draw.high).astype(draw.value.type.dtype)
                known[draw.value] = value.reshape(draw.value.type.shape)
            (logs,) = evaluate([term], ChainMap(known, self._constants))  # type: ignore[arg-type]
            places = [np.array([entries[scope] for scope in group]) for group in groups.values()]
            return _sums(logs, coefficients, places)

        rows, at_once = jnp.arange(runs, dtype=jnp.int32), max(1, _AT_ONCE // work)
        sums = jax.vmap(run)(rows) if runs <= at_once else lax.map(run, rows, batch_size=at_once)
        for ((_, axes), group), logs in zip(groups.items(), sums, strict=True):
            cells = np.zeros((), np.int32)
            for colour, size in axes:
                cells = np.add.outer(cells, strides[colour] * np.arange(size, dtype=np.int32))
            yield Factors(site, group, logs[cells.ravel()].T)


def _coloured(scopes: list[Scope], sizes: list[int]) -> tuple[dict[int, int], list[int]]:
    """Colours that differ within each scope, and the most values that each colour needs."""
    neighbours: dict[int, set[int]] = defaultdict(set)
    for scope in scopes:
        for i in scope:
            neighbours[i].update(scope)
    colours: dict[int, int] = {}
    lengths: dict[int, int] = {}
    for i in sorted(neighbours, key=lambda i: (-sizes[i], i)):
        taken = {colours.get(j) for j in neighbours[i]}
        colours[i] = next(c for c in itertools.count() if c not in taken)
        lengths.setdefault(colours[i], sizes[i])
    return colours, list(lengths.values())


def _chosen(draw: Draw) -> Term:
    operation = operations.Operation("chosen", draw.low, partial(_choose, draw.low))
    kind = Type(draw.table.type.shape[:1], draw.table.type.dtype)
    return Term(kind, operation, (draw.table, draw.value))


@jax.jit
def _choose(low: int, table: Array, value: Array) -> list[Array]:
    return [jnp.take_along_axis(table, value.reshape(-1, 1) - low, axis=1)[:, 0]]


def _raised(logs: Array, power: Array) -> list[Array]:
    return [_times(power.reshape(logs.shape), logs)]


def _times(coefficients: Array, logs: Array) -> Array:
    """A coefficient of 0 masks anything, and -inf stays out of the gradient."""
    finite = jnp.isfinite(logs)
    ends = lax.stop_gradient(jnp.where(coefficients == 0, 0, coefficients * logs))
    return jnp.where(finite, coefficients * jnp.where(finite, logs, 0), ends)


@jax.jit
def _digits(row: Array, wheels: Array, low: int, high: int) -> Array:
    return jnp.minimum(low + row // wheels[:, 0] % wheels[:, 1], high)


@jax.jit
def _sums(logs: Array, coefficients: Array, places: list[Array]) -> list[Array]:
    logs = _times(coefficients, logs.astype(float)).ravel()
    sums = [(logs[own].sum(1), (logs[own] == -jnp.inf).any(1)) for own in places]
    return [jnp.where(zero, -jnp.inf, jnp.where(s == jnp.inf, jnp.nan, s)) for s, zero in sums]
