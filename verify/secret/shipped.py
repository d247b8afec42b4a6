"""The library's own simulators, with their draws handed to the enumeration.

The code is compiled unchanged. Only its two sources of randomness, the oracle's `binomial` and
the simulation's `flip`, call back. Each draw is named by the key that the code passed, so code that
reuses a key gets dependent draws here too.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import prefixsim_jax as ps
from prefixsim_jax.distributions.tree import TokenTree
from verify.evidence.enumeration import Cells, Chance, binomial_cells, law
from verify.secret.constraint import Secret
from verify.secret.reading import read_chance, read_mass
from verify.secret.tree import Bits
from verify.secret.world import EnumeratedOracle, World
from verify.support.compiling import plain_jit
from verify.support.precision import float64_on_cpu

ASSUMPTIONS = (
    "distinct keys give independent draws",
    "the binomial kernel and the coin have their laws, which the test suite checks",
)


def memoised(oracle: EnumeratedOracle, m: int) -> ps.MemoSimulation:
    return ps.MemoSimulation(oracle, m=m)


class Keyed:
    """`ps.simulate` as a `Simulator`. Each sample request gets a key of its own."""

    def __init__(self, oracle: EnumeratedOracle, m: int) -> None:
        self._chance, self._code, self._samples = oracle.chance, _code(oracle.world), 0

    def query(self, x: Bits) -> float:
        return self._code.run(self._chance, "query", x)

    def draw(self, rng: Any) -> tuple[Bits, float]:
        self._samples += 1
        return self._code.run(self._chance, "sample", self._samples)


@cache
def eager(world: World) -> Secret:
    """The law of the tree that `ps.learn` returns."""

    def learn(chance: Chance) -> Any:
        log_masses = _code(world).run(chance, "learn", tuple(world.strings))
        masses = (read_mass(log_mass).as_integer_ratio() for log_mass in log_masses)
        return tuple(zip(world.strings, masses, strict=True))

    return law(learn)


@dataclass
class _Trace:
    """What a pure function does after some draws: one more draw, or return."""

    draw: tuple[Cells, Hashable] | None = None
    after: dict[int, "_Trace"] = field(default_factory=dict)
    result: Any = None


class _Code:
    """Runs each request once for each outcome of its draws; being pure, it would only repeat."""

    def __init__(self, world: World) -> None:
        self._traces: dict[Hashable, _Trace] = {}
        with float64_on_cpu():
            self._input = _distribution(world), jnp.asarray(world.m)

    def run(self, chance: Chance, program: str, argument: Hashable) -> Any:
        trace = root = self._traces.get((program, argument)) or _Trace()
        while trace.draw:
            trace = trace.after.get(chance.draw(*trace.draw)) or _Trace()
        if trace.result is not None:
            return trace.result
        trace = self._traces[program, argument] = root

        def ask(cells: Cells, key: bytes) -> int:
            nonlocal trace
            trace.draw = cells, key
            value = chance.draw(*trace.draw)
            trace = trace.after.setdefault(value, _Trace())
            return value

        _ASK[:] = [ask]
        with float64_on_cpu():
            found = _compiled(_PROGRAMS[program])(*self._input, np.asarray(argument))
            result = jax.tree.map(lambda leaf: leaf.tolist(), found)
        trace.result = result
        return result


_code = cache(_Code)

# Where the running program's draws go.
_ASK: list[Callable[[Cells, bytes], int]] = []


def _distribution(world: World) -> ps.Distribution:
    rows = np.array(world.rows, float)
    if world.vocabulary == 2:
        return ps.MarginalTree(rows[:, 1])
    return TokenTree(jnp.asarray(rows), world.n)


def _drawn(key: Array, m: Array, p: Array) -> Array:
    """A binomial from the enumeration. All goes as words, which no thread's precision can round."""
    words = jax.random.key_data(key), jax.lax.bitcast_convert_type(p, jnp.uint32), m[None]
    question = jnp.concatenate([word.astype(jnp.uint32) for word in words])
    answer = jax.ShapeDtypeStruct((), jnp.int32)
    return jax.pure_callback(_answer, answer, question, vmap_method="broadcast_all")


def _answer(questions: Array) -> np.ndarray:
    def one(question: np.ndarray) -> int:
        m, p = int(question[4]), question[2:4].view(np.float64).item()
        if not m:
            return 0
        if (chance := read_chance(p)) is None:
            raise ValueError(f"the library drew with the chance {p!r}, which is no simple fraction")
        return _ASK[0](binomial_cells(m, chance), question[:2].tobytes())

    rows = np.ascontiguousarray(questions)
    return np.array([one(row) for row in rows.reshape(-1, 5)], np.int32).reshape(rows.shape[:-1])


class _Oracle(ps.BinomialOracle):
    def binomial(self, key: Array, m: Array, miss: Array, hit: Array) -> Array:
        return _drawn(key, m, hit).astype(int)


class _Simulation(ps.Simulation):
    def flip(self, key: Array, zero: Array, one: Array) -> Array:
        return _drawn(key, jnp.int32(1), one)


def _lazy(mu: ps.Distribution, m: Array) -> _Simulation:
    return _Simulation(jax.random.key(0), _Oracle(mu), m)


_PROGRAMS: dict[str, Callable[..., Any]] = {
    "query": lambda mu, m, x: _lazy(mu, m).log_prob(x),
    "sample": lambda mu, m, seed: _lazy(mu, m).sample_and_log_prob(jax.random.key(seed)),
    "learn": lambda mu, m, x: ps.learn(jax.random.key(0), _Oracle(mu), m=m).log_prob(x),
}
# Worlds of one size share a compiled program.
_compiled = cache(plain_jit)
