"""Keeping the integers of NumPy and JAX, which overflow silently, out of a verdict."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from fractions import Fraction
from numbers import Integral
from types import CellType, CodeType, FunctionType
from typing import Any


def call_unbounded(function: Callable[..., Any], arguments: Mapping[str, Any]) -> Any:
    """The call, on Python's integers. A result that still has a fixed width cannot be trusted."""
    arguments = _unbounded(dict(arguments))
    result = function(**arguments)
    if has_fixed_width(result) and isinstance(function, FunctionType):
        with suppress(Exception):  # Not all of NumPy works on Python's integers.
            return _rebound(function)(**arguments)
    return result


def has_fixed_width(x: object) -> bool:
    parts = (x.numerator, x.denominator) if isinstance(x, Fraction) else (x,)
    return any(isinstance(part, Integral) and hasattr(part, "dtype") for part in parts)


def _unbounded(x: Any) -> Any:
    """x with Python's integers in place of those of NumPy and JAX."""
    if isinstance(x, Fraction):
        return Fraction(int(x.numerator), int(x.denominator)) if has_fixed_width(x) else x
    if isinstance(x, dict | list | tuple | set | frozenset):
        before = list(x.items() if isinstance(x, dict) else x)
        after = [_unbounded(item) for item in before]
        if all(a is b for a, b in zip(before, after, strict=True)):
            return x
        return dict(after) if isinstance(x, dict) else getattr(x, "_make", type(x))(after)
    if getattr(getattr(x, "dtype", None), "kind", None) in ("i", "u", "O"):
        import numpy as np

        return np.frompyfunc(_unbounded, 1, 1)(np.asarray(x).astype(object))
    return x


def _rebound(function: FunctionType) -> FunctionType:
    """A copy that reads Python's integers from its globals, its closure and its defaults."""
    scope, code = function.__globals__, function.__code__
    scope = scope | {name: _unbounded(scope[name]) for name in _names(code) & scope.keys()}
    cells = tuple(CellType(_unbounded(cell.cell_contents)) for cell in function.__closure__ or ())
    copy = FunctionType(code, scope, None, _unbounded(function.__defaults__), cells)
    copy.__kwdefaults__ = _unbounded(function.__kwdefaults__)
    return copy


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(c) for c in code.co_consts if isinstance(c, CodeType)))
