"""Imports within `verify/evidence` run one way."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import verify.evidence

ROOT = Path(verify.evidence.__file__).parent
ORDER = [
    "record",
    "work",
    "confidence",
    "enumeration",
    "arithmetic",
    "formulas",
    "rewriting",
    "prover",
    "deduction",
]


def imports():
    for path in ROOT.rglob("*.py"):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        nodes = (n for n in ast.walk(ast.parse(path.read_bytes())) if isinstance(n, ast.ImportFrom))
        ours = (node.module for node in nodes if node.module.startswith("verify.evidence."))
        yield name, {module.removeprefix("verify.evidence.") for module in ours}


def test_a_folder_imports_only_those_before_it():
    for name, used in imports():
        for other in used:
            assert ORDER.index(other.split(".")[0]) <= ORDER.index(name.split(".")[0]), name


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(TopologicalSorter(dict(imports())).static_order())) > 40
