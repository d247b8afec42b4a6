"""Observation 3.5 as printed. Its repair, in `trees`, also runs the library's trees."""

from fractions import Fraction
from itertools import product

from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.simulation.cases import in_every_case
from verify.evidence.record import Evidence
from verify.secret.tree import Tree

Marginals = tuple[Fraction, ...]


def grid(n: int, *values: str) -> list[Marginals]:
    return list(product(map(Fraction, values), repeat=2**n - 1))


def masses_of(f: Marginals) -> Marginals:
    tree = Tree(f)
    return tuple(map(tree.mass, tree.strings))


def one_tree_each(trees: list[Marginals]) -> Evidence:
    first: dict[Marginals, Marginals] = {}
    twins = {show(f): show(first.setdefault(masses_of(f), f)) for f in trees}
    cases = [{"tree": tree, "first with its masses": other} for tree, other in twins.items()]
    return in_every_case(
        "distinct trees give distinct distributions",
        lambda **case: 1 - len({*case.values()}),
        cases,
    )


def show(values: Marginals) -> str:
    return f"({', '.join(map(str, values))})"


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
    return one_tree_each(grid(2, "0", "1/2", "1"))
