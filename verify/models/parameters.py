"""Checks of the models' parameters."""

import math
from numbers import Integral

from prefixsim_jax.checks import is_traced


def check_count(name: str, value: int, low: int, high: float = math.inf) -> None:
    if not isinstance(value, Integral) or not low <= value <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be an integer {span}, got {value!r}")


def check_bias(name: str, value: float) -> None:
    """A traced value, such as a latent site of a larger model, is left to NumPyro's checks."""
    if not is_traced(value) and not 0 <= value <= 1:
        raise ValueError(f"{name} must be in [0, 1], got {value!r}")
