"""The faults that are bet on, each at many settings, and the share of the stake that each gets."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from jax import Array

from prefixsim_jax.arrays import xp
from prefixsim_jax.estimators.audit import learning
from prefixsim_jax.estimators.audit.groups import Groups, above, of_drawn
from prefixsim_jax.estimators.audit.reading import IMPOSSIBLE, Guess, Reading

SETTINGS = "temperature", "top_k", "top_p", "min_p", "repetition"
# A suspect is mixed with the model in each of these shares. A cut takes only the first, so that
# one token beyond its edge does not ruin it.
_SHARES = np.array([0.999, 0.8, 0.4, 0.1, 0.02, 0.001], np.float32)
# The edges, in the mass of likelier tokens, of the classes by which the shape of a fault is learnt.
QUANTILES = np.array([1e-9, 0.2, 0.4, 0.6, 0.75, 0.85, 0.92, 0.96, 0.99, 0.998], np.float32)


class Family(NamedTuple):
    """Suspects of one kind: the cause that they stand for, their settings, and their stakes."""

    cause: str
    settings: np.ndarray
    stakes: np.ndarray


@cache
def families(vocabulary: int, own: Sequence[str]) -> tuple[Family, ...]:
    """In the order of `guesses`, with the caller's `own` suspects last. The stakes add up to 1."""

    def family(cause: str, stake: float, spread: np.ndarray, usual: Sequence[float] = ()) -> Family:
        """Half of the stake goes to the settings that people usually choose."""
        settings = np.union1d(spread.round(6), usual) if len(usual) else spread
        weights = 1 / len(settings) + np.isin(settings, usual) / max(len(usual), 1)
        return Family(cause, settings, stake * weights / weights.sum())

    steps, sizes = np.geomspace(0.01, 1.3, 16), np.geomspace(1, vocabulary, 72)[:-1]
    usual_sizes = [k for k in (1, 5, 10, 20, 40, 50, 64, 100) if k < vocabulary]
    learners = (len(learning.CONTEXTS) + 1) * len(learning.DOUBTS)
    found = [
        family("temperature", 0.18, np.exp(np.append(-steps, steps)), [0.7, 0.8, 0.9]),
        family("repetition", 0.09, np.exp(np.geomspace(0.01, 0.7, 12)), [1.1]),
        family("top_k", 0.18, np.floor(sizes), usual_sizes),
        family("top_p", 0.2, 1 - np.geomspace(0.002, 0.8, 60), [0.8, 0.9, 0.95, 0.99]),
        family("min_p", 0.14, np.geomspace(1e-4, 0.8, 56), [0.01, 0.02, 0.05, 0.1]),
        family("other", 0.13, np.arange(learners)),
        family("dependent", 0.03, np.tile(_SHARES, 2)),
        family("stutter", 0.01, _SHARES),
        family("other", 0.03, np.tile(_SHARES, 3)),
        family("impossible", 0.01, np.ones(1)),
        *(family(name, 0.3 / len(own), np.tile(_SHARES[:3], 2)) for name in own),
    ]
    total = sum(each.stakes.sum() for each in found)
    return tuple(each._replace(stakes=each.stakes / total) for each in found)


class Tables(NamedTuple):
    """What has been learnt about tokens by their ids, and by their places in the law."""

    ids: Array
    places: Array

    @staticmethod
    def empty(vocabulary: int) -> "Tables":
        places = xp.zeros((1, 1, 2, len(QUANTILES) + 1), np.float32)
        return Tables(learning.empty_tables(vocabulary), places)


