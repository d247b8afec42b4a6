"""Sets of features that depend on each other in one sample and not, or not so, in another."""

import math
from itertools import combinations

import numpy as np

# Multiply-adds for each size of set, and the fewest rows on which a search is worth making.
_WORK, _FEWEST_ROWS = 4e9, 400
_KEPT = 8


def suspects(x: np.ndarray, y: np.ndarray) -> list[tuple[int, ...]]:
    """Sets of columns whose parity may tell two Boolean tables apart.

    All sets of 2 to 5 columns are searched, as far as a fixed amount of work allows: pairs of
    about 4,400 columns, triples of 390, fours of 125 and fives of 67. A parity that never varies
    in `x` is found at any size, once `x` has more rows than columns.
    """
    found = _constant_parities(x, y)
    for size in range(2, min(5, x.shape[1]) + 1):
        rows = int(_WORK / math.comb(x.shape[1], size))
        if rows >= _FEWEST_ROWS:
            found += _largest_moments(x[: rows // 2], y[: rows // 2], size)
    return list(dict.fromkeys(found))


def _largest_moments(x: np.ndarray, y: np.ndarray, size: int) -> list[tuple[int, ...]]:
    """The sets whose central moments differ most. Centring keeps mere bias from standing out."""
    rows = min(len(x), len(y), max(_FEWEST_ROWS, 2**22 // math.comb(x.shape[1], size - 2)))
    centred = np.hstack([(z[:rows] - z[:rows].mean(0)).T for z in (x, y)]).astype(np.float32)
    signed = centred * np.repeat(np.array([1, -1], np.float32), rows)
    if size == 2:
        gaps = np.abs(np.triu(signed @ centred.T, 1))
        return [(int(a), int(gaps[a].argmax())) for a in np.argsort(-gaps.max(1))[:_KEPT]]

    # A set is a < b < tail, so each b costs one matrix product.
    tails = np.array(list(combinations(range(2, len(centred)), size - 2)))
    products = centred[tails[:, 0]]
    for column in tails.T[1:]:
        products *= centred[column]
    best = []
    for b in range(1, len(centred) - size + 2):
        first = np.searchsorted(tails[:, 0], b + 1)
        gaps = np.abs((signed[:b] * centred[b]) @ products[first:].T)
        a, tail = np.unravel_index(gaps.argmax(), gaps.shape)
        best.append((gaps[a, tail], (int(a), b, *tails[first + tail].tolist())))
    return [columns for _, columns in sorted(best, reverse=True)[:_KEPT]]


def _constant_parities(x: np.ndarray, y: np.ndarray) -> list[tuple[int, ...]]:
    """Gaussian elimination over GF(2), on columns held as integers."""
    basis: dict[int, tuple[int, int, int]] = {}
    found = []
    for index, (left, right) in enumerate(zip(_columns(x), _columns(y), strict=True)):
        members = 1 << index
        while left.bit_length() in basis:
            other = basis[left.bit_length()]
            left, right, members = left ^ other[0], right ^ other[1], members ^ other[2]
        if left:
            basis[left.bit_length()] = left, right, members
        elif right and len(x) >= len(basis) + 20:
            found.append(members)
    shortest = sorted(found, key=int.bit_count)[:_KEPT]
    return [tuple(i for i in range(m.bit_length()) if m >> i & 1) for m in shortest]


def _columns(table: np.ndarray) -> list[int]:
    """Each column less its first entry, so that a constant one is 0."""
    return [int.from_bytes(row.tobytes()) for row in np.packbits((table ^ table[0]).T, axis=1)]
