"""The `hist` table of Algorithm 6, as a trie, and the file that stores it."""

import hashlib
import json
import os
import secrets
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

FORMAT = "prefixsim-simulation"
# Bits are still written as version 1, so that every release reads them.
BITS, TOKENS = 1, 2
MAX_BYTES = 2**30
_FIELDS = {BITS: ("n", "m", "nodes"), TOKENS: ("n", "vocabulary", "m", "nodes")}

Counts = dict[int, int]


@dataclass(slots=True)
class Trie:
    """The tokens seen after one prefix. `drawn` is below m only after an interruption."""

    counts: Counts = field(default_factory=dict)
    drawn: int = 0
    children: dict[int, "Trie"] = field(default_factory=dict)

    def add(self, seen: Counts) -> None:
        counts = self.counts.copy()
        for token, times in seen.items():
            counts[int(token)] = counts.get(token, 0) + int(times)
        # In one statement, so that an interrupt leaves the two in step.
        self.counts, self.drawn = counts, sum(counts.values())

    def child(self, token: int) -> "Trie":
        if token not in self.children:
            self.children[token] = Trie()
        return self.children[token]


Node = Trie  # Its name in released pickles.


class Saved(NamedTuple):
    n: int
    vocabulary: int
    m: int
    root: Trie


def save(path: Path, saved: Saved) -> None:
    version = BITS if saved.vocabulary == 2 else TOKENS

    def row(parent: int, token: int, node: Trie) -> list[Any]:
        seen = node.counts.get(1, 0) if version == BITS else sorted(node.counts.items())
        return [parent, int(token), seen, node.drawn]

    nodes, rows = [saved.root], [row(-1, 0, saved.root)]
    for parent, node in enumerate(nodes):
        for token, below in sorted(node.children.items()):
            nodes.append(below)
            rows.append(row(parent, token, below))
    content = {"n": saved.n, "vocabulary": saved.vocabulary, "m": saved.m, "nodes": rows}
    content = {name: content[name] for name in _FIELDS[version]}
    text = _compact({"format": FORMAT, "version": version, **content, "sha256": _digest(content)})
    if len(text) > MAX_BYTES:
        raise ValueError(f"the table needs {len(text):,} bytes; the limit is {MAX_BYTES:,}")
    draft = path.resolve().with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        with draft.open("x") as file:
            print(text, file=file, flush=True)
            os.fsync(file.fileno())
        draft.replace(path.resolve())
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def load(path: Path) -> tuple[Saved, int]:
    """The table, and the samples that it holds."""
    if path.stat().st_size > MAX_BYTES + 1:
        raise ValueError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes")
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged or is no saved simulation: {error}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{path} is no saved simulation")
    version = document.get("version")
    if version not in (BITS, TOKENS):
        raise ValueError(
            f"{path} has format version {version!r:.40}, and this release reads versions {BITS} "
            f"and {TOKENS}: upgrade prefixsim-jax"
        )
    content: dict[str, Any] = {name: document.get(name) for name in _FIELDS[version]}
    if document.get("sha256") != _digest(content):
        raise ValueError(f"{path} is damaged: its checksum is not that of format version {version}")
    vocabulary, m = content.get("vocabulary", 2), content["m"]
    nodes: list[Trie] = []
    try:
        for row in content["nodes"]:
            nodes.append(_node(row, version, vocabulary, m, nodes))
        return Saved(content["n"], vocabulary, m, nodes[0]), sum(node.drawn for node in nodes)
    except (ValueError, TypeError, IndexError):
        raise ValueError(f"{path} is damaged: node {len(nodes)} is impossible") from None


def _node(row: Any, version: int, vocabulary: int, m: int, nodes: list[Trie]) -> Trie:
    """One row, hung below its parent among `nodes`."""
    parent, token, seen, drawn = row
    counts = {0: drawn - seen, 1: seen} if version == BITS else dict(seen)
    whole = all(type(x) is int and x >= 0 for x in (token, drawn, *counts, *counts.values()))
    placed = 0 <= parent < len(nodes) and token not in nodes[parent].children
    if not (whole and max([token, *counts]) < vocabulary and sum(counts.values()) == drawn <= m):
        raise ValueError
    node = Trie({token: times for token, times in counts.items() if times}, drawn)
    if placed:
        nodes[parent].children[token] = node
    elif nodes or parent != -1:
        raise ValueError
    return node


def _digest(content: dict[str, Any]) -> str:
    return hashlib.sha256(_compact(list(content.values())).encode()).hexdigest()


def _compact(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))