@np.errstate(all="ignore")
def guesses(tables: Tables, reading: Reading, vocabulary: int) -> tuple[Tables, Guess]:
    """What is learnt from these tokens, and each suspect's guess: arrays (tokens, suspects)."""
    temperature, repetition, top_k, top_p, min_p = (
        family.settings.astype(np.float32)[None] for family in families(vocabulary, ())[:5]
    )
    groups, level = reading.groups, reading.groups.level
    logit, likelier = (level + groups.offset[:, None])[:, None], above(groups.mass, level)
    penalty = xp.where(logit > 0, 1 / repetition[..., None], repetition[..., None]) - 1
    by_place = _by_place(groups, likelier)
    ids, id_weights = learning.learn(tables.ids, reading.lesson, reading.counted)
    places, place_weights = learning.learn(tables.places, by_place, reading.counted)
    impossible = (reading.log_chance < IMPOSSIBLE)[:, None].astype(np.float32)
    found = [
        _tilted(groups, level[:, None] * (1 / temperature[..., None] - 1)),
        _tilted(groups, xp.where(groups.seen[:, None], penalty * logit, 0)),
        _cut(groups, above(groups.size, level), top_k),
        _cut(groups, likelier, top_p + 1e-6),
        _cut(groups, level[:, :1] - level, 1e-5 - np.log(min_p)),
        _weighted(reading.lesson.masses, reading.lesson.drawn, id_weights),
        _weighted(by_place.masses, by_place.drawn, place_weights),
        *map(_mixed, (reading.above, reading.copy, reading.previous, reading.uniform)),
        _mixed(_event(groups, groups.seen)),
        _mixed(_stray(reading, vocabulary)),
        Guess(-0.8 * IMPOSSIBLE * impossible, impossible, 0 * impossible),
        *(_mixed(guess, _SHARES[:3]) for guess in reading.suspects),
    ]
    return Tables(ids, places), Guess(*(xp.hstack(parts) for parts in zip(*found, strict=True)))


def _weighted(masses: Array, drawn: Array, weights: Array) -> Guess:
    """The laws in proportion to masses · weights, for weights (tokens, suspects, classes)."""
    total = weights @ masses[..., None]
    more = (weights > 1.00001 * total).astype(masses.dtype)
    log_ratio = xp.log(of_drawn(weights, drawn) / total[..., 0])
    return Guess(log_ratio, of_drawn(more, drawn), (more @ masses[..., None])[..., 0])


def _tilted(groups: Groups, logs: Array) -> Guess:
    """Kept within the range of float32, about the likeliest group."""
    return _weighted(groups.mass, groups.drawn, xp.exp(xp.clip(logs - logs[..., :1], -60, 60)))


def _cut(groups: Groups, rising: Array, limits: np.ndarray) -> Guess:
    """The laws that keep the groups in which `rising` is under each limit."""
    kept = (rising[:, None] < limits[..., None]).sum(2, dtype=np.int32)
    chance = xp.take_along_axis(groups.mass.cumsum(1), xp.maximum(kept, 1) - 1, 1)
    return Guess.of_event(groups.drawn[:, None] < xp.maximum(kept, 1), chance, float(_SHARES[0]))


def _event(groups: Groups, chosen: Array) -> Guess:
    return Guess.of_event(of_drawn(chosen, groups.drawn), xp.where(chosen, groups.mass, 0).sum(1))


def _stray(reading: Reading, vocabulary: int) -> Guess:
    """Any token at all, with equal chances."""
    log_even = -float(np.log(vocabulary))
    rare = _event(reading.groups, reading.groups.level < log_even)
    return rare._replace(log_ratio=log_even - xp.maximum(reading.log_chance, IMPOSSIBLE))


def _mixed(guess: Guess, shares: np.ndarray = _SHARES) -> Guess:
    logs = xp.logaddexp(np.log1p(-shares)[None], np.log(shares)[None] + guess.log_ratio[:, None])
    return Guess(logs, *(xp.broadcast_to(x[:, None], logs.shape) for x in guess[1:]))


def _by_place(groups: Groups, likelier: Array) -> learning.Lesson:
    place = (likelier[..., None] > QUANTILES[None, None]).sum(2, dtype=np.int32)
    member = place[:, None] == np.arange(len(QUANTILES) + 1, dtype=np.int32)[None, :, None]
    masses = (member.astype(np.float32) @ groups.mass[..., None])[..., 0]
    return learning.Lesson(0 * place[:, :1], masses, of_drawn(place, groups.drawn))
