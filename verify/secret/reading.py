"""From a simulator's floats to exact fractions.

A double that lies within a few roundings of a fraction with a small denominator stands for that
fraction. Only 0 stands for 0, and only 1 for 1. Any other double is known only roughly, and then
no verdict of exact agreement can follow.
"""

import math
import struct
from fractions import Fraction
from functools import cache

DENOMINATOR = 10**5
ROUNDING = 2.0**-50
# Rough logs this close are taken for one mass, and no smaller gap than the second refutes.
_ALIKE, ROUGH_GAP = 1e-12, 1e-10


class FloatReader:
    """Reads the floats of one comparison. `rough` names the first that stood for no fraction."""

    def __init__(self) -> None:
        self.rough: str | None = None
        self._masses: dict[float, tuple[int, int]] = {}

    def mass(self, log_mass: float) -> tuple[int, int]:
        """The mass as a pair of integers, since those hash quickly."""
        if log_mass not in self._masses:
            exact = _mass(log_mass)
            found = self._roughly(log_mass) if exact is None else exact
            self._masses[log_mass] = found.as_integer_ratio()
        return self._masses[log_mass]

    def chance(self, p: Fraction | float) -> Fraction:
        if not 0 <= p <= 1:
            raise ValueError(f"rng.binomial needs a chance in [0, 1], got {p}")
        if not isinstance(p, float):
            return Fraction(p)
        if (exact := read_chance(p)) is None:
            self.rough = self.rough or f"the chance {p!r}"
        return Fraction(p) if exact is None else exact

    def _roughly(self, log_mass: float) -> Fraction:
        if log_mass > -math.log(DENOMINATOR) and _is_single(log_mass):
            raise ValueError(f"the log mass {log_mass!r} is a float32; compute it in float64")
        self.rough = self.rough or f"the mass exp({log_mass!r})"
        simple = _simple(math.exp(log_mass))
        if simple and abs(math.log(simple) - log_mass) < _ALIKE:
            return simple
        alike = (mass for log, mass in self._masses.items() if abs(log - log_mass) < _ALIKE)
        # No float is as small as some masses, and they must not be read as 0.
        return Fraction(*next(alike, max(math.exp(log_mass), math.ulp(0)).as_integer_ratio()))


def read_mass(log_mass: float) -> Fraction:
    """The fraction whose natural log this is."""
    if (exact := _mass(log_mass)) is None:
        raise ValueError(
            f"the mass exp({log_mass!r}) is no fraction with a denominator up to {DENOMINATOR:,}; "
            "compute its log in float64"
        )
    return exact


@cache
def read_chance(p: float) -> Fraction | None:
    simple = _simple(p)
    return simple if abs(p - simple) <= ROUNDING * (0 < simple < 1) else None


@cache
def _mass(log_mass: float) -> Fraction | None:
    if not log_mass < _ALIKE:
        raise ValueError(f"a simulator must give the natural log of a mass, got {log_mass}")
    if log_mass in (0, -math.inf):
        return Fraction(log_mass == 0)
    simple = _simple(math.exp(log_mass))
    near = 0 < simple < 1 and abs(math.log(simple) - log_mass) <= ROUNDING * (1 - log_mass)
    return simple if near else None


def _simple(x: float) -> Fraction:
    return Fraction(x).limit_denominator(DENOMINATOR)


def _is_single(x: float) -> bool:
    return struct.unpack("f", struct.pack("f", x))[0] == x and abs(x) > _ALIKE
