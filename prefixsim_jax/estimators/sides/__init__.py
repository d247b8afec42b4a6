"""The inputs of an estimator behind one interface. Only here do JAX and Python inputs differ."""

from typing import Any

from prefixsim_jax.distributions.python import Masses
from prefixsim_jax.estimators.sides.base import Known, Side
from prefixsim_jax.estimators.sides.python import PythonKnown, PythonNoisySide, PythonSide
from prefixsim_jax.estimators.sides.traced import BinomialSide, JaxKnown, JaxSide, NoisySide
from prefixsim_jax.oracles.base import BinomialOracle, as_oracle
from prefixsim_jax.oracles.noisy import NoisyOracle, PythonNoisyOracle
from prefixsim_jax.oracles.python import PythonOracle
from prefixsim_jax.programs import current

__all__ = ["Known", "Masses", "Side", "as_known", "as_side"]


def as_side(source: Any) -> Side:
    """Access by samples to any oracle, or to a `Distribution`."""
    if isinstance(source, PythonOracle):
        return (PythonNoisySide if isinstance(source, PythonNoisyOracle) else PythonSide)(source)
    oracle = current(as_oracle(source))
    if isinstance(oracle, NoisyOracle):
        return NoisySide(oracle)
    # A subclass may count in its own way, so it is asked like any other oracle.
    return BinomialSide(oracle) if type(oracle) is BinomialOracle else JaxSide(oracle)


def as_known(source: Any) -> Known:
    """Access to the masses of a `Distribution` or `Masses`."""
    return PythonKnown(source) if isinstance(source, Masses) else JaxKnown(current(source))
