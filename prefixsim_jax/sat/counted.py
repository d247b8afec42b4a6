"""The masses of events by Ganak, one count each, for a formula that is too hard to compile."""

import math
import time
from collections.abc import Sequence

import numpy as np

from prefixsim_jax.estimators.plain.events import Parity, Rule
from prefixsim_jax.sat import engines
from prefixsim_jax.sat.formula import Formula

# Seconds for one count, and for all the counts of single variables.
_ONE_COUNT, _MARGINALS = 60, 30
_SURPLUS, _SWEEPS = 4, 10


class Counted:
    """The queries of a `Circuit`, as far as Ganak answers them within a time limit."""

    def __init__(self, formula: Formula, log_total: float) -> None:
        self._formula, self._log_total, self._patient = formula, log_total, True
        self._solver = engines.solver(formula.possible())
        self._marginals: np.ndarray | None = None

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Strings like the target's: CMSGen's, resampled to match the marginals that are known."""
        solutions = [self._solver.solve()[1][1:] for _ in range(_SURPLUS * count)]
        x = np.array(solutions, bool)[:, np.subtract(self._formula.sampled, 1)]
        known, weights = self.marginals(), np.full(len(x), 1 / len(x))
        for i in np.tile(np.flatnonzero(np.isfinite(known)), _SWEEPS):
            if 1e-9 < (share := weights @ x[:, i]) < 1 - 1e-9 and 0 < known[i] < 1:
                weights *= np.where(x[:, i], known[i] / share, (1 - known[i]) / (1 - share))
        return x[rng.choice(len(x), count, p=weights / weights.sum())].astype(np.int8)

    def marginals(self) -> np.ndarray:
        """The chance of a 1 at each position, NaN where the time ran out."""
        if self._marginals is None:
            sampled, deadline = self._formula.sampled, time.monotonic() + _MARGINALS
            self._marginals = np.full(len(sampled), np.nan)
            for i in np.random.default_rng(0).permutation(len(sampled)):
                if time.monotonic() < deadline:
                    share = self._share(self._formula.given([sampled[i]]))
                    self._marginals[i] = np.nan if share is None else share
        return self._marginals

    def mass(self, rule: Rule) -> float | None:
        return self._share(_restricted(self._formula, rule))

    def _share(self, part: Formula) -> float | None:
        if self._patient:
            try:
                log = engines.log_total_weight(part, _ONE_COUNT)
                return min(1.0, math.exp(log - self._log_total))
            except TimeoutError:
                self._patient = False
        return None


def _restricted(formula: Formula, rule: Rule) -> Formula:
    """The formula and the rule. Each new variable is defined by the old, so no weight changes."""
    clauses: list[Sequence[int]] = list(formula.clauses)
    new: list[int] = []

    def fresh() -> int:
        new.append(formula.variables + len(new) + 1)
        return new[-1]

    def literal(test: Parity) -> int:
        total, *others = (formula.sampled[i] for i in test.positions)
        for b in others:
            a, total = total, fresh()
            clauses.extend([(-a, -b, -total), (a, b, -total), (a, -b, total), (-a, b, total)])
        return total if test.odd else -total

    cases = []
    for case in rule.cases:
        tests = list(map(literal, case))
        cases.append(fresh())
        clauses.extend((-cases[-1], test) for test in tests)
        clauses.append((cases[-1], *(-test for test in tests)))
    return formula._replace(
        variables=formula.variables + len(new),
        clauses=[*clauses, cases],
        sampled=(*formula.sampled, *new),
    )
