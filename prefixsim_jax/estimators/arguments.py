"""Checks of the numbers that set up a run. All of them are static."""

import numbers
from typing import Any

from prefixsim_jax import checks
from prefixsim_jax.estimators.stopping import StoppingRule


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


def thresholds(near: Any, far: Any) -> StoppingRule:
    """A decision's stopping rule. An interval of its half-width always decides."""
    near, far = _threshold(near, "near"), _threshold(far, "far")
    if not far - near >= 2e-6:
        raise ValueError(f"near must lie below far by at least 2e-6, got {near} and {far}")
    return StoppingRule((far - near) / 2, near, far)


def _threshold(value: Any, name: str) -> float:
    if isinstance(value, numbers.Real) and not 0 < float(value) < 1:
        if value not in (0, 1):
            raise ValueError(f"{name} must lie between 0 and 1, got {value}")
        return float(value)
    return fraction(value, name)
