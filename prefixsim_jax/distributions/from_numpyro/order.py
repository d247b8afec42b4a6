"""The orders in which a model's entries can be sampled."""

import graphlib
import heapq
from collections.abc import Iterator
from typing import Any

from prefixsim_jax.distributions.from_numpyro.graph import ancestors
from prefixsim_jax.distributions.from_numpyro.network import Draw, Network

# A site's name, and a place in its value in row-major order.
Entry = tuple[str, int]


def entries(draw: Draw) -> Iterator[Entry]:
    return ((draw.name, draw.first + i) for i in range(draw.table.type.shape[0]))


def common_order(wish: tuple[Entry, ...], *networks: Network) -> tuple[Entry, ...] | None:
    """An order in which every network can be sampled, as near to `wish` as may be; or None."""
    sorter: graphlib.TopologicalSorter[Any] = graphlib.TopologicalSorter()
    for network in networks:
        for term in ancestors(draw.table for draw in network.draws):
            sorter.add(term, *term.inputs)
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
