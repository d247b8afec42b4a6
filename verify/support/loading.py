"""Loading a user's Python. Any failure is a `ValueError` that names the line and the cause."""

import hashlib
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from importlib import import_module
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any


def run_file(file: str | PathLike[str]) -> ModuleType:
    """Run a file afresh from its source, since cached bytecode can outlive a quick edit.

    It can import its neighbours, and its name hides no other module.
    """
    path = Path(file).absolute()
    try:
        source = path.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot load {file}: {error.strerror}") from error
    module = ModuleType(f"_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    _search_last(path.parent)
    with _naming_failure(file, path):
        exec(compile(source, path, "exec"), vars(module))
    return module


def run_or_import(source: str) -> ModuleType:
    """Run FILE.py afresh, or import MODULE, which is looked for in the current folder last."""
    if source.endswith(".py"):
        return run_file(source)
    _search_last(Path.cwd())
    return _import(source, source, _local(source))


def import_nearest(source: str) -> ModuleType:
    """Import FILE.py or MODULE under its own name, by which a child process can find it too.

    The file's folder, or else the current one, is searched first.
    """
    is_file = source.endswith(".py")
    path = Path(source).resolve() if is_file else _local(source)
    name = path.stem if is_file else source
    sys.path.insert(0, str(path.parent if is_file else Path.cwd()))
    meant = is_file or ("." not in name and path.is_file() and not Path(name).is_dir())
    if meant and not _leads_to(name, path):
        return run_file(source if is_file else path)  # Importing would give its namesake.
    return _import(name, source, path)


def named(name: str, load: Callable[[str], ModuleType], form: str) -> Any:
    """What `name`, as SOURCE:ATTRIBUTE, stands for. `form` tells the user how to write one."""
    source, _, attribute = name.rpartition(":")
    if not source or not attribute:
        raise ValueError(f"name {form}, got {name!r}")
    module = load(source)
    with _naming_failure(name, Path(getattr(module, "__file__", None) or "")):
        try:
            return reduce(getattr, attribute.split("."), module)
        except AttributeError:
            pass
    raise ValueError(f"cannot load {name}: {source} defines no {attribute!r}")


def _import(name: str, source: str, path: Path) -> ModuleType:
    with _naming_failure(source, path):
        return import_module(name)


def _local(module: str) -> Path:
    return Path.cwd() / f"{module.replace('.', '/')}.py"


def _leads_to(name: str, path: Path) -> bool:
    try:
        spec = None if "." in name else find_spec(name)
    except ValueError:  # A module of that name is loaded, and came from no file.
        return False
    return bool(spec and spec.origin and Path(spec.origin).resolve() == path.resolve())


def _search_last(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


@contextmanager
def _naming_failure(source: str | PathLike[str], path: Path) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines, words = [f.lineno for f in frames if f.filename == str(path)], str(error)
        if isinstance(error, SyntaxError) and error.filename == str(path):
            lines, words = [error.lineno], error.msg
        where = f", line {lines[-1]}" if lines else ""
        raise ValueError(f"cannot load {source}{where}: {type(error).__name__}: {words}") from error
