"""The libraries of the extra `sat`: CMSGen in this process, Ganak and UniGen in a child."""

import importlib
import math
import pickle
import subprocess
import sys
from types import ModuleType
from typing import Any

import numpy as np

from prefixsim_jax.sat import worker
from prefixsim_jax.sat.formula import Formula

# The most seconds that the system can be asked to wait.
_LONGEST = 2e6
_USES = {
    "pycmsgen": "run CMSGen or UniGen, and to solve a formula",
    "pyganak": "count a formula's solutions, unless their number is given (--count)",
    "pyunigen": "run UniGen",
}


def count_solutions(formula: Formula) -> int:
    """How many assignments of the sampled variables extend to a solution, by Ganak.

    Ganak is a probabilistic exact counter: a collision of its hashes, which is very unlikely, would
    make the count wrong. Weights play no part. It may take long, and Ctrl-C ends it at once.
    """
    return int(in_child("pyganak", "count", formula))


def log_total_weight(formula: Formula, timeout: float | None = None) -> float:
    """The natural log of the total weight of those assignments, which a float may not hold."""
    logs = formula.log_weights()
    if not formula.weighted:
        count = in_child("pyganak", "count", formula, timeout=timeout)
        return math.log(count) + float(logs[:, 0].sum()) if count else -math.inf
    totals = np.logaddexp.reduce(logs, axis=1, keepdims=True)
    # Unit clauses stand in for weights of 0, which Ganak's preprocessing may divide by.
    chances = np.exp(np.where(np.isfinite(logs), logs - totals, 0)).tolist()
    found = in_child("pyganak", "log_chance", formula.possible(), chances, timeout=timeout)
    return float(found + totals.sum())


def in_child(
    library: str, task: str, formula: Formula, *arguments: Any, timeout: float | None = None
) -> Any:
    """A function of `worker`, applied to the formula. Raises `TimeoutError` past `timeout`."""
    extra(library)
    clauses = [list(map(int, clause)) for clause in formula.clauses]
    plain = int(formula.variables), clauses, list(map(int, formula.sampled))
    try:
        done = subprocess.run(
            [sys.executable, "-P", worker.__file__],
            input=pickle.dumps((task, (*plain, *arguments))),
            capture_output=True,
            timeout=timeout and min(timeout, _LONGEST),
        )
    except subprocess.TimeoutExpired:
        raise TimeoutError(f"{library} took more than {timeout:g} s") from None
    if done.returncode or not done.stdout:
        said = done.stderr.decode(errors="replace").strip().splitlines()[-1:]
        raise ValueError(": ".join([f"{library} ended with status {done.returncode}", *said]))
    return pickle.loads(done.stdout)


def solver(formula: Formula, seed: int = 0) -> Any:
    """CMSGen, loaded with the clauses."""
    loaded = extra("pycmsgen").Solver(seed=next_seed(seeds(seed)))
    # The solver knows only the variables that it has seen in a clause.
    loaded.add_clause([formula.variables, -formula.variables])
    for clause in formula.clauses:
        loaded.add_clause(clause)
    return loaded


def plainly_unsatisfiable(formula: Formula) -> bool:
    """Whether a brief search already shows that there is no solution. Without CMSGen, False."""
    try:
        return solver(formula).solve(confl_limit=1000)[0] is False
    except ImportError:
        return False


def seeds(seed: int) -> np.random.Generator:
    """Seeds of any size and sign map to a stream of the 31-bit ones that solvers take."""
    return np.random.default_rng(seed % 2**64)


def next_seed(stream: np.random.Generator) -> int:
    return int(stream.integers(2**31))


def extra(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"{name} is missing or cannot be loaded ({error}). It is needed to {_USES[name]}. "
            f"Install prefixsim-jax with its extra `sat`, or run: pip install {name}. "
            "docs/samplers.md says on which platforms that works"
        ) from error
