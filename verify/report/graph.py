"""Laying out the statements' dependency graph in columns, from facts to theorems."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from statistics import fmean

import numpy as np
from scipy.optimize import linear_sum_assignment

from verify.checking.claim import Claim
from verify.report.dependencies import is_added, printed_uses, statement_of

_STARTS, _SWEEPS = 40, 5


@dataclass(frozen=True)
class Layout:
    """Each statement's (column, row), and edges from a statement to one that uses it."""

    places: Mapping[str, tuple[int, int]]
    edges: list[tuple[str, str]]
    columns: int
    rows: int


def layout(claims: Mapping[str, Claim], shown: Collection[str]) -> Layout | None:
    """The graph among the `shown` statements, with steps merged into them. None if it is empty."""
    pairs = {
        (statement_of(used), statement_of(user))
        for user, uses in printed_uses(claims).items()
        for used in uses
        if not is_added(user)
    }
    edges = sorted((a, b) for a, b in pairs if a != b and a in shown and b in shown)
    nodes = [id for id in shown if any(id in edge for edge in edges)]
    if not nodes:
        return None
    columns = _columns(nodes, edges)
    rng = np.random.default_rng(0)
    attempts = (_rows(columns, edges, rng) for _ in range(_STARTS))
    rows = min(attempts, key=lambda row: sum((row[a] - row[b]) ** 2 for a, b in edges))
    places = {id: (columns[id], rows[id]) for id in nodes}
    return Layout(places, edges, max(columns.values()) + 1, max(rows.values()) + 1)


def _columns(nodes: list[str], edges: list[tuple[str, str]]) -> dict[str, int]:
    """Each statement to the right of all it uses, and facts just before their first use."""
    column = dict.fromkeys(nodes, 0)
    for _ in nodes:  # Bounded, so that claims which use each other still get a picture.
        for a, b in edges:
            column[b] = min(max(column[b], column[a] + 1), len(nodes) - 1)
    for id in sorted(nodes, key=column.__getitem__, reverse=True):
        if users := [column[b] for a, b in edges if a == id]:
            column[id] = max(column[id], min(users) - 1)
    return column


def _rows(
    column: Mapping[str, int], edges: list[tuple[str, str]], rng: np.random.Generator
) -> dict[str, int]:
    """From a random start, each column in turn takes the rows closest to its neighbours."""
    groups = [[id for id in column if column[id] == c] for c in sorted(set(column.values()))]
    height = max(map(len, groups)) + 2
    row = {id: int(rng.integers(height)) for id in column}
    neighbours = {id: [a if b == id else b for a, b in edges if id in (a, b)] for id in column}
    for group in (groups + groups[::-1]) * _SWEEPS:
        wanted = np.array([fmean(row[other] for other in neighbours[id]) for id in group])
        _, slots = linear_sum_assignment((wanted[:, None] - np.arange(height)) ** 2)
        row.update(zip(group, slots.tolist(), strict=True))
    top = min(row.values())
    return {id: value - top for id, value in row.items()}
