"""What nearly every claim on the paper is written with."""

from collections.abc import Iterable
from itertools import product
from typing import Any

from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.evidence.arithmetic.balls import for_each
from verify.evidence.formulas import exact
from verify.evidence.prover.identities import identity
from verify.evidence.prover.inequalities import prove
from verify.evidence.record import Evidence

__all__ = ["Context", "Evidence", "claim", "every", "exact", "for_each", "identity", "prove"]


def every(**values: Iterable[Any]) -> list[dict[str, Any]]:
    """Cases for `for_each`: each choice of one value for each name. The last name moves fastest."""
    return [dict(zip(values, choice, strict=True)) for choice in product(*values.values())]
