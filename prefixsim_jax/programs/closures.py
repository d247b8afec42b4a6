"""The Python objects that a function names, for what a trace cannot show of them."""

import contextlib
import functools
import sys
import sysconfig
from collections.abc import Iterator
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import jax
import numpy as np

_DEPTH, _ITEMS = 12, 1000
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def named(function: Any) -> list[Any]:
    """Its closure, defaults and globals, and in turn theirs, their items and their attributes."""
    found, level = {id(function): function}, [function]
    for _ in range(_DEPTH):
        new = {id(part): part for x in level for part in _parts(x) if id(part) not in found}
        found.update(new)
        level = list(new.values())
    return list(found.values())


def narrowed(function: Any) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each NumPy array that it names, with the copy that JAX serves for it, if that is narrower."""
    for x in named(function):
        numbers = type(x) is np.ndarray and x.dtype.kind in "iufc"
        if numbers and jax.dtypes.canonicalize_dtype(x.dtype) != x.dtype:
            yield from ((x, copy) for copy in jax.make_jaxpr(lambda x=x: x)().consts)


def _parts(x: Any) -> list[Any]:
    if isinstance(x, FunctionType):
        parts = [getattr(x, "__wrapped__", None), x.__defaults__, x.__kwdefaults__]
        for cell in x.__closure__ or ():
            with contextlib.suppress(ValueError):  # A cell may be empty.
                parts.append(cell.cell_contents)
        if _is_skipped(x.__globals__.get("__name__")):
            return parts
        names = _names(x.__code__)
        parts += [x.__globals__.get(name) for name in names]
        modules = [m for m in parts if isinstance(m, ModuleType) and not _is_skipped(m.__name__)]
        return parts + [vars(module).get(name) for module in modules for name in names]
    if isinstance(x, MethodType):
        return [x.__func__, x.__self__]
    if isinstance(x, functools.partial):
        return [x.func, x.args, x.keywords]
    if isinstance(x, dict | list | tuple):
        return list(x.values() if isinstance(x, dict) else x) if len(x) <= _ITEMS else []
    if isinstance(x, type):
        return [] if _is_skipped(x.__module__) else [*vars(x).values(), *x.__bases__]
    if isinstance(x, ModuleType | jax.Array):
        return []
    return [*getattr(x, "__dict__", {}).values(), type(x)]


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _is_skipped(module: str | None) -> bool:
    """Whether it is a library, whose globals a user does not change."""
    file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    return file.startswith(_INSTALLED) or (module or "").startswith(("prefixsim_jax", "builtins"))
