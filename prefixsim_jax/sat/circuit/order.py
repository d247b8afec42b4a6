"""What is done to a formula before the search: merging equal variables, and ranking them all."""

import heapq
from collections.abc import Iterable, Sequence

import numpy as np

Clause = frozenset[int]


def merged(variables: int, clauses: Iterable[Sequence[int]]) -> tuple[list[Clause], list[int]]:
    """The clauses with literals that imply each other replaced by the first of them, their leader.

    Also the leader of each variable. The other variables are set to false, out of the way. Left in,
    copies of a variable make a formula look wider than it is, and the search gives up.
    """
    from scipy.sparse import coo_array, csgraph

    kept = _proper(map(frozenset, clauses))
    pairs = np.array([tuple(c) for c in kept if len(c) == 2], int).reshape(-1, 2)
    edges = (variables - pairs).ravel(), (variables + pairs[:, ::-1]).ravel()
    graph = coo_array((np.ones(pairs.size), edges), shape=(2 * variables + 1,) * 2)
    component = csgraph.connected_components(graph.tocsr(), connection="strong")[1].tolist()
    if any(component[variables + v] == component[variables - v] for v in range(1, variables + 1)):
        return [frozenset()], list(range(1, variables + 1))
    leader: dict[int, int] = {}
    for v in range(1, variables + 1):
        leader.setdefault(component[variables + v], v)
        leader.setdefault(component[variables - v], -v)
    equal = {v: leader[component[variables + v]] for v in range(1, variables + 1)}
    leaders, unused = list(equal.values()), [frozenset([-v]) for v in equal if equal[v] != v]
    equal |= {-v: -literal for v, literal in equal.items()}
    return _proper([*(frozenset(map(equal.__getitem__, c)) for c in kept), *unused]), leaders


def _proper(clauses: Iterable[Clause]) -> list[Clause]:
    return [c for c in dict.fromkeys(clauses) if not any(-literal in c for literal in c)]


def ranks(scopes: Iterable[set[int]], work: int) -> tuple[dict[int, int], int]:
    """Each variable's place in a least-degree elimination, and the greatest degree met.

    Deciding the last to be eliminated first soon splits the rest into independent parts. Past
    `work` steps, the variables that are left are ranked by their degrees as they stand.
    """
    near: dict[int, set[int]] = {}
    for scope in scopes:
        work -= len(scope) ** 2
        for v in scope:
            near.setdefault(v, {v}).update(scope if work > 0 else ())
    heap = sorted((len(others), v) for v, others in near.items())
    rank: dict[int, int] = {}
    width = 0
    while heap:
        degree, v = heapq.heappop(heap)
        if v in rank or degree != len(near[v]):
            continue
        rank[v], width, others = len(rank), max(width, degree - 1), near[v] - {v}
        work -= degree**2
        for u in others if work > 0 else ():
            near[u] |= others
            near[u].discard(v)
            heapq.heappush(heap, (len(near[u]), u))
    return rank, width
