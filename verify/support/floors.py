"""The formulas of docs/proofs/lower-bound.md. The claims prove them in symbols; `mc` draws them."""

import math
from collections.abc import Callable
from typing import Any

from verify.support.parameters import real, whole


def one_bit(gap: Any, delta: Any) -> Any:
    """The most nats between two bits whose signs' means differ by `gap` (6.17/sharp/one-bit)."""
    return (gap * delta) ** 2 / (2 * (1 - delta**2))


def path_bits(delta: Any) -> Any:
    """The most bits on the path of x that a prefix sample holds on average (6.17/sharp/path)."""
    return 2 / (1 - delta)


def beta_bound(
    n: Any, eta: Any, failure: Any, a: Any, u: Any, secant: Any, sqrt: Callable[[Any], Any]
) -> Any:
    """The bound of 1.3/sharp, for a ≥ 1, 0 < u < π/2, eta ≥ artanh(eps) and secant ≥ 1/cos²(u)."""
    slope_squared = a**2 / ((a + 1) * (2 * a + 1))
    information = 4 * u**2 * (1 - (failure + 3 / sqrt(32 * a * n)) * secant)
    return (n / eta) ** 2 * slope_squared * information - n * (6 * a + 1) / 6


def least_to_estimate(n: int, eps: float, failure: float = 1 / 3) -> float:
    """The prefix samples that every estimator of masses needs on some input, in expectation.

    The estimator misses (1 ± eps)·mu(x) with chance at most `failure`, over its own randomness
    and a draw of x from mu. This is the bound of 1.3/sharp in floating point, with its two free
    parameters optimised. Any choice of them is valid, so a poor search could only lower it.
    """
    from scipy.optimize import minimize

    n, eta = whole(n, "n", 1), math.atanh(real(eps, "eps", 0, 1))
    failure, scale = real(failure, "failure", 0, 1), (n / eta) ** 2

    def loss(point: tuple[float, float]) -> float:
        a, u = math.exp(point[0]), point[1]
        return -beta_bound(n, eta, failure, a, u, 1 / math.cos(u) ** 2, math.sqrt) / scale

    start = max(math.log(scale ** (2 / 3) / n), 0.1), math.acos(math.sqrt(failure)) / 2
    found = minimize(loss, start, method="Nelder-Mead", bounds=[(0, 200), (0, 1.5707)])
    return max(0.0, float(-found.fun * scale))
