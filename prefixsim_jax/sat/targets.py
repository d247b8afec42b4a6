"""The distribution that a formula's sampler should have: uniform, or by the file's weights."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from prefixsim_jax.estimators.plain.events import Rule, Strings
from prefixsim_jax.estimators.plain.reference import Reference
from prefixsim_jax.sat import engines
from prefixsim_jax.sat.checker import Checker
from prefixsim_jax.sat.circuit import Circuit, compile_formula
from prefixsim_jax.sat.circuit.build import WORK
from prefixsim_jax.sat.counted import Counted
from prefixsim_jax.sat.formula import Formula


def uniform(formula: Formula, solutions: int | None = None) -> "Target":
    """The uniform distribution over the solutions' sampled variables, whatever the weights.

    Ganak counts them unless `solutions` gives their number.
    """
    return target(formula._replace(weights=None), solutions)


def target(formula: Formula, solutions: int | None = None) -> "Target":
    """Each solution with a chance in proportion to its weight. Without weights, `uniform`."""
    if formula.weighted:
        if solutions is not None:
            raise ValueError("this formula has weights, so a count does not give its total weight")
        return Target(formula, engines.log_total_weight(formula))
    count = engines.count_solutions(formula) if solutions is None else solutions
    if count > 1 << len(formula.sampled):
        raise ValueError(f"{len(formula.sampled)} sampled variables cannot have so many solutions")
    log_count = math.log(count) if count >= 1 else -math.inf
    return Target(formula._replace(weights=None), log_count, count, solutions is None)


class Target(Reference):
    """`Masses` over a formula's solutions that can also weigh an event exactly.

    Attributes:
        formula: the formula.
        log_total: the natural log of the total weight of its solutions.
        solutions: their number; None if they are weighted.
    """

    def __init__(
        self, formula: Formula, log_total: float, solutions: int | None = None, counted: bool = True
    ) -> None:
        if log_total == -math.inf:
            cause = " by any assignment of positive weight" * (0 in formula.weights.values())
            raise ValueError(
                f"the formula is unsatisfiable{cause}, so it has no distribution of solutions"
            )
        super().__init__(self._logs, len(formula.sampled))
        self.formula, self.log_total, self.solutions = formula, log_total, solutions
        self._solves = Checker(formula)
        self._counted, self._log_weights = counted, formula.log_weights()

    @cached_property
    def names(self) -> Sequence[str]:
        names = self.formula.names
        return [f"{names[v]} (x{v})" if v in names else f"x{v}" for v in self.formula.sampled]

    def marginals(self) -> np.ndarray:
        """The exact chance of a 1 at each position, shape (n,); NaN where that takes too long."""
        return self._engine.marginals() if self._engine else np.full(self.n, np.nan)

    def check(self) -> None:
        if not self._counted:
            _ = self._engine  # It compares its total with the count given.

    def check_briefly(self) -> None:
        """Raise `ValueError` if a short search finds another total than the one given."""
        if circuit := compile_formula(self.formula, WORK // 30):
            self._agree(circuit)

    def examples(self, rng: np.random.Generator, count: int) -> Strings | None:
        if not self._engine:
            return None
        x = self._engine.sample(rng, count)
        return Strings(x, self._weigh(x))

    def mass(self, rule: Rule) -> float | None:
        return self._engine.mass(rule) if self._engine else None

    def _logs(self, x: np.ndarray) -> np.ndarray:
        return np.where(self._solves(x), self._weigh(x), -np.inf)

    def _weigh(self, x: np.ndarray) -> np.ndarray:
        if not self.formula.weights:
            return np.full(len(x), -self.log_total)
        return np.where(x, self._log_weights[:, 1], self._log_weights[:, 0]).sum(1) - self.log_total

    @cached_property
    def _engine(self) -> Circuit | Counted | None:
        """A circuit if it can be built. Else Ganak, unless a count was given to spare it."""
        if not (circuit := compile_formula(self.formula)):
            return Counted(self.formula, self.log_total) if self._counted else None
        self._agree(circuit)
        return circuit

    def _agree(self, circuit: Circuit) -> None:
        if abs(circuit.log_total - self.log_total) > 1e-6:
            found, given = (log / math.log(2) for log in (circuit.log_total, self.log_total))
            raise ValueError(
                f"the solutions add up to 2^{found:.7f}, but the count "
                f"{'by Ganak' if self._counted else 'given'} is 2^{given:.7f}"
            )
