"""The Python objects that a function names, for what a trace cannot show of them."""

import contextlib
import dis
import functools
import inspect
import sys
import sysconfig
from collections import ChainMap, deque
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

import jax
import numpy as np

_ITEMS = 1000
_JITTED = type(jax.jit(lambda: None))
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def named(function: Any) -> list[Any]:
    """Its closure, defaults and globals, and in turn theirs, their items and their attributes."""
    found, level = {id(function): function}, [function]
    while level:
        new = {id(part): part for x in level for part in _parts(x) if id(part) not in found}
        found.update(new)
        level = list(new.values())
    return list(found.values())


def is_users_jit(x: Any) -> bool:
    return type(x) is _JITTED and not _is_skipped(x.__module__)


def is_wide_array(x: Any) -> bool:
    """Whether it is a NumPy array that JAX converts, unless it runs with 64 bits."""
    return type(x) is np.ndarray and x.dtype in (np.float64, np.int64, np.uint64, np.complex128)


def _parts(x: Any) -> list[Any]:
    if isinstance(x, FunctionType):
        cells = dict(_cells(x))
        parts = [getattr(x, "__wrapped__", None), x.__defaults__, x.__kwdefaults__, *cells.values()]
        if _is_skipped(x.__globals__.get("__name__")):
            return parts
        return parts + list(_reads(x.__code__, ChainMap(cells, x.__globals__)))
    if isinstance(x, property):
        return [x.fget]
    if isinstance(x, staticmethod | classmethod):
        return [x.__func__]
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
    return [type(x), *_attributes(x)]


def _attributes(x: Any) -> Iterator[Any]:
    """Its dict and its slots, read without calling a `__getattr__`."""
    own = not _is_skipped(type(x).__module__)
    slots = inspect.getmembers(type(x), inspect.ismemberdescriptor) if own else []
    for name in ("__dict__", *dict(slots)):
        with contextlib.suppress(AttributeError):
            yield object.__getattribute__(x, name)


def _cells(function: FunctionType) -> Iterator[tuple[str, Any]]:
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # A cell may be empty.
            yield name, cell.cell_contents


def _reads(code: CodeType, scope: Mapping[str, Any]) -> Iterator[Any]:
    """The outer names that code loads, and what it takes from those that are modules.

    Its list of names will not do, since that cannot tell `jax.random` from the module `random`.
    """
    last = None
    for step in dis.get_instructions(code):
        if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
            yield (last := scope.get(step.argval))
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(last, ModuleType):
            yield (last := vars(last).get(step.argval))
        elif isinstance(step.argval, CodeType):
            yield from _reads(step.argval, scope)


def _is_skipped(module: str | None) -> bool:
    """Whether it is a library, whose globals a user does not change."""
    file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    return file.startswith(_INSTALLED) or (module or "").startswith(("prefixsim_jax", "builtins"))
