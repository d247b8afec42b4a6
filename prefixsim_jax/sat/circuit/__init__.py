"""A formula compiled to a decision circuit, which gives exact samples and the masses of events."""

from prefixsim_jax.sat.circuit.build import compile_formula
from prefixsim_jax.sat.circuit.queries import Circuit

__all__ = ["Circuit", "compile_formula"]
