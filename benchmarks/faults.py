"""The tokens that `ps.audit` takes to find each fault, beside the limit and two classical tests.

Usage: python benchmarks/faults.py [--runs 21] [--named 5] [--honest 200] [WORD ...]

No test at the level alpha does with much fewer than ln(1/alpha)/KL tokens. The audit's figure is
the median at which it stops. The others' is the fixed size that rejects in half of the runs.
"""

import argparse
import math
from collections.abc import Iterator, Sequence

import numpy as np
from decoders import Fault, Zipf
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import xlogy

import prefixsim_jax as ps

ALPHA, MOST, NAMING = 0.01, 8192, 2048
SIZES = np.unique(np.geomspace(2, MOST, 60).astype(int))


def until_rejected(x: np.ndarray, model: ps.PythonModel, fault: Fault) -> float:
    seen: list[ps.Audit] = []

    def rows() -> Iterator[np.ndarray]:
        yield from (row for row in x if not (seen and seen[-1].rejected))

    found = ps.audit(rows(), model, suspects=fault.suspects, progress=seen.append, batch_size=8)
    return found.rejected_at or math.inf


class Classical:
    """The z test of the mean log chance, and Kolmogorov and Smirnov's of the mass above a token."""

    def __init__(self, language: Zipf) -> None:
        self.language, q, order = language, language.q, np.argsort(-language.q, 1)
        self.mean = xlogy(q, q).sum(1)
        self.variance = (q * np.log(q) ** 2).sum(1) - self.mean**2
        sums = np.take_along_axis(q, order, 1).cumsum(1)
        self.up_to = np.take_along_axis(sums, np.argsort(order, 1), 1)

    def z(self, x: np.ndarray) -> np.ndarray:
        """Whether it rejects after each number of tokens."""
        at, x = self.language.contexts(x)[:, :-1].ravel(), x.ravel()
        excess = (np.log(self.language.q[at, x]) - self.mean[at]).cumsum()
        return np.abs(excess) > stats.norm.isf(ALPHA / 2) * np.sqrt(self.variance[at].cumsum())

    def ks(self, x: np.ndarray, rng: np.random.Generator) -> list[bool]:
        """Whether it rejects at each of the `SIZES`."""
        at, x = self.language.contexts(x)[:, :-1].ravel(), x.ravel()
        uniforms = self.up_to[at, x] - rng.random(len(x)) * self.language.q[at, x]
        sizes = SIZES[len(x) >= SIZES]
        return [stats.kstest(uniforms[:k], "uniform", method="asymp").pvalue < ALPHA for k in sizes]


def half_power(rejects: Sequence[ArrayLike]) -> float:
    enough = np.mean(rejects, 0) >= 0.5
    return SIZES[enough.argmax()] if enough.any() else math.inf


def naming(found: ps.Audit, fault: Fault) -> str:
    """Whether all causes are named, or only some, or none; or a false one, or a range misses."""
    for name, span in found.causes.items():
        if name not in fault.causes and name != "other" and name not in found.candidates:
            return "wrong"
        setting = fault.causes.get(name)
        if span and setting and not span[0] <= setting <= span[1]:
            return "wrong"
    hits = found.causes.keys() & fault.causes.keys()
    return "all" if hits == fault.causes.keys() else "some" if hits else "none"


def shown(tokens: float | None) -> str:
    return "" if tokens is None else f"over {MOST:,}" if tokens > MOST else f"{tokens:,.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--runs", type=int, default=21)
    parser.add_argument("--named", type=int, default=5)
    parser.add_argument("--honest", type=int, default=200)
    parser.add_argument("--verbose", action="store_true")
    args, language = parser.parse_args(), Zipf()
    model, classical, n = language.model(), Classical(language), language.n
    print(f"| fault | limit | audit | z | KS | causes from {NAMING:,} tokens |")
    print("|---|--:|--:|--:|--:|---|")
    for name, make in language.faults().items():
        if args.words and not any(word in name for word in args.words):
            continue
        fault, rng = make(), np.random.default_rng(1)
        runs = [fault.decode(rng, MOST // n) for _ in range(args.runs)]
        limit = fault.kl and math.ceil(math.log(1 / ALPHA) / fault.kl)
        ours = np.median([until_rejected(x, model, fault) for x in runs])
        z = half_power([classical.z(x)[SIZES - 1] for x in runs])
        ks = half_power([classical.ks(x, rng) for x in runs])
        audits = [
            ps.audit(x[: NAMING // n], model, suspects=fault.suspects) for x in runs[: args.named]
        ]
        grades = zip(
            *np.unique([naming(a, fault) for a in audits], return_counts=True), strict=True
        )
        figures = " | ".join(map(shown, (limit, ours, z, ks)))
        print(f"| {name} | {figures} | {', '.join(f'{g} {k}' for g, k in grades)} |", flush=True)
        if args.verbose:
            print(*((found.causes, found.candidates) for found in audits), sep="\n")

    right, rng = language.by_settings(), np.random.default_rng(2)
    runs = [right.decode(rng, 1024 // n) for _ in range(args.honest)]
    alarms = {
        "audit": sum(ps.audit(x, model).rejected for x in runs),
        "z, looked at once": sum(int(classical.z(x)[-1]) for x in runs),
        "z, after each token": sum(int(classical.z(x).any()) for x in runs),
    }
    print(f"\nFalse alarms in {args.honest} runs of 1,024 tokens: {alarms}")


if __name__ == "__main__":
    main()
