"""Learning a rule that the sampler meets more often than the target: a small decision tree.

Nothing here bears on validity. A poor rule only makes the low end of the interval lower.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from prefixsim_jax.estimators.plain.events import Above, Atom, Is, Parity, Rule, Same, Strings
from prefixsim_jax.estimators.plain.parities import suspects

_LEAVES, _TOKEN_ATOMS, _SAME_ATOMS, _LONGEST_LAG = 48, 1024, 16, 128
# An exact mass costs twice as much for each parity in a case.
_PARITIES_IN_A_CASE = 4
# Each further split must add this much to the gap, so that the rule stays short.
_WORTH_A_SPLIT = 0.003
# A parity is harder to read than a variable, so it is chosen only if it does much better.
_PARITY_DISCOUNT = 0.6


@dataclass
class _Node:
    """The rows of both samples that pass the tests in `case`."""

    case: tuple[Parity, ...]
    x: np.ndarray
    y: np.ndarray
    gain: float = 0
    column: int = 0
    children: list["_Node"] = field(default_factory=list)


def learn(x: Strings, y: Strings, vocabulary: int, by_mass: bool) -> tuple[Rule, Rule]:
    """The best rule of one test, and the best of many, for `x` against the target's `y`.

    With `by_mass`, a test may also compare the target's mass of a string with a level.
    """
    tests, left, right = _tests(x, y, vocabulary, by_mass)
    if not tests:
        return Rule(), Rule()
    gaps = left.mean(0) - right.mean(0)
    wide = np.array([len(test.atoms) > 1 for test in tests])
    best = int((np.abs(gaps) * np.where(wide, _PARITY_DISCOUNT, 1)).argmax())
    single = Rule(((tests[best] if gaps[best] > 0 else ~tests[best],),))
    root = _grow(tests, wide, left, right)
    cases = sorted(_prune(root, len(left), len(right))[1], key=lambda pair: -pair[0])
    if not cases or not cases[0][1]:
        return single, single
    return single, Rule(tuple(case for _, case in cases))


def _tests(
    x: Strings, y: Strings, vocabulary: int, by_mass: bool
) -> tuple[list[Parity], np.ndarray, np.ndarray]:
    """The candidate tests, and their outcomes on each sample, one test a column."""
    atoms: list[Atom]
    if vocabulary == 2:
        atoms = [Is(i) for i in range(x.x.shape[1])]
        table = np.vstack([x.x, y.x]).astype(bool)
    else:
        atoms = [*_common_tokens(x.x, y.x), *_copies(x.x, y.x)]
        table = np.hstack([[atom(side) for atom in atoms] for side in (x, y)]).T
    # One of each set of features that always agree, or always differ; none that is constant.
    varying = np.packbits((table ^ table[0]).T, axis=1)
    distinct = {row.tobytes(): i for i, row in reversed(list(enumerate(varying))) if row.any()}
    kept = sorted(distinct.values())
    atoms, table = [atoms[i] for i in kept], table[:, kept]

    sets = [s for s in suspects(table[: len(x.x)], table[len(x.x) :]) if len(set(s)) > 1]
    extra = [Parity(tuple(atoms[i] for i in columns)) for columns in sets]
    if by_mass:
        extra += [Parity((Above(level),)) for level in _levels(np.append(x.logs, y.logs))]
    columns = [np.append(test(x), test(y)) for test in extra]
    table = np.column_stack([table, *columns])
    return [Parity((atom,)) for atom in atoms] + extra, table[: len(x.x)], table[len(x.x) :]


def _common_tokens(x: np.ndarray, y: np.ndarray) -> list[Is]:
    both = np.vstack([x, y]).astype(np.int64)
    codes, counts = np.unique(both * both.shape[1] + np.arange(both.shape[1]), return_counts=True)
    common = np.sort(codes[np.argsort(-counts, kind="stable")[:_TOKEN_ATOMS]])
    return [Is(code % both.shape[1], code // both.shape[1]) for code in common.tolist()]


def _copies(x: np.ndarray, y: np.ndarray) -> list[Same]:
    found = []
    for lag in range(1, min(x.shape[1], _LONGEST_LAG + 1)):
        gaps = np.abs(np.subtract(*((z[:, lag:] == z[:, :-lag]).mean(0) for z in (x, y))))
        found += [(gaps[i], int(i), int(i) + lag) for i in np.argsort(-gaps)[:_SAME_ATOMS]]
    return [Same(i, j) for _, i, j in sorted(found, reverse=True)[:_SAME_ATOMS]]


def _levels(logs: np.ndarray) -> list[float]:
    """Levels midway between masses that differ by more than their rounding."""
    ordered = np.sort(logs[np.isfinite(logs)])
    (steps,) = np.nonzero(np.diff(ordered) > 1e-5 * (1 + np.abs(ordered[1:])))
    steps = steps[:: max(1, len(steps) // 32)]
    return ((ordered[steps] + ordered[steps + 1]) / 2).tolist()


def _grow(tests: list[Parity], wide: np.ndarray, x: np.ndarray, y: np.ndarray) -> _Node:
    """Best first, by Gini's impurity, with only splits that chance would not explain."""
    # A parity was the best of many more candidates than a variable was.
    searched = [math.comb(len(tests), min(len(test.atoms), 5)) for test in tests]
    noise = 2 * np.log(np.array(searched, float)) + 2

    def node(case: tuple[Parity, ...], left: np.ndarray, right: np.ndarray) -> _Node:
        if not (len(left) and len(right)):
            return _Node(case, left, right)
        a, b = x[left].sum(0), y[right].sum(0)
        pooled = (a + b) / (len(left) + len(right))
        variance = pooled * (1 - pooled) * (1 / len(left) + 1 / len(right))
        allowed = (a / len(left) - b / len(right)) ** 2 > noise * variance
        if sum(len(test.atoms) > 1 for test in case) >= _PARITIES_IN_A_CASE:
            allowed &= ~wide
        p, q, a, b = len(left) / len(x), len(right) / len(y), a / len(x), b / len(y)
        gains = allowed * (_impurity(p, q) - _impurity(a, b) - _impurity(p - a, q - b))
        gains *= np.where(wide, _PARITY_DISCOUNT**2, 1)
        return _Node(case, left, right, gains.max(), int(gains.argmax()))

    leaves = [root := node((), np.arange(len(x)), np.arange(len(y)))]
    while len(leaves) < _LEAVES:
        leaf = leaves.pop(max(range(len(leaves)), key=lambda i: leaves[i].gain))
        if leaf.gain <= 0:
            break
        test, left, right = tests[leaf.column], x[leaf.x, leaf.column], y[leaf.y, leaf.column]
        leaf.children = [
            node((*leaf.case, test), leaf.x[left], leaf.y[right]),
            node((*leaf.case, ~test), leaf.x[~left], leaf.y[~right]),
        ]
        leaves += leaf.children
    return root


def _impurity(p: np.ndarray | float, q: np.ndarray | float) -> np.ndarray:
    return p * q / np.maximum(p + q, 1e-12)


def _prune(node: _Node, xs: int, ys: int) -> tuple[float, list[tuple[float, tuple[Parity, ...]]]]:
    """The worth of the best subtree, and the gap and case of each leaf that the sampler favours."""
    gap = len(node.x) / xs - len(node.y) / ys
    below = [_prune(child, xs, ys) for child in node.children]
    worth = sum(each for each, _ in below) - _WORTH_A_SPLIT
    if worth > max(gap, 0):
        return worth, [case for _, cases in below for case in cases]
    return max(gap, 0), [(gap, node.case)] if gap > 0 else []
