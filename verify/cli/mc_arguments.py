"""From the texts on an `mc` command line to the keywords of an experiment."""

import sys
import traceback
from collections.abc import Mapping
from decimal import Decimal
from functools import reduce
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any


def keywords(texts: Mapping[str, Any]) -> dict[str, Any]:
    """Each option that was given, parsed. A user's file is run once, however often it is named."""
    files: dict[str, ModuleType] = {}

    def load(name: str) -> Any:
        file, _, attribute = name.rpartition(":")
        if not file or not attribute:
            raise ValueError(f"name what to load as FILE.py:NAME, got {name!r}")
        if file not in files:
            files[file] = _module(file)
        try:
            return reduce(getattr, attribute.split("."), files[file])
        except AttributeError:
            raise ValueError(f"{file} defines no {attribute!r}") from None

    def parse(name: str, text: Any) -> Any:
        match name:
            case "trial":
                return load(text)
            case "bounds" | "at_most" | "at_least" if _is_name(text):
                return load(f"{texts['trial'].rpartition(':')[0]}:{text}")
            case "bounds":
                return tuple(_number(name, item) for item in _items([text]))
            case "sweep":
                return _axes(text)
            case "family":
                return [{item: load(item)} if ":" in item else item for item in _items(text)]
            case "method":
                return _items(text)
        if isinstance(text, str):
            return _number(name, text)
        return [_number(name, item) for item in _items(text)]

    return {name: parse(name, text) for name, text in texts.items() if text is not None}


def user_files(texts: Mapping[str, Any]) -> list[str]:
    """The FILE.py of each FILE.py:NAME among the options."""
    names = [texts.get("trial") or "", *_items(texts.get("family") or [])]
    return [name.rpartition(":")[0] for name in names if ".py:" in name]


def _module(file: str) -> ModuleType:
    """Run FILE.py from its source, since cached bytecode can outlive a quick edit."""
    path = Path(file).absolute()
    folder = str(path.parent if file.endswith(".py") else Path.cwd())
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        if not file.endswith(".py"):
            return import_module(file)
        module = ModuleType(f"_trial_{path.stem}")
        module.__file__, sys.modules[module.__name__] = str(path), module
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        where = file + "".join(lines[-1:])
        raise ValueError(f"cannot load {where}: {type(error).__name__}: {error}") from error
    return module


def _axes(texts: list[str]) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {}
    for text in texts:
        name, _, values = text.partition("=")
        if not all(items := _items([values])):
            raise ValueError(f"--sweep takes NAME=VALUE,VALUE,..., got {text!r}")
        axes.setdefault(name.strip(), []).extend(map(_value, items))
    return axes


def _value(text: str) -> Any:
    """A number, a truth value or a word. As in Python, 1.0 is a float."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        number = _number("sweep", text)
    except ValueError:
        return text
    return float(number) if "." in text and "e" not in text.lower() else number


def _is_name(text: str) -> bool:
    return text.isidentifier() and text.lower() not in ("inf", "nan")


def _items(texts: list[str]) -> list[str]:
    return [item.strip() for text in texts for item in text.split(",")]


def _number(name: str, text: str) -> int | float:
    """1e9 and 1_000 are whole numbers too."""
    try:
        number = Decimal(text)
        return int(number) if abs(number) < 2**64 and number % 1 == 0 else float(number)
    except ArithmeticError:
        raise ValueError(f"--{name.replace('_', '-')} takes numbers, got {text!r}") from None
