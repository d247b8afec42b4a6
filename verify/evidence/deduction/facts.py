"""Statements as formulas, and facts: statements that come with their evidence.

`verify.evidence.deduction` joins facts. docs/proofs.md says what that does and does not check.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import sympy
from sympy import Expr, Interval, S, Symbol, exp, log, oo, sqrt
from sympy.core.function import AppliedUndef

from verify.evidence.deduction.sums import Total
from verify.evidence.formulas import Phi, exact, show
from verify.evidence.prover.identities import identity
from verify.evidence.prover.inequalities import prove, side_condition
from verify.evidence.record import Evidence

Sign = Literal["<", "<=", "=", ">=", ">"]
# A formula, and the set that it must lie in.
Condition = tuple[Expr, sympy.Set]

POSITIVE, NONNEGATIVE = Interval.open(0, oo), Interval(0, oo)
NONZERO = S.Reals - {0}
_INCREASING = {exp: S.Reals, Phi: S.Reals, sqrt: NONNEGATIVE}
_MIRRORED: dict[Sign, Sign] = {"<": ">", "<=": ">=", "=": "=", ">=": "<=", ">": "<"}
_WEAK: dict[Sign, Sign] = {"<": "<=", ">": ">="}


def as_set(span: Any) -> sympy.Set:
    return span if isinstance(span, sympy.Set) else Interval(*map(exact, span))


def declared(x: Expr) -> sympy.Set:
    """The range that a quantity's own assumptions give it."""
    low = POSITIVE if x.is_positive else NONNEGATIVE if x.is_nonnegative else S.Reals
    high = Interval.open(-oo, 0) if x.is_negative else Interval(-oo, 0)
    return high & low if x.is_nonpositive else low


def defined(*formulas: Expr) -> tuple[Condition, ...]:
    """What makes formulas real. Without this, dividing by x would say something of x = 0."""
    found: list[Condition] = []
    for part in sympy.ordered({part for f in formulas for part in f.atoms(sympy.Pow, log)}):
        inside = part.args[0]
        if part.is_number or inside.is_positive:
            continue
        if part.func is log:
            found.append((inside, POSITIVE))
        elif not part.exp.is_integer:
            found.append((inside, NONNEGATIVE if part.exp.is_nonnegative else POSITIVE))
        elif not part.exp.is_nonnegative:
            found.append((inside, NONZERO))
    return tuple(found)


def _check_replacement(x: Expr, value: Expr) -> None:
    """Refuses what a condition on the value's range cannot make up for."""
    if not isinstance(x, Symbol | AppliedUndef | Total):
        raise ValueError(f"only a named quantity can be replaced, and {x} is a formula")
    if value.is_real is False or value.has(S.NaN):
        raise ValueError(f"{value} is not a real number")
    kinds = ["even", "odd", "prime", "composite", "rational", "irrational", "noninteger"]
    for kind in kinds + (["nonzero"] if 0 in declared(x) else []):
        if getattr(x, f"is_{kind}") and not getattr(value, f"is_{kind}"):
            raise ValueError(f"{x} is {kind}, and nothing shows that {value} is")


