"""The weight lines of a DIMACS file, in the two forms that samplers and counters use."""

import re
from fractions import Fraction

from prefixsim_jax.sat.formula import WEIGHT_RANGE
from prefixsim_jax.sat.text import Fault

_LINE = re.compile(r"(?:(c\s*p\s+weight)\b|w\b|w(?=-?[0-9])|c\s+w(?=\s+-?[0-9]))(.*)", re.I)
_NUMBER = r"[+-]?(?:[0-9]{1,400}\.?[0-9]{0,400}|\.[0-9]{1,400})(?:e[+-]?[0-9]{1,3})?"
_WEIGHT = re.compile(
    rf"\s*([+-]?[0-9]{{1,18}})\s+({_NUMBER}|[0-9]{{1,400}}/(?!0+\b)[0-9]{{1,400}})(?:\s+0)?", re.I
)


class Weights:
    """`w LITERAL P` leaves 1 − P to the other sign, unless that has a line of its own.

    `c p weight LITERAL W 0` must be given for both signs. For a missing one Ganak's bindings take
    1 and the other form takes 1 − W, so any guess could be wrong.
    """

    def __init__(self) -> None:
        self._given: dict[int, tuple[Fraction, int]] = {}
        self._chances: set[int] = set()

    def read(self, line: str, number: int) -> bool:
        """Take in `line` if it gives a weight, and say whether it did."""
        if not (start := _LINE.match(line)):
            return False
        if not (found := _WEIGHT.fullmatch(start[2])) or not int(found[1]):
            raise Fault(f"expected a literal and its weight, got {line!r:.60}")
        literal, weight = int(found[1]), Fraction(found[2])
        if not start[1]:
            if weight == -1:  # Cachet's mark for a variable without a weight.
                return True
            self._chances.add(literal)
        if weight and not WEIGHT_RANGE[0] <= weight <= WEIGHT_RANGE[1]:
            raise Fault(f"a weight must be 0, or from 1e-150 to 1e150, got {found[2]:.40}")
        earlier, where = self._given.setdefault(literal, (weight, number))
        if earlier != weight:
            raise Fault(f"literal {literal} already has another weight, from line {where}")
        return True

    def finish(self, variables: int) -> dict[int, float]:
        weights: dict[int, float] = {}
        for literal, (weight, line) in self._given.items():
            if abs(literal) > variables:
                raise Fault(f"variable {abs(literal)} is past the {variables} declared", line)
            if -literal in self._given:
                other = self._given[-literal][0]
            elif literal in self._chances and weight <= 1:
                other = 1 - weight
            else:
                raise Fault(f"literal {literal} has a weight, so give one for {-literal} too", line)
            if not (weight or other):
                raise Fault(f"both literals of variable {abs(literal)} have weight 0", line)
            weights |= {literal: float(weight), -literal: float(other)}
        return weights
