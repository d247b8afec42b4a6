"""A CNF formula, with the weights and names that its file may give."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np

# The ratio of any two weights must be a float.
WEIGHT_RANGE = 1e-150, 1e150


class _Triple(NamedTuple):
    variables: int
    clauses: Sequence[Sequence[int]]
    sampled: Sequence[int]


class Formula(_Triple):
    """Clauses over the variables 1..`variables`. Bit i of a sample is variable `sampled[i]`.

    As a tuple it is those three fields.

    Attributes:
        weights: from literals to weights, with both signs of a variable or neither. A solution's
            weight is the product over its sampled literals, with 1 for each that is not listed.
        names: from variables to their names.
    """

    weights: Mapping[int, float] = {}
    names: Mapping[int, str] = {}

    def __new__(
        cls,
        variables: int,
        clauses: Sequence[Sequence[int]],
        sampled: Sequence[int],
        weights: Mapping[int, float] | None = None,
        names: Mapping[int, str] | None = None,
    ) -> Self:
        self = super().__new__(cls, variables, clauses, sampled)
        self.weights, self.names = dict(weights or {}), dict(names or {})
        for literal in set(chain(*clauses, sampled, self.weights)):
            if not 0 < abs(literal) <= variables:
                raise ValueError(f"the literal {literal} is not among the {variables} variables")
        if len(set(sampled)) < len(sampled) or min(sampled, default=1) < 1:
            raise ValueError(f"sampled variables must be positive and distinct: {sampled!r:.60}")
        for literal, weight in self.weights.items():
            if -literal not in self.weights:
                raise ValueError(f"literal {literal} has a weight, so {-literal} needs one too")
            if weight and not WEIGHT_RANGE[0] <= weight <= WEIGHT_RANGE[1]:
                raise ValueError(f"a weight must be 0, or from 1e-150 to 1e150, got {weight}")
            if not (weight or self.weights[-literal]):
                raise ValueError(f"both literals of variable {abs(literal)} have weight 0")
        return self

    def _replace(self, **changes: Any) -> Self:
        fields: dict[str, Any] = self._asdict() | {"weights": self.weights, "names": self.names}
        return type(self)(**fields | changes)

    def __eq__(self, other: object) -> bool:
        return tuple.__eq__(self, other) is True and self.weights == getattr(other, "weights", {})

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = _Triple.__hash__

    @property
    def weighted(self) -> bool:
        """Whether the weights favour one value of any sampled variable."""
        return any(self.weights.get(v) != self.weights.get(-v) for v in self.sampled)

    def log_weights(self) -> np.ndarray:
        """The natural logs of the weights of 0 and of 1 at each bit, shape (n, 2)."""
        with np.errstate(divide="ignore"):
            return np.log([[self.weights.get(s * v, 1.0) for s in (-1, 1)] for v in self.sampled])

    def literals(self, prefix: Sequence[int]) -> list[int]:
        """The signed variables that a string, or the start of one, stands for."""
        return [v if bit else -v for v, bit in zip(self.sampled, prefix, strict=False)]

    def given(self, literals: Sequence[int]) -> Self:
        """The formula with a unit clause for each of `literals`."""
        return self._replace(clauses=[*self.clauses, *((literal,) for literal in literals)])

    def possible(self) -> Self:
        """The formula without its solutions of weight 0."""
        zeros = [s * v for v in self.sampled for s in (-1, 1) if self.weights.get(s * v) == 0]
        return self.given([-literal for literal in zeros])
