"""Relations between constants: guessed from their digits by lattice reduction, then checked."""

from collections.abc import Sequence
from contextlib import suppress

from flint import arb, fmpq, fmpz_mat

from verify.evidence.prover.algebra.forms import MAX_DEGREE, Form, product, total
from verify.evidence.prover.algebra.functions import Sign, replace
from verify.evidence.prover.algebra.values import Point
from verify.evidence.work import Stuck, spend


def relation(values: Sequence[arb], bits: int = 100) -> list[int] | None:
    """Small integers that seem to combine the values to 0. This is a guess."""
    if not all(value.is_finite() and abs(value) < 2**200 for value in values):
        return None
    spend(20 * len(values) ** 2)
    rows = [
        [int(i == j) for j in range(len(values))] + [(value * 2**bits).mid().floor().unique_fmpz()]
        for i, value in enumerate(values)
    ]
    if any(row[-1] is None for row in rows):
        return None
    shortest = [int(k) for k in fmpz_mat(rows).lll().tolist()[0]]
    return shortest[:-1] if max(map(abs, shortest)) < 2 ** (0.6 * bits / len(values)) else None


def tidy(f: Form, sign: Sign) -> Form:
    """f without the logarithms that others determine, as log(√5 + 1) does log(√5 − 1)."""
    logs = [atom for atom in f.atoms if atom.kind == "log" and not atom.variables]
    if all(atom.inner.rational is not None for atom in logs):
        return f
    weights = relation([Point({})(atom.form) for atom in logs], bits=200)
    if not weights or max(map(abs, weights)) > MAX_DEGREE:
        return f
    pairs = [(atom, k) for atom, k in zip(logs, weights, strict=True) if k]
    with suppress(Stuck):
        if (product(atom.inner**k for atom, k in pairs) - 1).is_zero:
            last, weight = pairs.pop()
            others = total(atom.form * fmpq(-k, weight) for atom, k in pairs)
            return tidy(replace(f, {last: others}, sign), sign)
    return f
