"""Plainer machine code, for programs that take longer to compile than to run."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax

_UNOPTIMISED = {"xla_backend_optimization_level": 0}


def plain_jit(f: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit` in half the compile time or less. It cannot be called under another `jit`."""
    return jax.jit(f, compiler_options=_options())


@cache
def _options() -> dict[str, Any]:
    options = _UNOPTIMISED | {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:  # Newer versions of XLA lack that option.
        return _UNOPTIMISED
    return options
