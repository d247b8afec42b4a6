"""What an estimator may ask of an input. Each method serves a batch of paths, one to a lane."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import jax
from jax import Array

from prefixsim_jax.arrays import on_host, real, xp
from prefixsim_jax.distributions.base import State
from prefixsim_jax.estimators.engine import Spent
from prefixsim_jax.random.keys import Words

# What a side needs to sample under some edges: a pytree whose leaves begin with (lanes, edges).
Edges = Any


class Answers(NamedTuple):
    """What several rows of queries said about the chances of some edges.

    An answer is 1 if a sample takes the edge and else 0, or it is a noisy probability.

    Attributes:
        total: (rows, ...) the sum of the answers; negative on a fault.
        square: (...) the sum of their squares in the first row.
        one: (...) one noisy answer of the first row. For samples it is left 0.
    """

    total: Array
    square: Array
    one: Array


class Side:
    """A distribution that can be sampled under prefixes.

    Each pair of a key and a `depth`, or of a key and a `turn`, draws afresh.

    Attributes:
        traceable: whether the methods run under `jit`.
        guarded: whether it may be asked only under prefixes that it has produced itself.
        noisy: whether its answers are probabilities, not samples.
        light: whether `Edges` are small enough to keep for a whole path.
    """

    traceable: ClassVar[bool]
    guarded: ClassVar[bool] = True
    noisy: ClassVar[bool] = False
    light: bool = True
    oracle: Any
    n: int

    @property
    def widest(self) -> int:
        """The most bits or tokens that one sample can generate."""
        return self.n

    def start(self, lanes: int) -> State:
        """The lanes' state at the empty prefix."""
        raise NotImplementedError

    def token(self, key: Words, state: State, depth: Array, wanted: Array) -> tuple[Array, ...]:
        """One query in each wanted lane: a next token (-1 on a fault), and its answer for it."""
        raise NotImplementedError

    def follow(self, state: State, depth: Array, token: Array, wanted: Array) -> tuple[Any, ...]:
        """The state after each lane's token, and its edge, with leaves that begin with (lanes,)."""
        raise NotImplementedError

    def hits(self, key: Words, turn: Array, edges: Edges, m: Array) -> Array:
        """How many of m[row, lane, edge] samples take the edge; -1 on a fault."""
        raise NotImplementedError

    def answers(self, key: Words, turn: Array, edges: Edges, m: Array) -> Answers:
        """The same queries, with all that they tell."""
        hits = real(on_host(self.hits(key, turn, edges, m)))
        return Answers(hits, hits[0], 0 * hits[0])

    def spent(self, digits: Array) -> Spent:
        """The cost of digits[0] + 2**16·digits[1] + ... samples at each depth."""
        raise NotImplementedError

    def simulated(self, key: Words, m: Array) -> "Simulated":
        """The paper's simulation of this side, with m samples for each node."""
        raise NotImplementedError


class Known:
    """A distribution with known masses. Only the first `paths` lanes count."""

    traceable: ClassVar[bool]
    n: int

    def simulated(self, key: Words, m: Array) -> "Simulated":
        """Its masses as they are, since they need no simulation."""
        return _Exact(self)

    def draw(self, key: Words, lanes: int, paths: Array) -> tuple[Array, Array]:
        """Strings of shape (lanes, n), and the natural logs of their masses."""
        raise NotImplementedError

    def score(self, x: Array, paths: Array) -> Array:
        """The natural logs of the masses of such strings."""
        raise NotImplementedError

    def compare(self, log_own: Array, log_other: Array, counted: Array) -> None:
        """Learn of its masses beside those of the side that drew the strings, to test its own."""


class Simulated:
    """Algorithms 7 and 8."""

    def draw(self, key: Words, count: int) -> tuple[Array, Array, Spent]:
        """Strings, and the natural logs of their simulated masses."""
        raise NotImplementedError

    def query(self, x: Array) -> tuple[Array, Spent]:
        """The natural logs of the simulated masses of `x`."""
        raise NotImplementedError


class _Exact(Simulated):
    def __init__(self, known: Known) -> None:
        self.known = known

    def query(self, x: Array) -> tuple[Array, Spent]:
        return self.known.score(x, xp.asarray(len(x))), Spent.of()


def ask(
    key: Words, turn: Array, sides: Sequence[Side], edges: Sequence[Edges], m: Array
) -> Answers:
    """All sides' answers to m[row, lane, side, edge] queries. m may lack the last lanes."""
    used = m.shape[1]
    if not any(side.guarded for side in sides):
        # Their edges are bare chances, so one call of the binomial kernel serves them all.
        pooled = [xp.stack(chances, 1) for chances in zip(*edges, strict=True)]
        return sides[0].answers(key, turn, pooled, m)
    if missing := len(jax.tree.leaves(edges)[0]) - used:
        m = xp.pad(m, [(0, 0), (0, missing), (0, 0), (0, 0)])
    found = [
        on_host(side.answers(key, len(sides) * turn + i, own, m[:, :, i]))
        for i, (side, own) in enumerate(zip(sides, edges, strict=True))
    ]
    total, square, one = (xp.stack(parts, -2) for parts in zip(*found, strict=True))
    return Answers(total[:, :used], square[:used], one[:used])
