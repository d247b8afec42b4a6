"""Double precision for the checks that need it."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax


@contextmanager
def float64_on_cpu() -> Iterator[None]:
    """Turn on x64, and compute on the CPU: a TPU only emulates float64, and cannot bitcast it."""
    with jax.enable_x64(), jax.default_device(jax.local_devices(backend="cpu")[0]):
        yield
