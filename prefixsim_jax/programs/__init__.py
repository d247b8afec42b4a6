"""The one way in which a user's JAX function is taken.

It is traced anew at each call of an entry point. What it closes over is data, and the traced
program is the key under which compiled code is found again.
"""

from prefixsim_jax.programs.program import Program, trace
from prefixsim_jax.programs.source import Source, current

__all__ = ["Program", "Source", "current", "trace"]
