"""How many samples an edge gets, and drawing them: a pilot first, then all levels at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jax import Array

from prefixsim_jax import checks
from prefixsim_jax.arrays import real, scan, xp
from prefixsim_jax.estimators.sides.base import Answers, Edges, Side, ask
from prefixsim_jax.random.keys import Words

# Level j takes the first 1/4**(3 - j) of an edge's samples.
LEVELS = 4
_SHIFTS = 2 * np.arange(LEVELS, dtype=np.int32)[::-1].reshape(-1, 1, 1, 1)


class Design(NamedTuple):
    """How a batch of paths is sampled.

    Attributes:
        paths: how many lanes are used.
        pilot: samples at each edge that only decide how many more it gets.
        m: the samples for a fair edge at the top level.
        least: the same for an edge that the pilot always took.
        most: the most for any edge.
        reach: the chance that a path is sampled at each level, falling from 1.
        limit: the batch is abandoned rather than spend more samples than this.
    """

    paths: Array
    pilot: Array
    m: Array
    least: Array
    most: Array
    reach: Array
    limit: Array


class EdgeCounts(NamedTuple):
    """The samples under some edges. Each array's last axes are (lanes, sides, edges).

    Attributes:
        pilot: the pilot's samples.
        odds: its guess at an answer's variance over its squared mean: (1 − p)/p for samples.
        trials: (levels, ...) the samples that each level added.
        hits: (levels, ...) the sum of their answers.
        one: one noisy answer of the lowest level.
        fault: whether the oracle failed there.
    """

    pilot: Array
    odds: Array
    trials: Array
    hits: Array
    one: Array
    fault: Array


def sample_edges(
    key: Words,
    turn: Array,
    sides: Sequence[Side],
    edges: Sequence[Edges],
    reached: Array,
    design: Design,
    left: Array,
) -> tuple[EdgeCounts, Array]:
    """Fresh samples under each edge, and what is then `left` of the limit: negative if too little.

    `reached[level, lane, edge]` says where to sample. Each `turn` draws afresh.
    """
    reached = xp.broadcast_to(
        reached[:, :, None], (*reached.shape[:2], len(sides), reached.shape[2])
    )

    # The pilot and the levels take turns in one loop, so that each oracle compiles once.
    def stage(
        carry: tuple[EdgeCounts, Array], index: Array
    ) -> tuple[tuple[EdgeCounts, Array], None]:
        counts, left = carry
        first = index == 0
        pilot = xp.where(_SHIFTS[0] == _SHIFTS, design.pilot, 0)
        m = xp.where(reached, xp.where(first, pilot, _levels(design, counts.odds)), 0)
        # The factor outweighs the rounding of the difference.
        left = (left - m.astype(float).sum()) * (1 - 2**-22)
        m = xp.where((left >= 0) & ~counts.fault[None], m, 0)
        found = ask(key, 2 * turn + index, sides, edges, m)
        odds = xp.where(first, _odds(design.pilot, found), counts.odds)
        fault = counts.fault | (found.total < 0).any(0)
        counts = EdgeCounts(
            xp.where(first, m[0], counts.pilot), odds, m, found.total, found.one, fault
        )
        return (counts, left), None

    none, zero = xp.zeros_like(reached, int), xp.zeros_like(reached, float)
    start = EdgeCounts(none[0], zero[0], none, zero, zero[0], xp.zeros_like(reached[0]))
    return scan(stage, (start, left), 2, checks.is_traced(reached))[0]


@np.errstate(all="ignore")
def _odds(pilot: Array, found: Answers) -> Array:
    """For samples this is misses/(hits + 1)."""
    total, size = found.total[0], real(pilot)
    spread = xp.maximum(size * found.square - total**2, 0) / (total**2 + found.square)
    return xp.where(found.square > 0, spread, size)


@np.errstate(all="ignore")
def _levels(design: Design, odds: Array) -> Array:
    """What each level adds. The top has m·√odds, which gives the least variance of log mass."""
    wanted = xp.minimum(real(design.m) * xp.sqrt(real(odds)), real(design.most))
    top = xp.clip(xp.ceil(wanted).astype(int), design.least, design.most)[None]
    shifts = _SHIFTS.astype(top.dtype)
    below = xp.where(_SHIFTS[0] == _SHIFTS, -1, (top - 1) >> (shifts + 2))
    return ((top - 1) >> shifts) - below
