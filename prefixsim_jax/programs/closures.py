"""The Python objects that a function names, for what a trace cannot show of them."""

import contextlib
import dis
import functools
import inspect
import sys
import sysconfig
from collections import deque
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import jax
import numpy as np

_DEPTH, _ITEMS = 12, 1000
_JITTED = type(jax.jit(lambda: None))
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def named(function: Any) -> list[Any]:
    """Its closure, defaults and globals, and in turn theirs, their items and their attributes."""
    found, level = {id(function): function}, [function]
    for _ in range(_DEPTH):
        new = {id(part): part for x in level for part in _parts(x) if id(part) not in found}
        found.update(new)
        level = list(new.values())
    return list(found.values())


def names_a_jit(function: Any) -> bool:
    """Whether it names a user's jitted function. An inlined one leaves no mark in a trace."""
    return any(type(x) is _JITTED and not _is_skipped(x.__module__) for x in named(function))


def copies(function: Any) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each 64-bit NumPy array that it names, with the copy that JAX serves for it."""
    for x in named(function):
        if type(x) is np.ndarray and x.dtype in (np.float64, np.int64, np.uint64, np.complex128):
            yield from ((x, copy) for copy in jax.make_jaxpr(lambda x=x: x)().consts)


def _parts(x: Any) -> list[Any]:
    if isinstance(x, FunctionType):
        parts = [getattr(x, "__wrapped__", None), x.__defaults__, x.__kwdefaults__]
        for cell in x.__closure__ or ():
            with contextlib.suppress(ValueError):  # A cell may be empty.
                parts.append(cell.cell_contents)
        if _is_skipped(x.__globals__.get("__name__")):
            return parts
        return parts + list(_reads(x.__code__, x.__globals__))
    if inspect.isroutine(x) and hasattr(x, "__self__"):
        return [getattr(x, "__func__", None), x.__self__]
    if isinstance(x, functools.partial):
        return [x.func, x.args, x.keywords]
    if isinstance(x, dict | list | tuple | deque):
        return list(x.values() if isinstance(x, dict) else x) if len(x) <= _ITEMS else []
    if isinstance(x, type):
        return [] if _is_skipped(x.__module__) else [*vars(x).values(), *x.__bases__]
    if isinstance(x, ModuleType | jax.Array):
        return []
    slots = () if _is_skipped(type(x).__module__) else getattr(x, "__slots__", ())
    held = [getattr(x, name, None) for name in slots]
    return [*getattr(x, "__dict__", {}).values(), *held, type(x)]


def _reads(code: CodeType, scope: dict[str, Any]) -> Iterator[Any]:
    """The globals that code loads, and what it takes from those that are modules."""
    last = None
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL":
            yield (last := scope.get(step.argval))
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(last, ModuleType):
            yield (last := vars(last).get(step.argval))
        elif isinstance(step.argval, CodeType):
            yield from _reads(step.argval, scope)


def _is_skipped(module: str | None) -> bool:
    """Whether it is a library, whose globals a user does not change."""
    file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    return file.startswith(_INSTALLED) or (module or "").startswith(("prefixsim_jax", "builtins"))
