"""Bets that learn which tokens come more often than the model says, in each context.

A table counts how often each class of tokens was drawn in a context, and how often the model
expected it. The bet tilts the model's law by the ratio of the two, from earlier tokens alone.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from prefixsim_jax.arrays import put, xp

# A token's class is its id modulo this. Contexts share rows once a table has so many cells.
_CLASSES, _CELLS = 256, 2**16
CONTEXTS = "none", "previous token", "position", "both", "prefix"
# An excess is believed only beyond this many variances: 0 suits a fault in every class, and 10 one
# in a few.
DOUBTS = 0, 2, 10


class Lesson(NamedTuple):
    """For each token: its contexts' rows, the chance of each class, and its own class."""

    rows: Array
    masses: Array
    drawn: Array


def lesson(q: Array, token: Array, position: Array, previous: Array, prefix: Array) -> Lesson:
    vocabulary = q.shape[1]
    classes, rows = _shape(vocabulary)
    whole = vocabulary - vocabulary % classes
    masses = q[:, :whole].reshape(len(q), -1, classes).sum(1)
    masses = masses + xp.pad(q[:, whole:], [(0, 0), (0, whole + classes - vocabulary)])
    both = extended(position % rows, previous, vocabulary)
    contexts = xp.stack([0 * position, previous + 1, position, both, prefix], 1)
    return Lesson(contexts % rows, masses, token % classes)


def extended(row: Array, token: Array, vocabulary: int) -> Array:
    """The row of a context that is one token longer."""
    rows = _shape(vocabulary)[1]
    return (row * ((vocabulary + 1) % rows) + token + 1) % rows


def empty_tables(vocabulary: int) -> Array:
    """With the axes (context, row, drawn or expected, class)."""
    classes, rows = _shape(vocabulary)
    return xp.zeros((len(CONTEXTS), rows, 2, classes), np.float32)


def learn(tables: Array, seen: Lesson, counted: Array) -> tuple[Array, Array]:
    """The tables after these tokens, and each one's weights: (tokens, doubts · contexts, class)."""
    count, classes = seen.masses.shape
    drawn = seen.drawn[:, None] == xp.arange(classes, dtype=np.int32)[None]
    news = xp.where(counted[:, None], xp.hstack([drawn.astype(np.float32), seen.masses]), 0)
    rows = seen.rows.T
    index, same = (xp.arange(len(rows))[:, None], rows), rows[:, :, None] == rows[:, None]
    held = xp.take_along_axis(tables, rows[..., None, None], 1)

    def with_news(chosen: Array) -> Array:
        return held + (chosen.astype(np.float32) @ news[None]).reshape(held.shape)

    before = with_news(same & np.tri(count, k=-1, dtype=bool)[None]).swapaxes(0, 1)
    excess, expected = before[:, :, 0] - before[:, :, 1], before[:, :, 1] + 1
    surprise, tilt = xp.maximum(excess**2 / expected, 1e-9), excess / expected
    weights = [1 + tilt * xp.maximum(1 - doubt / surprise, 0) for doubt in DOUBTS]
    return put(tables, index, with_news(same)), xp.maximum(xp.concatenate(weights, 1), 1e-6)


def _shape(vocabulary: int) -> tuple[int, int]:
    classes = min(vocabulary, _CLASSES)
    return classes, _CELLS // classes - 1
