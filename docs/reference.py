"""Writes the reference pages from signatures and docstrings: `python docs/reference.py`."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

PAGES = {
    "api.md": ("The library's reference", {"prefixsim_jax": "ps", "prefixsim_jax.sat": "sat"}),
    "api-verify.md": ("The verifier's reference", {"verify": "verify", "verify.montecarlo": "mc"}),
}
_SECTION = re.compile(r"^(Args|Attributes|Returns|Raises|Yields):\n((?:(?:    .*)?\n?)+)", re.M)


def page(title: str, modules: dict[str, str]) -> str:
    parts = [
        f"# {title}",
        "The names on this page are the supported ones, and other modules are private. "
        "`python docs/reference.py` writes the page from the docstrings.",
    ]
    for path, short in modules.items():
        module = import_module(path)
        names = sorted(module.__all__, key=str.lower)
        parts.append(f"## {path}")
        for name in names:
            parts += _entry(f"{short}.{name}", getattr(module, name))
    return "\n\n".join(filter(None, parts)) + "\n"


def _entry(name: str, thing: Any) -> Iterator[str]:
    yield f"### {name}"
    own = not inspect.isclass(thing) or _ours(thing.__init__) or hasattr(thing, "_fields")
    if callable(thing) and (own or hasattr(thing, "__dataclass_fields__")):
        yield f"```\n{_signature(name, thing)}\n```"
    if inspect.isclass(thing) and (bases := [b.__name__ for b in thing.__bases__ if _public(b)]):
        yield f"A kind of `{bases[0]}`."
    yield _markdown(inspect.getdoc(thing) or "")
    if inspect.isclass(thing):
        yield "\n".join(_members(thing))


def _members(cls: type) -> Iterator[str]:
    """The class's own documented methods and properties, as a list."""
    for name, member in vars(cls).items():
        method = getattr(cls, name, None)
        described = isinstance(member, property) or (callable(method) and _ours(method))
        if described and not name.startswith("_") and method.__doc__:
            call = name if isinstance(member, property) else _signature(name, method, 10**6)
            text = _markdown(inspect.cleandoc(method.__doc__))
            yield f"- `{call}`\n{textwrap.indent(text, '  ')}"


def _signature(name: str, function: Any, width: int = 96) -> str:
    """Names and defaults. The docstring gives the types, as shapes."""
    signature = inspect.signature(function)
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in signature.parameters.values()
        if parameter.name != "self"
    ]
    text = name + str(signature.replace(parameters=bare, return_annotation=signature.empty))
    text = re.sub(r"<function (\w+) at \w+>", r"\1", text)
    return textwrap.fill(text, width, subsequent_indent="    ")


def _markdown(docstring: str) -> str:
    def section(match: re.Match[str]) -> str:
        body = textwrap.dedent(match[2]).strip()
        if match[1] not in ("Returns", "Yields"):
            body = re.sub(r"^(\S[^:\n]*):", r"- `\1`:", body, flags=re.M).replace("\n    ", "\n  ")
        return f"{match[1]}:\n\n{body}\n\n"

    return _SECTION.sub(section, docstring + "\n").strip()


def _ours(thing: Any) -> bool:
    return (getattr(thing, "__module__", None) or "").startswith(("prefixsim_jax", "verify"))


def _public(cls: type) -> bool:
    return cls.__name__ in import_module("prefixsim_jax").__all__


if __name__ == "__main__":
    for file, contents in PAGES.items():
        Path(__file__).with_name(file).write_text(page(*contents), "utf-8")
