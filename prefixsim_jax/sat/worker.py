"""Ganak and UniGen, as a script for a child process. It imports nothing of the package.

Neither returns to Python until it is done, so only a process of its own can be interrupted.
"""

import ctypes
import math
import os
import pickle
import signal
import sys
from typing import Any

Clauses = list[list[int]]

_SET_PARENT_DEATH_SIGNAL = 1
# Ganak's weighted count comes back as a float, which spans about 2^-1000 to 2^1000.
_SPAN = 1000
# If UniGen estimates fewer solutions than about 85, it lists each once before it draws any. Those
# are skipped, with room for an estimate that is too low.
_FEW = 100


def count(variables: int, clauses: Clauses, sampled: list[int]) -> int:
    import pyganak

    return int(_loaded(pyganak.Counter(), variables, clauses, sampled).count())


def log_chance(
    variables: int, clauses: Clauses, sampled: list[int], chances: list[tuple[float, float]]
) -> float:
    """The log of the chance of a solution, if each sampled variable is 0 or 1 independently."""
    import pyganak

    for shift in range(_SPAN, _SPAN * (len(sampled) + 1), 2 * _SPAN - 100):
        counter = _loaded(pyganak.WeightedCounter(), variables, clauses, sampled)
        scale = 2 ** (shift / len(sampled))
        for variable, (zero, one) in zip(sampled, chances, strict=True):
            counter.set_lit_weight(-variable, zero * scale)
            counter.set_lit_weight(variable, one * scale)
        if (total := counter.count()) > 2.0**-_SPAN:
            return math.log(total) - len(sampled) * math.log(scale)
        if shift == _SPAN and not count(variables, clauses, sampled):
            return -math.inf
    raise ValueError("the weighted count is too small for a float")


def unigen(
    variables: int, clauses: Clauses, sampled: list[int], wanted: int, seed: int
) -> list[list[int]]:
    import pyunigen

    if not _satisfiable(clauses):
        return []

    def sample(count: int) -> Any:
        sampler = pyunigen.Sampler(seed=seed)
        for clause in [[variables, -variables], *clauses]:
            sampler.add_clause(clause)
        return sampler.sample(num=count, sampling_set=sampled)

    cell, hashes, solutions = sample(wanted)
    if cell << hashes <= _FEW:
        return list(sample(wanted + 2 * _FEW)[2][-wanted:])
    return list(solutions[:wanted])


def _satisfiable(clauses: Clauses) -> bool:
    import pycmsgen

    solver = pycmsgen.Solver()
    for clause in clauses:
        solver.add_clause(clause)
    return bool(solver.solve()[0])


def _loaded(counter: Any, variables: int, clauses: Clauses, sampled: list[int]) -> Any:
    counter.new_vars(variables)
    counter.add_clauses(clauses)
    counter.set_sampling_set(sampled)
    return counter


def main() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    # Ganak hands over its count as text.
    sys.set_int_max_str_digits(0)
    # The libraries print, so the answer gets the real output to itself.
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)
        task, arguments = pickle.load(sys.stdin.buffer)
        pickle.dump(globals()[task](*arguments), answer)


if __name__ == "__main__":
    main()
