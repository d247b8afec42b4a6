"""The walk over the bits of a model that has observations."""

import copy
import math
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from prefixsim_jax import checks
from prefixsim_jax.distributions.base import Distribution
from prefixsim_jax.distributions.from_numpyro import elimination, network
from prefixsim_jax.distributions.from_numpyro.coding import Coding
from prefixsim_jax.distributions.from_numpyro.elimination import Scope
from prefixsim_jax.distributions.from_numpyro.factors import FactorGraph, Factors
from prefixsim_jax.distributions.from_numpyro.order import entries
from prefixsim_jax.distributions.from_numpyro.sites import SiteDistribution, halved


class Lookup(NamedTuple):
    """Where the law of each entry is, in the order of the string.

    Attributes:
        entry, weight: for each bit, its entry, and what a 1 adds to that entry's value.
        lowest: each entry's value when its bits are 0, counted from the first that it can take.
        size: how many values it can take.
        start, parents, strides: its row begins at `start + values[parents] @ strides`.
    """

    entry: Any
    weight: Any
    lowest: Any
    size: Any
    start: Any
    parents: Any
    strides: Any


class Posterior(SiteDistribution):
    """The law of the latent sites that is in proportion to exp of NumPyro's `log_density`.

    All sums are done here, once. After that a bit costs a pass over one row of a table.
    """

    static = ("n", "coding", "_scopes")

    # The model is run on impossible values too, where a NaN is no fault.
    @jax.debug_nans(False)
    def __init__(self, reading: network.ReadModel) -> None:
        graph = FactorGraph(reading)
        sizes, order = tuple(graph.sizes), tuple(range(len(graph.sizes)))
        try:
            elimination.buckets(sizes, graph.scopes, order)
        except ValueError:
            order = elimination.narrow_order(len(sizes), graph.scopes)
            elimination.buckets(sizes, graph.scopes, order)
        factors = graph.tabulate()
        self._scopes = tuple(scope for each in factors for scope in each.scopes)
        self._factors = jnp.concatenate([each.logs.ravel() for each in factors])
        coding = Coding.of(network.folded(reading)[0])
        total = self._arrange(replace(coding, order=tuple(coding.order[i] for i in order)))
        if not checks.is_traced(total) and total != 0:
            raise ValueError(_fault(factors, invalid=bool(np.isnan(total))))

    def recoded(self, coding: Coding) -> Distribution:
        """The same law in a coding with the same sites, and ranges at least as wide."""
        if coding == self.coding:
            return self
        posterior = copy.copy(self)
        posterior._arrange(replace(coding, network=self.coding.network))
        return posterior

    def start(self) -> Array:
        return jnp.asarray(self._lookup.lowest)

    def advance(self, state: Array, depth: Array, bit: Array) -> Array:
        lookup = Lookup(*map(jnp.asarray, self._lookup))
        entry, weight = lookup.entry[depth], lookup.weight[depth]
        value = state[entry] + weight * jnp.asarray(bit, jnp.int32)
        # A value outside the entry's range has mass 0, and no row.
        value = jnp.where(weight == 1, jnp.clip(value, 0, lookup.size[entry] - 1), value)
        return state.at[entry].set(value)

    def _split(self, state: Array, depth: Array) -> tuple[Array, Array]:
        lookup = Lookup(*map(jnp.asarray, self._lookup))
        entry, values = lookup.entry[depth], jnp.arange(self._lookup.size.max(), dtype=jnp.int32)
        row = lookup.start[entry] + (state[lookup.parents[entry]] * lookup.strides[entry]).sum()
        logs = jnp.asarray(self._buckets).at[row + values].get(mode="clip").astype(float)
        logs = jnp.where(values < lookup.size[entry], logs, -jnp.inf)
        return halved(logs, values - state[entry], lookup.weight[depth])

    def _arrange(self, coding: Coding) -> Array:
        self.coding, self.n = coding, sum(coding.widths)
        plan, _ = _layout(coding.network, coding, self._scopes)
        self._buckets, total = elimination.eliminate(plan, self._factors)
        return total

    @property
    def _lookup(self) -> Lookup:
        return _layout(self.coding.network, self.coding, self._scopes)[1]


@lru_cache(maxsize=16)
def _layout(
    prior: network.Network, coding: Coding, scopes: tuple[Scope, ...]
) -> tuple[elimination.Buckets, Lookup]:
    draws = {entry: draw for draw in prior.draws for entry in entries(draw)}
    sizes = tuple(draw.high - draw.low + 1 for draw in draws.values())
    number = {entry: i for i, entry in enumerate(draws)}
    order = tuple(number[entry] for entry in coding.order)
    plan, place = elimination.buckets(sizes, scopes, order), np.argsort(order)
    parents, strides = np.zeros((2, len(order), max(map(len, plan.scopes))), np.int32)
    for i, scope in enumerate(plan.scopes):
        for axis, parent in enumerate(scope[:-1]):
            parents[i, axis] = place[parent]
            strides[i, axis] = math.prod(sizes[j] for j in scope[axis + 1 :])
    lookup = Lookup(
        entry=np.repeat(np.arange(len(order)), coding.widths),
        weight=[1 << shift for width in coding.widths for shift in reversed(range(width))],
        lowest=[coding.by_name[entry[0]].low - draws[entry].low for entry in coding.order],
        size=[sizes[i] for i in order],
        start=plan.starts,
        parents=parents,
        strides=strides,
    )
    return plan, Lookup(*(np.asarray(column, np.int32) for column in lookup))


def _fault(factors: list[Factors], invalid: bool) -> str:
    if invalid:
        site = next(each.site for each in factors if np.isnan(each.logs).any())
        return (
            f"site {site!r} has an invalid parameter, or a log density of NaN or +inf, for some "
            "values of the latent sites"
        )
    sites = (each.site for each in factors if np.isneginf(each.logs).all(1).any())
    culprit = next(sites, None)
    return "the observations have probability 0, so there is no posterior: " + (
        "no values of the latent sites allow them all"
        if culprit is None
        else f"site {culprit!r} is impossible, or NaN, whatever the latent sites are"
    )
