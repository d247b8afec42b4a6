"""Keeping the integers of NumPy and JAX, which overflow silently, out of a verdict."""

from fractions import Fraction
from numbers import Integral
from typing import Any


def has_fixed_width(x: object) -> bool:
    parts = (x.numerator, x.denominator) if isinstance(x, Fraction) else (x,)
    return any(isinstance(part, Integral) and hasattr(part, "dtype") for part in parts)


def unbounded(x: Any) -> Any:
    """x with Python's integers in place of those of NumPy and JAX."""
    if isinstance(x, Fraction):
        return Fraction(int(x.numerator), int(x.denominator)) if has_fixed_width(x) else x
    if isinstance(x, dict | list | tuple | set | frozenset):
        before = list(x.items() if isinstance(x, dict) else x)
        after = [unbounded(item) for item in before]
        if all(a is b for a, b in zip(before, after, strict=True)):
            return x
        return dict(after) if isinstance(x, dict) else getattr(x, "_make", type(x))(after)
    if getattr(getattr(x, "dtype", None), "kind", None) in ("i", "u", "O"):
        import numpy as np

        return np.frompyfunc(unbounded, 1, 1)(np.asarray(x).astype(object))
    return x
