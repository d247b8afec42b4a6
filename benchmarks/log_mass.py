"""The samples that `estimate_log_mass` takes, with and without `whole=True`.

    python benchmarks/log_mass.py

It prints the tables of docs/benchmarks/estimators.md. The sampler is a NumPy function that really
draws every string, and the counts do not depend on the hardware.
"""

import jax
import numpy as np
from scipy import stats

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


def with_an_interval(n: int = 32, eps: float = 0.2) -> None:
    print("| chance of each edge | alpha | next bits | `whole=True` | ratio |")
    print("|--:|--:|--:|--:|--:|")
    for p, alpha in ((0.5, 1 / 3), (0.5, 0.05), (0.9, 0.05), (0.99, 0.05)):
        plain, whole = (
            ps.estimate_log_mass(KEY, sampler(n, p), np.ones(n), eps, alpha, whole=whole).samples
            for whole in (False, True)
        )
        costs = " | ".join(f"{samples * (eps / n) ** 2:.3g}" for samples in (plain, whole))
        print(f"| {p} | {alpha:.2g} | {costs} | {plain / whole:.1f} |")


def with_a_budget(n: int = 64, eps: float = 0.1, runs: int = 2000) -> None:
    """How often the value is within 1 ± eps when `max_samples` ends the run, on fair bits."""
    mu, x, unit = ps.Product(np.full(n, 0.5)), np.ones(n), (n / eps) ** 2
    print("\n| `whole` | samples | success |\n|---|--:|--:|")
    for whole, budget in ((False, 0.48), (False, 0.95), (True, 0.48)):

        def run(key: jax.Array, whole: bool = whole, cap: int = int(budget * unit)) -> ps.Estimate:
            return ps.estimate_log_mass(key, mu, x, eps, whole=whole, max_samples=cap)

        found = jax.jit(jax.vmap(run))(jax.random.split(KEY, runs))
        right = int((abs(np.expm1(found.value + n * np.log(2))) <= eps).sum())
        low, high = stats.binomtest(right, runs).proportion_ci(0.999)
        success = f"{right / runs:.3f} ({low:.3f} to {high:.3f})"
        print(f"| {whole} | {found.samples.mean() / unit:.3f} | {success} |")


if __name__ == "__main__":
    with_an_interval()
    with_a_budget()
