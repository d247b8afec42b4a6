"""The eager simulation: learn the whole tree, then read it (Algorithms 2 to 4)."""

from typing import Any

from jax import Array

from prefixsim_jax.distributions.base import Distribution, refuse_nan
from prefixsim_jax.distributions.table import Table, tabulate
from prefixsim_jax.distributions.tree import MarginalTree, TokenTree
from prefixsim_jax.oracles.base import Oracle
from prefixsim_jax.oracles.cost import Count
from prefixsim_jax.simulation.lazy import Simulation, simulate


class LearnedTree(MarginalTree):
    """A `MarginalTree` that knows its `cost` in samples. Made by `learn`."""

    def __init__(self, simulation: Simulation) -> None:
        table, self.cost = _learned(simulation)
        super().__init__(table.chances[:, 1])
        self._zero = table.chances[:, 0]


class LearnedTokens(TokenTree):
    """A `TokenTree` that knows its `cost` in samples. Made by `learn`."""

    def __init__(self, simulation: Simulation) -> None:
        table, self.cost = _learned(simulation)
        super().__init__(table.chances, simulation.n)


def _learned(simulation: Simulation) -> tuple[Table, Count]:
    table = tabulate(simulation)
    refuse_nan(table.chances, simulation)
    return table, Count(table.reached.sum()) * simulation.m


def learn(
    key: Array, mu: Distribution | Oracle, delta: float | None = None, *, m: Any = None
) -> LearnedTree | LearnedTokens:
    """The distribution of `simulate`, with the same arguments, written out in full (Lemma 5.3).

    It costs m samples for each node, of which bits have 2**n - 1, and the limit is 2**24 strings.
    Nodes below an edge estimated as 0 are not asked about, and give the token 0.
    """
    simulation = simulate(key, mu, delta, m=m)
    return (LearnedTree if simulation.vocabulary == 2 else LearnedTokens)(simulation)
