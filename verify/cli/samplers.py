"""The two sides that `prefixsim distance` compares, built from its arguments."""

import hashlib
import inspect
import os
import shutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import prefixsim_jax as ps
from prefixsim_jax import sat
from prefixsim_jax.sat import engines
from prefixsim_jax.sat.program import TIMEOUT, split
from prefixsim_jax.sat.solvers import as_bits
from verify.support import loading

CHAIN_RULE = "the distribution that the chain rule builds from"

_SCRIPTS = (".py", ".sh", ".jl", ".js", ".jar", ".pl", ".rb", ".R")


@dataclass(frozen=True)
class Sampler:
    """A sampler as the command line names it.

    Attributes:
        start: makes its oracle from a seed.
        files: its code, as far as that can be told.
        function: whether it is the user's function, which may seed itself, and may use JAX.
    """

    name: str
    start: Callable[[int], ps.PythonOracle]
    files: Iterable[str] = ()
    function: bool = False

    def measured(self, plain: bool) -> str:
        if plain:
            return f"the plain output of {self.name}"
        if self.name == "CMSGen":
            return f"{CHAIN_RULE} CMSGen's runs under assumptions, not CMSGen's plain output"
        return f"{CHAIN_RULE} the conditioned runs of {self.name}"

    def fingerprint(self) -> list[str]:
        codes = (Path(file).read_bytes() for file in self.files if os.access(file, os.R_OK))
        return [self.name, *(hashlib.sha256(code).hexdigest() for code in codes)]


def formula_of(file: Path | None, n: int | None, own_sampler: bool) -> sat.Formula:
    """The file's formula. With no file, n variables and no clause."""
    if not file:
        if n is None or not own_sampler:
            raise ValueError("give a FILE.cnf, or --sampler MODULE:FUNCTION with --n")
        return sat.Formula(n, [], range(1, n + 1))
    formula = sat.read_dimacs(file)
    if n not in (None, len(formula.sampled)):
        raise ValueError(f"--n is {n}, but {file} has {len(formula.sampled)} sampled variables")
    return formula


def target_in_words(file: Path | None, formula: sat.Formula) -> str:
    if not file:
        return f"uniform on all strings of {formula.variables} bits"
    if formula.weighted:
        return f"the solutions of {file}, in proportion to their weights"
    return f"uniform on the solutions of {file}"


def named(name: str, formula: sat.Formula, timeout: float | None) -> Sampler:
    """`cmsgen`, `unigen`, or a Python function as MODULE:FUNCTION."""
    if name.lower() == "cmsgen":
        return Sampler("CMSGen", partial(sat.cmsgen, formula))
    if name.lower() == "unigen":
        return Sampler("UniGen", partial(sat.unigen, formula, timeout=timeout))
    function = load_function(name)
    source = getattr(inspect.getmodule(function), "__file__", None)
    return Sampler(name, partial(_python, function, formula), [source] if source else [], True)


def program(
    template: str, formula: sat.Formula, file: Path | None, timeout: float | None
) -> Sampler:
    start = partial(sat.command, formula, template, timeout=timeout or TIMEOUT, source=file)
    start(0)  # Refuses a command that cannot be split or found.
    executable, *arguments = split(template)
    scripts = [word for word in arguments if word.endswith(_SCRIPTS) and os.path.isfile(word)]
    return Sampler(f"`{template}`", start, [str(shutil.which(executable)), *scripts])


def _python(function: Callable[..., Any], formula: sat.Formula, seed: int) -> ps.PythonOracle:
    if not (roles := _roles(function)):
        return ps.PythonOracle(function, len(formula.sampled))

    def call(**values: Any) -> Any:
        return function(**{name: values[role] for role, name in roles.items()})

    if "formula" in roles and "prefix" not in roles:
        return sat.from_function(formula, lambda f, k, s: call(formula=f, count=k, seed=s), seed)
    seeds = engines.seeds(seed)

    def sample(prefix: tuple[int, ...], count: int) -> Any:
        if prefix and "prefix" not in roles:
            raise ValueError("it takes neither a prefix nor the formula, so use --plain")
        own = formula.given([])  # A copy, lest the function add clauses to the target's.
        rows = call(formula=own, prefix=prefix, count=count, seed=engines.next_seed(seeds))
        return as_bits(formula, rows)

    return ps.PythonOracle(sample, len(formula.sampled))


def _roles(function: Callable[..., Any]) -> dict[str, str] | None:
    """The parameter for each thing that a function is handed; None for `f(prefix, count)`."""
    try:
        parameters = inspect.signature(function).parameters
    except (ValueError, TypeError):
        return None
    variadic = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD
    required = [n for n, p in parameters.items() if p.default is p.empty and p.kind not in variadic]
    handed = next((name for name in required if name in ("formula", "cnf")), None)
    roles = {"formula": handed} if handed else {}
    others = [name for name in required if name not in ("seed", *roles.values())]
    if not roles and "seed" not in required and len(others) <= 2:
        positional = [p for p in parameters.values() if p.kind <= p.VAR_POSITIONAL]
        if len(others) != 1 or len(positional) > 1:
            return None
    if not roles and len(others) == 3:
        roles["formula"] = others.pop(0)
    if len(others) not in (1, 2):
        raise ValueError(
            "a sampler takes a count, perhaps after a formula and a prefix, and perhaps a seed; "
            f"got ({', '.join(required)})"
        )
    roles |= dict(zip(("count", "prefix"), reversed(others), strict=False))
    return roles | ({"seed": "seed"} if "seed" in parameters else {})


def load_function(name: str) -> Any:
    """`module:function`, looked for in the current directory first."""
    form = "a sampler as cmsgen, unigen or MODULE:FUNCTION"
    function = loading.named(name, loading.import_nearest, form)
    if not callable(function):
        raise ValueError(f"{name} is a {type(function).__name__}, not a function")
    return function
