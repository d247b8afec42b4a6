"""Which conditional models have a breakdown tree, as section 3 asserts after Definition 3.1."""

from collections.abc import Iterator
from functools import cache
from itertools import combinations, product
from typing import Any

from verify.claims.simulation.cases import in_every_case
from verify.claims.tools import Context, Evidence, claim, every

Conditions = set[frozenset[Any]]


def prefix_conditions(letters: int, n: int) -> Conditions:
    """Definition 2.9."""
    strings = list(product(range(letters), repeat=n))
    return {frozenset(x for x in strings if x[:i] == w[:i]) for w in strings for i in range(n + 1)}


def subcube_conditions(letters: int, n: int) -> Conditions:
    sides = [s for size in range(letters) for s in combinations(range(letters), size + 1)]
    return {frozenset(product(*cube)) for cube in product(sides, repeat=n)}


def interval_conditions(size: int) -> Conditions:
    return {frozenset(range(a, b)) for a, b in combinations(range(size + 1), 2)}


def has_breakdown_tree(conditions: Conditions) -> bool:
    """Whether the largest set splits in two, and so on down to single elements, within the family.

    Empty nodes are free: they only even out the depths.
    """

    @cache
    def splits(held: frozenset[Any]) -> bool:
        halves = (part for part in conditions if part < held and held - part in conditions)
        return len(held) == 1 or any(splits(part) and splits(held - part) for part in halves)

    return splits(max(conditions, key=len))


def _prefix_model(letters: int) -> Evidence:
    return in_every_case(
        "the domain splits in two by prefix conditions, down to single strings",
        lambda letters, n: has_breakdown_tree(prefix_conditions(letters, n)) - 1,
        every(letters=range(2, letters + 1), n=range(1, 5)),
    )


@claim(
    "3.1",
    "Three models have breakdown trees",
    r"In the subcube, interval and prefix models, every domain has a breakdown tree whose nodes "
    r"are all valid conditions. The prefix model's domains are $\Sigma^n$ (Definition 2.9).",
    line=312,
    severity="false",
    erratum="Over three letters, one of the root's two children must hold strings with different "
    "first letters, and that is no prefix condition. The prefix model has a breakdown tree over "
    "two letters, which is the only case that the paper uses.",
)
def models_are_compatible(ctx: Context) -> Evidence:
    return _prefix_model(3)


@claim(
    "3.1/corrected",
    "Three models have breakdown trees, with binary prefixes",
    r"The subcube and interval models, and the prefix model over $\{0,1\}^n$, have breakdown trees "
    r"whose non-empty nodes are all valid conditions.",
    line=312,
    defines=["2.9"],
    twin={"letters": 3},
)
def binary_models_are_compatible(ctx: Context, letters: int = 2) -> Iterator[Evidence]:
    yield _prefix_model(letters)
    yield in_every_case(
        "so it does by subcubes",
        lambda letters, n: has_breakdown_tree(subcube_conditions(letters, n)) - 1,
        every(letters=(2, 3, 4), n=(1, 2)),
    )
    yield in_every_case(
        "so it does by intervals",
        lambda size: has_breakdown_tree(interval_conditions(size)) - 1,
        every(size=range(1, 13)),
    )
