"""Cutting a range into pieces on which a formula is analytic, and proving each piece.

The pieces are open. A formula is continuous wherever it is defined, so ≥ carries over to their
boundaries. For > each boundary that belongs to the range is shown separately.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice

import sympy
from sympy import Expr

from verify.evidence.arithmetic.intervals import kind
from verify.evidence.formulas import Max, Min, show, substitute
from verify.evidence.prover.algebra.forms import Form
from verify.evidence.prover.algebra.functions import OutsideDomain
from verify.evidence.prover.algebra.text import text
from verify.evidence.prover.cuts import cut, cuts
from verify.evidence.prover.goals import Goal, Proof, Unsigned
from verify.evidence.prover.guesses.zeros import crossings, short_between
from verify.evidence.prover.reading import FormReader, Undetermined
from verify.evidence.work import Stuck, share

# The ends that belong to the range: a variable, and 0 for its low end or 1 for its high end.
Closed = frozenset[tuple[str, int]]

_MAX_CUTS = 8


def by_pieces(slack: Expr, goal: Goal, closed: Closed, level: int = 0) -> Proof:
    """That the slack is at least 0, or above it. The goal only says where, and how strictly."""
    for node in sorted(slack.atoms(sympy.Min, sympy.Max, Min, Max), key=sympy.default_sort_key):
        weight = _weight(slack, node)
        if weight and weight.is_Rational and (weight > 0) == (kind(node) is sympy.Min):
            return _by_branches(slack, node, goal, closed, level)  # Nothing is lost.
    try:
        form = FormReader(goal)(slack)
    except Unsigned as error:
        if level < _MAX_CUTS:
            for case in _by_cases(slack, goal, closed, level + 1, error):
                if proof := _attempt(case):
                    return proof
        goal.search.obstacle = f"it could not tell where {text(error.form)} changes sign"
        raise
    samples = goal.region.around(form.variables).samples
    wrong = [p.place for p, side in zip(samples, goal.sides(form), strict=True) if side < 0]
    goal.search.suspects[:0] = wrong[len(wrong) // 2 :: 1 + len(wrong) // 3]
    return _with_boundary(replace(goal, form=form), closed)


def _by_cases(
    slack: Expr, goal: Goal, closed: Closed, level: int, error: Unsigned
) -> Iterator[Callable[[], Proof]]:
    def across(x: str, at: Form) -> Proof:
        where = cut(goal, x, at)
        parts = [
            by_pieces(slack, replace(goal, region=piece), closed | {(x, end)}, level)
            for piece, end in ((where.below, 1), (where.above, 0))
        ]
        return Proof(lambda: f"take each side of {where} in turn", goal.region, parts)

    for factor, _ in error.form.factors[1] if not error.form.is_zero else []:
        for where in islice(cuts(goal, factor), 2 * bool(factor.variables)):
            yield partial(across, where.x, where.at)
    if isinstance(error, Undetermined):
        yield partial(_by_branches, slack, error.node, goal, closed, level)
        # Close around a crossing that has no closed form, both branches may do.
        for x in error.form.variables if len(error.form.variables) == 1 else ():
            for place in crossings(goal, error.form, x)[:1] if goal.line else ():
                gap = (-1) ** level * (1 + abs(place)) / 10**level
                yield partial(across, x, short_between(place, place + gap))


def _by_branches(slack: Expr, node: Expr, goal: Goal, closed: Closed, level: int) -> Proof:
    """At each point a node equals one of its branches, and a maximum is at least each."""
    branches = (node.args[0], -node.args[0]) if kind(node) is sympy.Abs else node.args

    def each(branch: Expr) -> Proof:
        try:
            return by_pieces(substitute(slack, {node: branch}), goal, closed, level)
        except (OutsideDomain, ValueError):
            raise Stuck("a branch is undefined where it is not taken") from None

    weight = _weight(slack, node)
    if weight is not None:
        with suppress(Stuck):
            weight = -weight if kind(node) is sympy.Min else weight
            helps = by_pieces(weight, replace(goal, strict=False), closed, level)
            for branch in branches:
                if proof := _attempt(partial(each, branch)):
                    words = f"it is only harder with {show(branch)} for {show(node)}"
                    return Proof(words.__str__, goal.region, [helps, proof])
    parts = [each(branch) for branch in branches]
    return Proof(lambda: f"take each branch of {show(node)} in turn", goal.region, parts)


def _attempt(prove: Callable[[], Proof]) -> Proof | None:
    try:
        with share(0.8):
            return prove()
    except OutsideDomain:
        raise
    except Stuck:
        return None


def _weight(formula: Expr, node: Expr) -> Expr | None:
    """b, if the formula is a + b·node."""
    if formula == node or not formula.has(node):
        return sympy.Integer(int(formula == node))
    inside = [part for part in formula.args if part.has(node)]
    weights = [_weight(part, node) for part in inside]
    if None in weights:
        return None
    if formula.is_Mul and len(inside) == 1:
        return sympy.Mul(*weights, *(part for part in formula.args if not part.has(node)))
    return sympy.Add(*weights) if formula.is_Add else None


def _with_boundary(goal: Goal, closed: Closed) -> Proof:
    goal = replace(goal, region=goal.region.around(goal.form.variables))
    inside = goal.search.prove(goal.form, goal.region, goal.strict, goal.depth)
    faces = []
    for x, end in sorted(closed) if goal.strict else ():
        if x in goal.region.ends:
            if x not in goal.region.free:
                raise Stuck("a boundary is no region of this kind")
            faces.append(goal.at_end(goal.form, x, end, strict=True))
            if isinstance(value := goal.limit(goal.form, x, end), Form):
                faces.append(_with_boundary(replace(goal, form=value), closed))
    if not faces:
        return inside
    return Proof(lambda: "take the inside and the boundary in turn", goal.region, [inside, *faces])
