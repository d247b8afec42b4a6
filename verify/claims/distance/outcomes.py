"""The means of the shipped path statistics, summed over every outcome on strings of length 2.

Each function maps a case's name to the distance, the means of the lower and the upper statistic,
their least values and their greatest. The first edge of a path gets m[0] answers and the second
m[1]. Without `replace`, the answer that a path's own token came from is left out.
"""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from scipy.stats import binom

from prefixsim_jax.estimators.tv.sandwich import sandwich

Means = dict[str, np.ndarray]

# Marginal functions on two bits: the root, then the nodes 0 and 1.
TREES = (0.5, 0.5, 0.5), (0.45, 0.6, 0.5), (0.5, 0, 1), (1, 0.5, 0.01), (0.02, 0.9, 0.3), (0, 0, 0)
MOST = 4
# Chains on three tokens: row t is the law after the token t, and row 0 also the first token's.
CHAINS = {
    "even": np.full((3, 3), 1 / 3),
    "skewed": np.array([[0.5, 0.3, 0.2], [0.1, 0, 0.9], [0.01, 0.01, 0.98]]),
    "narrow": np.array([[0, 0.3, 0.7], [0.4, 0.5, 0.1], [1, 0, 0]]),
}
_WIDTH: Any = 0.5


@cache
def on_bits(sides: int, m: tuple[int, int], replace: bool = True) -> Means:
    grid = np.indices([MOST + 1] * 2 * sides + [2, 2]).reshape(2 * sides + 2, -1)
    hits, extra = grid[:-2].reshape(sides, 2, 1, -1), grid[-2:, None]
    trials = np.broadcast_to(np.reshape(m, (1, 2, 1, 1)), hits.shape)
    miss = 1 - np.minimum(hits[0] / trials[0], 1)
    coins = np.where(extra, miss, 1 - miss).prod(0)
    by_edge = [np.moveaxis(a, -3, -1) for a in (hits, trials, extra * replace)]

    def from_side(own: np.ndarray, other: np.ndarray) -> np.ndarray:
        chances = np.stack([own.T, other.T])[:sides, :, :, None]
        weights = own.prod(1)[:, None] * binom.pmf(hits, trials, chances).prod((0, 1)) * coins
        return _moments(by_edge[0], by_edge[1], by_edge[2], other, weights)

    strings = np.array(list(product((0, 1), repeat=2)))
    found = {}
    for f, g in product(TREES, repeat=2):
        ones = (
            np.array([[tree[0], tree[1 + first]] for first in strings[:, 0]]) for tree in (f, g)
        )
        mu, tau = (np.where(strings, p, 1 - p) for p in ones)
        found[f"{sides} sampled, m = {m}, f = {f}, g = {g}"] = _both(from_side, mu, tau, sides)
    return found


@cache
def on_tokens(sides: int, m: tuple[int, int], noisy: bool, replace: bool = True) -> Means:
    """Each answer has two possible values. A path's weight is its own answers' product."""
    slots = np.cumsum([0, *(m * sides), 1, 1])
    picks = np.indices([2] * slots[-1]).reshape(slots[-1], -1)
    *groups, first, second = np.split(picks, slots[1:-1])

    def from_side(own: np.ndarray, other: np.ndarray) -> np.ndarray:
        weights, answers = np.ones(()), []
        edges = [(side, edge) for side in (own, other)[:sides] for edge in range(2)]
        for (side, edge), group in zip([*edges, *edges[:2]], [*groups, first, second], strict=True):
            chances, values = _law(side[:, edge], noisy)
            weights = weights * chances[:, group].prod(1)
            answers.append(values[:, group])
        *fresh, first_own, second_own = answers
        hits = np.stack([each.sum(1) for each in fresh], -1)
        extra = np.stack([first_own[:, 0] - fresh[0][:, 0], second_own[:, 0] - fresh[1][:, 0]], -1)
        by_side = np.stack(np.split(hits, sides, -1))
        weights = weights * first_own[:, 0] * second_own[:, 0]
        trials = np.broadcast_to(m, by_side.shape)
        return _moments(by_side, trials, extra * replace, other[..., 0], weights)

    found = {}
    for f, g in product(CHAINS, repeat=2):
        name = f"{sides} {'noisy' if noisy else 'sampled'}, m = {m}, chains {f} and {g}"
        found[name] = _both(from_side, _edges(CHAINS[f]), _edges(CHAINS[g]), sides)
    return found


def _edges(chain: np.ndarray) -> np.ndarray:
    """(strings, 2, 2): each edge's chance, and its chance if every law is squared and rescaled."""
    tables = np.stack([chain, chain**2 / (chain**2).sum(1, keepdims=True)], -1)
    return np.array([[tables[0, a], tables[a, b]] for a, b in product(range(3), repeat=2)])


def _law(edge: np.ndarray, noisy: bool) -> tuple[np.ndarray, np.ndarray]:
    """The chances and the values of an answer. A noisy one is the squared law one time in four."""
    p, sharp = edge.T
    if not noisy:
        return np.stack([1 - p, p], 1), np.tile([0.0, 1.0], (len(p), 1))
    return np.tile([0.75, 0.25], (len(p), 1)), np.stack([(4 * p - sharp) / 3, sharp], 1)


def _moments(hits: Any, trials: Any, extra: Any, other: Any, weights: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        known = None if len(hits) == 2 else np.log(other.prod(1))[:, None]
    values = np.array(sandwich(hits, trials, extra, _WIDTH, known))
    values = np.broadcast_to(values, (2, *weights.shape))[:, weights > 0]
    return np.array([values @ weights[weights > 0], values.min(1), values.max(1)])


def _both(
    from_side: Callable[..., np.ndarray], mu: np.ndarray, tau: np.ndarray, sides: int
) -> np.ndarray:
    found = np.array([from_side(*pair) for pair in [(mu, tau), (tau, mu)][:sides]])
    masses = (side.reshape(len(side), 2, -1)[..., 0].prod(1) for side in (mu, tau))
    distance = np.abs(np.subtract(*masses)).sum() / 2
    return np.array([distance, *found[:, 0].mean(0), *found[:, 1].min(0), *found[:, 2].max(0)])
