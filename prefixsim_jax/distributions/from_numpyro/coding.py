"""Which bits of a string stand for which values of a model's sites."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from prefixsim_jax import checks
from prefixsim_jax.distributions.from_numpyro.network import Network
from prefixsim_jax.distributions.from_numpyro.order import Entry, common_order, entries
from prefixsim_jax.distributions.subcubes import SubcubeCode


class SiteRange(NamedTuple):
    name: str
    shape: tuple[int, ...]
    low: int
    high: int


Site = SiteRange  # Its name in released pickles.


@dataclass(frozen=True)
class Coding:
    """Each entry in `order` is written in binary, counting from its site's lowest value."""

    sites: frozenset[SiteRange]
    order: tuple[Entry, ...]
    network: Network = field(compare=False, repr=False)

    @staticmethod
    def of(network: Network) -> "Coding":
        """The entries in the order of sampling, each in the range of its site."""
        spans = [SiteRange(d.name, network.shapes[d.name], d.low, d.high) for d in network.draws]
        order = tuple(entry for draw in network.draws for entry in entries(draw))
        return Coding(_hull(spans), order, network)

    @cached_property
    def by_name(self) -> dict[str, SiteRange]:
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
        arrays = {}
        for name, shape, low, high in self.by_name.values():
            traced = checks.is_traced(values[name])
            value: Any = jnp.asarray(values[name]) if traced else np.asarray(values[name])
            if value.shape[value.ndim - len(shape) :] != shape:
                raise ValueError(f"site {name!r} has shape {shape}, got {value.shape}")
            if not traced and (bad := (value < low) | (value > high) | (value % 1 != 0)).any():
                raise ValueError(
                    f"{value[bad][0]} is outside the domain of site {name!r}, {low} to {high}"
                )
            arrays[name] = value
        return self._encode(arrays)

    def decode(self, x: ArrayLike) -> dict[str, Array]:
        values = self._decode(checks.strings(x, sum(self.widths)))
        return {name: values[name] for name in self.by_name}

    @partial(jax.jit, static_argnums=0)
    def _encode(self, values: dict[str, Array]) -> Array:
        columns = []
        for name, shape, low, _ in self.by_name.values():
            value = values[name] - jnp.int32(low)
            columns.append(value.reshape(*value.shape[: value.ndim - len(shape)], math.prod(shape)))
        return SubcubeCode(self._sizes).encode(jnp.concatenate(columns, -1)[..., self._columns])

    @partial(jax.jit, static_argnums=0)
    def _decode(self, x: Array) -> dict[str, Array]:
        symbols = SubcubeCode(self._sizes).decode(x)[..., np.argsort(self._columns)]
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
            order = common_order(self.order, self.network, other.network) or self.order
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
        pairs = zip(self.order, common_order(self.order, self.network) or (), strict=True)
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


def _hull(spans: list[SiteRange]) -> frozenset[SiteRange]:
    sites: dict[str, SiteRange] = {}
    for span in spans:
        site = sites.get(span.name, span)
        sites[span.name] = site._replace(
            low=min(site.low, span.low), high=max(site.high, span.high)
        )
    return frozenset(sites.values())
