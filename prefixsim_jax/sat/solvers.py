"""Samplers of a formula's solutions, as oracles."""

from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from prefixsim_jax.oracles.python import PythonOracle
from prefixsim_jax.sat import engines
from prefixsim_jax.sat.engines import count_solutions as count_solutions
from prefixsim_jax.sat.formula import Formula
from prefixsim_jax.sat.targets import uniform as uniform


def cmsgen(formula: Formula, seed: int = 0) -> PythonOracle:
    """CMSGen, run with the prefix as assumptions, and with the formula's weights.

    Those runs are not the conditionals of its plain runs. Algorithms on this oracle see the
    distribution that the chain rule builds from them; `check_conditioning` shows the gap, and
    `estimate_plain_tv` measures the plain runs.
    """
    return _CMSGen(formula, seed)


class _CMSGen(PythonOracle):
    def __init__(self, formula: Formula, seed: int) -> None:
        super().__init__(self._strings, len(formula.sampled))
        self._formula, self._solver = formula, engines.solver(formula, seed)
        # CMSGen's weight is the chance that it tries a variable as true.
        for literal, weight in formula.weights.items():
            if literal > 0:
                self._solver.set_var_weight(literal, weight / (weight + formula.weights[-literal]))

    def count(self, prefix: Sequence[int], m: int) -> int:
        """The same runs as in `batches`. To build and check their strings would triple the time."""
        if self.sample != self._strings or len(prefix) >= self.n or not set(prefix) <= {0, 1}:
            return super().count(prefix, m)
        try:
            ones = sum(map(itemgetter(self._formula.sampled[len(prefix)]), self._runs(prefix, m)))
        except ValueError:
            return super().count(prefix, m)
        self.samples, self.bits = self.samples + m, self.bits + m * (self.n - len(prefix))
        return int(ones)

    def check_repeats(self, most: int = 0) -> None:
        """One solver makes all the runs, so it never starts again."""

    def _strings(self, prefix: tuple[int, ...], count: int) -> list[list[bool]]:
        # The spare index keeps the answer a tuple if one variable is sampled.
        pick = itemgetter(*self._formula.sampled, 0)
        return [list(pick(run)[:-1]) for run in self._runs(prefix, count)]

    def _runs(self, prefix: Sequence[int], count: int) -> Iterator[Sequence[bool]]:
        assumptions, solve = self._formula.literals(prefix), self._solver.solve
        for _ in range(count):
            satisfiable, solution = solve(assumptions)
            if not satisfiable:
                raise ValueError("no solution begins with this prefix")
            yield solution


def unigen(formula: Formula, seed: int = 0, *, timeout: float | None = None) -> PythonOracle:
    """UniGen, with a fresh seed for each call and the prefix as unit clauses. It has no weights.

    `timeout` is the seconds that one call may take.
    """
    engines.extra("pyunigen"), engines.extra("pycmsgen")
    if formula.weighted:
        raise ValueError("UniGen samples uniformly, and cannot take this formula's weights")

    def sample(given: Formula, count: int, seed: int) -> Any:
        solutions = engines.in_child("pyunigen", "unigen", given, count, seed, timeout=timeout)
        if not solutions:
            raise ValueError("no solution begins with this prefix")
        return solutions

    return from_function(formula, sample, seed)


def from_function(
    formula: Formula, sample: Callable[[Formula, int, int], ArrayLike], seed: int = 0
) -> PythonOracle:
    """A function `sample(formula, count, seed)` as an oracle. Each call gets a fresh seed.

    It returns `count` solutions, each as one bit for each sampled variable or as signed literals.
    It need not condition: a prefix reaches it as unit clauses in the formula.
    """
    stream = engines.seeds(seed)

    def under(prefix: tuple[int, ...], count: int) -> Any:
        given = formula.given(formula.literals(prefix))  # A copy, which `sample` may add to.
        return as_bits(formula, sample(given, count, engines.next_seed(stream)))

    return PythonOracle(under, len(formula.sampled))


def as_bits(formula: Formula, rows: Any) -> Any:
    """Rows of signed literals as the bits of the sampled variables. Anything else is left alone."""
    try:
        signed = (table := np.asarray(rows)).ndim == 2 and table.dtype.kind == "i"
        if not (signed and _literals_only(table)):
            return rows
    except ValueError:  # Rows of unequal length.
        if not any(_literals_only(np.asarray(row)[None]) for row in rows):
            return rows
    return np.array([project(formula, row) for row in rows])


def _literals_only(table: np.ndarray) -> bool:
    """Bits stay within 0 and 1, and signs within -1 and 1. Literals hold 0 at most at their end."""
    beyond = np.abs(table).max(initial=0) > 1 or (table.shape[1] == 1 and table.min(initial=0) < 0)
    return bool(beyond and table[:, :-1].all())


def project(formula: Formula, literals: Sequence[int]) -> list[bool]:
    """One solution, given as signed literals, as the bits of the sampled variables."""
    true = set(literals)
    for variable in formula.sampled:
        if (variable in true) == (-variable in true):
            values = "both values" if variable in true else "no value"
            raise ValueError(f"a solution gives the sampled variable {variable} {values}")
    return [variable in true for variable in formula.sampled]
