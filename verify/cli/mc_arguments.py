"""From the texts on an `mc` command line to the keywords of an experiment."""

from collections.abc import Mapping
from decimal import Decimal
from functools import cache, partial
from typing import Any

from verify.support import loading


def keywords(texts: Mapping[str, Any]) -> dict[str, Any]:
    """Each option that was given, parsed. A user's file is run once, however often it is named."""
    once = cache(loading.run_or_import)
    load = partial(loading.named, load=once, form="what to load as FILE.py:NAME")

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
        if number.as_tuple().exponent == 0:
            return int(number)
        return int(number) if abs(number) < 2**64 and number % 1 == 0 else float(number)
    except ArithmeticError:
        raise ValueError(f"--{name.replace('_', '-')} takes numbers, got {text!r}") from None
