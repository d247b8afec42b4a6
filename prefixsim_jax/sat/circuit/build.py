"""A search that splits a formula into independent parts and remembers each (decision-DNNF).

Ganak counts far harder formulas, but gives one number a run. A witness needs thousands of samples
and the plot one count a variable, and on feature models this search gives all of them in seconds.
Sets of variables and of clauses are integers, with one bit for each member.
"""

import math
import sys
from collections.abc import Iterator

import numpy as np

from prefixsim_jax.sat.circuit import order
from prefixsim_jax.sat.circuit.queries import Branch, Circuit
from prefixsim_jax.sat.formula import Formula

# Clauses visited, at about two million a second. A wide formula seldom repays the whole of it.
WORK, _WIDE = 3 * 10**7, 40
_MOST_CELLS, _DEEPEST = 2**30, 20_000


class _TooHardError(Exception):
    pass


def compile_formula(formula: Formula, work: int = WORK) -> Circuit | None:
    """The circuit of a formula's weighted solutions, or None if it takes more than `work`."""
    if formula.variables * max(len(formula.clauses), formula.variables // 4) > _MOST_CELLS:
        return None
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, _DEEPEST))
    try:
        return _Search(formula.possible()).run(work)
    except (_TooHardError, RecursionError):
        return None
    finally:
        sys.setrecursionlimit(limit)


def _members(mask: int) -> Iterator[int]:
    while mask:
        yield (member := mask.bit_length() - 1)
        mask ^= 1 << member


class _Search:
    """Variables are renumbered so that bit i of a sample is variable i + 1."""

    def __init__(self, formula: Formula) -> None:
        variables = dict.fromkeys([*formula.sampled, *range(1, formula.variables + 1)])
        number = {s * v: s * i for i, v in enumerate(variables, 1) for s in (1, -1)}
        self.variables, self.sampled = len(variables), (2 << len(formula.sampled)) - 2
        renamed = ([number[literal] for literal in clause] for clause in formula.clauses)
        self.clauses, leaders = order.merged(self.variables, renamed)
        self.leaders = np.array(leaders[: len(formula.sampled)])
        self.scopes = [sum(1 << abs(literal) for literal in clause) for clause in self.clauses]
        self.holding = dict.fromkeys(number, 0)
        for i, clause in enumerate(self.clauses):
            for literal in clause:
                self.holding[literal] |= 1 << i
        self.touching = [0, *(self.holding[v] | self.holding[-v] for v in sorted(variables))]

        # Weights become chances, so that a variable which is left free contributes a factor of 1.
        own, logs = formula.log_weights(), np.zeros((len(formula.sampled), 2))
        np.add.at(
            logs, abs(self.leaders) - 1, np.where(self.leaders[:, None] > 0, own, own[:, ::-1])
        )
        # If both values of a leader have weight 0, the unit clauses already conflict.
        logs[np.isneginf(logs).all(1)] = 0
        totals = np.logaddexp.reduce(logs, axis=1, keepdims=True)
        self.logs, self.offset = logs - totals, float(totals.sum())
        self.log_of: dict[int, float] = {}
        for v, (zero, one) in enumerate(self.logs.tolist(), 1):
            self.log_of[-v], self.log_of[v] = zero, one
        self.nodes: list[tuple[Branch, ...]] = []
        self.node_logs: list[float] = []
        self.cache: dict[tuple[int, int], int | None] = {}
        self.rank: dict[int, int] = {}
        self.work = 0.0

    def run(self, work: int) -> Circuit:
        units = [literal for clause in self.clauses if len(clause) == 1 for literal in clause]
        everything = (2 << self.variables) - 2, (1 << len(self.clauses)) - 1
        root = None
        if all(self.clauses) and (left := self._propagate(list(units), *everything)):
            scopes = (set(_members(self.scopes[c] & left[0])) for c in _members(left[1]))
            self.rank, width = order.ranks(scopes, work)
            # Longer integers are slower.
            self.work = work / (1 + (self.variables + len(self.clauses)) / 20_000)
            self.work /= 10 if width > _WIDE else 1
            root = self._branch(units, *everything)
        if root is None:
            return Circuit([], np.exp(self.logs), self.leaders, -math.inf)
        self.nodes.append((root._replace(share=1.0),))
        return Circuit(self.nodes, np.exp(self.logs), self.leaders, root.share + self.offset)

    def _propagate(
        self, literals: list[int], free: int, live: int
    ) -> tuple[int, int, set[int]] | None:
        """The free variables, live clauses and true literals that follow; None on a conflict."""
        true = set()
        for literal in literals:
            if free >> abs(literal) & 1:
                true.add(literal)
                free, live = free ^ 1 << abs(literal), live & ~self.holding[literal]
                for c in _members(live & self.holding[-literal]):
                    if not (rest := self.scopes[c] & free):
                        return None
                    if rest.bit_count() == 1:
                        v = rest.bit_length() - 1
                        literals.append(v if v in self.clauses[c] else -v)
        self.work -= 3 * len(true) + 10
        return free, live, true

    def _branch(self, literals: list[int], free: int, live: int) -> Branch | None:
        """What is left once `literals` hold. For now its `share` is the log of its weight."""
        if not (left := self._propagate(literals, free, live)):
            return None
        fixed, (free, live, true) = free ^ left[0], left
        log, children = sum(self.log_of.get(literal, 0.0) for literal in true), []
        for part, clauses in self._parts(free, live):
            if (child := self._decide(part, clauses)) is None:
                return None
            free ^= part
            if part & self.sampled:
                log += self.node_logs[child]
                children.append(child)
        ones = sum(1 << literal for literal in true if literal > 0)
        fixed, ones, free = ((mask & self.sampled) >> 1 for mask in (fixed, ones, free))
        return Branch(log, fixed, ones, free, tuple(children))

    def _parts(self, free: int, live: int) -> list[tuple[int, int]]:
        """The connected parts, each as its variables and its clauses."""
        scopes, touching, parts = self.scopes, self.touching, []
        self.work -= live.bit_count()
        while live:
            before, part = live, scopes[live.bit_length() - 1] & free
            pending = part
            while pending:
                v = pending.bit_length() - 1
                pending ^= 1 << v
                if clauses := touching[v] & live:
                    live, reached = live ^ clauses, 0
                    while clauses:
                        c = clauses.bit_length() - 1
                        clauses ^= 1 << c
                        reached |= scopes[c]
                    reached &= free & ~part
                    part, pending = part | reached, pending | reached
            parts.append((part, before ^ live))
        return parts

    def _decide(self, free: int, live: int) -> int | None:
        """The node of one part; None if it has no solution."""
        if (free, live) in self.cache:
            return self.cache[free, live]
        if self.work < 0:
            raise _TooHardError
        # Sampled variables go first. A part without any needs only to have a solution.
        v = max(_members(free & self.sampled or free), key=self.rank.__getitem__)
        branches = []
        for literal in v, -v:
            if branch := self._branch([literal], free, live):
                branches.append(branch)
                if not free & self.sampled:
                    break
        self.cache[free, live] = len(self.nodes) if branches else None
        if branches:
            log = float(np.logaddexp.reduce([branch.share for branch in branches]))
            self.node_logs.append(log)
            self.nodes.append(tuple(b._replace(share=math.exp(b.share - log)) for b in branches))
        return self.cache[free, live]
