"""Events that a person can read: cases, each a conjunction of tests on a string."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Strings(NamedTuple):
    """Strings of shape (k, n), with the natural logs of their masses under the target."""

    x: np.ndarray
    logs: np.ndarray


@dataclass(frozen=True)
class Is:
    """A position holds a token."""

    position: int
    token: int = 1

    def __call__(self, strings: Strings) -> np.ndarray:
        return strings.x[:, self.position] == self.token

    def words(self, names: Sequence[str], true: bool) -> str:
        return f"{names[self.position]} {'=' if true else '!='} {self.token}"


@dataclass(frozen=True)
class Same:
    """Two positions hold the same token."""

    first: int
    second: int

    def __call__(self, strings: Strings) -> np.ndarray:
        return strings.x[:, self.first] == strings.x[:, self.second]

    def words(self, names: Sequence[str], true: bool) -> str:
        return f"{names[self.first]} {'=' if true else '!='} {names[self.second]}"


@dataclass(frozen=True)
class Above:
    """The target gives the string a log mass above a level."""

    level: float

    def __call__(self, strings: Strings) -> np.ndarray:
        return strings.logs > self.level

    def words(self, names: Sequence[str], true: bool) -> str:
        return f"the target's log mass {'>' if true else '<='} {self.level:.6g}"


Atom = Is | Same | Above


@dataclass(frozen=True)
class Parity:
    """An odd number of the atoms hold, or an even number. One atom alone is true, or false."""

    atoms: tuple[Atom, ...]
    odd: bool = True

    def __call__(self, strings: Strings) -> np.ndarray:
        return np.logical_xor.reduce([atom(strings) for atom in self.atoms]) == self.odd

    def __invert__(self) -> "Parity":
        return Parity(self.atoms, not self.odd)

    @property
    def positions(self) -> list[int]:
        """Those of the atoms that test one position. Over bits, each asks for a 1."""
        return [atom.position for atom in self.atoms if isinstance(atom, Is)]

    def words(self, names: Sequence[str], vocabulary: int) -> str:
        if vocabulary == 2 and len(self.positions) == len(self.atoms):
            return f"{' xor '.join(names[i] for i in self.positions)} = {int(self.odd)}"
        if len(self.atoms) == 1:
            return self.atoms[0].words(names, self.odd)
        listed = ", ".join(atom.words(names, True) for atom in self.atoms)
        return f"an {'odd' if self.odd else 'even'} number of [{listed}] hold"


@dataclass(frozen=True)
class Rule:
    """The union of disjoint cases. With no case it never holds."""

    cases: tuple[tuple[Parity, ...], ...] = ()

    def __call__(self, strings: Strings) -> np.ndarray:
        holds = np.zeros(len(strings.x), bool)
        for case in self.cases:
            holds |= np.all([test(strings) for test in case], axis=0)
        return holds

    def words(self, names: Sequence[str], vocabulary: int) -> str:
        # "a or (not a and b)" reads "a or b".
        cases = [
            " and ".join(
                test.words(names, vocabulary)
                for i, test in enumerate(case)
                if i == len(case) - 1 or (*case[:i], ~test) not in self.cases
            )
            for case in self.cases
        ]
        return cases[0] if len(cases) == 1 else " or ".join(f"({case})" for case in cases)
