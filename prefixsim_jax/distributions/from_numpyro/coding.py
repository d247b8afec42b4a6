"""Which bits of a string stand for which values of a model's sites."""

import graphlib
import heapq
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from prefixsim_jax import checks
from prefixsim_jax.distributions.from_numpyro.graph import ancestors
from prefixsim_jax.distributions.from_numpyro.network import Draw, Network
from prefixsim_jax.oracles.breakdown import SubcubeTree

# A site's name, and a place in its value in row-major order.
Entry = tuple[str, int]


class Site(NamedTuple):
    name: str
    shape: tuple[int, ...]
    low: int
    high: int


@dataclass(frozen=True)
class Coding:
    """Each entry in `order` is written in binary, counting from its site's lowest value."""

    sites: frozenset[Site]
    order: tuple[Entry, ...]
    network: Network = field(compare=False, repr=False)

    @staticmethod
    def of(network: Network) -> "Coding":
        """The entries in the order of sampling, each in the range of its site."""
        spans = [Site(d.name, network.shapes[d.name], d.low, d.high) for d in network.draws]
        order = tuple(entry for draw in network.draws for entry in entries(draw))
        return Coding(_hull(spans), order, network)

    @cached_property
    def by_name(self) -> dict[str, Site]:
        sites = {site.name: site for site in self.sites}
        return {name: sites[name] for name in self.network.shapes}

    @cached_property
    def widths(self) -> list[int]:
        """The number of bits of each entry in `order`."""
        return [max(1, (size - 1).bit_length()) for size in self._sizes]

    @property
    def names(self) -> list[str]:
        """The site that each bit belongs to."""
        pairs = zip(self.order, self.widths, strict=True)
        return [name for (name, _), width in pairs for _ in range(width)]

    def encode(self, values: Mapping[str, ArrayLike]) -> Array:
        if set(values) != set(self.by_name):
            raise ValueError(f"expected the sites {sorted(self.by_name)}, got {sorted(values)}")
        columns = []
        for name, shape, low, high in self.by_name.values():
            value = jnp.asarray(values[name])
            batch = value.shape[: value.ndim - len(shape)]
            if batch + shape != value.shape:
                raise ValueError(f"site {name!r} has shape {shape}, got {value.shape}")
            if not checks.is_traced(value) and not np.all((low <= value) & (value <= high)):
                raise ValueError(f"site {name!r} is outside the domain {low} to {high}: {value}")
            columns.append(value.reshape(*batch, math.prod(shape)) - low)
        return SubcubeTree(self._sizes).encode(jnp.concatenate(columns, -1)[..., self._columns])

    def decode(self, x: ArrayLike) -> dict[str, Array]:
        symbols = SubcubeTree(self._sizes).decode(x)[..., np.argsort(self._columns)]
        values, start = {}, 0
        for name, shape, low, _ in self.by_name.values():
            part = symbols[..., start : (start := start + math.prod(shape))]
            values[name] = part.reshape(part.shape[:-1] + shape) + low
        return values

    def shared_with(self, other: "Coding", free: bool, other_free: bool) -> "Coding":
        """A coding for both models. One that is not free must keep its own."""
        if lone := sorted(set(self.by_name) ^ set(other.by_name)):
            side = "first" if lone[0] in self.by_name else "second"
            raise ValueError(
                f"the models must have the same sites, but only the {side} has {lone[0]!r}"
                + f"; all that differ: {lone!r:.200}" * (len(lone) > 1)
            )
        sites = _hull([*self.sites, *other.sites])
        for name, site in self.by_name.items():
            if site.shape != other.by_name[name].shape:
                raise ValueError(
                    f"site {name!r} has shape {site.shape} in the first model and "
                    f"{other.by_name[name].shape} in the second"
                )
        if free and other_free:
            order = _order(self.order, self.network, other.network) or self.order
            return replace(self, sites=sites, order=order)
        fixed, moved = (other, self) if free else (self, other)
        pairs = zip(fixed.order, moved.order, strict=True)
        clashes = [site.name for site in sorted(sites - fixed.sites)]
        if not (free or other_free):
            clashes += [site.name for site in sorted(sites - moved.sites)]
            clashes += [ours[0] for ours, theirs in pairs if ours != theirs]
        if clashes:
            raise ValueError(
                f"site {clashes[0]!r} has another range or place in the other model, and a "
                "simulation's bits cannot be rearranged; simulate the results of aligned(mu, tau)"
            )
        return fixed

    def too_early(self) -> str | None:
        """A site that `order` puts before one that it depends on, if there is any."""
        pairs = zip(self.order, _order(self.order, self.network) or (), strict=True)
        return next((wanted[0] for wanted, possible in pairs if wanted != possible), None)

    @property
    def _sizes(self) -> list[int]:
        return [self.by_name[name].high - self.by_name[name].low + 1 for name, _ in self.order]

    @property
    def _columns(self) -> np.ndarray:
        """Where each entry in `order` is, once the sites' values are laid end to end."""
        laid = ((s.name, i) for s in self.by_name.values() for i in range(math.prod(s.shape)))
        column = {entry: i for i, entry in enumerate(laid)}
        return np.array([column[entry] for entry in self.order])


def entries(draw: Draw) -> Iterator[Entry]:
    return ((draw.name, draw.first + i) for i in range(draw.table.type.shape[0]))


def _hull(spans: list[Site]) -> frozenset[Site]:
    sites: dict[str, Site] = {}
    for span in spans:
        site = sites.get(span.name, span)
        sites[span.name] = site._replace(
            low=min(site.low, span.low), high=max(site.high, span.high)
        )
    return frozenset(sites.values())


def _order(wish: tuple[Entry, ...], *networks: Network) -> tuple[Entry, ...] | None:
    """An order in which every network can be sampled, as near to `wish` as may be; or None."""
    sorter: graphlib.TopologicalSorter[Any] = graphlib.TopologicalSorter()
    for network in networks:
        for node in ancestors(draw.table for draw in network.draws):
            sorter.add(node, *node.inputs)
        for draw in network.draws:
            for entry in entries(draw):
                sorter.add(entry, draw.table)
                sorter.add(draw.value, entry)
    try:
        sorter.prepare()
    except graphlib.CycleError:
        return None
    rank, order = {entry: i for i, entry in enumerate(wish)}, []
    waiting: list[int] = []
    while sorter.is_active():
        ready = sorter.get_ready()
        for item in ready:
            if item in rank:
                heapq.heappush(waiting, rank[item])
            else:
                sorter.done(item)
        if not ready:
            order.append(wish[heapq.heappop(waiting)])
            sorter.done(order[-1])
    return tuple(order)
