"""Claims by id, known from their source text and imported only when one is needed.

Importing every claim takes seconds, mostly for JAX and SymPy. Reading their headings does not.
"""

import ast
from collections.abc import Iterable, Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from verify.checking.claim import Claim, claims_in, index


class Heading(NamedTuple):
    """The fields of a `Claim` that place it among the others, and the module that declares it."""

    module: str
    id: str
    title: str
    line: int | None = None
    uses: tuple[str, ...] = ()
    defines: tuple[str, ...] = ()


class Catalogue(Mapping[str, Claim]):
    """A mapping from ids to claims. Its keys and `headings` cost no import."""

    def __init__(self, headings: Iterable[Heading], own: Iterable[Claim] = ()) -> None:
        self._loaded = index(own)
        self.headings = index(headings) | {id: _heading("", c) for id, c in self._loaded.items()}

    def __getitem__(self, id: str) -> Claim:
        if id not in self._loaded:
            declared = claims_in(import_module(self.headings[id].module))
            self._loaded |= {claim.id: claim for claim in declared}
        return self._loaded[id]

    def __contains__(self, id: object) -> bool:
        return id in self.headings

    def __iter__(self) -> Iterator[str]:
        return iter(self.headings)

    def __len__(self) -> int:
        return len(self.headings)


def outline(claims: Mapping[str, Claim]) -> Mapping[str, Claim | Heading]:
    """The claims, or their headings where that saves importing them."""
    return claims.headings if isinstance(claims, Catalogue) else claims


def read_headings(package: str, folder: Path) -> Iterator[Heading]:
    """The headings of all claims in a package. A module that computes any of them is imported."""
    for path in sorted(folder.rglob("[!_]*.py")):
        module = ".".join([package, *path.relative_to(folder).with_suffix("").parts])
        try:
            yield from [Heading(module, **fields) for fields in _declared(path.read_text("utf-8"))]
        except ValueError:
            claims = claims_in(import_module(module))
            yield from (_heading(module, claim) for claim in claims)


def _declared(source: str) -> Iterator[dict[str, Any]]:
    """The literal fields of each top-level `@claim(...)`; `ValueError` if there are others."""
    calls = [
        call
        for node in (ast.parse(source).body if "claim(" in source else ())
        for call in getattr(node, "decorator_list", ())
        if isinstance(call, ast.Call) and getattr(call.func, "id", None) == "claim"
    ]
    if len(calls) != source.count("@claim(") + source.count(" claim("):
        raise ValueError("a claim is declared in another way")
    for call in calls:
        given: dict[Any, ast.expr] = dict(zip(("id", "title"), call.args, strict=False))
        given |= {each.arg: each.value for each in call.keywords if each.arg in Heading._fields}
        fields = {name: ast.literal_eval(value) for name, value in given.items()}
        yield {name: tuple(x) if isinstance(x, list) else x for name, x in fields.items()}


def _heading(module: str, claim: Claim) -> Heading:
    return Heading(module, *(getattr(claim, name) for name in Heading._fields[1:]))
