"""Observations 3.2, 3.5 and 4.3: breakdown trees, distribution trees and marginal trees."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import product
from typing import Any, TypeVar

import jax
import numpy as np

import prefixsim_jax as ps
from verify.claims.simulation.cases import in_every_case
from verify.claims.tools import Context, Evidence, claim, every
from verify.evidence.enumeration import nearest_fraction
from verify.secret.reading import read_mass
from verify.secret.tree import Tree, all_trees, coins, show
from verify.support.precision import float64_on_cpu

T = TypeVar("T")

DISJOINT = ("left", "right")


def all_leaves(
    held: frozenset[int], height: int, sides: tuple[str, ...]
) -> Iterator[tuple[Any, ...]]:
    """The leaves of every tree over `held` in which each element goes to one of `sides`."""
    if height == 0:
        yield from [(held,)] if len(held) <= 1 else []
        return
    for choice in product(sides, repeat=len(held)):
        left, right = (
            frozenset(x for x, side in zip(held, choice, strict=True) if side != other)
            for other in ("right", "left")
        )
        halves = (all_leaves(half, height - 1, sides) for half in (left, right))
        yield from (a + b for a, b in product(*halves))


def faults(tree: ps.SubcubeTree, domain: list[Any]) -> int:
    """How many nodes of a shipped tree break Definition 3.1, or elements lack their one leaf."""
    nodes = [w for length in range(tree.n + 1) for w in product((0, 1), repeat=length)]
    padded = np.array([w + (0,) * (tree.n - len(w)) for w in nodes])
    depths = np.array([len(w) for w in nodes])
    both = jax.jit(lambda w, depth, x: (jax.vmap(tree.condition)(w, depth), tree.encode(x)))
    (lows, highs), codes = both(padded, depths, np.array(domain))
    held = {
        w: Counter(x for x in domain if np.all(low <= x) and np.all(x <= high))
        for w, low, high in zip(nodes, np.asarray(lows), np.asarray(highs), strict=True)
    }
    leaves = map(tuple, codes.tolist())
    return (
        (held[()] != Counter(domain))
        + sum(held[w] != held[*w, 0] + held[*w, 1] for w in nodes if len(w) < tree.n)
        + sum(held[leaf] != Counter([x]) for x, leaf in zip(domain, leaves, strict=True))
    )


@claim(
    "3.2",
    "One leaf for each element",
    r"In a breakdown tree over $\Omega$, each $x \in \Omega$ has exactly one leaf $\{x\}$.",
    line=308,
    twin={"sides": (*DISJOINT, "both")},
)
def one_leaf_each(ctx: Context, sides: tuple[str, ...] = DISJOINT) -> Iterator[Evidence]:
    def strays(size: int, height: int) -> int:
        trees = all_leaves(frozenset(range(size)), height, sides)
        return -sum(leaves.count({x}) != 1 for leaves in trees for x in range(size))

    cases = every(size=range(1, 5), height=range(4))
    yield in_every_case("every tree of height up to 3 on up to 4 elements", strays, cases)
    yield in_every_case(
        "IntervalTree is such a tree",
        lambda size: -faults(ps.IntervalTree(size), list(range(1, size + 1))),
        every(size=ctx.size([1, 8, 11], list(range(1, 40)))),
    )
    yield in_every_case(
        "SubcubeTree is such a tree",
        lambda sizes: -faults(ps.SubcubeTree(sizes), list(product(*map(range, sizes)))),
        every(sizes=[(3, 3), (5, 1, 2)]),
    )


def run(f: Callable[..., Any], rows: Mapping[T, Sequence[Fraction]]) -> dict[T, list[float]]:
    """Shipped code on every row, in double precision."""
    with float64_on_cpu():
        found = jax.jit(jax.vmap(f))(np.array(list(rows.values()), float)).tolist()
    return dict(zip(rows, found, strict=True))


def one_tree_each(trees: list[Tree]) -> Evidence:
    first: dict[tuple[Fraction, ...], str] = {}
    twins = {show(tree.f): first.setdefault(tree.masses, show(tree.f)) for tree in trees}
    cases = [{"tree": tree, "first with its masses": other} for tree, other in twins.items()]
    what = "distinct trees give distinct distributions"
    return in_every_case(what, lambda **case: 1 - len({*case.values()}), cases)


@claim(
    "3.5",
    "Trees and distributions correspond",
    r"For a fixed breakdown tree over $\Omega$, representation is a bijection between "
    r"distribution trees and distributions over $\Omega$.",
    uses=["3.2"],
    line=329,
    severity="false",
    erratum="Trees that differ only below an edge of weight 0 represent one distribution, and "
    "the weights there are conditioned on a null event. It is a bijection on full support, and "
    "onto in general, which is all that the paper uses.",
)
def bijection(ctx: Context) -> Evidence:
    return one_tree_each(all_trees(2, "0", "1/2", "1"))


@claim(
    "3.5/corrected",
    "Trees and distributions of full support correspond",
    r"Weighting each edge $A \to B$ by $\Pr[B | A]$ gives a tree that represents $\mu$. If $\mu$ "
    r"has full support, no other tree does.",
    uses=["3.2"],
    line=329,
    defines=["3.3", "3.4"],
    twin={"least": "0"},
)
def bijection_on_full_support(ctx: Context, least: str = "1/4") -> Iterator[Evidence]:
    yield one_tree_each(all_trees(2, least, "1/3", "1/2", "5/6") + all_trees(3, least, "2/3"))

    sixths = product([Fraction(k, 6) for k in range(4)], repeat=5)
    tables = {show(table): table for table in sixths if sum(table) == 1}
    marginals = run(lambda table: ps.IntervalTree(5).distribution(table).f, tables)

    def error(masses: str) -> Fraction:
        found = Tree(coins(map(nearest_fraction, marginals[masses]))).masses
        padded = tables[masses] + (Fraction(),) * 3
        return -max(abs(a - b) for a, b in zip(found, padded, strict=True))

    what = "the shipped tree over {1..5} represents its table"
    yield in_every_case(what, error, every(masses=tables))


@claim(
    "4.3",
    "A marginal tree defines a distribution",
    r"$\Pr[x] = \prod_i (x_i f(x_{<i}) + (1 - x_i)(1 - f(x_{<i})))$ sums to 1, and has the "
    r"marginals $f$.",
    line=354,
    defines=["4.1", "4.2", "4.4"],
    twin={"one": 0},
)
def marginal_tree(ctx: Context, one: int = 1) -> Iterator[Evidence]:
    for n, values in (2, ("0", "1/5", "1/2", "2/3", "1")), (3, ("1/3", "1")):
        logs = run(all_log_masses, {tree: tree.f for tree in all_trees(n, *values)})
        yield in_every_case(
            f"at n = {n}, the products sum to 1, have the marginals f, and are what log_prob gives",
            lambda tree, logs=logs: -product_error(tree, logs[tree], one),
            every(tree=logs),
        )


def all_log_masses(f: jax.Array) -> jax.Array:
    tree = ps.MarginalTree(f)
    return tree.log_prob(np.array(list(product((0, 1), repeat=tree.n))))


def product_error(tree: Tree, log_masses: list[float], one: int) -> Fraction:
    """The largest error of the products in which a marginal is the chance of the bit `one`."""
    masses = Tree(coins(row[one] for row in tree.rows)).masses

    def below(*w: int) -> Fraction:
        pairs = zip(tree.strings, masses, strict=True)
        return sum((mass for x, mass in pairs if x[: len(w)] == w), Fraction())

    errors = [below() - 1]
    errors += [below(*w, 1) - f * below(*w) for w, (_, f) in tree.nodes.items()]
    errors += [read_mass(log) - mass for log, mass in zip(log_masses, masses, strict=True)]
    return max(map(abs, errors))
