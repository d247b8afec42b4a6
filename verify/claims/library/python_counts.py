"""The counts that the oracles in Python and `MemoSimulation` return, past the size of a batch."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

import prefixsim_jax as ps
from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.library.chains import Chain, coin
from verify.claims.library.comparisons import Events, binomials, cells, same_chances, same_values
from verify.evidence.record import Evidence

CHAINS = {
    "bits": coin(0.625, 0.3, 2),
    "tokens": Chain(((0.2, 0.5, 0.3), (0.6, 0, 0.4), (0.1, 0.2, 0.7)), 2),
}
# A batch holds 2**20 tokens.
SIZES = 1, 7, 301, 2**19 + 37
# Five elements have the codes 000 to 100. The pairs (0, 0) to (1, 2) have 0 00 to 1 10.
INTERVAL = np.array([0.1, 0.2, 0.15, 0.3, 0.25])
SUBCUBE = np.array([[0.3, 0.1, 0.1], [0.1, 0.15, 0.25]])


class _Recorder:
    """A sampler of a chain's next tokens, which counts what it delivers under each prefix."""

    def __init__(self, chain: Chain, rng: np.random.Generator) -> None:
        self.chain, self.rng = chain, rng
        self.delivered: dict[tuple[int, ...], Any] = Counter()

    def __call__(self, prefix: tuple[int, ...], count: int) -> np.ndarray:
        tokens = self.rng.choice(len(law := self.chain.after(prefix)), count, p=law)
        self.delivered[prefix] += np.bincount(tokens, minlength=len(law))
        return tokens


@claim(
    "L.19",
    "Samplers in Python are counted exactly",
    r"`PythonOracle` returns the counts of the $m$ samples that its sampler delivered, and a node "
    r"of `MemoSimulation` holds their shares and is sampled by them. The hits of "
    r"`PythonNoisyOracle` and of a breakdown tree's `python_oracle` are $\mathrm{Bin}(m, p)$.",
    twin={"scale": 0.98},
    note="The twin claims chances that are 2% lower.",
)
def python_counts(ctx: Context, scale: float = 1) -> Iterator[Evidence]:
    cases: dict[str, tuple[Any, Any]] = {}
    events: Events = {}
    for kind, chain in CHAINS.items():
        for m in SIZES:
            name = f"{kind}, m = {m}"
            cases |= _answers(name, chain, m, ctx.rng())
            memo, masses = _simulation(chain, m, ctx.rng())
            cases[f"MemoSimulation of {name}"] = np.exp(memo.log_prob(chain.strings)), masses
            x = memo.sample(ctx.key(), ctx.size(2**10, 2**15))
            events |= cells(f"MemoSimulation of {name}:", x @ [len(chain.table), 1], masses)
    yield same_values("counts and masses", cases, 1e-12)

    samples = ctx.size(2**18, 2**21)
    for name, (oracle, p) in _indirect(ctx.rng()).items():
        # A tree compiles its code for each size of batch.
        for m in [samples] if name.endswith("Tree") else SIZES:
            runs = min(-(-samples // m), samples // 2**13)
            hits = np.array([oracle.hits((0,), 1, m) for _ in range(runs)])
            events |= binomials(f"{name}, m = {m}", hits, m, scale * p)
    yield same_chances("draws and hits", events, ctx.alpha())


def _answers(name: str, chain: Chain, m: int, rng: np.random.Generator) -> dict[str, Any]:
    """Each answer and m, beside what the sampler delivered for it."""
    sampler, tokens = _Recorder(chain, rng), range(len(chain.table))
    oracle = ps.PythonOracle(sampler, chain.n, len(tokens))
    questions: dict[str, Any] = {
        "histogram": (lambda: [*map(Counter(oracle.histogram((1,), m)).__getitem__, tokens)], ...),
        "hits": (lambda: oracle.hits((1,), 0, m), 0),
    }
    if len(tokens) == 2:
        questions["count"] = lambda: oracle.count((1,), m), 1
    cases = {}
    for question, (ask, token) in questions.items():
        answer, seen = ask(), sampler.delivered.pop((1,), np.zeros(len(tokens)))
        cases[f"{question} of {name}"] = np.append(answer, m), np.append(seen[token], seen.sum())
    return cases


def _simulation(chain: Chain, m: int, rng: np.random.Generator) -> tuple[Any, np.ndarray]:
    """A simulation that has visited every node, and the masses that its samples should give."""
    sampler, size = _Recorder(chain, rng), len(chain.table)
    memo = ps.MemoSimulation(ps.PythonOracle(sampler, chain.n, size), m=m)
    memo.log_prob(chain.strings)
    root, *nodes = (
        sampler.delivered.get(prefix, np.zeros(size)) / m for prefix in [(), *np.ndindex(size)]
    )
    return memo, (root[:, None] * nodes).ravel()


def _indirect(rng: np.random.Generator) -> dict[str, tuple[ps.PythonOracle, float]]:
    """Oracles that make their tokens from other answers, and the chance of a 1 after a 0."""

    def between(masses: np.ndarray, elements: np.ndarray) -> Any:
        def sample(low: Any, high: Any, count: int) -> np.ndarray:
            inside = ((elements >= low) & (elements <= high)).reshape(masses.size, -1).all(1)
            weights = masses.ravel() * inside
            return elements[rng.choice(masses.size, count, p=weights / weights.sum())]

        return sample

    def noisy(*answers: tuple[float, ...]) -> ps.PythonOracle:
        def either(prefix: tuple[int, ...], count: int) -> np.ndarray:
            return np.array(answers)[rng.integers(2, size=count)]

        return ps.PythonNoisyOracle(either, 2, len(answers[0]), seed=int(rng.integers(2**63)))

    interval = ps.IntervalTree(5).python_oracle(between(INTERVAL, np.arange(1, 6)))
    pairs = np.array(list(np.ndindex(SUBCUBE.shape)))
    subcube = ps.SubcubeTree(SUBCUBE.shape).python_oracle(between(SUBCUBE, pairs))
    return {
        "IntervalTree": (interval, INTERVAL[2:4].sum() / INTERVAL[:4].sum()),
        "SubcubeTree": (subcube, SUBCUBE[0, 2] / SUBCUBE[0].sum()),
        "PythonNoisyOracle of bits": (noisy((0.9, 0.1), (0.3, 0.7)), 0.4),
        "PythonNoisyOracle of tokens": (noisy((0.5, 0.1, 0.4), (0.1, 0.8, 0.1)), 0.45),
    }
