"""Observations 3.2, 3.5 and 4.3: breakdown trees, distribution trees and marginal trees."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import product
from typing import Any

import jax
import numpy as np

import prefixsim_jax as ps
from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.simulation.bijection import Marginals, grid, masses_of, one_tree_each, show
from verify.claims.simulation.cases import in_every_case
from verify.evidence.enumeration import nearest_fraction
from verify.evidence.record import Evidence
from verify.secret.world import Tree, read_mass
from verify.support.precision import float64_on_cpu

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

    cases = [{"size": size, "height": height} for size in range(1, 5) for height in range(4)]
    yield in_every_case("every tree of height up to 3 on up to 4 elements", strays, cases)
    yield in_every_case(
        "IntervalTree is such a tree",
        lambda size: -faults(ps.IntervalTree(size), list(range(1, size + 1))),
        [{"size": size} for size in ctx.size([1, 8, 11], list(range(1, 40)))],
    )
    yield in_every_case(
        "SubcubeTree is such a tree",
        lambda sizes: -faults(ps.SubcubeTree(sizes), list(product(*map(range, sizes)))),
        [{"sizes": sizes} for sizes in [(3, 3), (5, 1, 2)]],
    )


def run(f: Callable[..., Any], rows: list[Marginals]) -> dict[Marginals, list[float]]:
    """Shipped code on every row, in double precision."""
    with float64_on_cpu():
        found = jax.jit(jax.vmap(f))(np.array(rows, float)).tolist()
    return dict(zip(rows, found, strict=True))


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
    yield one_tree_each(grid(2, least, "1/3", "1/2", "5/6") + grid(3, least, "2/3"))

    sixths = [Fraction(k, 6) for k in range(7)]
    tables = [table for table in product(sixths[:4], repeat=5) if sum(table) == 1]
    trees = run(lambda table: ps.IntervalTree(5).distribution(table).f, tables)

    def error(masses: str) -> Fraction:
        table = by_name[masses]
        found = masses_of(tuple(map(nearest_fraction, trees[table])))
        return -sum(
            (abs(a - b) for a, b in zip(found, table + (Fraction(),) * 3, strict=True)), Fraction()
        )

    by_name = {show(table): table for table in tables}
    cases = [{"masses": name} for name in by_name]
    yield in_every_case("the shipped tree over {1..5} represents its table", error, cases)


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
        logs = run(all_log_masses, grid(n, *values))
        yield in_every_case(
            f"at n = {n}, the products sum to 1, have the marginals f, and are what log_prob gives",
            lambda tree, logs=logs: -product_error(tree, logs[tree.f], one),
            [{"tree": Tree(f)} for f in logs],
        )


def all_log_masses(f: jax.Array) -> jax.Array:
    tree = ps.MarginalTree(f)
    return tree.log_prob(np.array(list(product((0, 1), repeat=tree.n))))


def product_error(tree: Tree, log_masses: list[float], one: int) -> Fraction:
    def edge(x: tuple[int, ...], i: int) -> Fraction:
        return tree.marginal(x[:i]) if x[i] == one else 1 - tree.marginal(x[:i])

    masses = {
        x: math.prod((edge(x, i) for i in range(tree.n)), start=Fraction(1)) for x in tree.strings
    }

    def below(*w: int) -> Fraction:
        return sum((mass for x, mass in masses.items() if x[: len(w)] == w), Fraction())

    errors = [below() - 1]
    errors += [
        below(*x[:i], 1) - tree.marginal(x[:i]) * below(*x[:i])
        for x in masses
        for i in range(tree.n)
    ]
    errors += [read_mass(log) - mass for log, mass in zip(log_masses, masses.values(), strict=True)]
    return sum(map(abs, errors), Fraction())
