"""Distributions whose masses come from a Python function."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from prefixsim_jax import checks
from prefixsim_jax.oracles.python import SamplerError


class Masses:
    """A distribution over {0,1}^n that can be evaluated but not sampled. Not traceable.

    `log_prob(x)` is any Python function from an array of shape (k, n) to the k natural logs of
    the masses, -inf outside the support. The masses of all strings must add up to 1.
    """

    def __init__(self, log_prob: Callable[[np.ndarray], ArrayLike], n: int) -> None:
        if not callable(log_prob):
            raise TypeError(f"log_prob must be a function, got {type(log_prob).__name__}")
        self._log_prob, self.n = log_prob, checks.positive_int(n, "n")

    def log_prob(self, x: ArrayLike) -> np.ndarray:
        """The function's checked answer for `x`, of shape (k, n)."""
        strings = np.array(checks.strings(x, self.n), np.int32)
        try:
            logs = np.asarray(self._log_prob(strings), float)
        except Exception as error:
            raise SamplerError(f"log_prob raised {type(error).__name__}: {error}") from error
        if logs.shape != strings.shape[:-1]:
            raise SamplerError(f"log_prob returned shape {logs.shape}, not {strings.shape[:-1]}")
        if not (logs <= 1e-6).all():
            raise SamplerError(f"log_prob returned {logs.max()}, which is not the log of a mass")
        return logs
