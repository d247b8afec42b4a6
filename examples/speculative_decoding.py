"""Is a speculative decoder lossless? Judged from its samples and its target's samples alone.

A cheap draft model proposes a token from its top few. The target accepts it with the chance
target/draft, and otherwise draws from what is left over, so that the output has the target's law.
The faulty decoder divides by the draft's probability from before the cut to the top few.

Usage: python examples/speculative_decoding.py [PLOT.png]
"""

import sys
from collections.abc import Callable

import jax
import numpy as np
from matplotlib.figure import Figure
from scipy.special import softmax

import prefixsim_jax as ps

VOCABULARY, TOP, LENGTHS = 12, 4, (1, 2, 4, 8)
# From the previous token and a count, to that many independent next tokens.
Decoder = Callable[[int, int], np.ndarray]

rng = np.random.default_rng(0)
_logits = 1.5 * rng.normal(size=(VOCABULARY, VOCABULARY))
# Row i is the law of the token after token i.
TARGET = softmax(_logits, axis=1)
DRAFT = softmax(0.7 * _logits + 0.5 * rng.normal(size=_logits.shape), axis=1)
PROPOSAL = np.where(np.argsort(np.argsort(-DRAFT)) < TOP, DRAFT, 0)
PROPOSAL /= PROPOSAL.sum(1, keepdims=True)


def plain(previous: int, count: int) -> np.ndarray:
    return rng.choice(VOCABULARY, count, p=TARGET[previous])


def speculative(believed: np.ndarray) -> Decoder:
    """A decoder that takes `believed` for the law of its proposals."""

    def decode(previous: int, count: int) -> np.ndarray:
        target, draft = TARGET[previous], believed[previous]
        proposed = rng.choice(VOCABULARY, count, p=PROPOSAL[previous])
        accepted = rng.random(count) < target[proposed] / draft[proposed]
        rest = np.maximum(target - draft, 0)
        return np.where(accepted, proposed, rng.choice(VOCABULARY, count, p=rest / rest.sum()))

    return decode


DECODERS = {"correct": speculative(PROPOSAL), "stale draft probability": speculative(DRAFT)}


def oracle(decode: Decoder, n: int) -> ps.PythonOracle:
    return ps.PythonOracle(
        lambda prefix, count: decode(prefix[-1] if prefix else 0, count), n, VOCABULARY
    )


def distance(name: str, n: int, eps: float = 0.05, alpha: float = 0.05) -> ps.Estimate:
    """Between a decoder's first n tokens and the target's."""
    sides = oracle(DECODERS[name], n), oracle(plain, n)
    return ps.estimate_tv(jax.random.key(n), *sides, eps, alpha)


def main(path: str = "speculative_decoding.png") -> None:
    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes = figure.subplots()
    print("| decoder | tokens | distance | 95% interval | samples |\n|---|---|---|---|---|")
    for name in DECODERS:
        found = [distance(name, n) for n in LENGTHS]
        value, low, high = np.array([[each.value, each.low, each.high] for each in found]).T
        axes.errorbar(
            LENGTHS, value, [value - low, high - value], marker="o", capsize=3, label=name
        )
        for n, each in zip(LENGTHS, found, strict=True):
            interval = f"[{each.low:.3f}, {each.high:.3f}]"
            print(f"| {name} | {n} | {each.value:.3f} | {interval} | {each.samples:.1e} |")
    axes.set(xlabel="tokens compared, from the start", ylabel="distance from the target", ylim=0)
    axes.set_title("Two speculative decoders, with 95% intervals")
    axes.legend()
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:2])
