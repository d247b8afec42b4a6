"""What an estimator returns, and what all of them check first."""

import numbers
from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from prefixsim_jax import checks
from prefixsim_jax.oracles.cost import Count
from prefixsim_jax.oracles.python import SamplerError
from prefixsim_jax.pytree import Pytree


class Estimate(Pytree):
    """A value, an interval that misses the truth with probability at most alpha, and the cost.

    The interval is a finite-sample guarantee, bias included, however the run ended. Under `jit`,
    all three numbers are NaN if a marginal or a sampler was invalid.
    """

    static = ("method",)

    def __init__(
        self, value: Array, low: Array, high: Array, samples: Count, bits: Count, method: str
    ) -> None:
        self.value, self.low, self.high, self.method = value, low, high, method
        self._samples, self._bits = samples, bits

    @classmethod
    def of(cls, interval: Any, samples: Count | int, bits: Count | int, method: str) -> Self:
        """From a value and two ends in either array library, and two exact numbers."""
        value, low, high = (jnp.asarray(number, float) for number in interval)
        samples, bits = (n if isinstance(n, Count) else Count(n) for n in (samples, bits))
        return cls(value, low, high, samples, bits, method)

    @property
    def samples(self) -> Any:
        """Prefix conditional samples spent: an exact integer, or a rounded float while traced."""
        return self._samples.value

    @property
    def bits(self) -> Any:
        """The bits or tokens that those samples generated."""
        return self._bits.value

    def __repr__(self) -> str:
        names = "value", "low", "high", "samples", "bits"
        fields = ", ".join(f"{name}={getattr(self, name)!s}" for name in names)
        return f"Estimate({fields}, method={self.method!r})"


class PartialEstimateError(SamplerError):
    """A sampler failed midway. `estimate` is valid, and counts every sample paid for."""

    def __init__(self, message: str, estimate: Estimate) -> None:
        super().__init__(message, estimate)
        self.estimate = estimate

    def __str__(self) -> str:
        return str(self.args[0])


def fraction(value: Any, name: str) -> float:
    """A concrete number strictly between 0 and 1."""
    if checks.is_traced(value):
        raise TypeError(f"{name} sets the sample sizes, so it cannot be traced; make it static")
    if not isinstance(value, numbers.Real) and getattr(value, "shape", None) != ():
        raise TypeError(f"{name} must be a number, got {value!r:.60}")
    if not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {value}")
    return float(value)


def accuracy(eps: Any) -> float:
    if fraction(eps, "eps") < 1e-6:
        raise ValueError(f"eps must be at least 1e-6, got {eps}")
    return float(eps)


def sample_limit(value: Any, name: str) -> int | None:
    """A number of samples, which may be written as 1e7."""
    if value is None:
        return None
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return checks.positive_int(value, name)
