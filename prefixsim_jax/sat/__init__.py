"""CNF formulas: reading them, their samplers, and the distribution that those should have.

Reading needs nothing more. Solving, counting and the built-in samplers need the extra `sat`.
"""

from prefixsim_jax.sat.dimacs import read_dimacs
from prefixsim_jax.sat.engines import count_solutions
from prefixsim_jax.sat.formula import Formula
from prefixsim_jax.sat.program import command
from prefixsim_jax.sat.solvers import cmsgen, from_function, unigen
from prefixsim_jax.sat.targets import Target, target, uniform

__all__ = [
    "Formula",
    "Target",
    "cmsgen",
    "command",
    "count_solutions",
    "from_function",
    "read_dimacs",
    "target",
    "uniform",
    "unigen",
]
