"""The samples that `estimate_log_mass` takes, with and without `whole=True`.

    python benchmarks/log_mass.py

It prints a table of docs/benchmarks/estimators.md. The sampler is a NumPy function that really
draws every string, and the counts do not depend on the hardware.
"""

import jax
import numpy as np

import prefixsim_jax as ps

KEY = jax.random.key(0)


def sampler(n: int, p: float) -> ps.PythonOracle:
    """Independent bits, each a 1 with chance p."""
    rng = np.random.default_rng(0)

    def sample(prefix: tuple[int, ...], count: int) -> np.ndarray:
        x = rng.random((count, n), np.float32) < p
        x[:, : len(prefix)] = prefix
        return x

    return ps.PythonOracle(sample, n)


def main(n: int = 32, eps: float = 0.2) -> None:
    print("| chance of each edge | alpha | next bits | `whole=True` | ratio |")
    print("|--:|--:|--:|--:|--:|")
    for p, alpha in ((0.5, 1 / 3), (0.5, 0.05), (0.9, 0.05), (0.99, 0.05)):
        plain, whole = (
            ps.estimate_log_mass(KEY, sampler(n, p), np.ones(n), eps, alpha, whole=whole).samples
            for whole in (False, True)
        )
        costs = " | ".join(f"{samples * (eps / n) ** 2:.3g}" for samples in (plain, whole))
        print(f"| {p} | {alpha:.2g} | {costs} | {plain / whole:.1f} |")


if __name__ == "__main__":
    main()