@dataclass(frozen=True)
class Statement:
    """`left relation right`, wherever each formula in `over` lies in its range."""

    left: Any
    relation: Sign
    right: Any
    over: Mapping[Any, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.relation not in _MIRRORED:
            raise ValueError(f"relation must be one of {', '.join(_MIRRORED)}: {self.relation!r}")
        over = {exact(x): as_set(span) for x, span in self.over.items()}
        vars(self).update(left=exact(self.left), right=exact(self.right), over=over)

    def __str__(self) -> str:
        sign = {"<=": "≤", ">=": "≥"}.get(self.relation, self.relation)
        return f"{show(self.left)} {sign} {show(self.right)}"

    @property
    def slack(self) -> Expr:
        return self.right - self.left if self.relation[0] == "<" else self.left - self.right

    @property
    def strict(self) -> bool:
        return self.relation in _WEAK

    def check(self, **options: Any) -> Evidence:
        """`prove` or `identity` on the statement as it stands."""
        if self.relation == "=":
            return identity(self.left, self.right, over=self.over, **options)
        return prove(self.left, self.relation, self.right, over=self.over, **options)

    def checked(self, **options: Any) -> "Fact":
        """The statement as a step of a proof. If it is false, that proof is only undecided."""
        return self.by("checked above", side_condition(self.check(**options)))

    def given(self, reason: str) -> "Fact":
        """A definition, or a hypothesis of the claim: part of reading the claim as formulas."""
        return self.by(reason)

    def cited(self, theorem: str) -> "Fact":
        """An instance of a named outside theorem."""
        return replace(self.by(theorem), leans_on=(theorem,))

    def argued(self, step: str) -> "Fact":
        """A step of our own that nothing checks."""
        return replace(self.by(step), argued=(step,))

    def by(self, reason: str, *evidence: Evidence) -> "Fact":
        """The statement with the evidence that was gathered for it."""
        conditions = (*self.over.items(), *defined(self.left, self.right))
        return Fact(replace(self, over={}), conditions, reason, evidence)


@dataclass(frozen=True)
class Fact:
    """A statement that holds under `conditions` if its evidence does. Each method keeps that so."""

    statement: Statement
    conditions: tuple[Condition, ...]
    reason: str
    evidence: tuple[Evidence, ...]
    leans_on: tuple[str, ...] = ()
    argued: tuple[str, ...] = ()

    def at(self, values: Mapping[Expr, Any]) -> "Fact":
        """An instance. What was assumed of each variable becomes a condition on its value."""
        values = {x: exact(value) for x, value in values.items()}
        sides = self.statement.left, self.statement.right
        moving = {x for each in (*values, *values.values()) for x in each.free_symbols}
        if any(total.args[1] in moving for side in sides for total in side.atoms(Total)):
            raise ValueError("take the instance before the sum: it involves the sum's index")
        if any(x.is_integer and not value.is_integer for x, value in values.items()):
            raise ValueError("a whole number can only be replaced by a whole number")
        for x, value in values.items():
            _check_replacement(x, value)
        conditions = [(x.xreplace(values), span) for x, span in self.conditions]
        conditions += [(value, declared(x)) for x, value in values.items()]
        instance = replace(self, conditions=(*conditions, *defined(*values.values())))
        return instance._mapped(lambda side: side.xreplace(values))

    def times(self, weight: Any) -> "Fact":
        """Both sides multiplied. An inequality's weight must not be negative."""
        weight = exact(weight)
        span = POSITIVE if self.statement.strict else NONNEGATIVE
        conditions = [] if self.statement.relation == "=" else [(weight, span)]
        return self._mapped(lambda side: weight * side, *conditions, *defined(weight))

    def summed(self, index: Symbol) -> "Fact":
        """Both sides summed over an index. The conditions must then hold at each of its values."""
        return self.weakened()._mapped(lambda side: Total(side, index))

    def through(self, increasing: Callable[[Expr], Expr]) -> "Fact":
        """`exp`, `sqrt` or `Phi` of both sides."""
        if increasing not in _INCREASING:
            raise ValueError(f"{increasing} is not known to be increasing")
        left, right = self.statement.left, self.statement.right
        lower = left if self.statement.relation[0] == "<" else right
        return self._mapped(increasing, (lower, _INCREASING[increasing]))

    def leaning_on(self, theorem: str) -> "Fact":
        """The same fact, whose last piece of evidence needs a named outside theorem."""
        *before, last = self.evidence
        return replace(self, evidence=(*before, last.leaning_on(theorem)))

    def weakened(self) -> "Fact":
        """With ≤ for <."""
        relation = _WEAK.get(self.statement.relation, self.statement.relation)
        return replace(self, statement=replace(self.statement, relation=relation))

    def __neg__(self) -> "Fact":
        left, right = self.statement.left, self.statement.right
        return replace(self, statement=Statement(-left, _MIRRORED[self.statement.relation], -right))

    def _mapped(self, change: Callable[[Expr], Expr], *conditions: Condition) -> "Fact":
        old = self.statement
        new = Statement(change(old.left), old.relation, change(old.right))
        return replace(self, statement=new, conditions=self.conditions + conditions)


def exchange(term: Expr, x: Symbol, y: Symbol) -> Fact:
    """A sum over x within one over y may be taken in the other order."""
    orders = Total(Total(term, x), y), Total(Total(term, y), x)
    return Statement(orders[0], "=", orders[1]).given("the order of two finite sums")
