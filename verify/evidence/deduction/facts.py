"""Statements, facts, and the rules that make one fact from another.

A fact says: wherever all its conditions hold, so does its statement. Each rule here goes through
`Fact._mapped`, which keeps every condition.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import sympy
from sympy import Dummy, Expr, Interval, S, Symbol, exp, oo, sqrt
from sympy.core.function import AppliedUndef

from verify.evidence.arithmetic.functions import Phi
from verify.evidence.deduction.conditions import (
    Condition,
    Scope,
    as_set,
    declared,
    defined,
    lies_in,
)
from verify.evidence.deduction.ranges import NONNEGATIVE, REALS, SIDES
from verify.evidence.deduction.sums import Total
from verify.evidence.formulas import check_names, exact, show, substitute
from verify.evidence.prover.identities import identity
from verify.evidence.prover.inequalities import prove, side_condition
from verify.evidence.record import Evidence

Comparison = Literal["<", "<=", "=", ">=", ">"]

POSITIVE = Interval.open(0, oo)
READING = "the reading of earlier results as formulas"
_MIRRORED: dict[Comparison, Comparison] = {"<": ">", "<=": ">=", "=": "=", ">=": "<=", ">": "<"}
_WEAK: dict[Comparison, Comparison] = {"<": "<=", ">": ">="}
# What can be declared of a symbol, besides its sign.
_KINDS = "integer even odd prime composite rational algebraic nonzero"


@dataclass(frozen=True)
class Statement:
    """`left relation right`, wherever each formula in `over` lies in its range."""

    left: Any
    relation: Comparison
    right: Any
    over: Mapping[Any, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.relation not in _MIRRORED:
            raise ValueError(f"relation must be one of {', '.join(_MIRRORED)}: {self.relation!r}")
        over = {_real(x): as_set(x, span) for x, span in self.over.items()}
        vars(self).update(left=_real(self.left), right=_real(self.right), over=over)
        check_names(self.left, self.right, *over, *over.values())
        scope = Scope(self.ranges)
        if empty := scope.impossible():
            raise ValueError(f"the range is empty: nothing that was declared has {empty}")
        for x, span in over.items():
            moving = isinstance(span, Interval) and span.free_symbols
            if moving and scope.signs(span.end - span.start) == {-1}:
                raise ValueError(f"the range of {x} must have low < high, got {span}")

    def __str__(self) -> str:
        sign = {"<=": "≤", ">=": "≥"}.get(self.relation, self.relation)
        return f"{show(self.left)} {sign} {show(self.right)}"

    @property
    def slack(self) -> Expr:
        return self.right - self.left if self.relation[0] == "<" else self.left - self.right

    @property
    def strict(self) -> bool:
        return self.relation in _WEAK

    @property
    def ranges(self) -> list[Condition]:
        return [each for x, span in self.over.items() for each in lies_in(x, span)]

    def check(self, **options: Any) -> Evidence:
        """`prove` or `identity` on the statement as it stands."""
        if self.relation == "=":
            return identity(self.left, self.right, over=self.over, **options)
        return prove(self.left, self.relation, self.right, over=self.over, **options)

    def checked(self, *, decisive: bool = False, **options: Any) -> "Fact":
        """The statement as a step of a proof. If it is false, that proof is only undecided.

        A `decisive` step says as much as the claim, and passes on its counterexample and margin.
        """
        found = self.check(**options)
        return Fact.stating(self, "checked above", [found if decisive else side_condition(found)])

    def given(self, reason: str) -> "Fact":
        """A definition, or a hypothesis of the claim. It is taken on trust, like a citation."""
        return self.cited(reason)

    def cited(self, theorem: str) -> "Fact":
        """An instance of a named outside theorem."""
        return replace(Fact.stating(self, theorem), leans_on=(theorem,))

    def argued(self, step: str) -> "Fact":
        """A step of our own that nothing checks."""
        return replace(Fact.stating(self, step), argued=(step,))

    def by(self, reason: str, *evidence: Evidence) -> "Fact":
        """The statement with evidence from elsewhere. That it shows this is taken on trust."""
        if not evidence:
            return self.argued(reason)
        return replace(Fact.stating(self, reason, evidence), leans_on=(READING,))


@dataclass(frozen=True)
class Fact:
    """A statement that holds under `conditions`, if its evidence and what it trusts do.

    Attributes:
        indices: the symbols that a sum has run over. A condition on one is on all its values, so
            it can no longer be given one value.
    """

    statement: Statement
    conditions: tuple[Condition, ...]
    reason: str
    evidence: tuple[Evidence, ...]
    leans_on: tuple[str, ...] = ()
    argued: tuple[str, ...] = ()
    indices: frozenset[Symbol] = frozenset()

    def __post_init__(self) -> None:
        conditions = tuple(dict.fromkeys((*self.conditions, *defined(*self.formulas))))
        vars(self).update(conditions=conditions, indices=self.indices | _bound(self.formulas))

    @classmethod
    def stating(
        cls, statement: Statement, reason: str, evidence: Iterable[Evidence] = ()
    ) -> "Fact":
        """The rules' own way to begin a fact, which marks nothing as trusted."""
        return cls(replace(statement, over={}), tuple(statement.ranges), reason, tuple(evidence))

    @property
    def formulas(self) -> list[Expr]:
        return [self.statement.left, self.statement.right, *(x for x, _ in self.conditions)]

    def at(self, values: Mapping[Expr, Any]) -> "Fact":
        """An instance. What was declared of each variable becomes a condition on its value."""
        values = {x: _real(value) for x, value in values.items()}
        check_names(*self.formulas, *values)
        if any(each.free_symbols & self.indices for each in (*values, *values.values())):
            raise ValueError("take the instance before the sum: it involves the sum's index")
        for x, value in values.items():
            self._check_replacement(x, value)
        kept = [Condition(value, declared(x)) for x, value in values.items()]
        kept = [*(each for each in kept if each.within != REALS), *defined(*values.values())]
        return self._mapped(lambda side: substitute(side, values), kept, values)

    def times(self, weight: Any) -> "Fact":
        """Both sides multiplied. An inequality's weight must not be negative."""
        weight = _real(weight)
        signed = [Condition(weight, SIDES[1] if self.statement.strict else NONNEGATIVE)]
        needs = [*signed * (self.statement.relation != "="), *defined(weight)]
        return self._mapped(lambda side: weight * side, needs)

    def summed(self, index: Symbol) -> "Fact":
        """Both sides summed over an index. The conditions must then hold at each of its values."""
        if not isinstance(index, Symbol):
            raise TypeError(f"the index of a sum must be a symbol, got {index!r}")
        return self.weakened()._mapped(lambda side: Total(side, index))

    def through(self, increasing: Callable[[Expr], Expr]) -> "Fact":
        """`exp`, `sqrt` or `Phi` of both sides."""
        if increasing not in (exp, sqrt, Phi):
            raise ValueError(f"{increasing} is not known to be increasing")
        left, right, u = self.statement.left, self.statement.right, Dummy()
        lower = Condition(left if self.statement.relation[0] == "<" else right, NONNEGATIVE)
        needs = [lower] * (increasing is sqrt)
        return self._mapped(lambda side: substitute(increasing(u), {u: side}), needs)

    def leaning_on(self, theorem: str) -> "Fact":
        """The same fact, whose last piece of evidence needs a named outside theorem."""
        evidence = (*self.evidence[:-1], *(e.leaning_on(theorem) for e in self.evidence[-1:]))
        return replace(self, evidence=evidence, leans_on=(*self.leans_on, theorem))

    def weakened(self) -> "Fact":
        """With ≤ for <."""
        return self._mapped(relation=_WEAK.get(self.statement.relation))

    def __neg__(self) -> "Fact":
        return self._mapped(lambda side: -side, relation=_MIRRORED[self.statement.relation])

    def _mapped(
        self,
        change: Callable[[Expr], Expr] = lambda side: side,
        needs: Iterable[Condition] = (),
        values: Mapping[Expr, Expr] | None = None,
        relation: Comparison | None = None,
    ) -> "Fact":
        old = self.statement
        new = Statement(change(old.left), relation or old.relation, change(old.right))
        kept = [Condition(substitute(x, values) if values else x, r) for x, r in self.conditions]
        return replace(self, statement=new, conditions=(*kept, *needs))

    def _check_replacement(self, x: Expr, value: Expr) -> None:
        """Refuses what a condition on the value's range cannot make up for."""
        if isinstance(x, AppliedUndef):
            uses = {use for formula in self.formulas for use in formula.atoms(x.func)}
            if uses - {x} or self.leans_on or self.argued:
                raise ValueError(f"{x} cannot be replaced alone: the fact says more of {x.func}")
        elif not isinstance(x, Symbol):
            raise ValueError(f"only a named quantity can be replaced, and {x} is a formula")
        for kind in _KINDS.split():
            held = getattr(x, f"is_{kind}")
            if held not in (None, getattr(value, f"is_{kind}")) and not _sign_settles(x, kind):
                words = "not " * (not held) + kind.replace("integer", "a whole number")
                raise ValueError(f"{x} is {words}, and nothing shows that {value} is")


