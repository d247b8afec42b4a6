"""The two sides that `prefixsim distance` compares, built from its arguments."""

import importlib
import math
import sys
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

import prefixsim_jax as ps
from prefixsim_jax import sat

CHAIN_RULE = "the distribution that the chain rule builds from"


@dataclass(frozen=True)
class Comparison:
    """A sampler, what it is compared with, and how to describe both."""

    sampler: ps.PythonOracle
    reference: ps.PythonOracle | ps.Masses
    measured: str
    against: str
    models: int | None = None
    variables: list[int] = field(default_factory=list)


def comparison(
    file: Path | None, n: int | None, sampler: str | None, against: str | None, seed: int
) -> Comparison:
    """The sampler is CMSGen unless one is named. The reference is uniform unless one is named."""
    formula = sat.read_dimacs(file) if file else None
    if formula and n not in (None, len(formula.sampled)):
        raise ValueError(f"--n is {n}, but {file} has {len(formula.sampled)} sampled variables")
    n = len(formula.sampled) if formula else n
    if n is None or not (formula or sampler):
        raise ValueError("give a FILE.cnf, or --sampler MODULE:FUNCTION with --n")

    if formula and not sampler:
        first = sat.cmsgen(formula, seed)
        measured = f"{CHAIN_RULE} CMSGen's runs under assumptions, not CMSGen's plain output"
    else:
        first = ps.PythonOracle(load_function(str(sampler)), n)
        measured = f"{CHAIN_RULE} the conditioned runs of {sampler}"
    variables = list(formula.sampled) if formula else []

    if against:
        other = ps.PythonOracle(load_function(against), n)
        described = f"{CHAIN_RULE} the conditioned runs of {against}"
        return Comparison(first, other, measured, described, None, variables)
    if formula:
        models = sat.count_solutions(formula)
        described = f"uniform on the solutions of {file}"
        return Comparison(
            first, sat.uniform(formula, models), measured, described, models, variables
        )
    cube = ps.Masses(lambda x: np.full(len(x), -first.n * math.log(2)), n)
    return Comparison(first, cube, measured, f"uniform on all strings of {n} bits")


def load_function(name: str) -> Any:
    """`module:function`, looked for in the current directory first."""
    module, _, attribute = name.rpartition(":")
    if not module or not attribute:
        raise ValueError(f"name a sampler as MODULE:FUNCTION, got {name!r}")
    if module.endswith(".py"):
        folder, module = Path(module).resolve().parent, Path(module).stem
    else:
        folder = Path.cwd()
    sys.path.insert(0, str(folder))
    try:
        function = reduce(getattr, attribute.split("."), importlib.import_module(module))
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot load {name}: {type(error).__name__}: {error}") from None
    if not callable(function):
        raise ValueError(f"{name} is a {type(function).__name__}, not a function")
    return function
