"""Following rows token by token, and keeping of each law only what the bets need."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jax import Array

from prefixsim_jax.arrays import put, xp
from prefixsim_jax.estimators.audit import learning
from prefixsim_jax.estimators.audit.groups import Groups, grouped, of_drawn

# A row may be found to copy one of so many rows before it.
WINDOW = 1024
# A log chance below this, such as that of a mask of -1e9, makes a token impossible.
IMPOSSIBLE = -1000.0
# The least width to which one uniform number is taken to be known.
_BLUR = 1 / 256


class Guess(NamedTuple):
    """Another law r for the next token, where the model's is q.

    Attributes:
        log_ratio: log(r/q) at the token that was drawn.
        hit: a function from tokens to [0, 1] that r makes larger, at that token.
        chance: that function's mean under q.
    """

    log_ratio: Array
    hit: Array
    chance: Array

    @staticmethod
    def of_event(hit: Array, chance: Array, trust: Array | float = 1.0) -> "Guess":
        """q given an event with chance `trust`, and else q itself."""
        hit = hit.astype(chance.dtype)
        ratio = xp.where(chance > 0, hit / xp.maximum(chance, 1e-30), 1)
        return Guess(xp.log(1 - trust + trust * ratio), hit, chance)


class Reading(NamedTuple):
    """Tokens along the first axis of each array.

    Attributes:
        counted: false for padding.
        log_chance: under the law that was asked for; NaN if that law or the token is invalid.
        groups: of that law.
        raw: the groups of the model's own law, if that is another.
        lesson: what the bets that learn are told.
        above, copy: the token of the row before, and of the last row with the same prefix.
        previous, uniform: the row's last token, and the uniform number that would have drawn it.
        suspects: two guesses for each of the caller's suspects.
    """

    counted: Array
    row: Array
    position: Array
    token: Array
    log_chance: Array
    groups: Groups
    raw: Groups | None
    lesson: learning.Lesson
    above: Guess
    copy: Guess
    previous: Guess
    uniform: Guess
    suspects: tuple[Guess, ...]


class Laws(NamedTuple):
    """Logits (lanes, vocabulary): as asked for, the model's own if those differ, the suspects'."""

    asked: Array
    raw: Array | None = None
    suspects: Sequence[Array] = ()


class Trail(NamedTuple):
    """What the row in each lane has shown so far.

    Attributes:
        history: the different tokens of its prompt and its output, filled up with -1.
        live: false after a token that the model itself cannot draw.
        span: (lanes, 2) the uniform numbers that draw its last token by the inverse CDF.
        alike: (lanes, earlier rows + lanes) the rows before it that have the same prefix.
        log_odds: of its prefix being theirs by chance, against its being a copy.
    """

    row: Array
    position: Array
    history: Array
    live: Array
    previous: Array
    prefix: Array
    span: Array
    alike: Array
    log_odds: Array

    @staticmethod
    def start(first: Array | int, history: Array, earlier: int) -> "Trail":
        """For the rows from number `first` on, which can be compared with `earlier` ones."""
        row = first + xp.arange(len(history), dtype=np.int32)
        other = first + xp.arange(-earlier, len(history), dtype=np.int32)[None]
        alike = (other < row[:, None]) & (other >= xp.maximum(row - WINDOW, 0)[:, None])
        span = xp.tile(xp.arange(2, dtype=np.float32), (len(row), 1))
        log_odds = xp.log(xp.clip(row, 1, WINDOW).astype(np.float32))
        zero = 0 * row
        return Trail(row, zero, history, zero == 0, zero - 1, zero, span, alike, log_odds)


@np.errstate(all="ignore")
def read(trail: Trail, laws: Laws, column: Array, wanted: Array) -> tuple[Trail, Reading]:
    """One more token of each `wanted` lane.

    `column` has the tokens at this position of the earlier rows and then of the lanes, or -1.
    """
    lanes, counted = len(wanted), wanted & trail.live
    invalid, token = column[-lanes:] < 0, xp.maximum(column[-lanes:], 0)
    q, offset, log_chance = _softmax(laws.asked, token, counted)
    groups, raw, own = grouped(q, offset, token, trail.history), None, log_chance
    if laws.raw is not None:
        unwarped, offset, own = _softmax(laws.raw, token, counted)
        raw = grouped(unwarped, offset, token, trail.history)

    def hint(guessed: Array, trust: Array | float = 1.0) -> Guess:
        chance = xp.where(guessed >= 0, of_drawn(q, xp.maximum(guessed, 0)), 0)
        return Guess.of_event(guessed == token, chance, trust)

    last_alike = xp.take(column[::-1], trail.alike[:, ::-1].argmax(1))
    uniform, span = _shared_uniform(q, token, trail.span)
    reading = Reading(
        counted=counted,
        row=trail.row,
        position=trail.position,
        token=token,
        log_chance=xp.where(invalid, np.nan, log_chance),
        groups=groups,
        raw=raw,
        lesson=learning.lesson(q, token, trail.position, trail.previous, trail.prefix),
        above=hint(xp.concatenate([xp.full(1, -1, np.int32), column])[-lanes - 1 : -1]),
        copy=hint(xp.where(trail.alike.any(1), last_alike, -1), 1 / (1 + xp.exp(trail.log_odds))),
        previous=hint(trail.previous),
        uniform=uniform,
        suspects=tuple(
            guess for logits in laws.suspects for guess in _suspect(q, logits, token, counted)
        ),
    )
    known, free = trail.history == token[:, None], trail.history < 0
    place = xp.where(known.any(1), known.argmax(1), free.argmax(1))
    after = Trail(
        row=trail.row,
        position=trail.position + 1,
        history=put(trail.history, (xp.arange(lanes), place), token),
        live=counted & (own > -np.inf),
        previous=token,
        prefix=learning.extended(trail.prefix, token, q.shape[1]),
        span=span,
        alike=trail.alike & (column[None] == token[:, None]),
        log_odds=trail.log_odds + log_chance,
    )
    return after, reading


def _softmax(logits: Array, token: Array, counted: Array) -> tuple[Array, Array, Array]:
    """The chances, the log of their divisor, and the log chance of `token`, all in float32."""
    top = logits.max(1)
    weights = xp.exp(xp.asarray(logits - top[:, None], np.float32))
    total = weights.sum(1)
    log_chance = (of_drawn(logits, token) - top).astype(np.float32) - xp.log(total)
    offset = top.astype(np.float32) + xp.log(total)
    return weights / total[:, None], offset, xp.where(counted, log_chance, 0)


def _shared_uniform(q: Array, token: Array, span: Array) -> tuple[Guess, Array]:
    """That the token was drawn by a number in `span` again; and the span that does draw it."""
    earlier = xp.arange(q.shape[1], dtype=np.int32)[None] < token[:, None]
    start, width = q.sum(1, where=earlier), of_drawn(q, token)
    inside = xp.clip((span - start[:, None]) / xp.maximum(width, 1e-30)[:, None], 0, 1)
    margin = xp.maximum(_BLUR - width, 0) / 2
    own = xp.clip(xp.stack([start - margin, start + width + margin], 1), 0, 1)
    return Guess.of_event(inside[:, 1] - inside[:, 0], span[:, 1] - span[:, 0]), own


def _suspect(q: Array, logits: Array, token: Array, counted: Array) -> tuple[Guess, Guess]:
    """The suspect's law p; and p as a draft whose refused tokens are drawn again from q."""
    p = _softmax(logits, token, counted)[0]
    accepted = xp.minimum(p, q)

    def guess(r: Array) -> Guess:
        # With the margin, rounding does not pick the tokens on which two equal laws differ.
        own, more = of_drawn(q, token), (r > 1.001 * q).astype(q.dtype)
        ratio = xp.where(own > 0, of_drawn(r, token) / xp.maximum(own, 1e-30), 1)
        return Guess(xp.log(ratio), of_drawn(more, token), (q * more).sum(1))

    return guess(p), guess(accepted + (1 - accepted.sum(1, keepdims=True)) * q)
