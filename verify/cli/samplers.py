"""The two sides that `prefixsim distance` compares, built from its arguments."""

import hashlib
import importlib
import inspect
import os
import shlex
import shutil
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial, reduce
from pathlib import Path
from typing import Any

import prefixsim_jax as ps
from prefixsim_jax import sat
from prefixsim_jax.sat import engines
from prefixsim_jax.sat.solvers import as_bits

CHAIN_RULE = "the distribution that the chain rule builds from"

_BUILT_IN = {"cmsgen": ("CMSGen", sat.cmsgen), "unigen": ("UniGen", sat.unigen)}
_SCRIPTS = (".py", ".sh", ".jl", ".js", ".jar", ".pl", ".rb", ".R")


@dataclass(frozen=True)
class Sampler:
    """A sampler as the command line names it.

    Attributes:
        start: makes its oracle from a seed.
        files: its code, as far as that can be told.
        may_restart: whether it may have a fixed seed of its own.
    """

    name: str
    start: Callable[[int], ps.PythonOracle]
    files: Iterable[str] = ()
    may_restart: bool = False

    def measured(self, plain: bool) -> str:
        if plain:
            return f"the plain output of {self.name}"
        if self.name == "CMSGen":
            return f"{CHAIN_RULE} CMSGen's runs under assumptions, not CMSGen's plain output"
        return f"{CHAIN_RULE} the conditioned runs of {self.name}"

    def fingerprint(self) -> list[str]:
        codes = (Path(file).read_bytes() for file in self.files if os.access(file, os.R_OK))
        return [self.name, *(hashlib.sha256(code).hexdigest() for code in codes)]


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
    """The sampler is CMSGen unless one is named. So is the reference the formula's target."""
    formula = formula_of(file, n, sampler is not None)
    first = named(sampler or "cmsgen", formula)
    variables = list(formula.sampled) if file else []
    if against:
        second = named(against, formula)
        pair = first.start(seed), second.start(seed + 2**32)
        return Comparison(*pair, first.measured(False), second.measured(False), None, variables)
    target = sat.target(formula, None if file else 2**formula.variables)
    words = first.measured(False), target_in_words(file, formula)
    return Comparison(first.start(seed), target, *words, file and target.solutions, variables)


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


def named(name: str, formula: sat.Formula) -> Sampler:
    """`cmsgen`, `unigen`, or a Python function as MODULE:FUNCTION."""
    if name.lower() in _BUILT_IN:
        title, start = _BUILT_IN[name.lower()]
        return Sampler(title, partial(start, formula))
    function = load_function(name)
    source = getattr(inspect.getmodule(function), "__file__", None)
    return Sampler(name, partial(_python, function, formula), [source] if source else [], True)


def program(template: str, formula: sat.Formula, file: Path | None, timeout: float) -> Sampler:
    start = partial(sat.command, formula, template, timeout=timeout, source=file)
    start(0)  # Refuses a command that cannot be split or found.
    executable, *arguments = shlex.split(template)
    scripts = [word for word in arguments if word.endswith(_SCRIPTS) and os.path.isfile(word)]
    return Sampler(f"`{template}`", start, [str(shutil.which(executable)), *scripts])


def _python(function: Callable[..., Any], formula: sat.Formula, seed: int) -> ps.PythonOracle:
    """Its required parameters say what a function is handed. docs/samplers.md lists the forms."""
    try:
        parameters = inspect.signature(function).parameters
    except (ValueError, TypeError):
        return ps.PythonOracle(function, len(formula.sampled))
    variadic = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD
    required = [n for n, p in parameters.items() if p.default is p.empty and p.kind not in variadic]
    others = [name for name in required if name not in ("formula", "seed")]
    # Without the name `formula`, a first parameter that cannot be the prefix is the formula.
    first = len(others) == 3 or (len(others) == 2 and "seed" in required and "prefix" not in others)
    handed = "formula" if "formula" in required else others.pop(0) if first else None
    if not handed and "seed" not in required:
        return ps.PythonOracle(function, len(formula.sampled))
    if len(others) not in (1, 2) or not (handed or len(others) == 2):
        raise ValueError(
            f"a sampler takes (prefix, count), (formula, count) or (formula, prefix, count), "
            f"and perhaps a seed; got ({', '.join(required)})"
        )
    seeds = engines.seeds(seed)

    def call(given: sat.Formula, seed: int, *values: Any) -> Any:
        keywords = dict(zip(others, values, strict=True))
        keywords |= ({handed: given} if handed else {}) | {"seed": seed}
        return function(**{name: keywords[name] for name in keywords if name in parameters})

    if len(others) == 1:
        return sat.from_function(formula, lambda given, count, seed: call(given, seed, count), seed)
    return ps.PythonOracle(
        lambda *asked: as_bits(formula, call(formula, engines.next_seed(seeds), *asked)),
        len(formula.sampled),
    )


def load_function(name: str) -> Any:
    """`module:function`, looked for in the current directory first."""
    module, _, attribute = name.rpartition(":")
    if not module or not attribute:
        raise ValueError(f"name a sampler as cmsgen, unigen or MODULE:FUNCTION, got {name!r}")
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
