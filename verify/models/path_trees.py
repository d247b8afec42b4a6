"""The best that any adaptive algorithm can do along the path of x, by dynamic programming."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cache, partial

from flint import fmpq

from verify.models.adaptive import MAX_TOSSES, as_fraction, sequence_law
from verify.models.exact import exact_law
from verify.models.hard_instance import d_tilted
from verify.models.parameters import check_count
from verify.models.sites import Model

MAX_STATES = 200_000

# For each edge of x, how many bits have taken it and how many have left it.
_State = tuple[tuple[int, int], ...]


def best_path_distances(
    n: int,
    delta: float,
    r: float,
    q: int,
    *,
    whole: bool = True,
    model: Model = d_tilted,
) -> list[Fraction]:
    """The greatest distance between runs under the tilts +r and -r, exactly.

    Entry t is the maximum, over all decision trees that take t samples under prefixes of x, of
    the total variation between their leaves' laws, for t = 0..q. A sample is a whole string,
    which counts for as long as it stays on x, or only the next bit if `whole` is false. One
    edge's law is read from `model`, whose edges must be independent and alike.
    """
    check_count("n", n, 1)
    check_count("q", q, 0, MAX_TOSSES)
    answers = n * (n + 3) // 2 if whole else 2 * n
    if math.comb(answers + q, q) > MAX_STATES:
        raise ValueError(f"n = {n} and q = {q} may need over {MAX_STATES:,} states; lower either")
    laws = [_edge_law(model, delta, tilt, max(q, 1)) for tilt in (r, -r)]

    @cache
    def best(state: _State, left: int) -> fmpq:
        """The most that the leaves `left` samples below a node can add to the distance."""
        if not left:
            up, down = (math.prod((law[edge] for edge in state), start=fmpq(1)) for law in laws)
            return abs(up - down) / 2
        samples = (_answers(state, start, n if whole else start + 1) for start in range(n))
        return max(sum((best(after, left - 1) for after in each), fmpq(0)) for each in samples)

    return [as_fraction(best(((0, 0),) * n, t)) for t in range(q + 1)]


def _answers(state: _State, start: int, end: int) -> Iterator[_State]:
    """The states after one sample of the edges start..end - 1: it leaves x at one, or at none."""
    for i in range(start, end):
        hits, misses = state[i]
        yield (*state[:i], (hits, misses + 1), *state[i + 1 :])
        state = (*state[:i], (hits + 1, misses), *state[i + 1 :])
    yield state


@cache
def _edge_law(model: Model, delta: float, tilt: float, q: int) -> dict[tuple[int, int], fmpq]:
    law = exact_law(partial(model, 1, delta, tilt, q))
    return sequence_law(law.of(lambda o: o["ones_"] if o["x_1"] else q - o["ones_"]), q)
