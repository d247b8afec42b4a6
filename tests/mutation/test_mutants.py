"""The mutation run is no part of the tests, but its mutants must not go stale."""

import pytest

from verify.claims import catalogue

from .mutants import LIBRARY, MUTANTS


@pytest.mark.parametrize("mutant", MUTANTS, ids=lambda mutant: mutant.name)
def test_a_mutant_changes_one_line_of_todays_source(mutant):
    source = (LIBRARY / mutant.file).read_text("utf-8")
    changed = mutant.applied(source)
    compile(changed, mutant.file, "exec")
    lines = zip(source.splitlines(), changed.splitlines(), strict=True)
    assert sum(before != after for before, after in lines) == 1
    assert set(mutant.claims) <= set(catalogue())
