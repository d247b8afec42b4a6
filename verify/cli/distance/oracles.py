"""The samplers of one run, with their checkpoint and a watch for non-solutions."""

import hashlib
from contextlib import ExitStack, closing

import numpy as np

import prefixsim_jax as ps
from prefixsim_jax import sat
from prefixsim_jax.oracles.journal import Journal, Journaled
from prefixsim_jax.sat.checker import Checker
from verify.cli import samplers
from verify.cli.distance.request import Request

_CELLS_A_CHECK = 2**20


class SamplerSide:
    """One sampler of the run. `journaled` is None without a checkpoint."""

    def __init__(
        self,
        sampler: samplers.Sampler,
        second: bool,
        formula: sat.Formula,
        request: Request,
        stack: ExitStack,
    ) -> None:
        self.sampler, self.journaled, self.watched = sampler, None, None
        seed = request.seed + 2**32 * second
        if request.checkpoint and not request.cost:
            request.checkpoint.mkdir(parents=True, exist_ok=True)
            path = request.checkpoint / ("against.jsonl" if second else "sampler.jsonl")
            identity = {"formula": _digest(formula), "sampler": sampler.fingerprint(), "seed": seed}
            journal = stack.enter_context(closing(Journal(path, identity)))
            # Each resumption that added a sample has a seed of its own.
            fresh = sampler.start(seed + 2**33 * len(journal.answers))
            self.journaled = Journaled(fresh, journal, may_restart=sampler.function)
        self.oracle: ps.PythonOracle = self.journaled or sampler.start(seed)
        if formula.clauses and (request.plain or sampler.name != "CMSGen"):
            self.oracle = self.watched = Watched(self.oracle, formula)


def sides_of(request: Request, formula: sat.Formula, stack: ExitStack) -> list[SamplerSide]:
    if request.program is not None:
        chosen = [samplers.program(request.program, formula, request.file, request.timeout)]
    else:
        chosen = [samplers.named(request.sampler or "cmsgen", formula, request.timeout)]
    chosen += [samplers.named(request.against, formula, request.timeout)] if request.against else []
    return [SamplerSide(each, bool(i), formula, request, stack) for i, each in enumerate(chosen)]


class Watched(ps.PythonOracle):
    """An oracle whose whole strings are checked against the formula, many at a time."""

    def __init__(self, inner: ps.PythonOracle, formula: sat.Formula) -> None:
        super().__init__(inner.sample, inner.n)
        self._inner, self._solves = inner, Checker(formula)
        self._unchecked: list[np.ndarray] = []
        self._rows = self._count = 0
        self._example: list[int] | None = None

    def non_solutions(self) -> tuple[int, list[int] | None]:
        """How many there were, and the first as signed literals."""
        if self._unchecked:
            x, self._unchecked, self._rows = np.concatenate(self._unchecked), [], 0
            wrong = x[~self._solves(x)]
            self._count += len(wrong)
            if len(wrong) and not self._example:
                self._example = self._solves.formula.literals(wrong[0])
        return self._count, self._example

    def _draw(self, prefix: tuple[int, ...], count: int) -> np.ndarray:
        batch = self._inner._draw(prefix, count)
        if len(prefix) + batch.shape[1] == self.n:
            start = np.broadcast_to(np.array(prefix, np.int8), (count, len(prefix)))
            self._unchecked.append(np.hstack([start, batch]))
            self._rows += count
            if self._rows * self.n > _CELLS_A_CHECK:
                self.non_solutions()
        return batch


def _digest(formula: sat.Formula) -> str:
    parts = formula.variables, formula.clauses, tuple(formula.sampled), formula.weights
    return hashlib.sha256(repr(parts).encode()).hexdigest()
