"""Checking an equality case by case."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from verify.evidence.arithmetic.balls import Number, for_each
from verify.evidence.record import Evidence


def in_every_case(
    what: str, slack: Callable[..., Number], cases: Iterable[Mapping[str, Any]]
) -> Evidence:
    """`for_each` with a slack that is minus an error, so that there is no margin to report."""
    return replace(for_each(what, slack, cases), margin=None)
