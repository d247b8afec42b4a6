"""A verifier for arXiv:2506.18444, and for claims of your own. See docs/own-claims.md.

Names that need SymPy, Arb or JAX are imported when first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from verify import moved
from verify.checking.claim import Claim, claim
from verify.evidence.record import Basis, Evidence, Verdict

if TYPE_CHECKING:
    from verify.checking.runner import Context, Result
    from verify.claims import paper
    from verify.evidence.arithmetic.balls import for_each
    from verify.evidence.confidence import at_least, at_most, bounded_mean, proportion
    from verify.evidence.prover.identities import identity
    from verify.evidence.prover.inequalities import prove
    from verify.running.selection import load_claims
    from verify.running.testing import assert_verified, check
    from verify.secret.constraint import secret_distribution

__all__ = [
    "Basis",
    "Claim",
    "Context",
    "Evidence",
    "Result",
    "Verdict",
    "assert_verified",
    "at_least",
    "at_most",
    "bounded_mean",
    "check",
    "claim",
    "for_each",
    "identity",
    "load_claims",
    "paper",
    "proportion",
    "prove",
    "secret_distribution",
]

_LAZY = {
    "claims": ["paper"],
    "evidence.arithmetic.balls": ["for_each"],
    "evidence.confidence": ["at_least", "at_most", "bounded_mean", "proportion"],
    "evidence.prover.inequalities": ["prove"],
    "evidence.prover.identities": ["identity"],
    "checking.runner": ["Context", "Result"],
    "secret.constraint": ["secret_distribution"],
    "running.selection": ["load_claims"],
    "running.testing": ["assert_verified", "check"],
}

moved.install()


def __getattr__(name: str) -> Any:
    for module, names in _LAZY.items():
        if name in names:
            return getattr(import_module(f"verify.{module}"), name)
    if f"verify.{name}" in moved.MODULES:
        return import_module(f"verify.{name}")
    raise AttributeError(f"module 'verify' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