def exchange(term: Expr, x: Symbol, y: Symbol) -> Fact:
    """A sum over x within one over y may be taken in the other order."""
    orders = Statement(Total(Total(term, x), y), "=", Total(Total(term, y), x))
    return Fact.stating(orders, "the order of two finite sums")


def _sign_settles(x: Expr, kind: str) -> bool:
    """Whether the condition on the sign of x covers this, as a negative number is not prime."""
    if kind == "nonzero":
        return bool(x.is_nonnegative or x.is_nonpositive)
    return kind in ("prime", "composite") and bool(x.is_nonpositive)


def _real(x: Any) -> Expr:
    formula = substitute(exact(x), {})
    parts = (atom for atom in formula.atoms() if isinstance(atom, Expr))
    if formula in (oo, -oo) or any(x is S.NaN or x.is_extended_real is False for x in parts):
        raise ValueError(f"{formula} is not a real number")
    return formula


def _bound(formulas: Iterable[Expr]) -> set[Symbol]:
    """The symbols that move inside a part of the formulas, as in a sum or a derivative."""
    parts = (part for formula in formulas for part in sympy.preorder_traversal(formula))
    return {
        x
        for part in parts
        for x in (part.args[1:] if isinstance(part, Total) else getattr(part, "variables", ()))
    }
