"""Joining facts into a proof. docs/own-claims.md says what that does and does not check."""

from verify.evidence.deduction.facts import POSITIVE, Fact, Statement, exchange
from verify.evidence.deduction.rules import STEP, by_cases, deduce, induction, settled
from verify.evidence.deduction.sums import Known, Total, linear, varying

__all__ = [
    "POSITIVE",
    "STEP",
    "Fact",
    "Known",
    "Statement",
    "Total",
    "by_cases",
    "deduce",
    "exchange",
    "induction",
    "linear",
    "settled",
    "varying",
]
