"""What a user's sampler can do wrong."""

from collections.abc import Callable
from typing import Any

import numpy as np


class SamplerError(RuntimeError):
    """A user's sampler raised, or returned something that is not a conditional sample."""


class RepeatError(SamplerError):
    """A sampler's samples depend on each other, so nothing that was computed from them is valid."""


def checked_call(
    name: str, shape: tuple[int, ...], f: Callable[..., Any], *args: Any
) -> np.ndarray:
    """A user's `f(*args)` as floats of this shape, or a `SamplerError` that begins with `name`."""
    try:
        result = np.asarray(f(*args), float)
    except Exception as error:
        raise SamplerError(f"{name} raised {type(error).__name__}: {error}") from error
    if result.shape != shape:
        raise SamplerError(f"{name} returned shape {result.shape}, not {shape}")
    return result
