"""Headings read from the source agree with the claims, and cost no import."""

import importlib
import pkgutil
import subprocess
import sys

import pytest

import verify.claims
from verify.checking.catalogue import Heading, read_headings
from verify.checking.claim import claims_in, index
from verify.claims import catalogue


def test_the_headings_are_those_of_the_imported_claims():
    modules = pkgutil.walk_packages(verify.claims.__path__, "verify.claims.")
    claims = index(c for m in modules for c in claims_in(importlib.import_module(m.name)))
    assert list(catalogue()) == list(claims)
    for id, heading in catalogue().headings.items():
        assert heading[1:] == tuple(getattr(claims[id], name) for name in Heading._fields[1:])


@pytest.mark.parametrize(
    "source", ["@claim('x.' + '1', 'T', '')\ndef a(ctx): ...", "a = claim('x.1', 'T', '')(print)"]
)
def test_a_computed_claim_is_not_missed(source, tmp_path, monkeypatch):
    folder = tmp_path / tmp_path.name
    folder.mkdir()
    (folder / "one.py").write_text(f"from verify import claim\n{source}")
    monkeypatch.syspath_prepend(tmp_path)
    assert [(h.id, h.title) for h in read_headings(folder.name, folder)] == [("x.1", "T")]


@pytest.mark.parametrize(
    ("arguments", "unused"),
    [
        (["--list"], {"jax", "sympy"}),
        (["9.99"], {"jax", "sympy"}),
        pytest.param(["6.9"], {"jax"}, marks=pytest.mark.slow),
    ],
)
def test_a_command_imports_no_more_than_it_needs(arguments, unused):
    code = f"""
import atexit, sys, verify.cli
atexit.register(lambda: print("imported:", {unused} & sys.modules.keys()))
verify.cli.app(["verify", *{arguments}])
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.endswith("imported: set()\n")
