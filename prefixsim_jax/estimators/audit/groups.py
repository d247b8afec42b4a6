"""Next-token laws, each reduced to a few hundred groups of tokens that are about equally likely.

The groups depend only on the law and the earlier tokens, and their masses are exact. So a bet on
the group of the next token is fair, and costs little however large the vocabulary is.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jax import Array

from prefixsim_jax.arrays import put, running_max, segment_sums, xp

# So many of the likeliest tokens are each a group. A later group spans this share of its rank.
SINGLES, WIDTH = 128, 0.08
# So are the likeliest of the tokens seen so far, which a repetition penalty moves.
_SEEN = 48
# The level of an empty group, below that of any float32 chance; and the gap that counts as a tie.
_EMPTY, _TIE = -110.0, 1e-6


class Groups(NamedTuple):
    """Laws along the first axis, and their groups along the second, the likeliest tokens first.

    Attributes:
        mass: the chance of each group.
        size: its tokens that have a chance.
        seen: whether it is one token that has been seen.
        offset: a token's logit less the log of its chance.
        drawn: the group of the token that was drawn.
    """

    mass: Array
    size: Array
    seen: Array
    offset: Array
    drawn: Array

    @staticmethod
    def empty(count: int, vocabulary: int) -> "Groups":
        shape = count, len(_starts(vocabulary)) + min(_SEEN, vocabulary)
        mass, size = xp.zeros((2, *shape), np.float32)
        drawn = xp.zeros(count, np.int32)
        return Groups(mass, size, xp.zeros(shape, bool), drawn.astype(np.float32), drawn)

    @property
    def level(self) -> Array:
        """The log of the mean chance in each group."""
        return _level(self.mass, self.size)


def grouped(chances: Array, offset: Array, tokens: Array, history: Array) -> Groups:
    """`history` lists the different tokens that each lane has seen, filled up with -1."""
    lanes = xp.arange(len(chances))[:, None]
    slots, starts = min(_SEEN, chances.shape[1]), _starts(chances.shape[1])
    history = xp.pad(history, [(0, 0), (0, max(slots - history.shape[1], 0))], constant_values=-1)
    held = xp.where(history >= 0, xp.take_along_axis(chances, xp.maximum(history, 0), 1), -1)
    likeliest = xp.argsort(-held, axis=1)[:, :slots]
    ids, held = (xp.take_along_axis(x, likeliest, 1) for x in (history, xp.maximum(held, 0)))
    # An empty slot repeats what the first one does, which is nothing if that is empty too.
    cleared = xp.maximum(xp.where(ids >= 0, ids, ids[:, :1]), 0)
    rest = put(chances, (lanes, cleared), xp.where(ids[:, :1] >= 0, 0, chances[:, :1]))

    ends = np.append(starts[1:], rest.shape[1])
    mass = segment_sums(xp.sort(rest, axis=1), (ends[-1] - ends)[::-1])[:, ::-1]
    size = xp.clip(_count(rest > 0)[:, None] - starts[None], 0, (ends - starts)[None])
    own, earlier = xp.take_along_axis(rest, tokens[:, None], 1), _ids(rest) < tokens[:, None]
    rank = _count((rest > own) | (earlier & (rest == own)))
    is_held = ids == tokens[:, None]
    drawn = xp.where(
        is_held.any(1), len(starts) + is_held.argmax(1), xp.searchsorted(starts, rank, "right") - 1
    )

    mass = xp.concatenate([mass, held], 1)
    size = xp.concatenate([size.astype(mass.dtype), (held > 0).astype(mass.dtype)], 1)
    order = xp.argsort(-_level(mass, size), axis=1, stable=True)
    mass, size = (xp.take_along_axis(x, order, 1) for x in (mass, size))
    drawn = (order == drawn[:, None]).argmax(1).astype(np.int32)
    return Groups(mass / mass.sum(1, keepdims=True), size, order >= len(starts), offset, drawn)


def of_drawn(values: Array, drawn: Array) -> Array:
    """The entry of each row's last axis for the token that was drawn."""
    index = drawn.reshape(-1, *[1] * (values.ndim - 1))
    return xp.take_along_axis(values, index, -1)[..., 0]


def opens_tie(level: Array) -> Array:
    """Whether each group is less likely than the one before it."""
    return xp.diff(level, axis=1, prepend=np.inf) < -_TIE * (1 + xp.abs(level))


def above(values: Array, level: Array) -> Array:
    """The sum of `values` over the groups that are likelier, and not merely tied."""
    return running_max(xp.where(opens_tie(level), values.cumsum(1) - values, 0))


@np.errstate(all="ignore")
def _level(mass: Array, size: Array) -> Array:
    return xp.where(mass > 0, xp.log(mass / xp.maximum(size, 1)), _EMPTY)


@cache
def _starts(vocabulary: int) -> np.ndarray:
    """The first rank of each group."""
    later = np.exp(np.arange(np.log(SINGLES), np.log(vocabulary), WIDTH)).round()
    starts = np.append(np.arange(SINGLES), later).astype(np.int32)
    return starts[starts < vocabulary]


def _ids(laws: Array) -> Array:
    return xp.arange(laws.shape[1], dtype=np.int32)[None]


def _count(marks: Array) -> Array:
    """Packed, since NumPy adds up booleans slowly."""
    return xp.bitwise_count(xp.packbits(marks, axis=1)).sum(1, dtype=np.int32)
