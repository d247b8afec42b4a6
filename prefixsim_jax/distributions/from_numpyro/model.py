"""The walk over a model's bits."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from prefixsim_jax import loops
from prefixsim_jax.distributions.base import Distribution
from prefixsim_jax.distributions.from_numpyro import network
from prefixsim_jax.distributions.from_numpyro.coding import Coding
from prefixsim_jax.distributions.from_numpyro.reordered import reordered
from prefixsim_jax.distributions.from_numpyro.schedule import Bit, Memory, Schedule, Store, schedule
from prefixsim_jax.distributions.from_numpyro.sites import SiteDistribution, halved

# The registers and the values of a `Memory`.
State = tuple[list[Array], Array]

# How many paths look for the site behind an invalid edge.
_SCOUTS = 1024


class Model(SiteDistribution):
    """The joint law of a model's sites, each written in binary, in the order they are drawn.

    A path costs one run of the model, and for each bit a pass over its site's possible values.
    The model's numbers are pytree leaves, so new parameters do not recompile.
    """

    static = ("n", "coding", "_network")

    def __init__(self, reading: network.ReadModel) -> None:
        self._network, self._constants = network.folded(reading)
        self.coding = Coding.of(self._network)
        self.n = sum(self.coding.widths)

    def recoded(self, coding: Coding) -> Distribution:
        """The same law in a coding with the same sites, and ranges at least as wide."""
        if coding == self.coding:
            return self
        model = copy.copy(self)
        model.coding, model.n = replace(coding, network=self._network), sum(coding.widths)
        if site := model.coding.too_early():
            wide = self.recoded(replace(coding, order=self.coding.order))
            return reordered(
                wide, replace(model.coding, order=self.coding.order), model.coding, site
            )
        return model

    def start(self) -> State:
        if self._network.double and jnp.result_type(float) != jnp.float64:
            raise ValueError("this model was read with x64 enabled; call from_numpyro again")
        plan = self._schedule
        registers = [jnp.zeros(*kind) for kind in plan.registers]
        memory, bit = self._memory((registers, jnp.asarray(plan.values))), Bit(*plan.bits[0])
        if bit.routine:
            registers = plan.routines[bit.routine - 1].run(memory, bit.piece)
        return registers, memory.values

    def advance(self, state: State, depth: Array, bit: Array) -> State:
        (registers, values), now = state, self._bit(depth)
        value = values[now.cell] + now.weight * jnp.asarray(bit, jnp.int32)
        # A value outside the draw's range has mass 0, and might break the model's own code.
        value = jnp.where(now.weight == 1, jnp.clip(value, now.first, now.last), value)
        memory = self._memory(
            (registers, lax.dynamic_update_index_in_dim(values, value, now.cell, 0))
        )
        after = self._bit(depth + 1)
        routines: list[Any] = [_idle, *(partial(each.run) for each in self._schedule.routines)]
        routine = jnp.where(depth + 1 < self.n, after.routine, 0)
        return lax.switch(routine, routines, memory, after.piece), memory.values

    def _split(self, state: State, depth: Array) -> tuple[Array, Array]:
        """The chances of the two bits, and their logs, from the values that each leaves open."""

        def split(store: Store, memory: Memory, bit: Bit) -> tuple[Array, Array]:
            logs = getattr(memory, store.part)[store.array][bit.row, bit.entry].astype(float)
            values = bit.first + jnp.arange(len(logs), dtype=jnp.int32) - memory.values[bit.cell]
            return halved(logs, values, bit.weight)

        bit = self._bit(depth)
        branches = [partial(split, store) for store in self._schedule.stores]
        return lax.switch(bit.store, branches, self._memory(state), bit)

    def _invalid_site(self) -> str | None:
        """The first invalid site met by a search, half of whose paths favour no possible bit."""

        def path(key: Array, even: Array) -> Array:
            def step(state: State, depth: Array) -> tuple[State, Array]:
                zero, one = self.edges(state, depth)
                chance = jnp.where(even & (zero > 0) & (one > 0), 0.5, one)
                bit = jax.random.bernoulli(jax.random.fold_in(key, depth), chance)
                return self.advance(state, depth, bit), jnp.isnan(one)

            return lax.scan(step, self.start(), jnp.arange(self.n))[1]

        def batch(key: Array) -> Array:
            return jax.vmap(path)(jax.random.split(key, 2), jnp.array([False, True])).any(0)

        invalid = lax.map(batch, jax.random.split(jax.random.key(0), _SCOUTS // 2)).any(0)
        return self.coding.names[int(invalid.argmax())] if invalid.any() else None

    @property
    def _schedule(self) -> Schedule:
        return schedule(self._network, self.coding)

    def _bit(self, depth: ArrayLike) -> Bit:
        return Bit(*jnp.asarray(self._schedule.bits)[jnp.minimum(depth, self.n - 1)])

    def _memory(self, state: State) -> Memory:
        leaves, structure = jax.tree.flatten(Memory(self._constants, *state))
        return jax.tree.unflatten(structure, loops.varying_alike(*map(jnp.asarray, leaves)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Version 0.1 pickled the model's function alone.
        vars(self).update(
            vars(Model(network.read(state["_model"]))) if "_model" in state else state
        )


def _idle(memory: Memory, piece: Array) -> list[Array]:
    return list(memory.registers)
