"""The limit on a search. Work is counted in arithmetic, so no verdict depends on a clock."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

WORK = 5_000_000
SECONDS_PER_UNIT = 5e-6  # Roughly, on an idle core.
RAN_OUT = "the work ran out. Try a larger max_work"


class Stuck(ArithmeticError):
    """This line of attack fails. Another may succeed."""


class OutOfWork(Exception):
    """The allowance is spent."""


@dataclass
class Meter:
    limit: int
    spent: int = 0
    ran_out: int = 0  # How many attempts were cut short.


_METER: ContextVar[Meter] = ContextVar("meter")


def spend(units: int) -> None:
    """Count work, in units of about one operation on one term of a polynomial."""
    if meter := _METER.get(None):
        meter.spent += units
        if meter.spent > meter.limit:
            meter.ran_out += 1
            raise OutOfWork


def remaining() -> int:
    meter = _METER.get(None)
    return max(0, meter.limit - meter.spent) if meter else WORK


def interruptions() -> int:
    return _METER.get().ran_out


@contextmanager
def allowance(units: int) -> Iterator[Meter]:
    """Limit the work inside. It is also part of any allowance around it."""
    outer = _METER.get(None)
    token = _METER.set(meter := Meter(min(int(units), remaining()) if outer else int(units)))
    try:
        yield meter
    finally:
        _METER.reset(token)
        if outer:
            outer.spent += meter.spent
            outer.ran_out += meter.ran_out


def checked_limit(name: str, limit: float) -> int:
    if not 1 <= limit < math.inf:
        raise ValueError(f"{name} must be finite and at least 1, got {limit}")
    return int(limit)


@contextmanager
def share(fraction: float) -> Iterator[None]:
    """Give one attempt a part of what is left. If it needs more, it is `Stuck`."""
    try:
        with allowance(int(fraction * remaining())):
            yield
    except OutOfWork:
        spend(0)  # The whole may have run out too.
        raise Stuck("an attempt used up its share of the work") from None
