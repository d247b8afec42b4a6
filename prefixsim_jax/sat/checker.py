"""Whether strings are solutions."""

import numpy as np

from prefixsim_jax.sat import engines
from prefixsim_jax.sat.formula import Formula


class Checker:
    """It needs a solver only if some variables are not sampled."""

    def __init__(self, formula: Formula) -> None:
        self.formula = formula
        projected = len(formula.sampled) < formula.variables
        self._solver = engines.solver(formula) if projected else None

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Whether each string in `x`, of shape (k, n), extends to a solution."""
        if self._solver is not None:
            literals = np.where(x, 1, -1) * np.array(self.formula.sampled)
            return np.array([self._solver.solve(row)[0] for row in literals.tolist()], bool)
        # Each variable's column as one integer, so that a clause is checked for all rows at once.
        columns = np.packbits(x.T, axis=1, bitorder="little")
        true = {}
        for v, column in zip(self.formula.sampled, columns, strict=True):
            true[v] = int.from_bytes(column.tobytes(), "little")
            true[-v] = ~true[v]
        solved = (1 << len(x)) - 1
        for clause in self.formula.clauses:
            holds = 0
            for literal in clause:
                holds |= true[literal]
            solved &= holds
        packed = np.frombuffer(solved.to_bytes(columns.shape[1], "little"), np.uint8)
        return np.unpackbits(packed, count=len(x), bitorder="little").astype(bool)
